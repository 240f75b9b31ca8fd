"""Linear scores, with as little as possible between the call and the dot product."""

cimport numpy as cnp
from cpython.mem cimport PyMem_Free
from libc.math cimport isfinite
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from fastsvm._core.buffers cimport is_plain
from fastsvm._core.records cimport Records
from fastsvm._core.vector cimport simd

import numpy as np

cnp.import_array()

cdef enum:
    WORTH_RELEASING = 100000  # products, below which the GIL is kept


cdef class LinearScorer:
    """Scores plain arrays itself, and leaves all else to the methods of a subclass.

    Every value is multiplied, even by a zero coefficient, so NaN and infinity reach the score and
    need no pass of their own.
    """

    cdef const double[:, ::1] coef
    cdef const double[::1] intercept
    cdef Py_ssize_t outputs, width, plain_width
    cdef bint plain
    cdef Records records

    def __cinit__(self, coef, intercept, bint plain, bint takes_features):
        """The columns are `plain` if they are the features. Unless it `takes_features`, an array of
        that width is still the subclass's to encode."""
        self.coef = np.array(coef, dtype=np.float64, order="C")
        self.intercept = np.array(intercept, dtype=np.float64)
        self.outputs, self.width = self.coef.shape[0], self.coef.shape[1]
        if not 0 < self.outputs == self.intercept.shape[0]:
            raise ValueError("coef needs one row for each intercept.")
        self.plain, self.plain_width = plain, self.width if takes_features else -1

    def _set_records(self, Records records not None):
        if records.products.width != self.width:
            raise ValueError("The records do not match the model.")
        if self.records is None:  # another thread may be using the first
            self.records = records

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
        if self.records is None:
            return None
        cdef double* cells = self.records.new_cells()
        try:
            return self.finish_cells(cells) if self.records.read(record, cells) else None
        finally:
            PyMem_Free(cells)

    def _score_cells(self, const double[::1] given):
        """What the readers would have given for a record."""
        if self.records is None or given.shape[0] != len(self.records.readers):
            raise ValueError("The cells do not match the readers.")
        cdef double* cells = self.records.new_cells()
        try:
            memcpy(cells, &given[0], given.shape[0] * sizeof(double))
            return self.finish_cells(cells)
        finally:
            PyMem_Free(cells)

    cdef finish_cells(self, double* cells):
        cdef Py_ssize_t k
        cdef double score = self.intercept[0] + self.records.score(cells, &self.coef[0, 0])
        if self.outputs == 1 and isfinite(score):
            return score
        scores = [score]
        for k in range(1, self.outputs):
            scores.append(self.intercept[k] + self.records.score(cells, &self.coef[k, 0]))
        return self._finish(np.array([scores]), np.zeros(0), True)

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
