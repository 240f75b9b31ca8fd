from fastsvm._core.runtime cimport Arena
from fastsvm._core.source cimport Submatrix, Source


cdef class Lars:
    cdef Arena arena
    cdef Source source
    cdef Submatrix* block
    cdef const double* scale  # the root of the diagonal
    cdef Py_ssize_t k, stride  # the size of the support, and the factor's line length
    cdef double delta, work
    # For each member of the support:
    cdef Py_ssize_t* index
    cdef const double** lines
    cdef double* sign
    cdef double* value
    cdef double* rate  # of the value, as delta falls
    cdef double* halfway  # L^-1 sign
    cdef double* factor  # L, with L L' the block on the support
    # For each candidate:
    cdef double* residual  # H theta - e_0
    cdef double* change  # its rate
    cdef double* pad  # infinite for those that cannot enter

    cdef int solve(
        self, Submatrix* block, const double* scale, double goal, Py_ssize_t budget, double* theta
    ) except -1 nogil
    cdef int follow(self, double goal, Py_ssize_t budget) except -1 nogil
    cdef int admit(self, Py_ssize_t entering, double sign, Py_ssize_t budget) noexcept nogil
    cdef double project(self, const double* line, Py_ssize_t entering) noexcept nogil
    cdef void remove(self, Py_ssize_t position) noexcept nogil
    cdef Py_ssize_t first_zero(self, double least, double* time) noexcept nogil
    cdef void forward(self, double* x, Py_ssize_t start) noexcept nogil
    cdef void backward(self, double* x) noexcept nogil
    cdef double violation(self) noexcept nogil
