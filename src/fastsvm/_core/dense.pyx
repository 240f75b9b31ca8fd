"""Dense designs: doubles in either order, and single precision, all read in place."""

cimport cython
cimport numpy as cnp
from libc.limits cimport INT_MAX
from libc.string cimport memcpy

from fastsvm._core.buffers cimport read
from fastsvm._core.column cimport Column, column_dot
from fastsvm._core.gram cimport Scratch, column_gram, padded, row_gram
from fastsvm._core.rows cimport CHUNK, Chunk, Rows, expect, place_deviations, place_powers
from fastsvm._core.runtime cimport Arena, allocate, doubles, indices, release, zeros
from fastsvm._core.vector cimport simd

cnp.import_array()

cdef enum:
    BAND = 8  # rows that are read side by side


cdef class ColumnMajor(Rows):
    """A dense array whose columns are contiguous."""

    cdef Py_ssize_t pitch  # between columns; 0 once some have been replaced

    def __init__(self, const double[:, :] X):
        cdef Py_ssize_t j
        if X.shape[0] > 1:
            expect(X.strides[0], sizeof(double))
        self.storage = X
        self.reserve(X.shape[0], X.shape[1])
        for j in range(self.n_features):
            self.columns[j] = Column(&X[0, j], NULL, self.n_rows)
        self.pitch = X.strides[1] // <Py_ssize_t>sizeof(double)

    cdef int shift(self, const double* origin) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.n_features):
            self.pitch *= origin[j] == 0
        return Rows.shift(self, origin)

    cdef Chunk chunk(self, Py_ssize_t start, Py_ssize_t count, double* block) noexcept nogil:
        if self.n_rows <= self.pitch <= INT_MAX:  # as BLAS needs
            return Chunk(self.columns[0].values + start, 1, self.pitch)
        return Rows.chunk(self, start, count, block)

    cdef void correlate(self, const double* values, double* out) noexcept nogil:
        cdef const double* lines[4]
        cdef Py_ssize_t j, k, count
        for j in range(0, self.n_features + 1, 4):
            count = min(self.n_features + 1 - j, 4)
            for k in range(count):
                lines[k] = self.columns[j + k].values
            simd.dots(self.n_rows, count, lines, values, out + j)


cdef class Copying(Rows):
    """An array whose columns are not contiguous doubles.

    Whole passes read the array. A column is copied out when a solver first needs it and is then
    shared by every solver on this design, so all of them together hold at most one copy of X.
    """

    cdef double* origin
    cdef bint shifted
    cdef cython.pymutex lock

    cdef int reserve(self, Py_ssize_t n_rows, Py_ssize_t n_features) except -1:
        self.origin = zeros(&self.arena, n_features)
        return Rows.reserve(self, n_rows, n_features)

    cdef int shift(self, const double* origin) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.n_features):
            self.origin[j] = origin[j]
            self.shifted |= origin[j] != 0
        return 0

    cdef int fetch(self, const Py_ssize_t* features, Py_ssize_t count) except -1 nogil:
        with self.lock:
            self.supply(features, count, NULL, &self.arena)
        return 0

    cdef int lend(
        self, const Py_ssize_t* features, Py_ssize_t count, Column* out, Arena* arena
    ) except -1 nogil:
        with self.lock:
            Rows.lend(self, features, count, out, arena)
            self.supply(features, count, out, arena)
        return 0

    cdef int supply(
        self, const Py_ssize_t* features, Py_ssize_t count, Column* out, Arena* arena
    ) except -1 nogil:
        """Copy those that are missing, and enter them in `out` or else among the design's own."""
        cdef Arena scratch = Arena(NULL)
        cdef Py_ssize_t* missing = indices(&scratch, 2 * count)
        cdef Py_ssize_t* place = missing + count
        cdef Py_ssize_t a, new = 0, stride = padded(self.n_rows)
        cdef Column* table = out if out else self.columns
        cdef double* copies
        try:
            for a in range(count):
                missing[new], place[new] = features[a], a if out else features[a]
                new += self.columns[features[a]].values == NULL
            if new:
                copies = doubles(arena, new * stride)
                self.copy_columns(missing, new, copies, stride)
                for a in range(new):
                    table[place[a]] = Column(copies + a * stride, NULL, self.n_rows)
        finally:
            release(&scratch)
        return 0

    cdef void copy_columns(
        self, const Py_ssize_t* features, Py_ssize_t count, double* out, Py_ssize_t stride
    ) noexcept nogil:
        """Each less its origin, `stride` apart."""


cdef void transpose(
    const cython.floating* rows, Py_ssize_t n, Py_ssize_t pitch, const double* origin,
    const Py_ssize_t* features, Py_ssize_t count, double* out, Py_ssize_t stride,
) noexcept nogil:
    cdef Py_ssize_t a, i, band
    for band in range((n + BAND - 1) // BAND):
        for a in range(count):
            for i in range(band * BAND, min(band * BAND + BAND, n)):
                out[a * stride + i] = rows[i * pitch + features[a]] - origin[features[a]]


cdef class RowMajor(Copying):
    """An array of doubles in C order."""

    cdef const double* data
    cdef const double** lines

    def __init__(self, X):
        cdef Py_ssize_t i, n, p
        n, p = X.shape
        self.storage, self.data = X, read(X, n * p)
        self.reserve(n, p)
        self.lines = <const double**>allocate(&self.arena, self.n_rows * sizeof(double*))
        for i in range(self.n_rows):
            self.lines[i] = self.data + i * self.n_features

    cdef void copy_columns(
        self, const Py_ssize_t* features, Py_ssize_t count, double* out, Py_ssize_t stride
    ) noexcept nogil:
        cdef Py_ssize_t p = self.n_features
        transpose(self.data, self.n_rows, p, self.origin, features, count, out, stride)

    cdef void multiply(self, const double* coef, double* out) noexcept nogil:
        cdef Py_ssize_t i, p = self.n_features
        if not self.shifted:  # four rows at a time
            simd.dots(p, self.n_rows, self.lines, coef, out)
            for i in range(self.n_rows):
                out[i] += coef[p]
            return
        for i in range(self.n_rows):
            out[i] = coef[p] + simd.shifted_dot(p, self.lines[i], self.origin, coef)

    cdef void correlate(self, const double* values, double* out) noexcept nogil:
        simd.combine(self.n_features, self.n_rows, values, self.lines, self.origin, out)
        out[self.n_features] = column_dot(self.columns[self.n_features], values)

    cdef int accumulate(self, const double* weight, double* gram, Scratch* scratch) except -1 nogil:
        return row_gram(
            self.data, self.origin, self.n_rows, self.n_features, weight, gram, scratch
        )

    cdef Chunk chunk(self, Py_ssize_t start, Py_ssize_t count, double* block) noexcept nogil:
        cdef Py_ssize_t i, p = self.n_features
        if not self.shifted:
            return Chunk(self.lines[start], p, 1)
        for i in range(count):
            simd.shifted_copy(p, 1, self.lines[start + i], self.origin, block + i * p)
        return Chunk(block, p, 1)

    cdef int deviations(
        self, const double* weight, Py_ssize_t row, double* pivot, double* out
    ) except -1 nogil:
        memcpy(pivot, self.lines[row], self.n_features * sizeof(double))
        simd.row_moments(self.n_features, self.n_rows, weight, self.lines, pivot, out)

    cdef int powers(self, const double** weights, double* out) except -1 nogil:
        cdef Py_ssize_t p = self.n_features
        simd.row_powers(p, self.n_rows, weights, self.lines, self.origin, p + 1, out)
        place_powers(self.columns[p], weights, out + p, p + 1)

    cdef int distances(
        self, const double* centre, const double* weight, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            out[i] = simd.distance(self.n_features, self.lines[i], self.origin, centre, weight)


cdef class Single(Copying):
    """An array in single precision whose rows or columns are contiguous. It is widened a little at
    a time for the kernels of the other two, so every sum is in double precision."""

    cdef const float* data
    cdef bint by_rows
    cdef Py_ssize_t pitch  # between those rows or columns

    def __init__(self, const float[:, :] X):
        self.by_rows = X.strides[1] == sizeof(float) or X.shape[1] < 2
        if not self.by_rows and X.shape[0] > 1:
            expect(X.strides[0], sizeof(float))
        self.storage, self.data = X, &X[0, 0]
        self.pitch = X.strides[not self.by_rows] // <Py_ssize_t>sizeof(float)
        self.reserve(X.shape[0], X.shape[1])

    cdef void widen(
        self, Py_ssize_t j, Py_ssize_t start, Py_ssize_t count, double* out
    ) noexcept nogil:
        """Part of a contiguous column."""
        cdef const float* values = self.data + j * self.pitch + start
        cdef double origin = self.origin[j]
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = values[i] - origin

    cdef void copy_columns(
        self, const Py_ssize_t* features, Py_ssize_t count, double* out, Py_ssize_t stride
    ) noexcept nogil:
        cdef Py_ssize_t a
        if self.by_rows:
            transpose(self.data, self.n_rows, self.pitch, self.origin, features, count, out, stride)
        for a in range(0 if self.by_rows else count):
            self.widen(features[a], 0, self.n_rows, out + a * stride)

    cdef Chunk chunk(self, Py_ssize_t start, Py_ssize_t count, double* block) noexcept nogil:
        cdef Py_ssize_t k, p = self.n_features
        if not self.by_rows:
            for k in range(p):
                self.widen(k, start, count, block + k * count)
            return Chunk(block, 1, count)
        for k in range(count):
            simd.single_shifted_copy(
                p, 1, self.data + (start + k) * self.pitch, self.origin, block + k * p
            )
        return Chunk(block, p, 1)

    cdef void multiply(self, const double* coef, double* out) noexcept nogil:
        cdef Py_ssize_t k, n = self.n_rows, p = self.n_features
        cdef double intercept = coef[p] - simd.dot(p, self.origin, coef)
        for k in range(n):
            out[k] = intercept
            if self.by_rows:
                out[k] += simd.single_dot(p, self.data + k * self.pitch, coef)
        for k in range(0 if self.by_rows else p):
            if coef[k] != 0:
                simd.single_axpy(n, coef[k], self.data + k * self.pitch, out)

    cdef void correlate(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t k, n = self.n_rows, p = self.n_features
        for k in range(p):
            out[k] = 0 if self.by_rows else simd.single_dot(n, self.data + k * self.pitch, values)
        for k in range(n if self.by_rows else 0):
            simd.single_axpy(p, values[k], self.data + k * self.pitch, out)
        out[p] = column_dot(self.columns[p], values)
        simd.axpy(p, -out[p], self.origin, out)

    cdef int accumulate(self, const double* weight, double* gram, Scratch* scratch) except -1 nogil:
        cdef Py_ssize_t j, start = 0, count = 0, p = self.n_features
        cdef Arena arena = Arena(NULL)
        cdef double* block
        cdef double* zero
        cdef Column* columns
        try:
            block, zero = doubles(&arena, 2 * CHUNK * p), zeros(&arena, p)
            columns = <Column*>allocate(&arena, (p + 1) * sizeof(Column))
            columns[p] = self.columns[p]
            while start + count < self.n_rows:
                start += count
                count = min(self.n_rows - start, <Py_ssize_t>(2 * CHUNK))
                self.chunk(start, count, block)
                if self.by_rows:
                    row_gram(block, zero, count, p, weight + start, gram, scratch)
                    continue
                for j in range(p):
                    columns[j] = Column(block + j * count, NULL, count)
                column_gram(columns, p + 1, count, weight + start, gram, scratch)
        finally:
            release(&arena)
        return 0

    cdef int powers(self, const double** weights, double* out) except -1 nogil:
        cdef Py_ssize_t k, start = 0, count = 0, n = self.n_rows, p = self.n_features
        cdef const double* lines[BAND]
        cdef const double* own[3]
        cdef Arena arena = Arena(NULL)
        cdef double* block = self.scratch(lines, &arena)
        while self.by_rows and start + count < n:
            start += count
            count = min(n - start, <Py_ssize_t>BAND)
            self.chunk(start, count, block)
            own[:] = [weights[0] + start, weights[1] + start, weights[2] + start]
            simd.row_powers(p, count, own, lines, block + BAND * p, p + 1, out)
        for k in range(0 if self.by_rows else p):
            self.widen(k, 0, n, block)
            place_powers(Column(block, NULL, n), weights, out + k, p + 1)
        place_powers(self.columns[p], weights, out + p, p + 1)
        release(&arena)
        return 0

    cdef int deviations(
        self, const double* weight, Py_ssize_t row, double* pivot, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k, start = 0, count = 0, n = self.n_rows, p = self.n_features
        cdef const double* lines[BAND]
        cdef Arena arena = Arena(NULL)
        cdef double* block = self.scratch(lines, &arena)
        self.chunk(row, 1, pivot)
        while self.by_rows and start + count < n:
            start += count
            count = min(n - start, <Py_ssize_t>BAND)
            self.chunk(start, count, block)
            simd.row_moments(p, count, weight + start, lines, pivot, out)
        for k in range(0 if self.by_rows else p):
            self.widen(k, 0, n, block)
            place_deviations(Column(block, NULL, n), pivot[k], weight, out + k, p)
        release(&arena)
        return 0

    cdef int distances(
        self, const double* centre, const double* weight, double* out
    ) except -1 nogil:
        with gil:
            raise TypeError("A stream's rows must be in double precision.")

    cdef double* scratch(self, const double** lines, Arena* arena) except NULL nogil:
        """Room for one column, or for a band of rows and then a row of zeros."""
        cdef Py_ssize_t k, p = self.n_features
        cdef double* block = zeros(arena, (BAND + 1) * p if self.by_rows else self.n_rows)
        for k in range(BAND if self.by_rows else 0):
            lines[k] = block + k * p
        return block
