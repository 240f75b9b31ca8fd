from fastsvm._core.column cimport Column
from fastsvm._core.gram cimport Scratch
from fastsvm._core.runtime cimport Arena


cdef enum:
    CHUNK = 128  # rows: few enough to stay in cache, and for BLAS to take without packing them


# Dense rows as a matrix: cell (i, j) is at data[i * row_step + j * column_step].
cdef struct Chunk:
    const double* data
    Py_ssize_t row_step
    Py_ssize_t column_step


cdef class Rows:
    cdef readonly Py_ssize_t n_rows, n_features
    cdef Column* columns  # n_features + 1 of them; read only after `fetch`
    cdef bint dense
    cdef double entries  # that a full pass reads
    cdef Py_ssize_t band  # rows that a pass over a sparse design takes at a time
    cdef Arena arena
    cdef object storage

    cdef int reserve(self, Py_ssize_t n_rows, Py_ssize_t n_features) except -1
    cdef int shift(self, const double* origin) except -1 nogil
    cdef int fetch(self, const Py_ssize_t* features, Py_ssize_t count) except -1 nogil
    cdef int lend(
        self, const Py_ssize_t* features, Py_ssize_t count, Column* out, Arena* arena
    ) except -1 nogil
    cdef void multiply(self, const double* coef, double* out) noexcept nogil
    cdef void correlate(self, const double* values, double* out) noexcept nogil
    cdef void multiply_band(
        self, const double* coef, Py_ssize_t start, Py_ssize_t count, double* out
    ) noexcept nogil
    cdef void correlate_band(
        self, const double* values, Py_ssize_t start, Py_ssize_t count, double* out
    ) noexcept nogil
    cdef int accumulate(self, const double* weight, double* gram, Scratch* scratch) except -1 nogil
    cdef int add_to(self, const double* weight, double* gram) except -1 nogil
    cdef int forms(self, const double* matrix, double* out) except -1 nogil
    cdef Chunk chunk(self, Py_ssize_t start, Py_ssize_t count, double* block) noexcept nogil
    cdef int powers(self, const double** weights, double* out) except -1 nogil
    cdef int deviations(
        self, const double* weight, Py_ssize_t row, double* pivot, double* out
    ) except -1 nogil
    cdef int distances(
        self, const double* centre, const double* weight, double* out
    ) except -1 nogil


cdef int expect(Py_ssize_t size, Py_ssize_t expected) except -1

# One dense column's entries of `powers` and of `deviations`, which go `stride` apart.
cdef void place_powers(
    Column x, const double** weights, double* out, Py_ssize_t stride
) noexcept nogil
cdef void place_deviations(
    Column x, double pivot, const double* weight, double* out, Py_ssize_t stride
) noexcept nogil
