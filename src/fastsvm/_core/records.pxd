from fastsvm._core.encoding cimport Products


cdef class FieldReader:
    cdef object key
    cdef Py_ssize_t column
    cdef dict places
    cdef bint is_time, is_date, has_fill
    cdef double floor

    cdef double read(self, value) except? -1


cdef class Records:
    cdef list readers
    cdef const Py_ssize_t[::1] copied
    cdef Products products

    cdef double* new_cells(self) except NULL
    cdef bint read(self, dict record, double* cells) except -1
    cdef double score(self, double* cells, const double* coef) noexcept
