"""What every solver minimises: a loss on rows, a quadratic for the past, and a penalty."""

from libc.string cimport memset

from fastsvm._core.column cimport column_axpy
from fastsvm._core.vector cimport simd

cdef enum:
    CHUNK = 256


cdef void evaluate(RowLoss* loss, const double* decision) noexcept nogil:
    """Set the value, slope and curvature to those at `decision`."""
    cdef double[CHUNK] margin, value, score, curvature
    cdef Py_ssize_t start = 0, i, size
    loss.value = 0
    while start < loss.n:
        size = min(loss.n - start, <Py_ssize_t>CHUNK)
        for i in range(size):
            margin[i] = loss.sign[start + i] * decision[start + i]
        simd.hinge(loss.smoother, size, margin, loss.bandwidth, value, score, curvature)
        loss.value += simd.dot(size, value, loss.weight + start)
        for i in range(size):
            loss.slope[start + i] = -loss.weight[start + i] * loss.sign[start + i] * score[i]
        for i in range(size):
            loss.curvature[start + i] = loss.weight[start + i] * curvature[i]
        start += size


cdef void multiply(Restricted* f, const double* coef, double* decision) noexcept nogil:
    cdef Py_ssize_t a
    memset(decision, 0, f.loss.n * sizeof(double))
    for a in range(f.size):
        if coef[a] != 0:
            column_axpy(f.columns[a], coef[a], decision)


cdef void add_past_gradient(Restricted* f, const double* coef, double* gradient) noexcept nogil:
    cdef Py_ssize_t a
    if f.past != NULL:
        for a in range(f.size):
            gradient[a] += f.past_slope[a] + simd.dot(f.size, f.past + a * f.size, coef)


cdef double past_curvature(Restricted* f, const double* direction) noexcept nogil:
    cdef Py_ssize_t a
    cdef double total = 0
    if f.past != NULL:
        for a in range(f.size):
            if direction[a] != 0:
                total += direction[a] * simd.dot(f.size, f.past + a * f.size, direction)
    return total


cdef double worst_violation(Restricted* f, const double* gradient) noexcept nogil:
    cdef Py_ssize_t a
    cdef double own, worst = 0
    for a in range(f.size):
        own = violation(f.coef[a], gradient[a], f.l1[a], f.l2[a], f.box, a)
        worst = max(worst, own / f.scale[a])
    return worst
