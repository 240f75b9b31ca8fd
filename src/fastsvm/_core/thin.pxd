# The copy of a working set that coordinate descent reads, many times for each Newton step.
#
# It holds sqrt(curvature) x / scale in single precision, for the rows that have curvature. That
# only steers the search: gradients and losses come from X itself.

from libc.stdint cimport int32_t

from fastsvm._core.column cimport Column
from fastsvm._core.vector cimport simd


cdef struct Thin:
    float* values
    int32_t* rows  # NULL when dense; else padded to a multiple of four with zeros in a spare row
    Py_ssize_t size


cdef inline double thin_dot(Thin x, const float* y) noexcept nogil:
    cdef float[4] sums = [0, 0, 0, 0]
    cdef Py_ssize_t k, r
    if x.rows == NULL and x.size > 1:
        return simd.rough_dot(x.size, x.values, y)
    if x.rows == NULL:
        return x.values[0] * y[0] if x.size else 0
    for k in range(0, x.size, 4):
        for r in range(4):
            sums[r] += x.values[k + r] * y[x.rows[k + r]]
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef inline void thin_axpy(Thin x, float a, float* y) noexcept nogil:
    cdef Py_ssize_t k, r
    if x.rows != NULL:
        for k in range(0, x.size, 4):
            for r in range(4):
                y[x.rows[k + r]] += a * x.values[k + r]
    elif x.size > 1:
        simd.rough_axpy(x.size, a, x.values, y)
    elif x.size:
        y[0] += a * x.values[0]


cdef inline void thin_dense(
    Column x, double gain, const Py_ssize_t* kept, const double* root, Thin* out
) noexcept nogil:
    """From the `kept` rows, each with its own `root`."""
    cdef Py_ssize_t k
    for k in range(out.size):
        out.values[k] = <float>(gain * root[k] * x.values[kept[k]])


cdef inline void thin_sparse(
    Column x, double gain, const double* root, Py_ssize_t spare, Thin* out
) noexcept nogil:
    """From the rows whose `root` is not zero."""
    cdef Py_ssize_t i, k, size = 0
    for k in range(x.size):  # branch-free: every entry is written, and the kept ones advance
        i = x.rows[k] if x.rows else k
        out.values[size], out.rows[size] = <float>(gain * root[i] * x.values[k]), i
        size += root[i] > 0
    for k in range(3):
        out.values[size + k], out.rows[size + k] = 0, spare
    out.size = (size + 3) // 4 * 4
