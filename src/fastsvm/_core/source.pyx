"""Submatrices of a standardised Gram matrix, which is either formed or implied by its rows."""

from libc.math cimport sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport ssyrk

from fastsvm._core.column cimport column_dot
from fastsvm._core.gram cimport add_column_gram, mirror
from fastsvm._core.runtime cimport allocate, doubles, zeros
from fastsvm._core.vector cimport simd

cdef enum:
    CACHED = 1 << 17  # numbers in a megabyte
    BAND = 512  # rows
    FILL_SPEED = 16  # lines from a matrix product, in the time of one by itself


cdef class Source:
    """diag(gain) (G + diag(ridge) - centre half' - half centre') diag(gain), where G is `matrix` or
    else the weighted Gram matrix of `rows`."""

    def __init__(self, matrix, rows, weight, ridge, centre, half, gain):
        self.matrix, self.rows, self.weight = matrix, rows, weight
        self.ridge, self.centre, self.half, self.gain = ridge, centre, half, gain

    cdef int choose(
        self, Submatrix* block, const Py_ssize_t* index, Py_ssize_t size, Arena* arena
    ) except -1 nogil:
        cdef Py_ssize_t a
        block.size, block.index, block.is_filled = size, index, False
        block.known = <char*>memset(allocate(arena, size), 0, size)
        block.centre = doubles(arena, 3 * size)
        block.half, block.gain = block.centre + size, block.centre + 2 * size
        for a in range(size):
            block.centre[a], block.half[a] = self.centre[index[a]], self.half[index[a]]
            block.gain[a] = self.gain[index[a]]
        if self.rows is not None:
            self.rows.fetch(index, size)
            block.columns = <Column*>allocate(arena, (size + 1) * sizeof(Column))
            block.dense = <const double**>allocate(arena, (size + 1) * sizeof(double*))
            block.weighted = zeros(arena, self.rows.n_rows)
            for a in range(size + 1):
                block.columns[a] = self.rows.columns[index[min(a, size - 1)]]
                block.dense[a] = block.columns[a].values
        return 0

    cdef const double* line(self, Submatrix* block, Py_ssize_t a) noexcept nogil:
        cdef Py_ssize_t b, i, row
        cdef double* line = block.cells + a * (block.size + 1)
        cdef Column own
        if block.known[a]:
            return line
        if self.rows is None:
            gather(block, &self.matrix[block.index[a], 0], block.size, line)
        else:
            own = block.columns[a]
            for i in range(own.size):
                row = own.rows[i] if own.rows else i
                block.weighted[row] = own.values[i] * self.weight[row]
            if self.rows.dense:
                simd.dots(own.size, block.size, block.dense, block.weighted, line)
            else:
                for b in range(block.size):
                    line[b] = column_dot(block.columns[b], block.weighted)
                for i in range(own.size):
                    block.weighted[own.rows[i] if own.rows else i] = 0
        standardise(block, a, self.ridge[block.index[a]], block.size, line)
        block.known[a] = True
        return line

    cdef int expect(self, Submatrix* block, Py_ssize_t lines) except -1 nogil:
        """Fill the block if that is quicker than so many lines, each of which reads all of its
        columns."""
        return self.fill(block) if self.is_dear(block) and FILL_SPEED * lines > block.size else 0

    cdef bint is_dear(self, Submatrix* block) noexcept nogil:
        """Whether it comes from dense columns that are too long to stay in the cache."""
        return self.rows is not None and self.rows.dense and self.rows.n_rows * block.size >= CACHED

    cdef int fill_roughly(self, Submatrix* block, Arena* arena) except -1 nogil:
        """In single precision if that is quicker. Such lines do not count as known."""
        cdef int size = block.size, depth
        cdef Py_ssize_t a, b, i, start = 0, pitch = size + 1
        cdef double[BAND] root
        cdef double centre, gain
        cdef const double* values
        cdef float one = 1
        if block.is_filled or not self.is_dear(block):
            return self.fill(block)
        cdef float* sums = <float*>zeros(arena, size * (size + BAND) // 2 + 1)
        cdef float* band = sums + size * size
        while start < self.rows.n_rows:
            depth = min(self.rows.n_rows - start, <Py_ssize_t>BAND)
            for i in range(depth):
                root[i] = sqrt(self.weight[start + i])
            for a in range(size):
                values, centre, gain = block.dense[a] + start, block.centre[a], block.gain[a]
                for i in range(depth):
                    band[a * depth + i] = <float>((values[i] - centre) * gain * root[i])
            ssyrk("U", "T", &size, &depth, &one, band, &depth, &one, sums, &size)
            start += depth
        memset(block.cells, 0, pitch * pitch * sizeof(double))
        memset(block.known, False, size)
        for a in range(size):
            for b in range(a + 1):
                block.cells[a * pitch + b] = sums[a * size + b]
            block.cells[a * pitch + a] += self.ridge[block.index[a]] * block.gain[a] * block.gain[a]
        mirror(pitch, block.cells)
        return 0

    cdef int fill(self, Submatrix* block) except -1 nogil:
        """Every line at once, which is faster than one at a time."""
        cdef Py_ssize_t a, size = block.size, pitch = block.size + 1
        if block.is_filled:
            return 0
        if self.rows is not None:
            memset(block.cells, 0, pitch * pitch * sizeof(double))
            add_column_gram(block.columns, pitch, self.rows.n_rows, &self.weight[0], block.cells)
        for a in range(size):
            if self.rows is None:
                gather(block, &self.matrix[block.index[a], 0], a + 1, block.cells + a * pitch)
            standardise(block, a, self.ridge[block.index[a]], a + 1, block.cells + a * pitch)
        memset(block.cells + size * pitch, 0, pitch * sizeof(double))
        mirror(pitch, block.cells)
        memset(block.known, True, size)
        block.is_filled = True
        return 0


cdef inline void gather(
    Submatrix* block, const double* whole, Py_ssize_t count, double* line
) noexcept nogil:
    cdef Py_ssize_t b
    for b in range(count):
        line[b] = whole[block.index[b]]


cdef inline void standardise(
    Submatrix* block, Py_ssize_t a, double ridge, Py_ssize_t count, double* line
) noexcept nogil:
    cdef Py_ssize_t b
    cdef double centre = block.centre[a], half = block.half[a], gain = block.gain[a]
    line[a] += ridge
    for b in range(count):
        line[b] = (line[b] - centre * block.half[b] - half * block.centre[b]) * gain * block.gain[b]
