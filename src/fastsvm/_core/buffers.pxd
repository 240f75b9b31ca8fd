# NumPy arrays as pointers, for calls so small that acquiring a memoryview would outlast them.
# A module that uses these calls cnp.import_array().

cimport numpy as cnp


cdef inline bint is_contiguous(x, int kind) noexcept:
    """A C-contiguous array of this type in the machine's byte order."""
    return (
        cnp.PyArray_Check(x)
        and cnp.PyArray_TYPE(<cnp.ndarray>x) == kind
        and cnp.PyArray_IS_C_CONTIGUOUS(<cnp.ndarray>x)
        and cnp.PyArray_ISNOTSWAPPED(<cnp.ndarray>x)
    )


cdef inline bint is_plain(x, int kind) noexcept:
    """And aligned, and of no subclass, which might mask some entries."""
    return (
        cnp.PyArray_CheckExact(x) and is_contiguous(x, kind)
        and cnp.PyArray_ISALIGNED(<cnp.ndarray>x)
    )


cdef inline void* entries(x, int kind, Py_ssize_t size) except NULL:
    if not (is_contiguous(x, kind) and cnp.PyArray_SIZE(<cnp.ndarray>x) == size):
        raise ValueError(f"Expected a contiguous array of {size} entries.")
    return cnp.PyArray_DATA(<cnp.ndarray>x)


cdef inline const double* read(x, Py_ssize_t size) except NULL:
    """The caller keeps `x` alive."""
    return <const double*>entries(x, cnp.NPY_FLOAT64, size)


cdef inline object vector(Py_ssize_t size, double** data):
    """A new array, and where to write its entries."""
    cdef cnp.npy_intp length = size
    result = cnp.PyArray_EMPTY(1, &length, cnp.NPY_FLOAT64, 0)
    data[0] = <double*>cnp.PyArray_DATA(<cnp.ndarray>result)
    return result


cdef inline object table(Py_ssize_t lines, Py_ssize_t size, double** data):
    """The same for a matrix of zeros."""
    cdef cnp.npy_intp[2] shape = [lines, size]
    result = cnp.PyArray_ZEROS(2, shape, cnp.NPY_FLOAT64, 0)
    data[0] = <double*>cnp.PyArray_DATA(<cnp.ndarray>result)
    return result
