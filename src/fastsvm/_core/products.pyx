"""Products with several rows at once, and changes of a Gram matrix's coordinates."""

cimport cython
cimport numpy as cnp

from fastsvm._core.buffers cimport read
from fastsvm._core.gram cimport mirror
from fastsvm._core.runtime cimport Arena, allocate, release, spend
from fastsvm._core.vector cimport Lines, simd

import numpy as np

cnp.import_array()

cdef enum:
    CACHE = 100000  # numbers that stay in a core's second-level cache
    BAND = 16  # lines of a matrix that are read side by side


def few_times_dense(const double[:, ::1] few, const cython.floating[:, :] matrix):
    """few @ matrix, in one reading of a matrix whose rows or columns are contiguous."""
    cdef bint by_rows = matrix.strides[1] == matrix.itemsize
    cdef const cython.floating[:, :] lines = matrix if by_rows else matrix.T
    if few.shape[1] != matrix.shape[0] or lines.strides[1] != matrix.itemsize:
        raise ValueError("The matrix has the wrong shape or layout.")
    result = np.zeros((few.shape[0], matrix.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t start = 0, size = lines.shape[1], pitch = lines.strides[0] // matrix.itemsize
    cdef Lines x = Lines(NULL, 0, size, pitch, BAND * pitch)
    cdef Lines v = Lines(&few[0, 0], few.shape[0], few.shape[1], few.shape[1], 0)
    if cython.floating is float:
        wide = np.zeros((BAND + 1, size))  # a band in double precision, and a line of zeros
        x = Lines(read(wide, wide.size), 0, size, size, 0)
    cdef Py_ssize_t k
    with nogil:
        while start < lines.shape[0]:
            x.count = min(lines.shape[0] - start, <Py_ssize_t>BAND)
            if cython.floating is float:
                for k in range(x.count):
                    simd.single_shifted_copy(
                        size, 1, &lines[start + k, 0], x.data + BAND * size,
                        <double*>x.data + k * size,
                    )
            else:
                x.data = &lines[start, 0]
            if by_rows:
                v.data = &few[0, start]
                simd.mix(x, v, &out[0, 0], out.shape[1])
            else:
                simd.project(x, v, &out[0, start], out.shape[1])
            start += BAND
    return result


def sparse_times_dense(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] index, const double[::1] values,
    const double[:, ::1] matrix,
):
    """A valid CSR array times a matrix.

    The matrix is taken a strip of columns at a time, narrow enough that its part of the lines in
    use stays in cache while every sparse row visits it.
    """
    cdef Py_ssize_t count = starts.shape[0] - 1, width = matrix.shape[1]
    cdef Py_ssize_t row, k, left = 0, entries = starts[count], strip
    result = np.empty((count, width))
    cdef double[:, ::1] out = result
    cdef Arena arena = Arena(NULL)
    cdef double work = 0
    cdef const double** lines
    strip = max(CACHE // max(min(entries, matrix.shape[0]), 1) // 8 * 8, 128)
    try:
        with nogil:
            lines = <const double**>allocate(&arena, matrix.shape[0] * sizeof(double*))
            while left < width:
                strip = min(strip, width - left)
                for row in range(count):
                    for k in range(starts[row], starts[row + 1]):
                        lines[k - starts[row]] = &matrix[index[k], left]
                    simd.combine(
                        strip, starts[row + 1] - starts[row], &values[starts[row]], lines, NULL,
                        &out[row, left],
                    )
                left += strip
                spend(&work, entries * <double>strip)
    finally:
        release(&arena)
    return result


def sparse_forms(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] index, const double[::1] values,
    const double[:, ::1] matrix,
):
    """x'Mx for each row x of a valid CSR array, and a symmetric M."""
    cdef Py_ssize_t row, a, b, count = starts.shape[0] - 1
    cdef const double* line
    cdef double cross
    result = np.zeros(count)
    cdef double[::1] out = result
    with nogil:
        for row in range(count):
            for a in range(starts[row], starts[row + 1]):
                line, cross = &matrix[index[a], 0], 0
                for b in range(starts[row], a):
                    cross += values[b] * line[index[b]]
                out[row] += values[a] * (2 * cross + values[a] * line[index[a]])
    return result


def principal_block(const double[:, ::1] matrix, const Py_ssize_t[::1] index):
    """The rows and columns of a square matrix at these places."""
    cdef Py_ssize_t a, b, k = index.shape[0]
    for a in range(k):
        if not 0 <= index[a] < min(matrix.shape[0], matrix.shape[1]):
            raise IndexError(f"No column {index[a]}.")
    result = np.empty((k, k))
    cdef double[:, ::1] out = result
    with nogil:
        for a in range(k):
            for b in range(k):
                out[a, b] = matrix[index[a], index[b]]
    return result


def standardise(
    double[:, ::1] block, const double[::1] ridge, const double[::1] centre,
    const double[::1] half, const double[::1] gain,
):
    """In place, diag(gain) (block + diag(ridge) - centre half' - half centre') diag(gain)."""
    cdef Py_ssize_t a, b
    with nogil:
        for a in range(block.shape[0]):
            block[a, a] += ridge[a]
            for b in range(a + 1):
                block[a, b] -= centre[a] * half[b] + half[a] * centre[b]
                block[a, b] *= gain[a] * gain[b]
        mirror(block.shape[0], &block[0, 0])


def recentre(double[:, ::1] product, const double[::1] centre, const double[::1] gain):
    """In place, each line becomes gain (line - centre * its last entry)."""
    cdef Py_ssize_t a, b, size = product.shape[1]
    cdef double last
    with nogil:
        for a in range(product.shape[0]):
            last = product[a, size - 1]
            for b in range(size):
                product[a, b] = gain[b] * (product[a, b] - centre[b] * last)
