"""The features' moments, as a table of four lines: means, sums of squared deviations, and the least
and greatest values."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs, floor, sqrt

from fastsvm._core.buffers cimport read, table, vector
from fastsvm._core.rows cimport Rows

from fastsvm._core.arrays import NonFiniteError

cnp.import_array()

# Fourth powers must stay in range.
cdef double LARGEST = 1e60
cdef double SMALLEST_VARIANCE = 1e-120


def measure(Rows rows, sign, frequency, importance, double side, product=None):
    """The mass, the squared mass and the table of the rows of one sign, or of all if `side` is 0.

    It takes one pass, which is also the one check that every value is finite. Deviations are taken
    from the heaviest row, so features far from zero keep their digits and constant ones give 0.
    Given a `product`, the pass adds the weighted sum of sign * x to it.
    """
    cdef Py_ssize_t i, j, n = rows.n_rows, p = rows.n_features, heaviest = 0, unsound = -1
    cdef const double* signs = read(sign, n)
    cdef const double* copies = read(frequency, n)
    cdef const double* factor = read(importance, n)
    cdef double* out
    cdef double* weight
    cdef double mass = 0, square_mass = 0, most = 0, balance = 0, shift
    result, _scratch = table(5, p, &out), vector(n + p, &weight)
    cdef double* pivot = weight + n
    cdef double* summed = NULL if product is None else <double*>read(product, p)
    with nogil:
        for i in range(n):
            weight[i] = copies[i] * factor[i] * (side * signs[i] >= 0)
            mass, square_mass = mass + weight[i], square_mass + weight[i] * factor[i]
            if weight[i] > most:
                most, heaviest = weight[i], i
            weight[i] *= signs[i]
            balance += weight[i]
        if n and (mass or not side):
            rows.deviations(weight, heaviest, pivot, out)
            for j in reversed(range(p)):
                if summed:
                    summed[j] += out[4 * p + j] + balance * pivot[j]
                shift = out[j] / mass if mass > 0 else out[j]
                out[p + j] -= shift * out[j]
                out[p + j] = 0 if out[p + j] < 0 else out[p + j]
                out[j] = pivot[j] + shift
                out[2 * p + j] += pivot[j]
                out[3 * p + j] += pivot[j]
                if not (fabs(out[j]) <= LARGEST and out[p + j] <= mass * LARGEST * LARGEST):
                    unsound = j
    if unsound >= 0:
        raise NonFiniteError(
            f"Column {unsound} of X holds values too large to work with (beyond {LARGEST:g}), NaN "
            "or infinity."
        )
    return mass, square_mass, result[:4]


cdef inline Py_ssize_t width(moments) except -1:
    return len(moments) and cnp.PyArray_SIZE(<cnp.ndarray?>moments) // 4


def merge(double mass, moments, double other_mass, other):
    """The table of two sets of rows together, by Chan's formula."""
    cdef Py_ssize_t j, p = width(moments)
    cdef const double* a = read(moments, 4 * p)
    cdef const double* b = read(other, 4 * p)
    cdef double* out
    cdef double gap, share = other_mass / (mass + other_mass)
    result = table(4, p, &out)
    for j in range(p):
        gap = b[j] - a[j]
        out[j] = a[j] + gap * share
        out[p + j] = a[p + j] + b[p + j] + mass * gap * (gap * share)
        out[2 * p + j] = min(a[2 * p + j], b[2 * p + j])
        out[3 * p + j] = max(a[3 * p + j], b[3 * p + j])
    return result


def scales(double mass, moments, bint intercept):
    """Each feature's standard deviation, or 1 where there is none, and where that is. The last
    entries are the intercept's. Without one, a constant column is a feature like any other."""
    cdef Py_ssize_t j, p = width(moments)
    cdef const double* m = read(moments, 4 * p)
    cdef double* scale
    cdef double variance
    cdef cnp.npy_intp size = p + 1
    result, mask = vector(p + 1, &scale), cnp.PyArray_EMPTY(1, &size, cnp.NPY_BOOL, 0)
    cdef unsigned char* fixed = <unsigned char*>cnp.PyArray_DATA(<cnp.ndarray>mask)
    for j in range(p):
        variance = m[p + j] / mass
        if is_constant(m[2 * p + j], m[3 * p + j]):
            variance = 0 if intercept else m[j] * m[j]
        fixed[j] = not variance >= SMALLEST_VARIANCE
        scale[j] = 1 if fixed[j] else sqrt(variance)
    scale[p], fixed[p] = 1, not intercept
    return result, mask


cdef inline bint is_constant(double low, double high) noexcept:
    """But for a few roundings: in double precision, or in single if these are small fractions that
    single precision holds."""
    cdef double size = fabs(high)
    if high - low > 8 * FLT_EPSILON * size:
        return False
    return high - low <= 64 * DBL_EPSILON * size or (
        size < 65536 and low == <float>low and high == <float>high
        and not (low == floor(low) and high == floor(high))
    )


def strays(new, past, double reach):
    """The features in which a new value's squared distance from the past's mean exceeds `reach`
    times the past's sum of squares."""
    cdef Py_ssize_t j, p = width(past)
    cdef const double* a = read(past, 4 * p)
    cdef const double* b = read(new, 4 * p)
    cdef double far
    cdef list found = []
    for j in range(p):
        far = max(b[3 * p + j] - a[j], a[j] - b[2 * p + j])
        if far * far > reach * a[p + j]:
            found.append(j)
    return found


def are_parted(first, second):
    """Whether in some feature that varies, the two ranges share no more than an end."""
    cdef Py_ssize_t j, p = width(first)
    cdef const double* a = read(first, 4 * p) + 2 * p
    cdef const double* b = read(second, 4 * p) + 2 * p
    for j in range(p):
        if (a[p + j] <= b[j]) != (b[p + j] <= a[j]):
            return True
    return False
