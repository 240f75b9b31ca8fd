from fastsvm._core.column cimport Column
from fastsvm._core.rows cimport Rows
from fastsvm._core.runtime cimport Arena


cdef class Source:
    cdef const double[:, ::1] matrix
    cdef Rows rows
    cdef const double[::1] weight, ridge, centre, half, gain

    cdef int choose(
        self, Submatrix* block, const Py_ssize_t* index, Py_ssize_t size, Arena* arena
    ) except -1 nogil
    cdef const double* line(self, Submatrix* block, Py_ssize_t a) noexcept nogil
    cdef int expect(self, Submatrix* block, Py_ssize_t lines) except -1 nogil
    cdef int fill(self, Submatrix* block) except -1 nogil
    cdef int fill_roughly(self, Submatrix* block, Arena* arena) except -1 nogil
    cdef bint is_dear(self, Submatrix* block) noexcept nogil


# A principal block, whose lines are worked out when they are first needed. It has one more line
# and column than `size`, for the intercept that coordinate descent expects.
cdef struct Submatrix:
    Py_ssize_t size
    const Py_ssize_t* index
    double* cells  # the caller's
    char* known  # for each line
    bint is_filled
    double* centre
    double* half
    double* gain
    Column* columns
    const double** dense  # their values, unless the rows are sparse
    double* weighted  # one of them, times the rows' weights
