from libc.stdint cimport int32_t

from fastsvm._core.column cimport Column
from fastsvm._core.runtime cimport Arena


# Sparse columns, transposed as they are visited: when column a is reached, each row lists its
# entries up to a. A product then touches only line a of the symmetric matrix, which stays in cache.
cdef struct RowLists:
    Py_ssize_t* start
    Py_ssize_t* end
    int32_t* position
    double* value


# All the memory that a Gram product needs. A `work` of minus infinity is never interrupted.
cdef struct Scratch:
    double* block  # NULL for sparse columns
    RowLists lists
    double work


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    """To whole cache lines."""
    return (size + 7) // 8 * 8


cdef bint all_dense(const Column* columns, Py_ssize_t count) noexcept nogil
cdef double* reserve_block(Py_ssize_t size, Py_ssize_t depth, Arena* arena) except NULL nogil
cdef void add_rows(int size, int depth, double* block, double* gram) noexcept nogil
cdef void add_chosen(
    const Column* columns, int size, const Py_ssize_t* chosen, const double* root, int depth,
    double* block, double* gram,
) noexcept nogil

cdef int reserve_gram(
    Scratch* scratch, const Column* columns, Py_ssize_t count, Py_ssize_t n, Arena* arena
) except -1 nogil

cdef int row_gram(
    const double* rows, const double* origin, Py_ssize_t n, Py_ssize_t p, const double* weight,
    double* gram, Scratch* scratch
) except -1 nogil

cdef int column_gram(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram,
    Scratch* scratch
) except -1 nogil

cdef int add_column_gram(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram
) except -1 nogil

cdef int add_quadratic_forms(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* matrix, double* out
) except -1 nogil

cdef void mirror(Py_ssize_t size, double* matrix) noexcept nogil
