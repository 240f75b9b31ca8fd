"""Linear scores, with as little as possible between the call and the dot product."""

cimport numpy as cnp
from cpython.dict cimport PyDict_GetItemWithError
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from fastsvm._core.buffers cimport is_plain
from fastsvm._core.days cimport as_days
from fastsvm._core.encoding cimport Products
from fastsvm._core.vector cimport simd

import numpy as np

cnp.import_array()

cdef enum:
    WORTH_RELEASING = 100000  # products, below which the GIL is kept

cdef tuple NUMBERS = (np.integer, np.floating, np.bool_)


cdef class FieldReader:
    """Reads the plain values of one field of a record."""

    cdef object key
    cdef dict places
    cdef bint is_time, is_date, has_fill
    cdef double floor

    def __init__(self, key, dict places=None, unit="", bint has_fill=False, floor=-INFINITY):
        """A field of levels has their `places`. Otherwise a value must lie above the `floor`."""
        self.key, self.places, self.has_fill, self.floor = key, places, has_fill, floor
        self.is_time, self.is_date = bool(unit), unit == "date"

    cdef double read(self, dict record) except? -1:
        """The field's cell; infinity if its value is absent, wrong or unusual."""
        cdef PyObject* found = PyDict_GetItemWithError(record, self.key)
        if found == NULL:
            return INFINITY
        value = <object>found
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


cdef class LinearScorer:
    """Scores plain arrays itself, and leaves all else to the methods of a subclass.

    Every value is multiplied, even by a zero coefficient, so NaN and infinity reach the score and
    need no pass of their own.
    """

    cdef const double[:, ::1] coef
    cdef const double[::1] intercept
    cdef Py_ssize_t outputs, width, plain_width
    cdef bint plain
    cdef list readers
    cdef const Py_ssize_t[::1] copied
    cdef Products products

    def __cinit__(self, coef, intercept, bint plain, bint takes_features):
        """The columns are `plain` if they are the features. Unless it `takes_features`, an array of
        that width is still the subclass's to encode."""
        self.coef = np.array(coef, dtype=np.float64, order="C")
        self.intercept = np.array(intercept, dtype=np.float64)
        self.outputs, self.width = self.coef.shape[0], self.coef.shape[1]
        if not 0 < self.outputs == self.intercept.shape[0]:
            raise ValueError("coef needs one row for each intercept.")
        self.plain, self.plain_width = plain, self.width if takes_features else -1

    def _set_readers(self, list readers, copied, Products products):
        """A FieldReader for each field of the products, and then for each feature `copied`."""
        copied = np.array(copied, np.intp)
        if not (
            all([type(reader) is FieldReader for reader in readers])
            and len(readers) == products.fields + copied.size and products.width == self.width
            and np.all((copied >= 0) & (copied < self.width))
        ):
            raise ValueError("The readers do not match the model.")
        if self.readers is None:  # another thread may be using the first
            self.copied, self.products = copied, products
            self.readers = list(readers)

    def _score_features(self, X):
        """A matrix of features, whatever the columns were."""
        if not isinstance(X, np.ndarray) or (X.flags.f_contiguous and X.size > WORTH_RELEASING):
            coef, intercept = self._weights()
            with np.errstate(all="ignore"):
                if isinstance(X, np.ndarray):  # BLAS may skip a zero, and the NaN that it meets
                    coef = np.where(coef == 0, 1e-300, coef)
                return self._finish(X @ coef.T + intercept, X, False)
        X = np.require(X, np.float64, "CAE")
        if X.ndim != 2 or X.shape[1] != self.width:
            raise ValueError("The features do not match the model.")
        return self.dense(X, 2)

    def _score_table(self, X, owner):
        """The user's columns, as a batch."""
        if (
            is_plain(X, cnp.NPY_FLOAT64) and cnp.PyArray_NDIM(<cnp.ndarray>X) == 2
            and cnp.PyArray_DIM(<cnp.ndarray>X, 1) == self.width and self.plain
        ):
            return self.dense(X, 2)
        return self._score_features(self._encode(X, owner))

    def _weights(self):
        """Read-only views of the coefficients and intercepts."""
        return np.asarray(self.coef), np.asarray(self.intercept)

    def __call__(self, x, values=None, /):
        if values is not None:
            return self.sparse_row(x, values)
        if not is_plain(x, cnp.NPY_FLOAT64):
            score = self._score_plain_record(x) if type(x) is dict else None
            return self._score_any(x) if score is None else score
        cdef int ndim = cnp.PyArray_NDIM(<cnp.ndarray>x)
        if not 1 <= ndim <= 2 or cnp.PyArray_DIM(<cnp.ndarray>x, ndim - 1) != self.plain_width:
            return self._score_any(x)
        return self.dense(x, ndim)

    cdef dense(self, x, int ndim):
        cdef const double* data = <const double*>cnp.PyArray_DATA(<cnp.ndarray>x)
        cdef double score
        if ndim == 1 and self.outputs == 1:
            score = self.intercept[0] + simd.dot(self.width, data, &self.coef[0, 0])
            if isfinite(score):
                return score
        cdef Py_ssize_t count = 1 if ndim == 1 else cnp.PyArray_DIM(<cnp.ndarray>x, 0)
        cdef cnp.npy_intp[2] shape = [count, self.outputs]
        scores = cnp.PyArray_EMPTY(1 + (self.outputs > 1), shape, cnp.NPY_FLOAT64, 0)
        cdef double* out = <double*>cnp.PyArray_DATA(<cnp.ndarray>scores)
        cdef bint finite
        if count * self.outputs * self.width < WORTH_RELEASING:
            finite = self.dense_rows(data, count, out)
        else:
            with nogil:
                finite = self.dense_rows(data, count, out)
        if finite and self.outputs == 1:
            return scores
        return self._finish(scores.reshape(count, self.outputs), x, ndim == 1)

    cpdef _score_plain_record(self, dict record):
        """None unless every field has a plain value that needs no message."""
        if self.readers is None:
            return None
        cdef Py_ssize_t a, count = len(self.readers)
        cdef double* cells = self.new_cells()
        try:
            for a in range(count):
                cells[a] = (<FieldReader>self.readers[a]).read(record)
                if cells[a] == INFINITY:
                    return None
            return self.finish_cells(cells)
        finally:
            PyMem_Free(cells)

    def _score_cells(self, const double[::1] given):
        """What the readers would have given for a record."""
        if self.readers is None or given.shape[0] != len(self.readers):
            raise ValueError("The cells do not match the readers.")
        cdef double* cells = self.new_cells()
        try:
            memcpy(cells, &given[0], given.shape[0] * sizeof(double))
            return self.finish_cells(cells)
        finally:
            PyMem_Free(cells)

    cdef double* new_cells(self) except NULL:
        """One for each reader, and after them room for a product's values and features."""
        cdef void* cells = PyMem_Malloc((len(self.readers) + 2 * self.products.room) * 8)
        if cells == NULL:
            raise MemoryError
        return <double*>cells

    cdef finish_cells(self, double* cells):
        cdef double* room = cells + len(self.readers)
        cdef double score = self.score_cells(0, cells, room)
        if self.outputs == 1 and isfinite(score):
            return score
        scores = [score] + [self.score_cells(k, cells, room) for k in range(1, self.outputs)]
        return self._finish(np.array([scores]), np.zeros(0), True)

    cdef double score_cells(self, Py_ssize_t output, const double* cells, double* value) noexcept:
        cdef Py_ssize_t a, e
        cdef Py_ssize_t* index = <Py_ssize_t*>(value + self.products.room)
        cdef double score = self.intercept[output]
        for a in range(self.copied.shape[0]):
            score += cells[self.products.fields + a] * self.coef[output, self.copied[a]]
        for a in range(self.products.count):
            for e in range(self.products.evaluate(a, cells, 1, index, value)):
                score += value[e] * self.coef[output, index[e]]
        return score

    cdef bint dense_rows(self, const double* data, Py_ssize_t count, double* out) noexcept nogil:
        """Tells whether every score is finite."""
        cdef Py_ssize_t i, k
        cdef bint finite = True
        for i in range(count):
            for k in range(self.outputs):
                out[i * self.outputs + k] = self.intercept[k] + simd.dot(
                    self.width, data + i * self.width, &self.coef[k, 0]
                )
                finite &= isfinite(out[i * self.outputs + k])
        return finite

    cdef sparse_row(self, indices, values):
        cdef bint narrow = is_plain(indices, cnp.NPY_INT32)
        if not (
            (narrow or is_plain(indices, cnp.NPY_INT64))
            and is_plain(values, cnp.NPY_FLOAT64)
            and cnp.PyArray_NDIM(<cnp.ndarray>indices) == cnp.PyArray_NDIM(<cnp.ndarray>values) == 1
            and cnp.PyArray_DIM(<cnp.ndarray>indices, 0) == cnp.PyArray_DIM(<cnp.ndarray>values, 0)
        ):
            return self._score_entries(indices, values)
        cdef const void* index = cnp.PyArray_DATA(<cnp.ndarray>indices)
        cdef const double* value = <const double*>cnp.PyArray_DATA(<cnp.ndarray>values)
        cdef Py_ssize_t k, entry
        cdef int64_t j
        cdef double score
        cdef list scores = []
        for k in range(self.outputs):
            score = self.intercept[k]
            for entry in range(cnp.PyArray_DIM(<cnp.ndarray>values, 0)):
                j = (<const int32_t*>index)[entry] if narrow else (<const int64_t*>index)[entry]
                if not 0 <= j < self.width:
                    raise ValueError(f"Index {j} is out of range for {self.width} features.")
                if not isfinite(value[entry]):
                    raise ValueError(f"The value for column {j} is NaN or infinity.")
                score += value[entry] * self.coef[k, j]
            if self.outputs == 1 and isfinite(score):
                return score
            scores.append(score)
        return self._finish(np.array([scores]), values, True)
