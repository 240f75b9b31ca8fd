"""The working-set loop around Newton's method and FISTA."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsymv

from fastsvm._core.buffers cimport entries, read, table, vector
from fastsvm._core.column cimport Column, column_dot
from fastsvm._core.fista cimport fista
from fastsvm._core.gram cimport mirror
from fastsvm._core.newton cimport newton
from fastsvm._core.objective cimport RowLoss, Restricted, clip, evaluate, violation
from fastsvm._core.rows cimport Rows
from fastsvm._core.runtime cimport Arena, allocate, doubles, indices, release, spend
from fastsvm._core.selection cimport kth_largest
from fastsvm._core.vector cimport Smoother, simd

from fastsvm._core.vector import SMOOTHERS

cnp.import_array()

cdef enum:
    MIN_ROOM = 40  # a working set takes this many newcomers, or as many as its support
    MAX_STALLS = 4
    LIGHT = 10

cdef double NEAR = 0.85  # a gradient above this share of its penalty may soon pass it


cdef class Solver:
    """Minimise, over b with the intercept last,

        (sum_i weight_i loss(sign_i x_i'b) + decay (b'Qb / 2 + q'b) + sum_j k_j (b_j - a_j)^2 / 2)
            / mass + sum_j l1_j |b_j| + l2_j b_j^2 / 2,

    where Q is the lower triangle of `past_hessian`, q is `past_slope`, and k and a are the lines of
    `hold`. The solver keeps its point and gradient, so that each call of `solve` starts from the
    last.

    Two options save passes over the rows. A `guess` at the first gradient picks the first working
    set. Given each column's weighted root mean square as `norm`, a gradient that cannot have
    reached its penalty since the last full pass, by Cauchy and Schwarz, is not computed.
    """

    cdef readonly object coef, decision, row_slope
    cdef object slopes, last_pass
    cdef object earlier  # the point at the last call of `foresee`
    cdef bint exact  # whether every entry of the gradient is
    cdef const double* norm
    cdef double* last_point
    cdef double* last_slope
    cdef double* last_row_slope
    cdef Rows rows
    cdef RowLoss loss
    cdef Arena arena
    cdef Py_ssize_t size
    cdef double past_factor, mass
    cdef object arrays
    cdef const double* scale
    cdef const double* past_slope
    cdef const double* past_hessian
    cdef const double* hold
    cdef const double* box  # during a call of `solve`
    cdef double* point
    cdef double* slope

    def __init__(
        self, Rows rows, sign, weight, double mass, double bandwidth, kernel, scale, start,
        past_hessian=None, past_slope=None, double decay=1, hold=None, guess=None, norm=None,
    ):
        cdef Py_ssize_t i, n = rows.n_rows, size = rows.n_features + 1
        cdef const double* weights = read(weight, n)
        cdef double* decision
        cdef double* row_slope
        self.rows, self.size, self.scale = rows, size, read(scale, size)
        self.arrays = sign, scale, past_hessian, past_slope, hold, norm
        self.mass, self.hold = mass, NULL if hold is None else <double*>read(hold, 2 * size)
        if past_hessian is not None:
            self.past_hessian = read(past_hessian, size * size)
            self.past_slope, self.past_factor = read(past_slope, size), decay / mass
        self.coef, self.slopes = vector(size, &self.point), vector(size, &self.slope)
        self.decision, self.row_slope = vector(n, &decision), vector(n, &row_slope)
        memcpy(self.point, read(start, size), size * sizeof(double))

        cdef double* share = doubles(&self.arena, n)
        self.loss = RowLoss(
            n=n, sign=read(sign, n), weight=share, bandwidth=bandwidth, value=0,
            smoother=<Smoother><int>SMOOTHERS.index(kernel), decision=decision, slope=row_slope,
            curvature=doubles(&self.arena, n),
        )
        if norm is not None and past_hessian is None and n:
            self.norm, self.last_row_slope = read(norm, size), doubles(&self.arena, n)
            self.last_pass = table(2, size, &self.last_point)
            self.last_slope = self.last_point + size
            self.last_row_slope[0] = NAN  # no bound holds before the first pass
        cdef const double* first = NULL if guess is None else <double*>read(guess, size)
        with nogil:
            for i in range(n):
                share[i] = weights[i] / mass
            for i in range(self.size - 1):
                if self.point[i] != 0:
                    rows.multiply(self.point, self.loss.decision)
                    break
            else:
                for i in range(n):
                    self.loss.decision[i] = self.point[self.size - 1]
            evaluate(&self.loss, self.loss.decision)
            if first:
                memcpy(self.slope, first, size * sizeof(double))
            else:
                self.differentiate()

    def __dealloc__(self):
        release(&self.arena)

    @property
    def gradient(self):
        """Of the smooth part."""
        if not self.exact:
            with nogil:
                self.differentiate()
        return self.slopes

    @property
    def probe(self):
        """A point and its gradient, which cost no further pass."""
        if self.last_pass is None or isnan(self.last_row_slope[0]):
            return self.coef, self.gradient
        return tuple(self.last_pass)

    def foresee(self, alphas):
        """Extrapolate the path to the last of `alphas`; the others have been solved.

        It goes linearly in alpha, by at most the last step, and no coefficient crosses zero. The
        old gradient picks the first working set of the next `solve`.
        """
        cdef Py_ssize_t j
        cdef double share, ahead
        earlier, self.earlier = self.earlier, self.coef.copy()
        if len(alphas) < 3:
            return
        *_, older, last, coming = alphas
        if not older > last:
            return
        share = min((last - coming) / (older - last), 1)
        cdef const double* before = read(earlier, self.size)
        with nogil:
            for j in range(self.size):
                ahead = self.point[j] + share * (self.point[j] - before[j])
                self.point[j] = ahead if ahead * self.point[j] > 0 else 0
                if self.point[j] != 0:
                    self.rows.fetch(&j, 1)
            # By columns in any layout, since a pass over whole rows would read every feature.
            Rows.multiply(self.rows, self.point, self.loss.decision)
            evaluate(&self.loss, self.loss.decision)
        self.exact = False

    def set_gradient(self, gradient):
        """After `solve` has left it `pending`."""
        memcpy(self.slope, read(gradient, self.size), self.size * sizeof(double))
        self.exact = True

    def solve(self, lasso, ridge, double tol, Py_ssize_t max_iter, bint use_fista=False,
              box=None, bint pending=False):
        """Run until every KKT violation, over its feature's scale, is at most `tol`.

        The penalties are l1 and l2 above; an infinite l1 keeps a coefficient as near zero as it may
        be. `box` has a row with the least and the greatest value of each. Returns the largest
        violation that is left and the number of Newton or FISTA steps taken. With `pending` it
        stops after one working set, and leaves the gradient to the caller.
        """
        cdef const double* l1 = read(lasso, self.size)
        cdef const double* l2 = read(ridge, self.size)
        cdef Arena arena = Arena(NULL)
        cdef Restricted f
        cdef Py_ssize_t* features
        cdef Py_ssize_t a, count, taken, steps = 0, stalls = 0
        cdef double worst, target, work = 0
        cdef bint complete, light, checked = False
        self.box = NULL if box is None else <double*>read(box, 2 * self.size)
        try:
            with nogil:
                self.enter_box()
                while True:
                    worst = self.worst(l1, l2)
                    if not (self.exact or checked or worst > tol):
                        self.update_gradient(l1, &arena)
                        worst = self.worst(l1, l2)
                    if not worst > tol or steps >= max_iter or stalls == MAX_STALLS:
                        break
                    features = indices(&arena, self.size)
                    count = self.choose(l1, features, &complete, &arena)
                    self.restrict(&f, features, count, l1, l2, &arena)
                    # Precision is wasted on a set that is still going to change, unless the set
                    # is so light that precision costs less than the full pass which it may save.
                    light = LIGHT * count < self.size and LIGHT * f.entries < self.rows.entries
                    target = max(0.9 * tol, 0 if complete else (0.03 if light else 0.3) * worst)
                    if use_fista:
                        taken = fista(&f, target, max_iter - steps, &arena)
                    else:
                        taken = newton(&f, target, max_iter - steps, &arena)
                    for a in range(count):
                        self.point[features[a]] = f.coef[a]
                    steps += taken
                    stalls += taken == 0
                    release(&arena)
                    self.exact = False
                    if pending:
                        break
                    self.update_gradient(l1, &arena)
                    checked = True
                    spend(&work, self.size * <double>self.loss.n)
        finally:
            release(&arena)
        return worst, steps

    cdef void enter_box(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef bint moved = False
        for j in range(self.size if self.box else 0):
            moved |= self.point[j] != clip(self.point[j], self.box, j)
            self.point[j] = clip(self.point[j], self.box, j)
        if moved:
            self.rows.multiply(self.point, self.loss.decision)
            evaluate(&self.loss, self.loss.decision)
            self.differentiate()

    cdef int update_gradient(self, const double* l1, Arena* arena) except -1 nogil:
        """Exactly wherever it may matter under this penalty."""
        cdef Py_ssize_t a, i, j, count = 0, n = self.loss.n
        cdef Py_ssize_t* doubtful
        cdef double change, drift = 0, cost = 0
        if self.norm != NULL:
            doubtful = indices(arena, self.size)
            for i in range(n):
                change = self.loss.slope[i] - self.last_row_slope[i]
                drift += change * change / (self.loss.weight[i] + 1e-300)
            drift = sqrt(drift)
            for j in range(self.size):
                change = drift * self.norm[j]
                if self.point[j] != 0 or not fabs(self.last_slope[j]) + change < l1[j]:
                    doubtful[count] = j
                    count += 1
                    cost += self.rows.columns[j].size if self.rows.columns[j].values else 8 * n
            if 2 * cost < self.rows.entries:
                self.rows.fetch(doubtful, count)
                memcpy(self.slope, self.last_slope, self.size * sizeof(double))
                for a in range(count):
                    j = doubtful[a]
                    self.slope[j] = column_dot(self.rows.columns[j], self.loss.slope)
                return 0
        self.differentiate()
        return 0

    cdef void differentiate(self) noexcept nogil:
        """The gradient of the smooth part in every coefficient."""
        cdef int size = self.size, one = 1
        cdef Py_ssize_t a, j, support = 0
        cdef double keep = 1, factor
        self.rows.correlate(self.loss.slope, self.slope)
        self.exact = True
        if self.norm != NULL:
            memcpy(self.last_point, self.point, size * sizeof(double))
            memcpy(self.last_slope, self.slope, size * sizeof(double))
            memcpy(self.last_row_slope, self.loss.slope, self.loss.n * sizeof(double))
        if not self.past_factor:
            return
        simd.axpy(size, self.past_factor, self.past_slope, self.slope)
        factor = 1 / self.mass
        for j in range(size if self.hold else 0):
            self.slope[j] += self.hold[j] * (self.point[j] - self.hold[size + j]) * factor
        for j in range(size):
            support += self.point[j] != 0
        if 8 * support > size:  # a column of the triangle costs a cache line for each entry
            dsymv(
                "U", &size, &self.past_factor, <double*>self.past_hessian, &size, self.point, &one,
                &keep, self.slope, &one,
            )
            return
        for j in range(size):
            if self.point[j] != 0:
                factor = self.past_factor * self.point[j]
                simd.axpy(j + 1, factor, self.past_hessian + j * size, self.slope)
                for a in range(j + 1, size):
                    self.slope[a] += factor * self.past_hessian[a * size + j]

    cdef double worst(self, const double* l1, const double* l2) noexcept nogil:
        cdef Py_ssize_t j
        cdef double own, worst = 0
        for j in range(self.size):
            if self.slope[j] != self.slope[j]:
                return self.slope[j]
            if self.point[j] != 0 or fabs(self.slope[j]) > l1[j]:
                own = violation(self.point[j], self.slope[j], l1[j], l2[j], self.box, j)
                worst = max(worst, own / self.scale[j])
        return worst

    cdef Py_ssize_t choose(
        self, const double* l1, Py_ssize_t* features, bint* complete, Arena* arena
    ) except -1 nogil:
        """List the support, the features most likely to join it, and the intercept.

        `complete` tells whether there was room for every feature that violates its condition.
        """
        cdef Py_ssize_t j, last = self.size - 1, support = 0, candidates = 0, count = 0, room
        cdef double* excess = doubles(arena, last)
        cdef double* ranked = doubles(arena, last)
        cdef double cutoff = -INFINITY
        for j in range(last):
            if self.point[j] != 0:
                excess[j] = INFINITY
                support += 1
            elif violation(0, self.slope[j], NEAR * l1[j], 0, self.box, j) > 0:
                excess[j] = ranked[candidates] = (fabs(self.slope[j]) - l1[j]) / self.scale[j]
                candidates += 1
            else:
                excess[j] = -INFINITY
        room = max(support, <Py_ssize_t>MIN_ROOM)
        if candidates > room:
            cutoff = kth_largest(ranked, candidates, room)
        complete[0] = cutoff <= 0

        for j in range(last):
            room -= cutoff < excess[j] < INFINITY
        for j in range(last):
            if excess[j] > cutoff or (excess[j] == cutoff > -INFINITY and room > 0):
                room -= excess[j] == cutoff
                features[count] = j
                count += 1
        features[count] = last
        return count + 1

    cdef int restrict(
        self, Restricted* f, const Py_ssize_t* features, Py_ssize_t m, const double* l1,
        const double* l2, Arena* arena
    ) except -1 nogil:
        cdef Py_ssize_t a, b, j
        cdef const double* line
        cdef double* block = doubles(arena, 5 * m)
        f[0] = Restricted(
            loss=&self.loss, size=m, columns=<Column*>allocate(arena, m * sizeof(Column)),
            coef=block, scale=block + m, l1=block + 2 * m, l2=block + 3 * m, past=NULL,
            past_slope=block + 4 * m, entries=0, box=NULL,
        )
        if self.box:
            f.box = doubles(arena, 2 * m)
        self.rows.fetch(features, m)
        for a in range(m):
            j = features[a]
            f.columns[a] = self.rows.columns[j]
            f.coef[a], f.scale[a], f.l1[a], f.l2[a] = self.point[j], self.scale[j], l1[j], l2[j]
            f.entries += f.columns[a].size
            if self.box:
                f.box[2 * a], f.box[2 * a + 1] = self.box[2 * j], self.box[2 * j + 1]
        if self.past_factor:
            f.past = doubles(arena, m * m)
            for a in range(m):
                j = features[a]
                line = self.past_hessian + j * self.size
                f.past_slope[a] = self.past_factor * self.past_slope[j]
                for b in range(a + 1):
                    f.past[a * m + b] = self.past_factor * line[features[b]]
                if self.hold:
                    f.past[a * m + a] += self.hold[j] / self.mass
                    f.past_slope[a] -= self.hold[j] / self.mass * self.hold[self.size + j]
            mirror(m, f.past)
        return 0


def violations(point, gradient, lasso, ridge, box):
    """Of each coefficient's KKT condition."""
    cdef Py_ssize_t j, size = len(point)
    cdef const double* given[4]
    given[:] = [read(point, size), read(gradient, size), read(lasso, size), read(ridge, size)]
    cdef const double* limits = NULL if box is None else <double*>read(box, 2 * size)
    cdef double* out
    result = vector(size, &out)
    for j in range(size):
        out[j] = violation(given[0][j], given[1][j], given[2][j], given[3][j], limits, j)
    return result


def elastic_net(unit, factor, fixed, double l1, double l2):
    """The solver's two penalties, for features in these units and with these factors. None stands
    for ones. The intercept, last, has no penalty."""
    cdef Py_ssize_t j, size = len(fixed)
    cdef const unsigned char* pinned = <unsigned char*>entries(fixed, cnp.NPY_BOOL, size)
    cdef const double* units = NULL if unit is None else <double*>read(unit, size)
    cdef const double* factors = NULL if factor is None else <double*>read(factor, size - 1)
    cdef double* lasso
    cdef double* ridge
    cdef double own, weight
    result = vector(size, &lasso), vector(size, &ridge)
    for j in range(size):
        own = units[j] if units else 1
        weight = 0 if j == size - 1 else own * factors[j] if factors else own
        lasso[j], ridge[j] = INFINITY if pinned[j] else l1 * weight, l2 * weight * own
    return result
