from fastsvm._core.runtime cimport Arena


cpdef enum Kind:
    VALUE
    LOG
    LOG1P
    SQUARE
    GAP
    SPLINE
    LEVELS
    ALL_LEVELS


cdef struct Factor:
    Kind kind
    Py_ssize_t field, width
    double fill
    double* knots  # width + 5 of them, with each end four times


cdef struct CompiledProduct:
    Py_ssize_t start, size
    Factor* factors


cdef class Products:
    cdef Arena arena
    cdef CompiledProduct* products
    cdef readonly Py_ssize_t count, fields, width
    cdef readonly Py_ssize_t entries  # the most that one row has
    cdef Py_ssize_t room  # the most that one product has

    cdef Py_ssize_t evaluate(
        self, Py_ssize_t k, const double* cells, Py_ssize_t step, Py_ssize_t* index, double* value
    ) noexcept nogil
