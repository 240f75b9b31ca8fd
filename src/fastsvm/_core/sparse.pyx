"""Sparse designs, and among them those that are mostly columns of levels."""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from fastsvm._core.column cimport Column, column_axpy, column_dot
from fastsvm._core.gram cimport add_column_gram, add_quadratic_forms
from fastsvm._core.rows cimport Rows
from fastsvm._core.runtime cimport Arena, allocate, doubles, indices, release, spend, zeros

cdef enum:
    THINNEST = 4  # rows for each entry, in a run of indicators that is worth keeping as codes
    BAND = 1024  # rows, which stay in cache for all the points of a pass
    FEW_OTHERS = 4  # features for each one that is not coded, which must be searched for each band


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


cdef inline Column band_of(
    Column x, Py_ssize_t start, Py_ssize_t count, Py_ssize_t n
) noexcept nogil:
    """A sparse column keeps its numbers for the rows."""
    if count == n:
        return x
    if x.rows == NULL:
        return Column(x.values + start, NULL, count)
    cdef Py_ssize_t first = first_at(x, start)
    return Column(x.values + first, x.rows + first, first_at(x, start + count) - first)


cdef class SparseColumns(Rows):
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

    cdef int deviations(
        self, const double* weight, Py_ssize_t row, double* pivot, double* out
    ) except -1 nogil:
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


cdef class Coded(SparseColumns):
    """A sparse design that keeps each run of indicators with no row in common as one code a row.

    Such a run is what a column of levels becomes. Its block of a Gram matrix is diagonal, and its
    block with any other column takes one addition for each row. A code is the index of the row's
    indicator, or `n_features` if it has none.
    """

    cdef int32_t** codes
    cdef Py_ssize_t runs
    cdef Py_ssize_t* others  # the remaining columns, and last the ones
    cdef Py_ssize_t n_others

    cdef int reserve(self, Py_ssize_t n_rows, Py_ssize_t n_features) except -1:
        cdef Py_ssize_t j
        self.codes = <int32_t**>allocate(&self.arena, n_features * sizeof(int32_t*))
        self.others = indices(&self.arena, n_features + 1)
        for j in range(n_features + 1):
            self.others[j] = j
        self.n_others = n_features + 1
        return SparseColumns.reserve(self, n_rows, n_features)

    cdef int shift(self, const double* origin) except -1 nogil:
        """The codes are made here, so that a design that only gives its moments is spared them."""
        cdef Py_ssize_t j, stop, entries, start = 0, n = self.n_rows, p = self.n_features
        cdef int32_t* code = NULL
        SparseColumns.shift(self, origin)
        self.runs = self.n_others = 0
        while start < p:
            if code == NULL:
                code = <int32_t*>allocate(&self.arena, n * sizeof(int32_t))
                for j in range(n):
                    code[j] = p
            stop, entries = start, 0
            while stop < p and enter(self.columns[stop], stop, p, code):
                entries, stop = entries + self.columns[stop].size, stop + 1
            if stop - start > 1 and THINNEST * entries >= n:
                self.codes[self.runs], self.runs, code, start = code, self.runs + 1, NULL, stop
                continue
            for j in range(start, stop):
                set_codes(self.columns[j], p, code)
            for j in range(start, max(stop, start + 1)):
                self.others[self.n_others], self.n_others = j, self.n_others + 1
                if self.columns[j].size == n:
                    self.columns[j].rows = NULL
            start = max(stop, start + 1)
        self.others[self.n_others], self.n_others = p, self.n_others + 1
        if self.n_others * FEW_OTHERS <= p:
            self.band = BAND
        return 0

    cdef void multiply(self, const double* coef, double* out) noexcept nogil:
        self.multiply_band(coef, 0, self.n_rows, out)

    cdef void correlate(self, const double* values, double* out) noexcept nogil:
        memset(out, 0, (self.n_features + 1) * sizeof(double))
        self.correlate_band(values, 0, self.n_rows, out)

    cdef void multiply_band(
        self, const double* coef, Py_ssize_t start, Py_ssize_t count, double* out
    ) noexcept nogil:
        cdef Py_ssize_t a, i, p = self.n_features
        cdef const int32_t* code
        cdef Column x
        memset(out, 0, count * sizeof(double))
        for a in range(self.n_others):
            if coef[self.others[a]] != 0:
                x = band_of(self.columns[self.others[a]], start, count, self.n_rows)
                column_axpy(x, coef[self.others[a]], out - start if x.rows else out)
        for a in range(self.runs):
            code = self.codes[a] + start
            for i in range(count):
                out[i] += coef[code[i]] * is_level(code[i], p)

    cdef void correlate_band(
        self, const double* values, Py_ssize_t start, Py_ssize_t count, double* out
    ) noexcept nogil:
        cdef Py_ssize_t a, i
        cdef const int32_t* code
        cdef double last = out[self.n_features]  # where the rows with no indicator go
        cdef Column x
        for a in range(self.runs):
            code = self.codes[a] + start
            for i in range(count):
                out[code[i]] += values[i]
        out[self.n_features] = last
        for a in range(self.n_others):
            x = band_of(self.columns[self.others[a]], start, count, self.n_rows)
            out[self.others[a]] += column_dot(x, values - start if x.rows else values)

    cdef int add_to(self, const double* weight, double* gram) except -1 nogil:
        cdef Py_ssize_t a, b, i, j, k, m = self.n_others, p = self.n_features, size = p + 1
        cdef Arena arena = Arena(NULL)
        cdef const int32_t* code
        cdef double* block
        cdef double* sums
        cdef double work = 0
        cdef Column x
        if self.runs == 0:
            return SparseColumns.add_to(self, weight, gram)
        try:
            block, sums = zeros(&arena, m * m), doubles(&arena, size)
            add_column_gram(self.other_columns(&arena), m, self.n_rows, weight, block)
            for a in range(m):
                j, x = self.others[a], self.columns[self.others[a]]
                for b in range(a + 1):
                    gram[j * size + self.others[b]] += block[a * m + b]
                memset(sums, 0, size * sizeof(double))
                for b in range(self.runs):
                    code = self.codes[b]
                    for k in range(x.size):
                        i = x.rows[k] if x.rows else k
                        sums[code[i]] += weight[i] * x.values[k]
                for b in range(p):
                    gram[max(j, b) * size + min(j, b)] += sums[b]
                spend(&work, 8.0 * self.runs * x.size)
            for b in range(p):  # an indicator's square is its product with the ones
                gram[b * size + b] += sums[b]
            for a in range(self.runs):
                code = self.codes[a]
                for b in range(a):
                    for i in range(self.n_rows):
                        j, k = code[i], self.codes[b][i]
                        gram[j * size + k] += weight[i] * is_level(max(j, k), p)
                spend(&work, 8.0 * a * self.n_rows)
        finally:
            release(&arena)
        return 0

    cdef int forms(self, const double* matrix, double* out) except -1 nogil:
        cdef Py_ssize_t a, b, i, j, k, m = self.n_others, p = self.n_features, size = p + 1
        cdef Arena arena = Arena(NULL)
        cdef const int32_t* code
        cdef const double* line
        cdef double* block
        cdef double work = 0
        cdef Column x
        if self.runs == 0:
            return SparseColumns.forms(self, matrix, out)
        try:
            block = doubles(&arena, m * m)
            for a in range(m * m):
                block[a] = matrix[self.others[a // m] * size + self.others[a % m]]
            add_quadratic_forms(self.other_columns(&arena), m, self.n_rows, block, out)
            for a in range(self.runs):
                code = self.codes[a]
                for b in range(m):
                    x, line = self.columns[self.others[b]], matrix + self.others[b] * size
                    for k in range(x.size):
                        i = x.rows[k] if x.rows else k
                        out[i] += 2 * x.values[k] * line[code[i]] * is_level(code[i], p)
                for b in range(a + 1):
                    for i in range(self.n_rows):
                        j, k = code[i], self.codes[b][i]
                        out[i] += (1 + (b < a)) * matrix[j * size + k] * is_level(max(j, k), p)
                spend(&work, 8.0 * (self.entries + a * self.n_rows))
        finally:
            release(&arena)
        return 0

    cdef Column* other_columns(self, Arena* arena) except NULL nogil:
        cdef Column* columns = <Column*>allocate(arena, self.n_others * sizeof(Column))
        self.lend(self.others, self.n_others, columns, arena)
        return columns


cdef double[2] ZERO_OR_ONE = [0, 1]


cdef inline double is_level(Py_ssize_t code, Py_ssize_t none) noexcept nogil:
    """From a table, since the compiler would branch on the comparison, and often guess wrong."""
    return ZERO_OR_ONE[code != none]


cdef bint enter(Column x, Py_ssize_t index, Py_ssize_t none, int32_t* code) noexcept nogil:
    """Give a column's rows its index, if it is an indicator and none of them has a code yet."""
    cdef Py_ssize_t k
    if x.rows == NULL:
        return False
    for k in range(x.size):
        if x.values[k] != 1 or code[x.rows[k]] != none:
            return False
    set_codes(x, index, code)
    return True


cdef void set_codes(Column x, Py_ssize_t value, int32_t* code) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(x.size):
        code[x.rows[k]] = value
