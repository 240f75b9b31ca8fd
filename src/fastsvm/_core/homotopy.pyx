"""One CLIME column, exactly: minimise |theta|_1 subject to |H theta - e_j|_inf <= delta.

The solution is piecewise linear in delta, and is followed from theta = 0 at delta = 1 downwards.
On each piece there is a support I, equally many tight constraints J, and a dual vector u on J:

    H[J, I] theta = e_j - delta side,    H[J, I]' u = sign(theta).

A primal step lowers delta until a coefficient reaches zero or a constraint becomes tight. A dual
step then moves u until one of its entries reaches zero or a coefficient may enter. If nothing stops
the dual step, the problem is infeasible below that delta.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgetrf, dgetri

from fastsvm._core.runtime cimport allocate, doubles, indices, release, spend, zeros
from fastsvm._core.vector cimport simd

import numpy as np


cdef double NOISE = 1e-12  # a rate below this share of the terms that it sums counts as zero
cdef double DRIFT = 1e-14  # the error in a solve that calls for refinement
cdef double PAD = 1e-14  # added to gaps, so that the largest pivot wins a tie
cdef double SLACK = 1e-7  # allowed in the final check

cdef enum:
    STALL = 20  # pivots without progress before ties are broken at random
    POLISH = 64  # pivots between corrections of the values


cdef class Homotopy:
    """Scratch space for solving columns of one matrix, on one thread."""

    def __init__(
        self, const double[:, :] rows, const double[:, :] columns, const double[::1] row_scale,
        const double[::1] column_scale, Py_ssize_t max_support,
    ):
        """`columns` is the transpose of `rows`, and may be the same array. Lines may be padded."""
        cdef Py_ssize_t p = rows.shape[0], item = sizeof(double)
        if not (p == rows.shape[1] == columns.shape[0] == columns.shape[1] == row_scale.shape[0]
                == column_scale.shape[0]):
            raise ValueError("The homotopy needs a square matrix and its scales.")
        if p > 1 and (rows.strides[1] != item or columns.strides[1] != item
                      or rows.strides[0] % item or columns.strides[0] % item):
            raise ValueError("The homotopy needs contiguous lines.")
        self.storage = rows, columns, row_scale, column_scale
        self.reserve(p, max_support)
        attach(&self.support, &columns[0, 0], columns.strides[0] // item, &column_scale[0])
        attach(&self.tight, &rows[0, 0], rows.strides[0] // item, &row_scale[0])

    @staticmethod
    cdef Homotopy for_blocks(Py_ssize_t p, Py_ssize_t max_support):
        """For `solve_block`, on matrices of up to this size."""
        cdef Homotopy self = Homotopy.__new__(Homotopy)
        self.reserve(p, max_support)
        return self

    def __dealloc__(self):
        release(&self.arena)

    cdef int reserve(self, Py_ssize_t p, Py_ssize_t max_support) except -1:
        cdef Py_ssize_t a
        self.p, self.capacity = p, min(max_support, p)
        self.stride = (self.capacity + 8) // 16 * 16 + 8  # an odd number of cache lines
        reserve_side(&self.support, self.capacity + 1, p, &self.arena)
        reserve_side(&self.tight, self.capacity + 1, p, &self.arena)
        self.inverse = doubles(&self.arena, self.capacity * self.stride)
        self.inverse_lines = <const double**>allocate(&self.arena, self.stride * sizeof(double*))
        for a in range(self.capacity):
            self.inverse_lines[a] = self.inverse + a * self.stride
        self.residual, self.load = doubles(&self.arena, p), doubles(&self.arena, p)
        self.change, self.scratch = doubles(&self.arena, p), doubles(&self.arena, p)
        self.left, self.right = doubles(&self.arena, p), doubles(&self.arena, p)
        return 0

    def solve(self, const Py_ssize_t[::1] targets, const double[::1] delta):
        """Solve these columns, each for its own delta.

        Returns theta and the dual vector as dense rows, and for each column the delta reached
        and its Outcome.
        """
        cdef Py_ssize_t c, count = targets.shape[0]
        cdef double[:, ::1] theta = np.empty((count, self.p)), dual = np.empty((count, self.p))
        cdef double[::1] reached = np.empty(count)
        cdef Py_ssize_t[::1] outcome = np.empty(count, np.intp)
        for c in range(count):
            if not (0 <= targets[c] < self.p and c < delta.shape[0]):
                raise IndexError(f"No column {targets[c]}.")
        with nogil:
            for c in range(count):
                outcome[c] = self.column(targets[c], delta[c], &theta[c, 0], &dual[c, 0])
                reached[c] = self.delta
        return theta.base, dual.base, reached.base, outcome.base

    cdef int solve_block(
        self, const double* matrix, Py_ssize_t p, Py_ssize_t pitch, const double* scale,
        double delta, double* theta, double* dual
    ) except -1 nogil:
        """The first column of a symmetric matrix. Returns its Outcome."""
        self.p = p
        attach(&self.support, matrix, pitch, scale)
        attach(&self.tight, matrix, pitch, scale)
        return self.column(0, delta, theta, dual)

    cdef int column(
        self, Py_ssize_t target, double goal, double* theta, double* dual
    ) except -1 nogil:
        cdef Py_ssize_t a
        cdef int outcome = self.follow(target, goal)
        if not self.verify(target):
            outcome = STOPPED
        memset(theta, 0, self.p * sizeof(double))
        memset(dual, 0, self.p * sizeof(double))
        for a in range(self.k):
            theta[self.support.index[a]] = self.support.value[a]
            dual[self.tight.index[a]] = self.tight.value[a]
        return outcome

    cdef int follow(self, Py_ssize_t target, double goal) except -1 nogil:
        cdef Py_ssize_t i, leaving, entering, stalled = 0, pivots = 0
        cdef double length, side
        cdef int blocked
        self.k, self.delta, self.seed = 0, max(1, goal), 1
        for i in range(self.p):
            self.residual[i], self.load[i] = i == target, 0
            self.support.pad[i] = self.tight.pad[i] = PAD

        while True:
            length = self.primal_step(goal, &leaving, &entering, &side)
            if leaving < 0 and entering < 0:
                self.delta = goal
                return REACHED
            stalled = stalled + 1 if length < PAD else 0
            if stalled > STALL:
                self.shuffle_ties()
            if stalled > 100 * (STALL + self.k) or pivots > 1000 * (self.capacity + 1):
                return STOPPED
            blocked = self.dual_step(leaving, entering, side)
            if blocked:
                return blocked
            pivots += 1
            if pivots % POLISH == 0:
                self.polish(target)
            spend(&self.work, (self.p + 2.0 * self.k) * (self.k + 4))

    cdef double primal_step(
        self, double goal, Py_ssize_t* leaving, Py_ssize_t* entering, double* side
    ) except -1 nogil:
        """Lower delta to the next breakpoint, and tell which coefficient or constraint made it."""
        cdef Py_ssize_t a, hit
        cdef double time, length = self.delta - goal
        cdef double* rate = self.support.rate
        memcpy(self.right, self.tight.sign, self.k * sizeof(double))
        self.solve_direction(&self.support, &self.tight, self.k)
        for a in range(self.p):
            self.change[a] = -self.change[a]

        cdef double noise = magnitude(&self.support, self.k)
        leaving[0] = entering[0] = -1
        a = first_zero(&self.support, self.k, noise, &time)
        if time < length:
            length, leaving[0] = time, a
        hit = simd.first_hit(
            self.p, self.residual, self.change, self.delta, 1, noise, self.tight.scale,
            self.tight.pad,
        )
        if hit >= 0:
            side[0] = 1 if self.change[hit] * self.delta + self.residual[hit] > 0 else -1
            time = max(self.delta - side[0] * self.residual[hit], 0)
            time /= 1 + side[0] * self.change[hit]
            if time < length:
                length, leaving[0], entering[0] = time, -1, hit
        if self.delta - length <= goal + PAD:  # a breakpoint at the goal itself needs no pivot
            length, leaving[0], entering[0] = self.delta - goal, -1, -1

        simd.axpy(self.k, length, rate, self.support.value)
        simd.axpy(self.p, length, self.change, self.residual)
        self.delta -= length
        return length

    cdef int dual_step(self, Py_ssize_t leaving, Py_ssize_t entering, double side) except -1 nogil:
        """Move the dual vector and update the basis. Returns an Outcome if that cannot be done."""
        cdef Py_ssize_t a, k = self.k, count = self.k + (entering >= 0)
        cdef double length, time, sign = 0
        memset(self.right, 0, k * sizeof(double))
        if entering >= 0:
            enrol(&self.tight, k, entering, side)
            self.tight.rate[k] = side
        else:
            self.right[leaving] = -self.support.sign[leaving]
            self.support.pad[self.support.index[leaving]] = PAD
        self.solve_direction(&self.tight, &self.support, count)

        cdef double noise = magnitude(&self.tight, count)
        cdef Py_ssize_t slackened = first_zero(&self.tight, k, noise, &length)
        cdef Py_ssize_t joining = simd.first_hit(
            self.p, self.load, self.change, 1, 0, noise, self.support.scale, self.support.pad
        )
        if joining >= 0:
            sign = 1 if self.change[joining] > 0 else -1
            time = max(1 - sign * self.load[joining], 0) / fabs(self.change[joining])
            if time <= length:
                length, slackened = time, -1
        if length == INFINITY:
            return INFEASIBLE
        if slackened < 0 and entering >= 0 and k == self.capacity:
            return FULL
        simd.axpy(count, length, self.tight.rate, self.tight.value)
        simd.axpy(self.p, length, self.change, self.load)

        if slackened >= 0:
            self.tight.pad[self.tight.index[slackened]] = PAD
            if entering >= 0:
                self.swap_constraint(slackened, side)
            else:
                self.shrink(leaving, slackened)
            return 0
        for a in range(k):
            self.right[a] = self.tight.lines[a][joining]
        self.apply_inverse(False, self.right, self.left)
        if entering >= 0:
            self.border(side / self.change[joining], side)
        else:
            self.swap_coefficient(leaving)
        enrol(&self.support, k if entering >= 0 else leaving, joining, sign)
        return 0

    cdef int solve_direction(self, Side* moving, Side* fixed, Py_ssize_t count) except -1 nogil:
        """Find the first k rates of `moving` for which `change` equals `right` on `fixed`.

        `change` is H or H' times all `count` rates. It shows the error of the solve for free, so
        drift is met by iterative refinement and, if that is not enough, a fresh inverse.
        """
        cdef Py_ssize_t a, attempt, k = self.k
        cdef double error, noise
        for a in range(k):
            self.scratch[a] = self.right[a]
            if count > k:
                self.scratch[a] -= moving.rate[k] * moving.lines[k][fixed.index[a]]
        self.apply_inverse(moving == &self.tight, self.scratch, moving.rate)
        for attempt in range(4):
            simd.combine(self.p, count, moving.rate, moving.lines, NULL, self.change)
            error, noise = 0, magnitude(moving, count)
            for a in range(k):
                self.scratch[a] = self.right[a] - self.change[fixed.index[a]]
                error = max(error, fabs(self.scratch[a]) / fixed.scale[fixed.index[a]])
            if error <= DRIFT * noise or attempt == 3:
                break
            if attempt == 1:
                self.refactorise()
            self.apply_inverse(moving == &self.tight, self.scratch, self.left)
            simd.axpy(k, 1, self.left, moving.rate)
        return 0

    cdef void apply_inverse(self, bint transposed, const double* x, double* out) noexcept nogil:
        if transposed:
            simd.combine(self.k, self.k, x, self.inverse_lines, NULL, out)
        else:
            simd.dots(self.k, self.k, self.inverse_lines, x, out)

    cdef void border(self, double corner, double side) noexcept nogil:
        """Both sets grow. `left` is the inverse times the new column, and the dual rates hold
        the new row times the inverse, times -side. `corner` is one over the Schur complement."""
        cdef Py_ssize_t a, k = self.k
        cdef double* line = self.inverse + k * self.stride
        for a in range(k):
            line[a] = side * corner * self.tight.rate[a]
        line[k] = corner
        for a in range(k):
            self.inverse[a * self.stride + k] = 0
            simd.axpy(k + 1, -self.left[a], line, self.inverse + a * self.stride)
        self.k += 1

    cdef void swap_coefficient(self, Py_ssize_t position) noexcept nogil:
        """`left` is the inverse times the new column."""
        cdef Py_ssize_t a
        cdef double* line = self.inverse + position * self.stride
        cdef double factor = 1 / self.left[position]
        for a in range(self.k):
            line[a] *= factor
        for a in range(self.k):
            if a != position:
                simd.axpy(self.k, -self.left[a], line, self.inverse + a * self.stride)

    cdef void swap_constraint(self, Py_ssize_t position, double side) noexcept nogil:
        """The constraint waiting in place k takes `position`."""
        cdef Py_ssize_t a
        cdef double* line
        cdef double factor
        for a in range(self.k):
            line = self.inverse + a * self.stride
            factor = line[position] / self.tight.rate[position]
            simd.axpy(self.k, -factor, self.tight.rate, line)
            line[position] = -side * factor
        relocate(&self.tight, self.k, position)

    cdef void shrink(self, Py_ssize_t leaving, Py_ssize_t slackened) noexcept nogil:
        """Both sets lose a member, whose places the last members take."""
        cdef Py_ssize_t a, last = self.k - 1
        cdef double* pivot = self.inverse + leaving * self.stride
        cdef double* line
        for a in range(self.k):
            if a != leaving:
                line = self.inverse + a * self.stride
                simd.axpy(self.k, -line[slackened] / pivot[slackened], pivot, line)
                line[slackened] = line[last]
        if leaving != last:
            memcpy(pivot, self.inverse_lines[last], last * sizeof(double))
        relocate(&self.support, last, leaving)
        relocate(&self.tight, last, slackened)
        self.k = last

    cdef int refactorise(self) except -1 nogil:
        """Invert H[J, I] afresh. If it is singular to working precision, keep what there is."""
        cdef Arena arena = Arena(NULL)
        cdef int k = self.k, failed = 0
        cdef Py_ssize_t a, b, size = self.k * self.k
        cdef double* matrix = doubles(&arena, size + 2 * k)
        cdef int* order = <int*>(matrix + size + k)
        for b in range(k):
            for a in range(k):
                matrix[b * k + a] = self.tight.lines[b][self.support.index[a]]
        dgetrf(&k, &k, matrix, &k, order, &failed)
        if not failed:
            dgetri(&k, matrix, &k, order, matrix + size, &k, &failed)
            for a in range(k):
                memcpy(self.inverse + a * self.stride, matrix + a * k, k * sizeof(double))
        release(&arena)
        return spend(&self.work, size * (k / 4.0))

    cdef void shuffle_ties(self) noexcept nogil:
        """No fixed rule is left for a cycle to exploit."""
        cdef Py_ssize_t i
        for i in range(2 * self.p):
            self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
            if i < self.p and self.support.pad[i] < INFINITY:
                self.support.pad[i] = PAD * (1 + (self.seed >> 58))
            elif i >= self.p and self.tight.pad[i - self.p] < INFINITY:
                self.tight.pad[i - self.p] = PAD * (1 + (self.seed >> 58))

    cdef void polish(self, Py_ssize_t target) noexcept nogil:
        """Take the rounding of many small steps out of theta, u and their images under H."""
        cdef Py_ssize_t a, k = self.k
        for a in range(k):
            self.right[a] = self.tight.index[a] == target
            self.right[a] -= self.delta * self.tight.sign[a]
        self.correct(&self.support, &self.tight, self.residual)
        for a in range(self.p):
            self.residual[a] = (a == target) - self.residual[a]
        memcpy(self.right, self.support.sign, k * sizeof(double))
        self.correct(&self.tight, &self.support, self.load)

    cdef void correct(self, Side* moving, Side* fixed, double* image) noexcept nogil:
        """One step of refinement towards values whose `image` equals `right` on `fixed`."""
        cdef Py_ssize_t a, b, k = self.k
        for a in range(k):
            for b in range(k):
                self.scratch[b] = moving.lines[a][fixed.index[b]]
            simd.axpy(k, -moving.value[a], self.scratch, self.right)
        self.apply_inverse(moving == &self.tight, self.right, self.left)
        simd.axpy(k, 1, self.left, moving.value)
        simd.combine(self.p, k, moving.value, moving.lines, NULL, image)

    cdef bint verify(self, Py_ssize_t target) noexcept nogil:
        """Check feasibility and the duality gap from H itself.

        If theta is not feasible, delta becomes what it does achieve.
        """
        cdef Py_ssize_t a, k = self.k
        cdef double worst = 0, overload = 1, primal = 0, dual = 0
        self.polish(target)
        for a in range(self.p):
            worst, overload = max(worst, fabs(self.residual[a])), max(overload, fabs(self.load[a]))
        for a in range(k):
            primal += fabs(self.support.value[a])
            dual += self.tight.value[a] * (self.tight.index[a] == target)
            dual -= self.delta * fabs(self.tight.value[a])
        if not (primal < INFINITY and worst < max(1, self.delta) + SLACK):
            self.k, self.delta = 0, 1
            return False
        if worst > self.delta + SLACK:
            self.delta = worst
            return False
        return primal - dual / overload <= 100 * SLACK * primal


cdef int reserve_side(Side* side, Py_ssize_t size, Py_ssize_t p, Arena* arena) except -1:
    side.index, side.pad = indices(arena, size), doubles(arena, p)
    side.lines = <const double**>allocate(arena, size * sizeof(double*))
    side.sign, side.value, side.rate = zeros(arena, size), zeros(arena, size), zeros(arena, size)
    return 0


cdef inline void attach(
    Side* side, const double* matrix, Py_ssize_t pitch, const double* scale
) noexcept nogil:
    side.matrix, side.pitch, side.scale = matrix, pitch, scale


cdef inline void enrol(
    Side* side, Py_ssize_t position, Py_ssize_t index, double sign
) noexcept nogil:
    side.index[position], side.lines[position] = index, side.matrix + index * side.pitch
    side.sign[position], side.value[position], side.pad[index] = sign, 0, INFINITY


cdef inline void relocate(Side* side, Py_ssize_t source, Py_ssize_t position) noexcept nogil:
    side.index[position], side.lines[position] = side.index[source], side.lines[source]
    side.sign[position], side.value[position] = side.sign[source], side.value[source]


cdef inline double magnitude(Side* side, Py_ssize_t count) noexcept nogil:
    """The size of the terms summed in H times the rates, against which rounding is judged."""
    cdef Py_ssize_t a
    cdef double total = 0
    for a in range(count):
        total += fabs(side.rate[a]) * side.scale[side.index[a]]
    return total


cdef inline Py_ssize_t first_zero(
    Side* side, Py_ssize_t count, double noise, double* time
) noexcept nogil:
    """Which member's value reaches zero first, and when; the fastest wins a tie."""
    cdef Py_ssize_t a, first = -1
    cdef double speed, gap, best_speed = 0, best_gap = 1, scale
    for a in range(count):
        scale = side.scale[side.index[a]]
        speed = -side.sign[a] * side.rate[a] * scale
        gap = max(side.sign[a] * side.value[a], 0) * scale + 1e-100
        if speed * best_gap > best_speed * gap and speed > NOISE * noise:
            first, best_speed, best_gap = a, speed, gap
    time[0] = best_gap / best_speed if first >= 0 else INFINITY
    return first
