from libc.math cimport fabs

from fastsvm._core.column cimport Column
from fastsvm._core.vector cimport Smoother


# The loss on the rows, and its derivatives at the decision values last evaluated.
cdef struct RowLoss:
    Py_ssize_t n
    const double* sign
    const double* weight  # already divided by the total mass
    Smoother smoother
    double bandwidth
    double value
    double* decision
    double* slope  # of the weighted loss in each decision value
    double* curvature


# The whole objective, restricted to a working set outside which every coefficient is zero.
# The intercept is always present, and last. An infinite l1 pins a coefficient at zero.
cdef struct Restricted:
    RowLoss* loss
    Py_ssize_t size
    Column* columns
    double* coef
    double* scale
    double* l1
    double* l2
    double* past  # size x size, or NULL
    double* past_slope
    double entries  # stored in these columns
    double* box  # the least and the greatest value of each coefficient in turn, or NULL


cdef void evaluate(RowLoss* loss, const double* decision) noexcept nogil
cdef void multiply(Restricted* f, const double* coef, double* decision) noexcept nogil
cdef void add_past_gradient(Restricted* f, const double* coef, double* gradient) noexcept nogil
cdef double past_curvature(Restricted* f, const double* direction) noexcept nogil
cdef double worst_violation(Restricted* f, const double* gradient) noexcept nogil


cdef inline double soft_threshold(double x, double threshold) noexcept nogil:
    return x - max(min(x, threshold), -threshold)


cdef inline double clip(double coef, const double* box, Py_ssize_t a) noexcept nogil:
    return min(max(coef, box[2 * a]), box[2 * a + 1]) if box else coef


cdef inline double violation(
    double coef, double gradient, double l1, double l2, const double* box, Py_ssize_t a
) noexcept nogil:
    """How fast the objective falls as this coefficient moves, in the better direction that its
    bounds leave open. A step to a bound may fall short of it by rounding."""
    cdef double up, down
    if box:
        up = -gradient - l2 * coef - (l1 if coef >= 0 else -l1)
        down = gradient + l2 * coef - (l1 if coef <= 0 else -l1)
        up = up if coef + 1e-13 * fabs(coef) < box[2 * a + 1] else 0
        down = down if coef - 1e-13 * fabs(coef) > box[2 * a] else 0
        return max(up, down, 0)
    if coef == 0:
        return max(fabs(gradient) - l1, 0)
    return fabs(gradient + l2 * coef + (l1 if coef > 0 else -l1))


cdef inline double penalty_change(double coef, double step, double l1, double l2) noexcept nogil:
    if step == 0:
        return 0
    if coef * (coef + step) > 0:  # |coef + step| - |coef| would cancel
        return step * ((l1 if coef > 0 else -l1) + l2 * (coef + step / 2))
    return l1 * (fabs(coef + step) - fabs(coef)) + l2 * step * (coef + step / 2)
