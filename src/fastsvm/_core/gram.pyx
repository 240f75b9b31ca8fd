"""Products that are quadratic in a row: weighted Gram matrices X'WX, and forms x'Mx.

Symmetric matrices are row-major, and only their lower triangles are read or written.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk

from fastsvm._core.column cimport column_axpy
from fastsvm._core.runtime cimport allocate, doubles, indices, release, spend, zeros
from fastsvm._core.vector cimport simd


cdef extern from "simd/elementary.h" nogil:
    void PREFETCH(const void* cell, Py_ssize_t past)

cdef enum:
    BLOCK = 256  # rows scaled and multiplied at a time

# A row that weighs less than this share of the heaviest is lost in rounding, and is left out.
cdef double NEGLIGIBLE = 1e-17


cdef double weight_floor(Py_ssize_t n, const double* weight) noexcept nogil:
    cdef double heaviest = 0
    cdef Py_ssize_t i
    for i in range(n):
        heaviest = max(heaviest, weight[i])
    return NEGLIGIBLE * heaviest


cdef double* reserve_block(Py_ssize_t size, Py_ssize_t depth, Arena* arena) except NULL nogil:
    """Room for so many padded rows. The narrow kernel reads the padding."""
    if size <= simd.narrow:
        return zeros(arena, depth * padded(size))
    return doubles(arena, depth * padded(size))


cdef void add_rows(int size, int depth, double* block, double* gram) noexcept nogil:
    """Add the Gram matrix of a block's first rows."""
    cdef double one = 1
    cdef int a, stride = padded(size)
    if depth == 1:  # BLAS spends longer on packing a row than on its product
        for a in range(size):
            simd.axpy(a + 1, block[a], block, gram + a * <Py_ssize_t>size)
    elif depth and size <= simd.narrow:
        simd.gram(size, depth, block, stride, gram)
    elif depth:
        dsyrk("U", "N", &size, &depth, &one, block, &stride, &one, gram, &size)


cdef void add_chosen(
    const Column* columns, int size, const Py_ssize_t* chosen, const double* root, int depth,
    double* block, double* gram,
) noexcept nogil:
    """The same for the chosen cells of dense columns, each row times its `root`. A column with no
    values is one of ones."""
    cdef bint narrow = size <= simd.narrow
    cdef Py_ssize_t a, k, down = padded(size) if narrow else 1, across = 1 if narrow else depth
    cdef const double* values
    cdef double one = 1
    for a in range(size):
        values = columns[min(a + 1, size - 1)].values
        for k in range(0, depth if values else 0, 8):
            PREFETCH(values, chosen[k])
        values = columns[a].values
        for k in range(depth):
            block[a * across + k * down] = root[k] * values[chosen[k]] if values else root[k]
    if narrow:
        add_rows(size, depth, block, gram)
    elif depth:
        dsyrk("U", "T", &size, &depth, &one, block, &depth, &one, gram, &size)


cdef int reserve_gram(
    Scratch* scratch, const Column* columns, Py_ssize_t count, Py_ssize_t n, Arena* arena
) except -1 nogil:
    scratch.block, scratch.work = NULL, 0
    if not all_dense(columns, count):
        return reserve(&scratch.lists, columns, count, n, arena)
    scratch.block = reserve_block(count, min(n, <Py_ssize_t>BLOCK), arena)
    return 0


cdef int row_gram(
    const double* rows, const double* origin, Py_ssize_t n, Py_ssize_t p, const double* weight,
    double* gram, Scratch* scratch
) except -1 nogil:
    """For dense row-major rows, measured from `origin`, with a last column of ones."""
    cdef Py_ssize_t i, depth = 0, stride = padded(p + 1)
    cdef double floor = weight_floor(n, weight)
    cdef double* block = scratch.block
    for i in range(n):
        if weight[i] > floor:
            block[depth * stride + p] = sqrt(weight[i])
            simd.shifted_copy(p, sqrt(weight[i]), rows + i * p, origin, block + depth * stride)
            depth += 1
        if depth == BLOCK or i == n - 1:
            add_rows(p + 1, depth, block, gram)
            spend(&scratch.work, depth * p * p / 16.0)
            depth = 0
    return 0


cdef int column_gram(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram,
    Scratch* scratch
) except -1 nogil:
    """For any list of columns."""
    if scratch.block != NULL:
        return add_dense(columns, count, n, weight, gram, scratch)
    return add_sparse(columns, count, n, weight, gram, scratch)


cdef int add_column_gram(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram
) except -1 nogil:
    """The same, with scratch of its own."""
    cdef Arena arena = Arena(NULL)
    cdef Scratch scratch
    try:
        reserve_gram(&scratch, columns, count, n, &arena)
        return column_gram(columns, count, n, weight, gram, &scratch)
    finally:
        release(&arena)


cdef bint all_dense(const Column* columns, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(count):
        if columns[a].rows != NULL:
            return False
    return True


cdef int add_dense(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram,
    Scratch* scratch
) except -1 nogil:
    cdef Py_ssize_t i, depth = 0
    cdef Py_ssize_t[BLOCK] kept
    cdef double[BLOCK] root
    cdef double floor = weight_floor(n, weight)
    for i in range(n):
        if weight[i] > floor:
            kept[depth], root[depth] = i, sqrt(weight[i])
            depth += 1
        if depth == BLOCK or i == n - 1:
            add_chosen(columns, count, kept, root, depth, scratch.block, gram)
            spend(&scratch.work, depth * count * count / 16.0)
            depth = 0
    return 0


cdef int reserve(
    RowLists* lists, const Column* columns, Py_ssize_t count, Py_ssize_t n, Arena* arena
) except -1 nogil:
    cdef Py_ssize_t i, a, k
    lists.start, lists.end = indices(arena, n + 1), indices(arena, n)
    memset(lists.start, 0, (n + 1) * sizeof(Py_ssize_t))
    for a in range(count):
        for k in range(columns[a].size):
            lists.start[1 + (columns[a].rows[k] if columns[a].rows else k)] += 1
    for i in range(n):
        lists.end[i] = lists.start[i]
        lists.start[i + 1] += lists.start[i]
    lists.position = <int32_t*>allocate(arena, lists.start[n] * sizeof(int32_t))
    lists.value = doubles(arena, lists.start[n])
    return 0


cdef inline void append(RowLists* lists, Py_ssize_t i, Py_ssize_t a, double value) noexcept nogil:
    lists.position[lists.end[i]], lists.value[lists.end[i]] = a, value
    lists.end[i] += 1


cdef inline void prefetch_list(RowLists* lists, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t entry
    for entry in range(lists.start[i], lists.end[i] + 1, 8):
        PREFETCH(lists.value, entry)
        PREFETCH(lists.position, entry)


cdef int add_sparse(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* weight, double* gram,
    Scratch* scratch
) except -1 nogil:
    cdef Py_ssize_t i, a, k, first
    cdef double floor = weight_floor(n, weight)
    cdef double* line
    cdef Column x
    cdef RowLists lists = scratch.lists
    memcpy(lists.end, lists.start, n * sizeof(Py_ssize_t))
    for a in range(count):
        x, line = columns[a], gram + a * count
        for k in range(x.size):
            i = x.rows[k] if x.rows else k
            if x.rows and k + 2 < x.size and weight[x.rows[k + 2]] > floor:
                prefetch_list(&lists, x.rows[k + 2])
            if weight[i] > floor:
                append(&lists, i, a, x.values[k])
                first = lists.start[i]
                column_axpy(
                    Column(lists.value + first, lists.position + first, lists.end[i] - first),
                    weight[i] * x.values[k], line,
                )
        spend(&scratch.work, x.size * (1.0 + lists.start[n] / <double>n))
    return 0


cdef int add_quadratic_forms(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* matrix, double* out
) except -1 nogil:
    cdef Arena arena = Arena(NULL)
    try:
        return add_sparse_forms(columns, count, n, matrix, out, &arena)
    finally:
        release(&arena)


cdef int add_sparse_forms(
    const Column* columns, Py_ssize_t count, Py_ssize_t n, const double* matrix, double* out,
    Arena* arena
) except -1 nogil:
    cdef Py_ssize_t i, a, k, entry
    cdef double work = 0, cross
    cdef const double* line
    cdef Column x
    cdef RowLists lists
    reserve(&lists, columns, count, n, arena)
    for a in range(count):
        x, line = columns[a], matrix + a * count
        for k in range(x.size):
            i, cross = x.rows[k] if x.rows else k, 0
            if x.rows and k + 2 < x.size:
                prefetch_list(&lists, x.rows[k + 2])
            for entry in range(lists.start[i], lists.end[i]):
                cross += line[lists.position[entry]] * lists.value[entry]
            out[i] += x.values[k] * (2 * cross + line[a] * x.values[k])
            append(&lists, i, a, x.values[k])
        spend(&work, x.size * (1.0 + lists.start[n] / <double>n))
    return 0


cdef void mirror(Py_ssize_t size, double* matrix) noexcept nogil:
    """Copy the lower triangle to the upper, a strip of lines at a time, which stay in cache."""
    cdef Py_ssize_t band, a, b
    for band in range(0, size, 32):
        for b in range(min(band + 32, size)):
            for a in range(max(band, b + 1), min(band + 32, size)):
                matrix[b * size + a] = matrix[a * size + b]
