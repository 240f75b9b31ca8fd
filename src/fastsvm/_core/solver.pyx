"""The working-set loop around Newton's method and FISTA."""

from libc.math cimport INFINITY, fabs
from scipy.linalg.cython_blas cimport dsymv

from fastsvm._core.column cimport Column
from fastsvm._core.fista cimport fista
from fastsvm._core.gram cimport mirror
from fastsvm._core.newton cimport newton
from fastsvm._core.objective cimport Loss, Restricted, evaluate, violation
from fastsvm._core.rows cimport Rows
from fastsvm._core.runtime cimport Arena, allocate, doubles, indices, release, spend
from fastsvm._core.selection cimport kth_largest
from fastsvm._core.vector cimport Smoother, simd

import numpy as np

from fastsvm._core.vector import SMOOTHERS

cdef enum:
    MIN_ROOM = 40  # a working set takes this many newcomers, or as many as its support
    MAX_STALLS = 4
    LIGHT = 10

cdef double NEAR = 0.85  # a gradient above this share of its penalty may soon pass it


cdef class Solver:
    """Minimise, over b with the intercept last,

        (sum_i weight_i loss(sign_i x_i'b) + decay (b'Qb / 2 + q'b)) / mass
            + sum_j l1_j |b_j| + l2_j b_j^2 / 2,

    where Q is the lower triangle of `past_hessian` and q is `past_slope`. The solver keeps its
    point and gradient, so that each call of `solve` starts from the last.
    """

    cdef readonly object coef, gradient, decision, row_slope
    cdef Rows rows
    cdef Loss loss
    cdef Arena arena
    cdef Py_ssize_t size
    cdef double past_factor
    cdef const double[::1] sign, scale, past_slope
    cdef const double[:, ::1] past_hessian
    cdef double* point
    cdef double* slope

    def __init__(
        self, Rows rows, const double[::1] sign, const double[::1] weight, double mass,
        double bandwidth, kernel, const double[::1] scale, start,
        const double[:, ::1] past_hessian=None, const double[::1] past_slope=None, double decay=1,
    ):
        cdef Py_ssize_t i, n = rows.n_rows
        self.rows, self.sign, self.scale, self.size = rows, sign, scale, rows.n_features + 1
        self.past_hessian, self.past_slope = past_hessian, past_slope
        self.past_factor = 0 if past_hessian is None else decay / mass
        self.coef = np.array(start, dtype=np.float64)
        self.gradient, self.decision = np.empty(self.size), np.zeros(n)
        self.row_slope = np.empty(n)
        cdef double[::1] row_slope = self.row_slope
        cdef double[::1] point = self.coef, slope = self.gradient, decision = self.decision
        if not (
            sign.shape[0] == weight.shape[0] == n and scale.shape[0] == point.shape[0] == self.size
            and (past_hessian is None or past_slope is not None and self.size
                 == past_slope.shape[0] == past_hessian.shape[0] == past_hessian.shape[1])
        ):
            raise ValueError("The solver's arrays do not match the design.")
        self.point, self.slope = &point[0], &slope[0]

        cdef double* share = doubles(&self.arena, n)
        self.loss = Loss(
            n=n, sign=&sign[0], weight=share, smoother=<Smoother><int>SMOOTHERS.index(kernel),
            bandwidth=bandwidth, value=0, decision=&decision[0], slope=&row_slope[0],
            curvature=doubles(&self.arena, n),
        )
        with nogil:
            for i in range(n):
                share[i] = weight[i] / mass
            for i in range(self.size - 1):
                if self.point[i] != 0:
                    rows.multiply(self.point, self.loss.decision)
                    break
            else:
                for i in range(n):
                    self.loss.decision[i] = self.point[self.size - 1]
            evaluate(&self.loss, self.loss.decision)
            self.differentiate()

    def __dealloc__(self):
        release(&self.arena)

    @property
    def mean_curvature(self):
        """The second derivative of the smooth part in the intercept."""
        cdef Py_ssize_t last = self.size - 1
        cdef double total = simd.dot(
            self.loss.n, self.rows.columns[last].values, self.loss.curvature
        )
        return total + (self.past_factor * self.past_hessian[last, last] if self.past_factor else 0)

    def solve(
        self, const double[::1] l1, const double[::1] l2, double tol, Py_ssize_t max_iter,
        bint use_fista=False,
    ):
        """Run until every KKT violation, over its feature's scale, is at most `tol`.

        An infinite l1 keeps a coefficient at zero. Returns the largest violation that is left
        and the number of Newton or FISTA steps taken.
        """
        if not l1.shape[0] == l2.shape[0] == self.size:
            raise ValueError("The penalty does not match the design.")
        cdef Arena arena = Arena(NULL)
        cdef Restricted f
        cdef Py_ssize_t* features
        cdef Py_ssize_t a, count, taken, steps = 0, stalls = 0
        cdef double worst, target, work = 0
        cdef bint complete, light
        try:
            with nogil:
                while True:
                    worst = self.worst(&l1[0], &l2[0])
                    if not worst > tol or steps >= max_iter or stalls == MAX_STALLS:
                        break
                    features = indices(&arena, self.size)
                    count = self.choose(&l1[0], features, &complete, &arena)
                    self.restrict(&f, features, count, &l1[0], &l2[0], &arena)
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
                    self.differentiate()
                    spend(&work, self.size * <double>self.loss.n)
        finally:
            release(&arena)
        return worst, steps

    cdef void differentiate(self) noexcept nogil:
        """The gradient of the smooth part in every coefficient."""
        cdef int size = self.size, one = 1
        cdef double keep = 1
        self.rows.correlate(self.loss.slope, self.slope)
        if self.past_factor:
            simd.axpy(size, self.past_factor, &self.past_slope[0], self.slope)
            dsymv(
                "U", &size, &self.past_factor, <double*>&self.past_hessian[0, 0], &size,
                self.point, &one, &keep, self.slope, &one,
            )

    cdef double worst(self, const double* l1, const double* l2) noexcept nogil:
        cdef Py_ssize_t j
        cdef double own, worst = 0
        for j in range(self.size):
            if self.slope[j] != self.slope[j]:
                return self.slope[j]
            own = violation(self.point[j], self.slope[j], l1[j], l2[j])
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
            elif fabs(self.slope[j]) > NEAR * l1[j]:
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
        cdef double* block = doubles(arena, 5 * m)
        f[0] = Restricted(
            loss=&self.loss, size=m, columns=<Column*>allocate(arena, m * sizeof(Column)),
            coef=block, scale=block + m, l1=block + 2 * m, l2=block + 3 * m, past=NULL,
            past_slope=block + 4 * m, entries=0,
        )
        self.rows.fetch(features, m)
        for a in range(m):
            j = features[a]
            f.columns[a] = self.rows.columns[j]
            f.coef[a], f.scale[a], f.l1[a], f.l2[a] = self.point[j], self.scale[j], l1[j], l2[j]
            f.entries += f.columns[a].size
        if self.past_factor:
            f.past = doubles(arena, m * m)
            for a in range(m):
                j = features[a]
                f.past_slope[a] = self.past_factor * self.past_slope[j]
                for b in range(a + 1):
                    f.past[a * m + b] = self.past_factor * self.past_hessian[j, features[b]]
            mirror(m, f.past)
        return 0
