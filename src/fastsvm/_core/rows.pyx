"""The design matrix, in any layout, behind a few operations.

A design has n_features + 1 columns: the features, less their origin, and then a column of ones.
The caller's array is read in place and never written to.
"""

cimport numpy as cnp
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrmm

from fastsvm._core.buffers cimport read, vector
from fastsvm._core.column cimport column_axpy, column_dot, column_powers
from fastsvm._core.gram cimport add_quadratic_forms, column_gram, mirror, reserve_gram
from fastsvm._core.runtime cimport allocate, doubles, release, spend
from fastsvm._core.vector cimport simd

import numpy as np

cnp.import_array()


cdef int expect(Py_ssize_t size, Py_ssize_t expected) except -1:
    if size != expected:
        raise ValueError(f"Expected {expected} entries, got {size}.")
    return 0


cdef class Rows:
    """A table of columns. The subclasses in dense.pyx and sparse.pyx fill it."""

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
        self.dense, self.band = True, max(n_rows, 1)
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

    cdef int lend(
        self, const Py_ssize_t* features, Py_ssize_t count, Column* out, Arena* arena
    ) except -1 nogil:
        """List these columns. Those that must be copied first go to the borrower's arena."""
        cdef Py_ssize_t a
        for a in range(count):
            out[a] = self.columns[features[a]]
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

    cdef void multiply_band(
        self, const double* coef, Py_ssize_t start, Py_ssize_t count, double* out
    ) noexcept nogil:
        """For one band of rows, which here is all of them."""
        self.multiply(coef, out)

    cdef void correlate_band(
        self, const double* values, Py_ssize_t start, Py_ssize_t count, double* out
    ) noexcept nogil:
        """Likewise. It adds to `out`, which starts as zeros."""
        self.correlate(values, out)

    cdef int accumulate(self, const double* weight, double* gram, Scratch* scratch) except -1 nogil:
        return column_gram(self.columns, self.n_features + 1, self.n_rows, weight, gram, scratch)

    cdef int add_to(self, const double* weight, double* gram) except -1 nogil:
        """The same, with scratch of its own."""
        cdef Arena arena = Arena(NULL)
        cdef Scratch scratch
        try:
            reserve_gram(&scratch, self.columns, self.n_features + 1, self.n_rows, &arena)
            return self.accumulate(weight, gram, &scratch)
        finally:
            release(&arena)

    cdef int forms(self, const double* matrix, double* out) except -1 nogil:
        if self.dense:
            return dense_forms(self, matrix, out)
        return add_quadratic_forms(self.columns, self.n_features + 1, self.n_rows, matrix, out)

    cdef Chunk chunk(self, Py_ssize_t start, Py_ssize_t count, double* block) noexcept nogil:
        """Some rows of a dense design's features, in place if they can be, or else in `block`."""
        cdef Py_ssize_t j
        for j in range(self.n_features):
            memcpy(block + j * count, self.columns[j].values + start, count * sizeof(double))
        return Chunk(block, 1, count)

    cdef int powers(self, const double** weights, double* out) except -1 nogil:
        """Fills eight lines of zeros, as `column_powers` does for each column."""
        cdef Py_ssize_t j
        for j in range(self.n_features + 1):
            place_powers(self.columns[j], weights, out + j, self.n_features + 1)

    cdef int deviations(
        self, const double* weight, Py_ssize_t row, double* pivot, double* out
    ) except -1 nogil:
        """Five lines: the weighted sums of x - pivot and of its square, its least and greatest
        values that have weight, and the first sum again with the weights' signs, which the others
        ignore. The pivot is the given row."""
        cdef Py_ssize_t j
        for j in range(self.n_features):
            pivot[j] = self.columns[j].values[row]
            place_deviations(self.columns[j], pivot[j], weight, out + j, self.n_features)

    cdef int distances(
        self, const double* centre, const double* weight, double* out
    ) except -1 nogil:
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
        with nogil:
            self.add_to(&weight[0], &gram[0, 0])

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
            self.forms(&matrix[0, 0], &out[0])
        return result

    def take(self, const Py_ssize_t[::1] features):
        """These features as a design of their own."""
        cdef Py_ssize_t count = features.shape[0]
        if count == self.n_features and np.array_equal(features, np.arange(count)):
            return self
        return Selection(self, features)


cdef void place_powers(
    Column x, const double** weights, double* out, Py_ssize_t stride
) noexcept nogil:
    cdef double[8] sums
    cdef Py_ssize_t line
    column_powers(x, weights, sums)
    for line in range(8):
        out[line * stride] = sums[line]


cdef void place_deviations(
    Column x, double pivot, const double* weight, double* out, Py_ssize_t stride
) noexcept nogil:
    cdef double[5] sums
    cdef Py_ssize_t line
    simd.column_moments(x.size, x.values, pivot, weight, sums)
    for line in range(5):
        out[line * stride] = sums[line]


cdef int dense_forms(Rows rows, const double* matrix, double* out) except -1 nogil:
    """With L the lower triangle of M, x'Mx is 2 x'Lx less the diagonal's part: half the work."""
    cdef int p = rows.n_features, size = p + 1, depth
    cdef Py_ssize_t i, j, start = 0
    cdef double two = 2, work = 0, cell
    cdef const double* linear = matrix + p * size
    cdef Arena arena = Arena(NULL)
    cdef double* block = doubles(&arena, (2 * CHUNK + 1) * p)
    cdef double* image = block + CHUNK * p  # laid out as the chunk is
    cdef double* diagonal = image + CHUNK * p
    cdef Chunk x
    for j in range(p):
        diagonal[j] = matrix[j * size + j]
    try:
        while start < rows.n_rows:
            depth = min(rows.n_rows - start, <Py_ssize_t>CHUNK)
            x = rows.chunk(start, depth, block)
            for i in range(depth):
                out[start + i] = linear[p]
            if p and x.row_step == p and x.column_step == 1:
                memcpy(image, x.data, depth * p * sizeof(double))
                dtrmm("L", "U", "N", "N", &p, &depth, &two, <double*>matrix, &size, image, &p)
                for i in range(depth):
                    for j in range(p):
                        image[i * p + j] += 2 * linear[j] - diagonal[j] * x.data[i * p + j]
                    out[start + i] += simd.dot(p, x.data + i * p, image + i * p)
            elif p:
                for j in range(p):
                    memcpy(image + j * depth, x.data + j * x.column_step, depth * sizeof(double))
                dtrmm("R", "U", "N", "N", &depth, &p, &two, <double*>matrix, &size, image, &depth)
                for j in range(p):
                    for i in range(depth):
                        cell = x.data[j * x.column_step + i]
                        out[start + i] += cell * (
                            image[j * depth + i] + 2 * linear[j] - diagonal[j] * cell
                        )
            spend(&work, depth * (p / 16.0) * p)
            start += depth
    finally:
        release(&arena)
    return 0


def symmetrise(double[:, ::1] matrix):
    """Copy the lower triangle to the upper, in place."""
    expect(matrix.shape[1], matrix.shape[0])
    with nogil:
        mirror(matrix.shape[0], &matrix[0, 0])


cdef class Selection(Rows):
    """Some columns of another design."""

    def __init__(self, Rows parent, const Py_ssize_t[::1] features):
        cdef Py_ssize_t a, count = features.shape[0]
        for a in range(count):
            if not 0 <= features[a] <= parent.n_features:
                raise IndexError(f"No column {features[a]}.")
        self.storage = parent
        self.reserve(parent.n_rows, count)
        self.dense = parent.dense
        with nogil:
            parent.lend(&features[0], count, self.columns, &self.arena)
