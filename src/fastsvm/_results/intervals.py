"""From debiased estimates to p-values and intervals. An interval is the values not rejected."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.debias import Debiased


def standard_errors(debiased: Debiased) -> Floats:
    return np.where(debiased.identified, np.sqrt(debiased.covariance.diagonal), np.inf)


def as_normal(z: Floats, df: Floats) -> Floats:
    """Convert t statistics with `df` degrees of freedom to the |z| that has the same p-value."""
    z, finite = np.abs(z), df < np.inf
    z[finite] = -ndtri(np.maximum(stdtr(df[finite], -z[finite]), 1e-300))
    return z


def normal_scores(debiased: Debiased) -> Floats:
    """The |z| of each test that a coefficient is zero, so that the p-value is 2 Phi(-|z|)."""
    zero, sided = debiased.zero, debiased.one_sided
    z = as_normal(zero.z * debiased.identified, zero.df)
    z[sided.place] = np.abs(zero.z[sided.place]) if zero.share else sided.z()
    return z


def invert(
    estimate: Floats,
    variance: Floats,
    z: Floats,
    zero_variance: Floats,
    df: Floats,
    multiple: float,
) -> tuple[Floats, Floats]:
    """Confidence bounds by test inversion, at the normal critical value `multiple`.

    The bounds solve (estimate - t)^2 = c^2 V(t), as in Wilson's interval, where c is `multiple` or
    the matching t quantile. V(t) rises linearly from `zero_variance` at zero, with slope
    max(variance - zero_variance, 0) / |estimate|. Zero itself is tested by z, so the bound nearer
    zero is kept within a factor of two of the one that z implies.
    """
    size, critical = np.abs(estimate), np.full(estimate.size, multiple)
    critical[df < np.inf] = -stdtrit(df[df < np.inf], ndtr(-multiple))
    relative = np.maximum(variance - zero_variance, 0) / np.maximum(size, 1e-150) ** 2
    radius = critical * np.sqrt(zero_variance)

    def ends(centre: Floats) -> tuple[Floats, Floats]:
        middle = centre * (1 + critical**2 * relative / 2)
        far = middle + np.sqrt((middle - centre) * (middle + centre) + radius**2)
        # The two roots multiply to centre^2 - radius^2. Past zero the variance is constant.
        shrink = (centre + radius) / np.maximum(far, 1e-300)
        return (centre - radius) * np.where(centre > radius, shrink, 1), far

    near, far = ends(size)
    near = np.minimum(_reconciled(near, ends(np.abs(z) * np.sqrt(zero_variance))[0]), size)
    return np.where(estimate < 0, -far, near), np.where(estimate < 0, -near, far)


def _reconciled(near: Floats, tested: Floats) -> Floats:
    """Clip the bound nearer zero to within a factor of two of `tested`, the bound that the test of
    zero implies. The interval and the p-value then agree."""
    limits = np.sort([tested / 2, tested * 2], axis=0)
    return np.clip(near, limits[0], limits[1])


def bounds(debiased: Debiased, multiple: float) -> tuple[Floats, Floats]:
    zero, sided = debiased.zero, debiased.one_sided
    given = debiased.estimate, debiased.covariance.diagonal, zero.z, zero.variance, zero.df
    lower, upper = invert(*given, multiple)
    lower[~debiased.identified], upper[~debiased.identified] = -np.inf, np.inf
    if sided.place.size:
        gain, rises = normal_scores(debiased)[sided.place] - sided.z(), sided.side > 0
        near = _reconciled(
            sided.near_bound(multiple), sided.near_bound(np.maximum(multiple - gain, 0))
        )
        lower[sided.place[rises]], upper[sided.place[~rises]] = near[rises], near[~rises]
    return lower, upper


def zero_covariance(debiased: Debiased, index: Indices) -> Floats:
    """The covariance of these estimates under the null that their coefficients are zero. Where z
    averages the Wald and score statistics, the average of their covariances is an upper bound."""
    zero, block = debiased.zero, debiased.covariance.shared(index)
    if zero.factor is not None:
        factor = zero.factor[index] * np.sqrt(zero.variance[index])[:, None]
        block += zero.share * (factor @ factor.T - block)
    np.fill_diagonal(block, zero.variance[index])
    return block


def rescaled(debiased: Debiased, by: Floats) -> Debiased:
    """The same result for features divided by `by`, so with coefficients multiplied by it."""
    sided = debiased.one_sided
    return debiased._replace(
        estimate=debiased.estimate * by,
        covariance=debiased.covariance.scaled(by),
        zero=debiased.zero._replace(variance=debiased.zero.variance * by**2),
        null=debiased.null * by,
        one_sided=sided._replace(distance=sided.distance / by[sided.place]),
    )
