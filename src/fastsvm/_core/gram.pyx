"""Weighted Gram matrices. Each function adds X'WX to the lower triangle of a row-major matrix."""

from libc.math cimport sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from fastsvm._core.runtime cimport Arena, allocate, doubles, indices, release, spend
from fastsvm._core.vector cimport simd

cdef enum:
    BLOCK = 256  # rows scaled and handed to BLAS at a time

# A row that weighs less than this share of the heaviest is lost in rounding, and is left out.
cdef double NEGLIGIBLE = 1e-17


cdef double weight_floor(Py_ssize_t n, const double* weight) noexcept nogil:
    cdef double heaviest = 0
    cdef Py_ssize_t i
    for i in range(n):
        heaviest = max(heaviest, weight[i])
    return NEGLIGIBLE * heaviest


cdef void add_block(char* layout, int size, int depth, double* block, int stride,
                    double* gram) noexcept nogil:
    cdef double one = 1
    if depth:
        dsyrk("U", layout, &size, &depth, &one, block, &stride, &one, gram, &size)


cdef int add_row_gram(
    const double* rows, const double* origin, Py_ssize_t n, Py_ssize_t p, const double* weight,
    double* gram
) except -1 nogil:
    """For dense row-major rows, measured from `origin`, with a last column of ones."""
    cdef Arena arena = Arena(NULL)
    cdef Py_ssize_t i, depth = 0, stride = (p + 8) // 8 * 8
    cdef double floor = weight_floor(n, weight), work = 0
    cdef double* block = doubles(&arena, min(n, <Py_ssize_t>BLOCK) * stride)
    try:
        for i in range(n):
            if weight[i] > floor:
                block[depth * stride + p] = sqrt(weight[i])
                simd.shifted_copy(p, sqrt(weight[i]), rows + i * p, origin, block + depth * stride)
                depth += 1
            if depth == BLOCK or i == n - 1:
                add_block("N", p + 1, depth, block, stride, gram)
                spend(&work, depth * p * p / 16.0)
                depth = 0
    finally:
        release(&arena)
    return 0


cdef int add_column_gram(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram
) except -1 nogil:
    """For any list of columns."""
    cdef Arena arena = Arena(NULL)
    cdef Py_ssize_t a
    try:
        for a in range(count):
            if columns[a].rows != NULL:
                return add_sparse(columns, count, n, weight, gram, &arena)
        return add_dense(columns, count, n, weight, gram, &arena)
    finally:
        release(&arena)


cdef int add_dense(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram,
    Arena* arena
) except -1 nogil:
    cdef Py_ssize_t i, a, k, depth = 0, stride = min(n, <Py_ssize_t>BLOCK)
    cdef Py_ssize_t[BLOCK] kept
    cdef double[BLOCK] root
    cdef double floor = weight_floor(n, weight), work = 0
    cdef double* block = doubles(arena, count * stride)
    cdef const double* values
    for i in range(n):
        if weight[i] > floor:
            kept[depth], root[depth] = i, sqrt(weight[i])
            depth += 1
        if depth == BLOCK or i == n - 1:
            for a in range(count):
                values = columns[a].values
                for k in range(depth):
                    block[a * stride + k] = root[k] * values[kept[k]]
            add_block("T", count, depth, block, stride, gram)
            spend(&work, depth * count * count / 16.0)
            depth = 0
    return 0


cdef int add_sparse(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram,
    Arena* arena
) except -1 nogil:
    """Transpose while multiplying: when column a is reached, each row lists its entries up to a.

    So one line of the Gram matrix is written at a time, and stays in cache.
    """
    cdef Py_ssize_t i, a, k, entry
    cdef double floor = weight_floor(n, weight), work = 0, factor
    cdef Py_ssize_t* start = indices(arena, n + 1)
    cdef Py_ssize_t* end = indices(arena, n)
    cdef double* line
    cdef Column x

    memset(start, 0, (n + 1) * sizeof(Py_ssize_t))
    for a in range(count):
        x = columns[a]
        for k in range(x.size):
            start[1 + (x.rows[k] if x.rows else k)] += 1
    for i in range(n):
        end[i] = start[i]
        start[i + 1] += start[i]
    cdef int32_t* position = <int32_t*>allocate(arena, start[n] * sizeof(int32_t))
    cdef double* value = doubles(arena, start[n])

    for a in range(count):
        x, line = columns[a], gram + a * count
        for k in range(x.size):
            i = x.rows[k] if x.rows else k
            if weight[i] > floor:
                position[end[i]], value[end[i]] = a, x.values[k]
                end[i] += 1
                factor = weight[i] * x.values[k]
                for entry in range(start[i], end[i]):
                    line[position[entry]] += factor * value[entry]
        spend(&work, x.size * (1.0 + start[n] // n))
    return 0


cdef void mirror(Py_ssize_t size, double* matrix) noexcept nogil:
    """Copy the lower triangle to the upper, a cache line of columns at a time."""
    cdef Py_ssize_t band, a, b
    for band in range(0, size, 8):
        for b in range(min(band + 8, size)):
            for a in range(max(band, b + 1), min(band + 8, size)):
                matrix[b * size + a] = matrix[a * size + b]
