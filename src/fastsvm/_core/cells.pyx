"""Sums over chosen cells of a design: a group's, a column's bulk, or one row's as a hash."""

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from fastsvm._core.column cimport Column
from fastsvm._core.rows cimport Rows

import numpy as np


cdef int fetch_all(Rows rows) except -1:
    cdef const Py_ssize_t[::1] everything = np.arange(rows.n_features + 1)
    return rows.fetch(&everything[0], rows.n_features + 1)


cdef int check_groups(Rows rows, const Py_ssize_t[::1] group, Py_ssize_t count) except -1:
    cdef Py_ssize_t i
    cdef bint sound = group.shape[0] == rows.n_rows
    for i in range(group.shape[0]):
        sound &= 0 <= group[i] < count
    if not sound:
        raise ValueError("The groups do not match the design.")
    return fetch_all(rows)


def group_sums(Rows rows, const Py_ssize_t[::1] group, Py_ssize_t count, const double[::1] weight):
    """The weighted sum of each group's rows, as a column for each group."""
    check_groups(rows, group[:weight.shape[0]], count)
    result = np.zeros((rows.n_features + 1, count))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j, k
    cdef Column x
    with nogil:
        for j in range(rows.n_features + 1):
            x = rows.columns[j]
            for k in range(x.size):
                i = x.rows[k] if x.rows else k
                out[j, group[i]] += weight[i] * x.values[k]
    return result


def group_squares(
    Rows rows, const Py_ssize_t[::1] group, Py_ssize_t count, const double[::1] weight,
    const double[::1] centre,
):
    """For each column, the sum over groups of the square of a group's sum of w (x - centre)^2."""
    check_groups(rows, group[:weight.shape[0]], count * (centre.shape[0] == rows.n_features + 1))
    cdef const double[::1] mass = np.bincount(group, weight, count).astype(float)
    cdef double[::1] own = np.zeros(count)  # a group's sum, less what it would be at x = 0
    result = np.asarray(centre) ** 4 * np.dot(mass, mass)
    cdef double[::1] out = result
    cdef Py_ssize_t g, i, j, k
    cdef Column x
    with nogil:
        for j in range(rows.n_features + 1):
            x = rows.columns[j]
            for k in range(x.size):
                i = x.rows[k] if x.rows else k
                own[group[i]] += weight[i] * x.values[k] * (x.values[k] - 2 * centre[j])
            for k in range(x.size):
                g = group[x.rows[k] if x.rows else k]
                out[j] += own[g] * (own[g] + 2 * centre[j] * centre[j] * mass[g])
                own[g] = 0
    return result


def group_dots(Rows rows, const Py_ssize_t[::1] group, const double[:, ::1] coefs):
    """Each row times its own group's column of coefficients."""
    check_groups(rows, group, coefs.shape[1] * (coefs.shape[0] == rows.n_features + 1))
    result = np.zeros(rows.n_rows)
    cdef double[::1] out = result
    cdef Py_ssize_t i, j, k
    cdef Column x
    with nogil:
        for j in range(rows.n_features + 1):
            x = rows.columns[j]
            for k in range(x.size):
                i = x.rows[k] if x.rows else k
                out[i] += coefs[j, group[i]] * x.values[k]
    return result


def bulk_sums(
    Rows rows, const double[::1] weight, const double[::1] frequency, const double[::1] centre,
    const double[::1] radius, const double[::1] pivot,
):
    """Six lines. For the cells of each column that lie within `radius` of `centre`: their weight,
    the weighted sums of x - pivot and of its square, and their weight below and above the pivot.
    Then the frequency of the other cells."""
    if not (
        weight.shape[0] == frequency.shape[0] == rows.n_rows
        and centre.shape[0] == radius.shape[0] == pivot.shape[0] == rows.n_features
    ):
        raise ValueError("The arrays do not match the design.")
    fetch_all(rows)
    result = np.empty((6, rows.n_features))
    cdef double[:, ::1] out = result
    cdef double[6] sums
    cdef double mass = np.sum(weight), count = np.sum(frequency), stored, seen
    cdef Py_ssize_t i, j, k
    cdef Column x
    with nogil:
        for j in range(rows.n_features):
            x, stored, seen, sums = rows.columns[j], 0, 0, [0, 0, 0, 0, 0, 0]
            for k in range(x.size):
                i = x.rows[k] if x.rows else k
                stored, seen = stored + weight[i], seen + frequency[i]
                add_cell(x.values[k], weight[i], frequency[i], centre[j], radius[j], pivot[j], sums)
            if x.size < rows.n_rows:  # the zeros, as one cell
                stored = min(stored, mass)
                add_cell(0, mass - stored, count - seen, centre[j], radius[j], pivot[j], sums)
            for k in range(6):
                out[k, j] = sums[k]
    return result


cdef inline void add_cell(
    double value, double weight, double frequency, double centre, double radius, double pivot,
    double* sums,
) noexcept nogil:
    cdef double deviation = value - pivot
    if fabs(value - centre) > radius:
        sums[5] += frequency
    else:
        sums[0] += weight
        sums[1] += weight * deviation
        sums[2] += weight * deviation * deviation
        sums[3] += weight * (deviation < 0)
        sums[4] += weight * (deviation > 0)


def fingerprints(Rows rows):
    """A hash of each row's nonzeros, the same in any layout and at any place among the rows."""
    fetch_all(rows)
    result = np.zeros(rows.n_rows, np.uint64)
    cdef uint64_t[::1] out = result
    cdef uint64_t bits
    cdef Py_ssize_t j, k
    cdef Column x
    with nogil:
        for j in range(rows.n_features):
            x = rows.columns[j]
            for k in range(x.size):
                memcpy(&bits, x.values + k, sizeof(bits))
                bits = (bits ^ bits >> 32) * (0x9E3779B97F4A7C15ULL * (2 * j + 1))
                bits = (bits ^ bits >> 29) * 0xBF58476D1CE4E5B9ULL
                out[x.rows[k] if x.rows else k] += bits * (x.values[k] != 0)
    return result
