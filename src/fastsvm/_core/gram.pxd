from fastsvm._core.column cimport Column


cdef int add_row_gram(
    const double* rows, const double* origin, Py_ssize_t n, Py_ssize_t p, const double* weight,
    double* gram
) except -1 nogil

cdef int add_column_gram(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram
) except -1 nogil

cdef int add_quadratic_forms(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* matrix, double* out
) except -1 nogil

cdef void mirror(Py_ssize_t size, double* matrix) noexcept nogil
