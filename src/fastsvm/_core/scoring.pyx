"""Linear scores, with as little as possible between the call and the dot product."""

cimport numpy as cnp
from libc.math cimport isfinite
from libc.stdint cimport int32_t, int64_t

from fastsvm._core.vector cimport simd

import numpy as np

cnp.import_array()

cdef enum:
    WORTH_RELEASING = 100000  # products, below which the GIL is kept


cdef inline bint is_plain(x, int kind) noexcept:
    """An aligned, C-contiguous array of this type in the machine's byte order."""
    return (
        cnp.PyArray_CheckExact(x)
        and cnp.PyArray_TYPE(<cnp.ndarray>x) == kind
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>x)
    )


cdef class LinearScorer:
    """Scores plain arrays itself, and leaves all else to the three methods of a subclass.

    Every value is multiplied, even by a zero coefficient, so NaN and infinity reach the score and
    need no pass of their own.
    """

    cdef const double[:, ::1] coef
    cdef const double[::1] intercept
    cdef Py_ssize_t outputs, width

    def __cinit__(self, coef, intercept, *rest):
        self.coef = np.array(coef, dtype=np.float64, order="C")
        self.intercept = np.array(intercept, dtype=np.float64)
        self.outputs, self.width = self.coef.shape[0], self.coef.shape[1]
        if not 0 < self.outputs == self.intercept.shape[0]:
            raise ValueError("coef needs one row for each intercept.")

    def _weights(self):
        """Read-only views of the coefficients and intercepts."""
        return np.asarray(self.coef), np.asarray(self.intercept)

    def __call__(self, x, values=None, /):
        if values is not None:
            return self.sparse_row(x, values)
        if not is_plain(x, cnp.NPY_FLOAT64):
            return self._score_any(x)
        cdef int ndim = cnp.PyArray_NDIM(<cnp.ndarray>x)
        if not 1 <= ndim <= 2 or cnp.PyArray_DIM(<cnp.ndarray>x, ndim - 1) != self.width:
            return self._score_any(x)
        cdef const double* data = <const double*>cnp.PyArray_DATA(<cnp.ndarray>x)
        cdef double score
        if ndim == 1 and self.outputs == 1:
            score = self.intercept[0] + simd.dot(self.width, data, &self.coef[0, 0])
            if isfinite(score):
                return score
        cdef Py_ssize_t count = 1 if ndim == 1 else cnp.PyArray_DIM(<cnp.ndarray>x, 0)
        scores = np.empty((count, self.outputs))
        cdef double* out = <double*>cnp.PyArray_DATA(<cnp.ndarray>scores)
        if count * self.outputs * self.width < WORTH_RELEASING:
            self.dense_rows(data, count, out)
        else:
            with nogil:
                self.dense_rows(data, count, out)
        return self._finish(scores, x, ndim == 1)

    cdef void dense_rows(self, const double* data, Py_ssize_t count, double* out) noexcept nogil:
        cdef Py_ssize_t i, k
        for i in range(count):
            for k in range(self.outputs):
                out[i * self.outputs + k] = self.intercept[k] + simd.dot(
                    self.width, data + i * self.width, &self.coef[k, 0]
                )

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
