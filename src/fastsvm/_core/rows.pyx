"""The design matrix, in any layout, behind a few operations.

A design has n_features + 1 columns: the features, less their origin, and then a column of ones.
The caller's array is read in place and never written to.
"""

cimport cython
cimport numpy as cnp
from libc.limits cimport INT_MAX
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm

from fastsvm._core.buffers cimport read, vector
from fastsvm._core.column cimport column_axpy, column_dot, column_powers
from fastsvm._core.gram cimport add_quadratic_forms, column_gram, mirror, reserve_gram, row_gram
from fastsvm._core.runtime cimport allocate, doubles, indices, release, spend, zeros
from fastsvm._core.vector cimport simd

import numpy as np

cnp.import_array()


cdef int expect(Py_ssize_t size, Py_ssize_t expected) except -1:
    if size != expected:
        raise ValueError(f"Expected {expected} entries, got {size}.")
    return 0


cdef class Rows:
    """A table of columns. Subclasses fill it."""

    def __dealloc__(self):
        release(&self.arena)

    cdef int reserve(self, Py_ssize_t n_rows, Py_ssize_t n_features) except -1:
        cdef double* ones = doubles(&self.arena, n_rows)
        cdef Py_ssize_t i
        for i in range(n_rows):
            ones[i] = 1
        self.n_rows, self.n_features, self.entries = n_rows, n_features, n_rows * n_features
        self.columns = <Column*>allocate(&self.arena, (n_features + 1) * sizeof(Column))
        memset(self.columns, 0, n_features * sizeof(Column))
        self.columns[n_features] = Column(ones, NULL, n_rows)
        self.dense = True
        return 0

    cdef int shift(self, const double* origin) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double* values
        for j in range(self.n_features):
            if origin[j] != 0:
                values = doubles(&self.arena, self.n_rows)
                for i in range(self.n_rows):
                    values[i] = -origin[j]
                column_axpy(self.columns[j], 1, values)
                self.columns[j] = Column(values, NULL, self.n_rows)
        return 0

    cdef int fetch(self, const Py_ssize_t* features, Py_ssize_t count) except -1 nogil:
        """Make these columns readable."""
        return 0

    cdef void multiply(self, const double* coef, double* out) noexcept nogil:
        cdef Py_ssize_t j
        memset(out, 0, self.n_rows * sizeof(double))
        for j in range(self.n_features + 1):
            if coef[j] != 0:
                column_axpy(self.columns[j], coef[j], out)

    cdef void correlate(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n_features + 1):
            out[j] = column_dot(self.columns[j], values)

    cdef int accumulate(self, const double* weight, double* gram, Scratch* scratch) except -1 nogil:
        return column_gram(self.columns, self.n_features + 1, self.n_rows, weight, gram, scratch)

    cdef Chunk chunk(self, Py_ssize_t start, Py_ssize_t count, double* block) noexcept nogil:
        """Some rows of a dense design's features, in place if they can be, or else in `block`."""
        cdef Py_ssize_t j
        for j in range(self.n_features):
            memcpy(block + j * count, self.columns[j].values + start, count * sizeof(double))
        return Chunk(block, 1, count)

    cdef void powers(self, const double** weights, double* out) noexcept nogil:
        """Fills eight lines of zeros, as `column_powers` does for each column."""
        cdef Py_ssize_t j
        for j in range(self.n_features + 1):
            place_powers(self, j, weights, out)

    cdef void deviations(
        self, const double* weight, Py_ssize_t row, double* pivot, double* out
    ) noexcept nogil:
        """Five lines: the weighted sums of x - pivot and of its square, its least and greatest
        values that have weight, and the first sum again with the weights' signs, which the others
        ignore. The pivot is the given row."""
        cdef Py_ssize_t j, line
        cdef double[5] sums
        for j in range(self.n_features):
            pivot[j] = self.columns[j].values[row]
            simd.column_moments(self.n_rows, self.columns[j].values, pivot[j], weight, sums)
            for line in range(5):
                out[line * self.n_features + j] = sums[line]

    cdef void distances(
        self, const double* centre, const double* weight, double* out
    ) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double absent, common = 0  # what a row gets where a sparse column has no entry
        cdef Column x
        for j in range(self.n_features):
            x = self.columns[j]
            absent = weight[j] * centre[j] * centre[j] if x.rows else 0
            common += absent
            for k in range(x.size if weight[j] else 0):
                out[x.rows[k] if x.rows else k] += (
                    weight[j] * (x.values[k] - centre[j]) * (x.values[k] - centre[j]) - absent
                )
        for k in range(self.n_rows):
            out[k] = max(out[k] + common, 0)

    def set_origin(self, origin):
        """Subtract `origin` from every row. Call it once, after the moments and before the rest."""
        self.shift(read(origin, self.n_features))

    def dot(self, coef):
        """X coef"""
        cdef const double* point = read(coef, self.n_features + 1)
        cdef double* out
        result = vector(self.n_rows, &out)
        with nogil:
            self.multiply(point, out)
        return result

    def combine(
        self, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] index, const double[::1] values
    ):
        """theta X', for a valid CSR array theta."""
        cdef Py_ssize_t row, k, count = starts.shape[0] - 1
        cdef const Py_ssize_t[::1] used = np.unique(index)
        if used.shape[0] and not 0 <= used[0] <= used[used.shape[0] - 1] <= self.n_features:
            raise IndexError("theta has more columns than the design.")
        result = np.zeros((count, self.n_rows))
        cdef double[:, ::1] out = result
        with nogil:
            self.fetch(&used[0], used.shape[0])
            for row in range(count):
                for k in range(starts[row], starts[row + 1]):
                    column_axpy(self.columns[index[k]], values[k], &out[row, 0])
        return result

    def transposed_dot(self, const double[::1] values):
        """X' values"""
        expect(values.shape[0], self.n_rows)
        result = np.empty(self.n_features + 1)
        cdef double[::1] out = result
        with nogil:
            self.correlate(&values[0], &out[0])
        return result

    def add_gram(self, const double[::1] weight, double[:, ::1] gram):
        """Add X'WX to the lower triangle of `gram`."""
        expect(weight.shape[0], self.n_rows)
        expect(gram.shape[0], self.n_features + 1)
        expect(gram.shape[1], self.n_features + 1)
        cdef Arena arena = Arena(NULL)
        cdef Scratch scratch
        try:
            with nogil:
                reserve_gram(&scratch, self.columns, self.n_features + 1, self.n_rows, &arena)
                self.accumulate(&weight[0], &gram[0, 0], &scratch)
        finally:
            release(&arena)

    def power_sums(self, const double[::1] weight):
        """The weighted sums of x and of x^2 over each column, as two rows."""
        expect(weight.shape[0], self.n_rows)
        result = np.zeros((8, self.n_features + 1))
        cdef double[:, ::1] out = result
        cdef const double* weights[3]
        weights[0] = weights[1] = weights[2] = &weight[0]
        with nogil:
            self.powers(weights, &out[0, 0])
        return result[:2].copy()

    def quadratic_forms(self, const double[:, ::1] matrix):
        """x'Mx for each row, for a symmetric M."""
        expect(matrix.shape[0], self.n_features + 1)
        expect(matrix.shape[1], self.n_features + 1)
        result = np.zeros(self.n_rows)
        cdef double[::1] out = result
        with nogil:
            if self.dense:
                dense_forms(self, &matrix[0, 0], &out[0])
            else:
                add_quadratic_forms(
                    self.columns, self.n_features + 1, self.n_rows, &matrix[0, 0], &out[0]
                )
        return result

    def take(self, const Py_ssize_t[::1] features):
        """These features as a design of their own."""
        cdef Py_ssize_t count = features.shape[0]
        if count == self.n_features and np.array_equal(features, np.arange(count)):
            return self
        return Selection(self, features)


cdef void place_powers(Rows rows, Py_ssize_t j, const double** weights, double* out) noexcept nogil:
    cdef double[8] sums
    cdef Py_ssize_t line
    column_powers(rows.columns[j], weights, sums)
    for line in range(8):
        out[line * (rows.n_features + 1) + j] = sums[line]


cdef int dense_forms(Rows rows, const double* matrix, double* out) except -1 nogil:
    cdef int p = rows.n_features, size = p + 1, depth, pitch
    cdef Py_ssize_t i, j, start = 0
    cdef double one = 1, zero = 0, work = 0
    cdef const double* linear = matrix + p * size
    cdef Arena arena = Arena(NULL)
    cdef double* block = doubles(&arena, 2 * CHUNK * p)
    cdef double* image = block + CHUNK * p  # laid out as the chunk is
    cdef Chunk x
    try:
        while start < rows.n_rows:
            depth = min(rows.n_rows - start, <Py_ssize_t>CHUNK)
            x = rows.chunk(start, depth, block)
            for i in range(depth):
                out[start + i] = linear[p]
            if p and x.row_step == p and x.column_step == 1:
                dgemm(
                    "N", "N", &p, &depth, &p, &one, <double*>matrix, &size, <double*>x.data, &p,
                    &zero, image, &p,
                )
                for i in range(depth):
                    simd.axpy(p, 2, linear, image + i * p)
                    out[start + i] += simd.dot(p, x.data + i * p, image + i * p)
            elif p:
                pitch = x.column_step
                dgemm(
                    "N", "N", &depth, &p, &p, &one, <double*>x.data, &pitch, <double*>matrix, &size,
                    &zero, image, &depth,
                )
                for j in range(p):
                    for i in range(depth):
                        image[j * depth + i] += 2 * linear[j]
                        out[start + i] += x.data[j * pitch + i] * image[j * depth + i]
            spend(&work, depth * (p / 8.0) * p)
            start += depth
    finally:
        release(&arena)
    return 0


def symmetrise(double[:, ::1] matrix):
    """Copy the lower triangle to the upper, in place."""
    expect(matrix.shape[1], matrix.shape[0])
    with nogil:
        mirror(matrix.shape[0], &matrix[0, 0])


cdef Py_ssize_t first_at(Column x, Py_ssize_t row) noexcept nogil:
    """Where a sparse column's entries from `row` onwards begin."""
    cdef Py_ssize_t low = 0, high = x.size, middle
    while low < high:
        middle = (low + high) // 2
        if x.rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return low


cdef class Selection(Rows):
    """Some columns of another design, not copied."""

    def __init__(self, Rows parent, const Py_ssize_t[::1] features):
        cdef Py_ssize_t a, count = features.shape[0]
        for a in range(count):
            if not 0 <= features[a] <= parent.n_features:
                raise IndexError(f"No column {features[a]}.")
        self.storage = parent
        self.reserve(parent.n_rows, count)
        self.dense = parent.dense
        with nogil:
            parent.fetch(&features[0], count)
            for a in range(count):
                self.columns[a] = parent.columns[features[a]]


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


cdef class Sparse(Rows):
    """A valid CSC matrix with sorted indices and no duplicates."""

    def __init__(
        self, const double[::1] data, const int32_t[::1] rows, const int64_t[::1] starts,
        Py_ssize_t n_rows
    ):
        cdef Py_ssize_t j
        self.storage = data, rows
        self.reserve(n_rows, starts.shape[0] - 1)
        self.entries, self.dense = starts[self.n_features], False
        for j in range(self.n_features):
            self.columns[j] = Column(&data[starts[j]], &rows[starts[j]], starts[j + 1] - starts[j])

    cdef void deviations(
        self, const double* weight, Py_ssize_t row, double* pivot, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef Py_ssize_t p = self.n_features
        cdef double total = 0, stored, linear, square, deviation, centre, low, high
        cdef double own, balance = 0, lean
        cdef Column x
        for i in range(self.n_rows):
            total, balance = total + fabs(weight[i]), balance + weight[i]
        for j in range(self.n_features):
            x = self.columns[j]
            k = first_at(x, row)
            centre = x.values[k] if k < x.size and x.rows[k] == row else 0
            stored = linear = square = low = high = lean = 0
            for k in range(x.size):
                deviation, own = x.values[k] - centre, fabs(weight[x.rows[k]])
                stored += own
                linear += own * deviation
                square += own * deviation * deviation
                lean += weight[x.rows[k]] * x.values[k]
                if own > 0:
                    low, high = min(low, deviation), max(high, deviation)
            # Both sums of weights run in row order, so a full column leaves exactly nothing.
            pivot[j] = centre
            out[j] = linear - (total - stored) * centre
            out[p + j] = square + (total - stored) * centre * centre
            out[2 * p + j] = min(low, -centre) if stored < total else low
            out[3 * p + j] = max(high, -centre) if stored < total else high
            out[4 * p + j] = lean - balance * centre


cdef class RowMajor(Rows):
    """A dense array in C order.

    Whole passes run along the rows. A column is copied out when it is first needed and is then
    shared by every solver on this design, so all of them together hold at most one copy of X.
    """

    cdef const double* data
    cdef const double** lines
    cdef double* origin
    cdef bint shifted
    cdef cython.pymutex lock

    def __init__(self, X):
        cdef Py_ssize_t i, n, p
        n, p = X.shape
        self.storage, self.data = X, read(X, n * p)
        self.reserve(n, p)
        self.origin = zeros(&self.arena, self.n_features)
        self.lines = <const double**>allocate(&self.arena, self.n_rows * sizeof(double*))
        for i in range(self.n_rows):
            self.lines[i] = self.data + i * self.n_features

    cdef int shift(self, const double* origin) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.n_features):
            self.origin[j] = origin[j]
            self.shifted |= origin[j] != 0
        return 0

    cdef int fetch(self, const Py_ssize_t* features, Py_ssize_t count) except -1 nogil:
        cdef Arena scratch = Arena(NULL)
        cdef Py_ssize_t* missing = indices(&scratch, count)
        cdef Py_ssize_t n = self.n_rows, p = self.n_features, stride = (n + 7) // 8 * 8
        cdef Py_ssize_t a, i, band, new = 0
        cdef double* copies
        try:
            with self.lock:
                for a in range(count):
                    if self.columns[features[a]].values == NULL:
                        missing[new] = features[a]
                        new += 1
                if new:
                    copies = doubles(&self.arena, new * stride)
                    for band in range(0, n, 8):
                        for a in range(new):
                            for i in range(band, min(band + 8, n)):
                                copies[a * stride + i] = (
                                    self.data[i * p + missing[a]] - self.origin[missing[a]]
                                )
                    for a in range(new):
                        self.columns[missing[a]] = Column(copies + a * stride, NULL, n)
        finally:
            release(&scratch)
        return 0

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

    cdef void deviations(
        self, const double* weight, Py_ssize_t row, double* pivot, double* out
    ) noexcept nogil:
        memcpy(pivot, self.lines[row], self.n_features * sizeof(double))
        simd.row_moments(self.n_features, self.n_rows, weight, self.lines, pivot, out)

    cdef void powers(self, const double** weights, double* out) noexcept nogil:
        cdef Py_ssize_t p = self.n_features
        simd.row_powers(p, self.n_rows, weights, self.lines, self.origin, p + 1, out)
        place_powers(self, p, weights, out)

    cdef void distances(
        self, const double* centre, const double* weight, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            out[i] = simd.distance(self.n_features, self.lines[i], self.origin, centre, weight)
