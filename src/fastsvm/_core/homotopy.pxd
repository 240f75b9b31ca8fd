from libc.stdint cimport uint64_t

from fastsvm._core.runtime cimport Arena


cpdef enum Outcome:
    REACHED
    INFEASIBLE
    FULL  # solved for a larger delta, where the support met its limit
    STOPPED  # for lack of precision


# The two halves of the basis: the support with theta, and the tight constraints with u.
cdef struct Side:
    const double* matrix  # line i is the column (for the support) or row (for constraints) i of H
    Py_ssize_t pitch  # from one line to the next
    const double* scale  # |H[i, j]| is at most about scale[i] of the rows times scale[j] of columns
    Py_ssize_t* index
    const double** lines
    double* sign
    double* value
    double* rate
    double* pad  # over all p; infinite for members


cdef class Homotopy:
    cdef Arena arena
    cdef object storage
    cdef Py_ssize_t p, k, capacity, stride
    cdef Side support, tight
    cdef double* inverse  # of H[J, I]: one line for each member of the support
    cdef const double** inverse_lines
    cdef double* residual  # e_j - H theta
    cdef double* load  # H'u, which is sign(theta) on the support and within +-1 elsewhere
    cdef double* change
    cdef double* scratch
    cdef double* left
    cdef double* right
    cdef double delta, work
    cdef uint64_t seed

    @staticmethod
    cdef Homotopy for_blocks(Py_ssize_t p, Py_ssize_t max_support)
    cdef int reserve(self, Py_ssize_t p, Py_ssize_t max_support) except -1
    cdef int solve_block(
        self, const double* matrix, Py_ssize_t p, Py_ssize_t pitch, const double* scale,
        double delta, double* theta, double* dual
    ) except -1 nogil
    cdef int column(
        self, Py_ssize_t target, double goal, double* theta, double* dual
    ) except -1 nogil
    cdef int follow(self, Py_ssize_t target, double goal) except -1 nogil
    cdef double primal_step(
        self, double goal, Py_ssize_t* leaving, Py_ssize_t* entering, double* side
    ) except -1 nogil
    cdef int dual_step(self, Py_ssize_t leaving, Py_ssize_t entering, double side) except -1 nogil
    cdef int solve_direction(self, Side* moving, Side* fixed, Py_ssize_t count) except -1 nogil
    cdef void apply_inverse(self, bint transposed, const double* x, double* out) noexcept nogil
    cdef void border(self, double corner, double side) noexcept nogil
    cdef void swap_coefficient(self, Py_ssize_t position) noexcept nogil
    cdef void swap_constraint(self, Py_ssize_t position, double side) noexcept nogil
    cdef void shrink(self, Py_ssize_t leaving, Py_ssize_t slackened) noexcept nogil
    cdef int refactorise(self) except -1 nogil
    cdef void shuffle_ties(self) noexcept nogil
    cdef void polish(self, Py_ssize_t target) noexcept nogil
    cdef void correct(self, Side* moving, Side* fixed, double* image) noexcept nogil
    cdef bint verify(self, Py_ssize_t target) noexcept nogil
