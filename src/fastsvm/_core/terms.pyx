"""Each row's part in the expansion of the loss, and its sums for each feature."""

cimport numpy as cnp
from libc.math cimport M_PI, copysign, fabs, sqrt
from libc.string cimport memset

from fastsvm._core.buffers cimport read, table, vector
from fastsvm._core.rows cimport Rows
from fastsvm._core.vector cimport Smoother, simd

from fastsvm._core.vector import SMOOTHERS

cnp.import_array()


def evaluate(sign, decision, double bandwidth, kernel, double share):
    """The plain score, the score plus `share` times (1 - margin) * curvature, and the curvature."""
    cdef Py_ssize_t i, n = len(sign)
    cdef const double* signs = read(sign, n)
    cdef const double* value = read(decision, n)
    cdef Smoother smoother = <Smoother><int>SMOOTHERS.index(kernel)
    cdef double* margin
    cdef double* plain
    cdef double* score
    cdef double* curvature
    _margins = vector(n, &margin)
    result = vector(n, &plain), vector(n, &score), vector(n, &curvature)
    with nogil:
        for i in range(n):
            margin[i] = signs[i] * value[i]
        simd.hinge(smoother, n, margin, bandwidth, score, plain, curvature)
        for i in range(n):
            score[i] = plain[i] + share * (1 - margin[i]) * curvature[i]
    return result


def spread(Rows rows, curvature, double bandwidth, centre, error):
    """Each row's curvature over sqrt(1 + max(E - 1, 0) / h^2), where E is its margin's squared
    error, sum_j error_j (x_j - centre_j)^2. See docs/method.md, section 7."""
    cdef Py_ssize_t i, n = rows.n_rows, p = rows.n_features
    cdef const double* given = read(curvature, n)
    cdef const double* middle = read(centre, p + 1)
    cdef const double* square = read(error, p + 1)
    cdef double* out
    result = vector(n, &out)
    with nogil:
        memset(out, 0, n * sizeof(double))
        rows.distances(middle, square, out)
        for i in range(n):
            out[i] = given[i] / sqrt(1 + max(out[i] + square[p] - 1, 0) / (bandwidth * bandwidth))
    return result


cdef int add_marginals(
    Rows rows, const double* frequency, const double* importance, const double* score,
    const double* curvature, double* hessian, double* variance, double* scratch, double* out,
) except -1 nogil:
    """Write the rows' weights in the Hessian and the variance, and add the sums of `marginal_sums`
    to `out`, which must start at zero. `scratch` has a place for each row."""
    cdef Py_ssize_t i
    cdef const double* weights[3]
    weights[0], weights[1], weights[2] = hessian, variance, scratch
    for i in range(rows.n_rows):
        hessian[i] = frequency[i] * importance[i] * curvature[i]
        variance[i] = frequency[i] * importance[i] * importance[i] * score[i] * score[i]
        scratch[i] = hessian[i] * importance[i] * curvature[i]
    return rows.powers(weights, out)


def marginal_sums(Rows rows, frequency, importance, score, curvature):
    """Each feature's power sums, as eight rows that add up over batches: x and x^2 weighted by the
    curvature, x and x^2 by the squared score, and x to x^4 by the squared curvature."""
    cdef Py_ssize_t n = rows.n_rows
    cdef const double* given[4]
    given[:] = [read(frequency, n), read(importance, n), read(score, n), read(curvature, n)]
    cdef double* scratch
    cdef double* out
    _scratch, result = vector(3 * n, &scratch), table(8, rows.n_features + 1, &out)
    with nogil:
        add_marginals(
            rows, given[0], given[1], given[2], given[3], scratch, scratch + n, scratch + 2 * n, out
        )
    return result


def brace(marginals, double decay, double mass, scale, lasso, point, double bandwidth):
    """The solver's `hold` for a stream's `coef_`: each coefficient's extra curvature, and the value
    that it is pulled towards. The past was expanded at `point`.

    At `point` a skewed feature's large values lie far from the margin, so the past's quadratic is
    too flat and the lasso would shrink the coefficient too much. At zero those rows would have the
    mean curvature, so half the shortfall is added, times share = min(sqrt(h / (|b_j| sd_j)), 1).
    The pull is towards share * b_j, or the lasso solution of the quadratic alone if that is larger.
    """
    cdef Py_ssize_t j, p = len(scale) - 1
    cdef const double* first = read(marginals, 8 * (p + 1))
    cdef const double* second = first + p + 1
    cdef const double* unit = read(scale, p + 1)
    cdef const double* l1 = read(lasso, p + 1)
    cdef const double* at = read(point, p + 1)
    cdef double* out
    cdef double own, size, share
    result = table(2, p + 1, &out)
    for j in range(p if first[p] > 0 else 0):
        own, size = decay * max(second[j] - first[j] * first[j] / first[p], 0), fabs(at[j])
        share = sqrt(bandwidth / max(size * unit[j], bandwidth))
        out[j] = share * max(decay * first[p] * unit[j] * unit[j] - own, 0) / 2
        size = max(share * size, size - l1[j] * mass / (own + 1e-300))
        out[p + 1 + j] = copysign(size, at[j])
    return result


def add_rows(
    Rows rows, sign, frequency, importance, terms, loss, double share, double noise, double decay,
    slope, points, marginals, overfit,
):
    """Return the `slope`, `points`, `marginals` and `overfit` of Sums, discounted by `decay` and
    with these rows added; then the rows' weights in the Hessian and in the variance.

    `overfit` holds A, B and C of the second-order bias (docs/method.md, section 3), in which
    `share` is 1 - omega and `noise` is v_0.
    """
    cdef Py_ssize_t i, j, n = rows.n_rows, size = rows.n_features + 1
    point_array, decision_array, score_array, curvature_array, left_out_array = terms
    cdef const double* signs = read(sign, n)
    cdef const double* copies = read(frequency, n)
    cdef const double* factor = read(importance, n)
    cdef const double* point = read(point_array, size)
    cdef const double* decision = read(decision_array, n)
    cdef const double* score = read(score_array, n)
    cdef const double* curvature = read(curvature_array, n)
    cdef const double* left_out = read(left_out_array, n)
    cdef bint is_logit = loss.kernel == "logit"
    cdef double h = loss.bandwidth, tilt
    cdef const double* old[4]
    old[:] = [
        read(slope, size), read(points, 2 * size), read(marginals, 8 * size),
        read(overfit, 3 * size),
    ]
    cdef double* new[4]
    cdef double* hessian
    cdef double* variance
    cdef double* scratch
    _scratch = vector(3 * n, &scratch)
    result = (
        vector(size, &new[0]), table(2, size, &new[1]), table(8, size, &new[2]),
        table(3, size, &new[3]), vector(n, &hessian), vector(n, &variance),
    )
    with nogil:
        add_marginals(rows, copies, factor, left_out, curvature, hessian, variance, scratch, new[2])
        for j in range(size):
            new[1][j] = new[2][size + j] * point[j]
            new[1][size + j] = new[1][j] * point[j]
        for i in range(n):
            # The slope of the log curvature, times the kernel's variance.
            tilt = (1 - signs[i] * decision[i]) / (h * h)
            if is_logit:
                tilt = (2 * score[i] - 1) * M_PI * M_PI / (3 * h)
            scratch[i] = -signs[i] * copies[i] * factor[i] * score[i] - hessian[i] * decision[i]
            scratch[n + i] = -signs[i] * hessian[i] * share * tilt
            scratch[2 * n + i] = -signs[i] * hessian[i] * factor[i] * score[i]
        rows.correlate(scratch, new[0])
        if share:
            rows.correlate(scratch + n, new[3])
        rows.correlate(scratch + 2 * n, new[3] + size)
        simd.axpy(size, -noise / 2, new[3], new[3] + 2 * size)

        simd.axpy(size, decay, old[0], new[0])
        simd.axpy(2 * size, decay, old[1], new[1])
        simd.axpy(2 * size, decay, old[2], new[2])
        simd.axpy(6 * size, decay * decay, old[2] + 2 * size, new[2] + 2 * size)
        for j in range(3):
            simd.axpy(size, decay * (decay if j == 1 else 1), old[3] + j * size, new[3] + j * size)
    return result
