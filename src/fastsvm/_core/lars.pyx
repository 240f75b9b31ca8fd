"""Minimises theta'H theta / 2 - theta_0 + delta |theta|_1 by least angle regression.

The solution is piecewise linear in delta (Efron, Hastie, Johnstone and Tibshirani, 2004), and is
followed from theta = 0 at delta = 1 downwards. On a piece with the support S,

    H[S, S] theta = e_0 - delta sign(theta),

and the piece ends when a coefficient reaches zero or another entry of H theta - e_0 reaches delta.
Its cost does not grow with the correlation of the columns, as that of coordinate descent does.
"""

from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from fastsvm._core.homotopy cimport FULL, INFEASIBLE, REACHED, STOPPED
from fastsvm._core.runtime cimport allocate, doubles, indices, release, spend
from fastsvm._core.vector cimport simd


cdef double SINGULAR = 1e-12  # an eigenvalue, at a unit diagonal
cdef double INVOLVED = 1e-5  # the target's least weight in a dependence that it is part of
cdef double PAD = 1e-14  # added to gaps, so that the fastest wins a tie
cdef double SLACK = 1e-7  # allowed in the final check


cdef class Lars:
    """Scratch space for blocks of up to `capacity` candidates, on one thread."""

    def __init__(self, Source source, Py_ssize_t capacity, Py_ssize_t budget):
        cdef Arena* arena = &self.arena
        self.source, self.stride = source, (budget + 8) // 16 * 16 + 9
        self.index = indices(arena, self.stride)
        self.lines = <const double**>allocate(arena, self.stride * sizeof(double*))
        self.sign, self.value = doubles(arena, self.stride), doubles(arena, self.stride)
        self.rate, self.halfway = doubles(arena, self.stride), doubles(arena, self.stride)
        self.factor = doubles(arena, self.stride * self.stride)
        self.residual, self.change = doubles(arena, capacity), doubles(arena, capacity)
        self.pad = doubles(arena, capacity)

    def __dealloc__(self):
        release(&self.arena)

    cdef int solve(
        self, Submatrix* block, const double* scale, double goal, Py_ssize_t budget, double* theta
    ) except -1 nogil:
        """Returns the Outcome, and leaves in `delta` the bound that theta meets.

        Near the least feasible delta, theta can grow until rounding swamps it. The path is then
        followed again, and stopped sooner.
        """
        cdef Py_ssize_t a
        self.block, self.scale = block, scale
        cdef int outcome = self.follow(goal, budget)
        cdef double worst = self.violation()
        while not worst <= 1.001 * self.delta + SLACK and self.delta < 1:
            goal = 1.1 * max(goal, self.delta) + 0.01
            self.follow(goal, budget)
            outcome, worst = STOPPED, self.violation()
        if not worst <= self.delta + SLACK:
            self.delta, self.k = worst if worst < 1 else 1, self.k * (worst < 1)
        memset(theta, 0, block.size * sizeof(double))
        for a in range(self.k):
            theta[self.index[a]] = self.value[a]
        return outcome

    cdef int follow(self, double goal, Py_ssize_t budget) except -1 nogil:
        cdef Py_ssize_t a, _, leaving, entering, size = self.block.size
        cdef double length, time, sign = 0, noise
        cdef int blocked
        self.k, self.delta = 0, max(goal, 1)
        for a in range(size):
            self.residual[a], self.pad[a] = -(a == 0), PAD
        for _ in range(100 * size):
            memcpy(self.rate, self.halfway, self.k * sizeof(double))
            self.backward(self.rate)
            simd.combine(size, self.k, self.rate, self.lines, NULL, self.change)
            leaving, noise = self.first_zero(SINGULAR, &length), 0
            for a in range(self.k):
                noise += fabs(self.rate[a]) * self.scale[self.index[a]]
            entering = simd.first_hit(
                size, self.residual, self.change, self.delta, 1, noise, self.scale, self.pad
            )
            if entering >= 0:
                sign = -copysign(1, self.change[entering] * self.delta + self.residual[entering])
                time = max(self.delta + sign * self.residual[entering], 0)
                time /= 1 - sign * self.change[entering]
                if time < length:
                    length, leaving = time, -1
            length = min(length, self.delta - goal)
            simd.axpy(self.k, length, self.rate, self.value)
            simd.axpy(size, length, self.change, self.residual)
            self.delta -= length
            if self.delta <= goal + PAD:
                self.delta = goal
                return REACHED
            if leaving >= 0:
                self.remove(leaving)
            else:
                blocked = self.admit(entering, sign, budget)
                if blocked:
                    return blocked
            spend(&self.work, (size + 3.0 * self.k) * (self.k + 4))
        return STOPPED

    cdef int admit(self, Py_ssize_t entering, double sign, Py_ssize_t budget) noexcept nogil:
        """Add a candidate to the support. Returns an Outcome if that cannot be done.

        One that depends on the support gives a direction in which the objective is level. If the
        target is no part of it, the candidate is redundant. Otherwise it takes the place of the
        first member to reach zero that way; and if none does, any smaller delta is infeasible.
        """
        cdef const double* line = self.source.line(self.block, entering)
        cdef Py_ssize_t a, leaving
        cdef double value = 0, pivot = self.project(line, entering)
        cdef double length = line[entering]  # squared, of that direction
        if pivot * pivot <= SINGULAR * length * length:
            for a in range(self.k):
                self.rate[a] = -sign * self.factor[self.k * self.stride + a]
            self.backward(self.rate)
            for a in range(self.k):
                length += (self.rate[a] * self.scale[self.index[a]]) ** 2
        if pivot <= SINGULAR * length:
            if fabs(self.rate[0]) * self.scale[0] <= INVOLVED * self.scale[entering]:
                self.pad[entering] = INFINITY
                return 0
            leaving = self.first_zero(INVOLVED, &value)
            if leaving < 0:
                return INFEASIBLE
            simd.axpy(self.k, value, self.rate, self.value)
            self.remove(leaving)
            pivot = max(self.project(line, entering), SINGULAR * line[entering])
        elif self.k == budget:
            return FULL
        a, self.k = self.k, self.k + 1
        self.factor[a * self.stride + a] = sqrt(pivot)
        self.index[a], self.lines[a], self.pad[entering] = entering, line, INFINITY
        self.sign[a], self.halfway[a], self.value[a] = sign, sign, sign * value
        self.forward(self.halfway, a)
        return 0

    cdef double project(self, const double* line, Py_ssize_t entering) noexcept nogil:
        """Write the factor's next line, and return the square of its last entry."""
        cdef Py_ssize_t a
        cdef double* row = self.factor + self.k * self.stride
        for a in range(self.k):
            row[a] = line[self.index[a]]
        self.forward(row, 0)
        return line[entering] - simd.dot(self.k, row, row)

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """The later lines of the factor move up, and Givens rotations make it triangular again."""
        cdef Py_ssize_t a, b
        cdef double* cell
        cdef double cosine, sine, length
        self.k -= 1
        for a in range(position, self.k):
            self.index[a], self.lines[a] = self.index[a + 1], self.lines[a + 1]
            self.sign[a], self.value[a] = self.sign[a + 1], self.value[a + 1]
            cell = self.factor + a * self.stride
            memcpy(cell, cell + self.stride, (a + 2) * sizeof(double))
        for a in range(position, self.k):
            cell = self.factor + a * self.stride + a
            length = sqrt(cell[0] * cell[0] + cell[1] * cell[1])
            cosine, sine = cell[0] / length, cell[1] / length
            for b in range(a, self.k):
                rotate(self.factor + b * self.stride + a, cosine, sine)
            rotate(self.halfway + a, cosine, sine)
        for a in range(self.block.size):  # what was redundant may be so no longer
            self.pad[a] = PAD
        for a in range(self.k):
            self.pad[self.index[a]] = INFINITY

    cdef Py_ssize_t first_zero(self, double least, double* time) noexcept nogil:
        """Which member reaches zero first at these rates, and when. The target never does, nor does
        one that moves at under this `least` share of its rate."""
        cdef Py_ssize_t a, first = -1
        cdef double speed, gap
        time[0] = INFINITY
        for a in range(1, self.k):
            speed, gap = -self.sign[a] * self.rate[a], max(self.sign[a] * self.value[a], 0)
            if speed > least * fabs(self.rate[0]) and gap < speed * time[0]:
                first, time[0] = a, gap / speed
        return first

    cdef void forward(self, double* x, Py_ssize_t start) noexcept nogil:
        """x becomes L^-1 x, of which it already has the entries before `start`."""
        cdef Py_ssize_t a
        cdef const double* row
        for a in range(start, self.k):
            row = self.factor + a * self.stride
            x[a] = (x[a] - simd.dot(a, row, x)) / row[a]

    cdef void backward(self, double* x) noexcept nogil:
        """x becomes L'^-1 x."""
        cdef Py_ssize_t a
        cdef const double* row
        for a in range(self.k - 1, -1, -1):
            row = self.factor + a * self.stride
            x[a] /= row[a]
            simd.axpy(a, -x[a], row, x)

    cdef double violation(self) noexcept nogil:
        """The largest entry of H theta - e_0, from H itself."""
        cdef Py_ssize_t a
        cdef double worst = 0
        simd.combine(self.block.size, self.k, self.value, self.lines, NULL, self.residual)
        self.residual[0] -= 1
        for a in range(self.block.size):
            if not fabs(self.residual[a]) <= worst:
                worst = fabs(self.residual[a])
        return worst


cdef inline void rotate(double* pair, double cosine, double sine) noexcept nogil:
    pair[0], pair[1] = cosine * pair[0] + sine * pair[1], cosine * pair[1] - sine * pair[0]
