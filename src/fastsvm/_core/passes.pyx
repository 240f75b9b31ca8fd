"""One pass over some rows for the loss and its derivatives at several points at once.

Dense rows are taken a chunk at a time, small enough to stay in cache for all that is done to it.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from fastsvm._core.column cimport Column
from fastsvm._core.gram cimport add_chosen, add_column_gram, add_rows, padded, reserve_block
from fastsvm._core.rows cimport CHUNK, Chunk, Rows
from fastsvm._core.runtime cimport Arena, allocate, doubles, release, spend, zeros
from fastsvm._core.vector cimport Lines, Smoother, simd

import numpy as np

from fastsvm._core.vector import SMOOTHERS

cdef enum:
    TRAIN = 1
    TEST = 2

cdef enum Total:  # over the training rows, and then over the held-out ones
    MASS
    LOSS
    CURVATURE
    TEST_MASS
    TEST_LOSS
    TEST_HINGE
    TEST_ERROR
    TOTALS

# The Hessian only steers the search, so it does without rows this far below the kernel's peak.
cdef double FAINT = 1e-6


def differentiate(
    Rows rows, const double[::1] sign, const double[::1] weight,
    const unsigned char[:, ::1] roles, const double[:, ::1] points,
    const Py_ssize_t[::1] active, double bandwidth, kernel,
):
    """For each point, its totals and its gradient; and the sum of the points' Hessians on the
    sorted `active` columns, as a lower triangle.

    `roles` has a line for each point, with bits for the rows that train and test it. Without it,
    every row trains.
    """
    cdef Py_ssize_t p = rows.n_features, size = p + 1, count = points.shape[0], depth
    cdef Py_ssize_t a, i, k, n = rows.n_rows, m = active.shape[0], start = 0
    if not (
        sign.shape[0] == weight.shape[0] == n and points.shape[1] == size
        and (roles is None or (roles.shape[0] == count and roles.shape[1] == n))
        and all([0 <= active[a] < size for a in range(m)])
    ):
        raise ValueError("The pass's arrays do not match the design.")
    results = np.zeros((count, TOTALS)), np.zeros((count, size)), np.zeros((m, m))
    cdef double[:, ::1] totals = results[0], gradient = results[1], hessian = results[2]
    cdef Smoother smoother = <Smoother><int>SMOOTHERS.index(kernel)
    cdef Py_ssize_t step = CHUNK if rows.dense else rows.band
    cdef Py_ssize_t whole = 0 if rows.dense or m == 0 else n  # curvatures that are kept to the end
    cdef Arena arena = Arena(NULL)
    cdef double work = 0
    cdef Chunk x = Chunk(NULL, 0, 0)
    cdef double* block
    cdef double* line  # for each point, decision values that become slopes
    cdef double* curvature
    cdef double* scaled
    cdef double* zero
    cdef Column* columns
    try:
        with nogil:
            block, zero = doubles(&arena, CHUNK * p * rows.dense), zeros(&arena, p * rows.dense)
            scaled = reserve_block(m, CHUNK * rows.dense, &arena)
            columns = <Column*>allocate(&arena, m * sizeof(Column))
            line, curvature = doubles(&arena, count * step), zeros(&arena, max(step, whole))
            while start < n:
                depth = min(step, n - start)
                if rows.dense:
                    x = rows.chunk(start, depth, block)
                    for k in range(count):
                        for i in range(depth):
                            line[k * depth + i] = points[k, p]
                    add_decisions(x, depth, Lines(&points[0, 0], count, p, size, 0), line)
                for k in range(0 if rows.dense else count):
                    rows.multiply_band(&points[k, 0], start, depth, line + k * depth)

                if not whole:
                    memset(curvature, 0, depth * sizeof(double))
                for k in range(count):
                    weigh(
                        depth, &sign[start], &weight[start],
                        NULL if roles is None else <unsigned char*>&roles[k, start], smoother,
                        bandwidth, line + k * depth, curvature + (start if whole else 0),
                        &totals[k, 0],
                    )

                if rows.dense:
                    add_gradients(x, p, Lines(line, count, depth, depth, 0), &gradient[0, 0])
                    for k in range(count):
                        gradient[k, p] += simd.dot(depth, line + k * depth, rows.columns[p].values)
                    if m:
                        add_chunk(
                            x, depth, p, &active[0], m, curvature, &weight[start],
                            FAINT / bandwidth, zero, columns, scaled, &hessian[0, 0],
                        )
                for k in range(0 if rows.dense else count):
                    rows.correlate_band(line + k * depth, start, depth, &gradient[k, 0])
                spend(&work, depth * (count * (rows.entries / n + 20) + rows.dense * m * m / 16.0))
                start += depth
            if whole and m == size:
                rows.add_to(curvature, &hessian[0, 0])
            elif whole:
                rows.lend(&active[0], m, columns, &arena)
                add_column_gram(columns, m, n, curvature, &hessian[0, 0])
    finally:
        release(&arena)
    return results


cdef void add_decisions(Chunk x, Py_ssize_t depth, Lines points, double* out) noexcept nogil:
    if x.row_step == 1:
        simd.mix(Lines(x.data, points.size, depth, x.column_step, 0), points, out, depth)
    else:
        simd.project(Lines(x.data, depth, points.size, x.row_step, 0), points, out, depth)


cdef void add_gradients(Chunk x, Py_ssize_t p, Lines slopes, double* out) noexcept nogil:
    """The chunk is in cache by now, so memory is free to bring the next."""
    cdef Py_ssize_t depth = slopes.size, ahead = depth * x.row_step
    if x.row_step == 1:
        simd.project(Lines(x.data, p, depth, x.column_step, ahead), slopes, out, p + 1)
    else:
        simd.mix(Lines(x.data, depth, p, x.row_step, ahead), slopes, out, p + 1)


cdef void weigh(
    Py_ssize_t n, const double* sign, const double* weight, const unsigned char* role,
    Smoother smoother, double bandwidth, double* line, double* curvature, double* totals,
) noexcept nogil:
    """Turn one point's decision values into slopes, and add to the curvatures and its totals."""
    cdef double[CHUNK] margin, train, test
    cdef double[3][CHUNK] terms
    cdef const double* share
    cdef Py_ssize_t i, size
    while n > 0:
        size = min(n, <Py_ssize_t>CHUNK)
        share = &train[0] if role else <double*>weight
        for i in range(size):
            margin[i] = sign[i] * line[i]
        simd.hinge(smoother, size, margin, bandwidth, terms[0], terms[1], terms[2])
        if role:
            for i in range(size):
                train[i] = weight[i] * <int>(role[i] & TRAIN)
                test[i] = weight[i] * <int>(role[i] // TEST)
            role += size
            simd.miss(size, margin, terms[0], test, totals + <int>TEST_MASS)
        simd.weigh(size, sign, share, terms[0], CHUNK, line, curvature, totals)
        n, sign, weight = n - size, sign + size, weight + size
        line, curvature = line + size, curvature + size


cdef void add_chunk(
    Chunk x, Py_ssize_t n, Py_ssize_t p, const Py_ssize_t* active, Py_ssize_t m,
    const double* curvature, const double* weight, double floor, const double* zero,
    Column* columns, double* scaled, double* hessian,
) noexcept nogil:
    cdef Py_ssize_t[CHUNK] kept
    cdef double[CHUNK] root
    cdef Py_ssize_t a, i, depth = 0
    for i in range(n):
        kept[depth], root[depth] = i * x.row_step, curvature[i]
        depth += curvature[i] > floor * weight[i]
    for i in range(depth):
        root[i] = sqrt(root[i])
    if m == p + 1 and x.column_step == 1:  # whole rows, which copy as vectors
        for i in range(depth):
            simd.shifted_copy(p, root[i], x.data + kept[i], zero, scaled + i * padded(m))
            scaled[i * padded(m) + p] = root[i]
        add_rows(m, depth, scaled, hessian)
        return
    for a in range(m):
        columns[a].values = NULL if active[a] == p else <double*>x.data + active[a] * x.column_step
    add_chosen(columns, m, kept, root, depth, scaled, hessian)
