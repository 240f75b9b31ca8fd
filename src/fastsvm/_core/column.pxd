# One feature over all rows. Dense against sparse is settled here.

from libc.stdint cimport int32_t

from fastsvm._core.vector cimport simd


cdef struct Column:
    const double* values
    const int32_t* rows  # NULL when dense
    Py_ssize_t size


cdef inline double column_dot(Column x, const double* y) noexcept nogil:
    """x'y"""
    cdef double even = 0, odd = 0
    cdef Py_ssize_t k
    if x.rows == NULL:
        return x.values[0] * y[0] if x.size == 1 else simd.dot(x.size, x.values, y)
    for k in range(1, x.size, 2):
        even += x.values[k - 1] * y[x.rows[k - 1]]
        odd += x.values[k] * y[x.rows[k]]
    if x.size % 2:
        even += x.values[x.size - 1] * y[x.rows[x.size - 1]]
    return even + odd


cdef inline void column_axpy(Column x, double a, double* y) noexcept nogil:
    """y += a x"""
    cdef Py_ssize_t k, r
    cdef Py_ssize_t[4] place
    cdef double[4] cell
    if x.rows == NULL and x.size > 1:
        simd.axpy(x.size, a, x.values, y)
        return
    if x.rows == NULL and x.size:
        y[0] += a * x.values[0]
        return
    for k in range(0, x.size - 3, 4):  # the places differ, so no load need wait for a store
        for r in range(4):
            place[r] = x.rows[k + r]
            cell[r] = y[place[r]] + a * x.values[k + r]
        for r in range(4):
            y[place[r]] = cell[r]
    for k in range(x.size - x.size % 4, x.size):
        y[x.rows[k]] += a * x.values[k]


cdef inline void column_profile(
    Column x, const double* r, const double* w, const double* v, double* sums
) noexcept nogil:
    """sums = (x'r, x'w, x'Wx, x'Vx)"""
    cdef double slope = 0, first = 0, second = 0, other = 0, weighted
    cdef Py_ssize_t k
    if x.rows == NULL:
        simd.profile(x.size, x.values, r, w, v, sums)
        return
    for k in range(x.size):
        weighted = x.values[k] * w[x.rows[k]]
        slope += x.values[k] * r[x.rows[k]]
        first += weighted
        second += weighted * x.values[k]
        other += x.values[k] * x.values[k] * v[x.rows[k]]
    sums[0], sums[1], sums[2], sums[3] = slope, first, second, other


cdef inline void column_powers(Column x, const double** weights, double* sums) noexcept nogil:
    """The sums of x and x^2 under each of two weights, and of x to x^4 under a third."""
    cdef double[8] own = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double value, term
    cdef Py_ssize_t k, line
    if x.rows == NULL:
        simd.column_powers(x.size, x.values, weights, sums)
        return
    for k in range(x.size):
        value = x.values[k]
        for line in range(3):
            term = value * weights[line][x.rows[k]]
            own[2 * line] += term
            own[2 * line + 1] += term * value
        own[6] += term * (value * value)
        own[7] += term * value * (value * value)
    for line in range(8):
        sums[line] = own[line]
