"""Each row's part in the expansion of the loss, and its sums for each feature."""

cimport numpy as cnp
from libc.math cimport copysign, fabs, sqrt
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
    """The curvature, spread over the distance by which a margin's error exceeds 1. That error's
    square is sum_j error_j (x_j - centre_j)^2."""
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


cdef void add_marginals(
    Rows rows, const double* frequency, const double* importance, const double* score,
    const double* curvature, double* hessian, double* variance, double* scratch, double* out,
) noexcept nogil:
    """Fills the rows' weights in the two Gram matrices, and eight lines of zeros. `scratch` has a
    place for each row."""
    cdef Py_ssize_t i
    cdef const double* weights[3]
    weights[0], weights[1], weights[2] = hessian, variance, scratch
    for i in range(rows.n_rows):
        hessian[i] = frequency[i] * importance[i] * curvature[i]
        variance[i] = frequency[i] * importance[i] * importance[i] * score[i] * score[i]
        scratch[i] = hessian[i] * importance[i] * curvature[i]
    rows.powers(weights, out)


def marginal_sums(Rows rows, frequency, importance, score, curvature):
    """Eight lines that add up over batches: the sums of x and x^2 under the curvature, of the same
    under the squared score, and of x to x^4 under the squared curvature."""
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
    """The solver's `hold`, for a penalised fit to a past that was expanded at `point`.

    A skewed feature's large values lie far from the margin there, so the quadratic is flat, and the
    penalty would crush its coefficient. At zero they are back near the margin like any other row.
    Half the difference in curvature is therefore added. It lasts until the coefficient moves a
    margin by a bandwidth, and its pull fades between there and the point, so it is spread as far as
    their geometric mean. It never holds a coefficient below where the quadratic alone leaves it.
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


def add_overfit(
    Rows rows, sign, frequency, importance, terms, double bandwidth, double share, double noise,
    double decay, sums,
):
    """Three lines, decayed and with these rows added: what the gradient lacks for a unit of
    variance in the final margins, for a unit of leverage, and for the `noise` in their own.
    The first and last hold for the `share` of the point that is unpenalised."""
    cdef Py_ssize_t i, n = rows.n_rows, size = rows.n_features + 1
    cdef double own
    cdef const double* signs = read(sign, n)
    cdef const double* copies = read(frequency, n)
    cdef const double* factor = read(importance, n)
    cdef const double* decision = read(terms[1], n)
    cdef const double* score = read(terms[2], n)
    cdef const double* curvature = read(terms[3], n)
    cdef const double* old = read(sums, 3 * size)
    cdef double* new
    cdef double* slope
    _slope, result = vector(2 * n, &slope), table(3, size, &new)
    with nogil:
        for i in range(n):
            own = -signs[i] * copies[i] * factor[i] * curvature[i]
            slope[i] = own * share * (1 - signs[i] * decision[i]) / (bandwidth * bandwidth)
            slope[n + i] = own * factor[i] * score[i]
        rows.correlate(slope, new)
        rows.correlate(slope + n, new + size)
        simd.axpy(size, -noise / 2, new, new + 2 * size)
        simd.axpy(size, decay, old, new)
        simd.axpy(size, decay * decay, old + size, new + size)
        simd.axpy(size, decay, old + 2 * size, new + 2 * size)
    return result


def add_rows(Rows rows, sign, frequency, importance, terms, double decay, slope, points, marginals):
    """A stream's `slope`, `points` and `marginals`, decayed and with these rows added; and the
    rows' weights in the Hessian and the variance."""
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
    cdef const double* old[3]
    old[:] = [read(slope, size), read(points, 2 * size), read(marginals, 8 * size)]
    cdef double* new[3]
    cdef double* hessian
    cdef double* variance
    cdef double* scratch
    _scratch = vector(n, &scratch)
    result = (
        vector(size, &new[0]), table(2, size, &new[1]), table(8, size, &new[2]),
        vector(n, &hessian), vector(n, &variance),
    )
    with nogil:
        add_marginals(rows, copies, factor, left_out, curvature, hessian, variance, scratch, new[2])
        for j in range(size):
            new[1][j] = new[2][size + j] * point[j]
            new[1][size + j] = new[1][j] * point[j]
        for i in range(n):
            scratch[i] = -signs[i] * copies[i] * factor[i] * score[i] - hessian[i] * decision[i]
        rows.correlate(scratch, new[0])
        simd.axpy(size, decay, old[0], new[0])
        simd.axpy(2 * size, decay, old[1], new[1])
        simd.axpy(2 * size, decay, old[2], new[2])
        simd.axpy(6 * size, decay * decay, old[2] + 2 * size, new[2] + 2 * size)
    return result
