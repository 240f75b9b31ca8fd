"""Rows of Python values: a record, or the few rows of a small frame.

Only plain values are read here. Anything else, and anything that needs a message, is left to the
caller, who reads it as a table.
"""

cimport numpy as cnp
from cpython.dict cimport PyDict_GetItemWithError
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, isnan

from fastsvm._core.days cimport as_days

import numpy as np

cnp.import_array()

cdef tuple NUMBERS = (np.integer, np.floating, np.bool_)


cdef class FieldReader:
    """Reads the plain values of one field."""

    def __init__(
        self, key, Py_ssize_t column, dict places=None, unit="", bint has_fill=False,
        floor=-INFINITY,
    ):
        """A field of levels has their `places`. Otherwise a value must lie above the `floor`."""
        self.key, self.places, self.has_fill, self.floor = key, places, has_fill, floor
        self.column, self.is_time, self.is_date = column, bool(unit), unit == "date"

    cdef double read(self, value) except? -1:
        """The field's cell; infinity if the value is wrong or unusual."""
        cdef PyObject* found
        if self.places is not None:
            if PyFloat_Check(value) and isnan(PyFloat_AS_DOUBLE(value)):
                value = None
            if not (value is None or isinstance(value, (str, int, float)) or is_number(value)):
                return INFINITY
            found = PyDict_GetItemWithError(self.places, value)
            return INFINITY if found == NULL else <double><object>found
        cdef double cell = as_days(value, self.is_date) if self.is_time else as_number(value)
        return cell if cell > self.floor or (isnan(cell) and self.has_fill) else INFINITY


cdef inline bint is_number(value) except -1:
    return isinstance(value, NUMBERS) and not cnp.is_timedelta64_object(value)


cdef inline double as_number(value) except? -1:
    cdef int overflow
    cdef double number
    if PyFloat_Check(value):
        return PyFloat_AS_DOUBLE(value)
    if isinstance(value, int):
        number = PyLong_AsLongLongAndOverflow(value, &overflow)
        return INFINITY if overflow else number
    return NAN if value is None else float(value) if is_number(value) else INFINITY


cdef class Records:
    def __init__(self, list readers, copied, Products products):
        """A FieldReader for each field of the products, and then for each feature `copied`."""
        copied = np.array(copied, np.intp)
        if not (
            all([type(reader) is FieldReader for reader in readers])
            and len(readers) == products.fields + copied.size
            and np.all((copied >= 0) & (copied < products.width))
        ):
            raise ValueError("The readers do not match the features.")
        self.readers, self.copied, self.products = list(readers), copied, products

    def encode(self, list rows):
        """The features of rows that have a value for each column, or None."""
        cdef Py_ssize_t i, a, e, count = len(self.readers)
        cdef cnp.npy_intp[2] shape = [len(rows), self.products.width]
        result = cnp.PyArray_ZEROS(2, shape, cnp.NPY_FLOAT64, 0)
        cdef double* out = <double*>cnp.PyArray_DATA(<cnp.ndarray>result)
        cdef double* cells = self.new_cells()
        cdef Py_ssize_t* index = <Py_ssize_t*>(cells + count + self.products.room)
        cdef FieldReader reader
        try:
            for i in range(len(rows)):
                for a in range(count):
                    reader = <FieldReader>self.readers[a]
                    cells[a] = reader.read(rows[i].__getitem__(reader.column))
                    if cells[a] == INFINITY:
                        return None
                for a in range(self.copied.shape[0]):
                    out[self.copied[a]] = cells[self.products.fields + a]
                for a in range(self.products.count):
                    for e in range(self.products.evaluate(a, cells, 1, index, cells + count)):
                        out[index[e]] = cells[count + e]
                out += self.products.width
        finally:
            PyMem_Free(cells)
        return result

    cdef double* new_cells(self) except NULL:
        """One for each reader, and after them room for a product's values and features."""
        cdef void* cells = PyMem_Malloc((len(self.readers) + 2 * self.products.room) * 8)
        if cells == NULL:
            raise MemoryError
        return <double*>cells

    cdef bint read(self, dict record, double* cells) except -1:
        """Tells whether every field was there, and plain."""
        cdef Py_ssize_t a
        cdef PyObject* found
        for a in range(len(self.readers)):
            found = PyDict_GetItemWithError(record, (<FieldReader>self.readers[a]).key)
            if found == NULL:
                return False
            cells[a] = (<FieldReader>self.readers[a]).read(<object>found)
            if cells[a] == INFINITY:
                return False
        return True

    cdef double score(self, double* cells, const double* coef) noexcept:
        """Without the intercept."""
        cdef Py_ssize_t a, e
        cdef double* value = cells + len(self.readers)
        cdef Py_ssize_t* index = <Py_ssize_t*>(value + self.products.room)
        cdef double score = 0
        for a in range(self.copied.shape[0]):
            score += cells[self.products.fields + a] * coef[self.copied[a]]
        for a in range(self.products.count):
            for e in range(self.products.evaluate(a, cells, 1, index, value)):
                score += value[e] * coef[index[e]]
        return score
