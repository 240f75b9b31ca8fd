"""Joint tests and contrasts, and the p-values of a result that is valid at every look."""

import math

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc, chdtri, fdtrc, ndtri

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.debias import Debiased
from fastsvm._fitted import Findings
from fastsvm._results.intervals import invert, zero_covariance
from fastsvm._results.rows import WaldTest
from fastsvm._runtime.memory import require_memory

_SINGULAR = 1e-10


def mixture_pvalue(statistic: Floats | float, df: int, information: float) -> Floats:
    """The always-valid p-value min(1, 1 / L) of a chi-squared statistic S. L is the Gaussian
    mixture of likelihood ratios, (1 + I)^(-df/2) exp(S I / (2 + 2 I)), where I is `information`."""
    price, share = df * math.log1p(information), information / (1 + information)
    return np.exp(np.minimum(price - share * statistic, 0) / 2)


def is_estimable(debiased: Debiased, index: Indices, weight: Floats) -> bool:
    """Whether the weighted sum is estimable: its weights are orthogonal to the null space of X."""
    terms = debiased.null[:, index] * weight
    balanced = np.abs(terms.sum(axis=1)) <= 1e-6 * np.abs(terms).sum(axis=1)
    return bool(debiased.estimated[index].all() and balanced.all())


def joint_statistic(debiased: Debiased, index: Indices) -> tuple[float, int]:
    """The Wald statistic that every estimable contrast of these coefficients is zero, and its
    degrees of freedom."""
    require_memory(40 * index.size**2, "A joint test", "Test fewer features.")
    covariance = zero_covariance(debiased, index)
    estimate = debiased.zero.z[index] * np.sqrt(debiased.zero.variance[index])
    if (null := debiased.null[:, index]).any():
        unit = np.where(null.any(axis=0), np.abs(null).max(axis=0), 1)
        contrasts = null_space(null / unit, 1e-7).T / unit
        estimate, covariance = contrasts @ estimate, contrasts @ covariance @ contrasts.T
    stderr = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / stderr / stderr[:, None])
    kept = values > _SINGULAR
    components = (estimate / stderr) @ vectors[:, kept]
    return float(components**2 @ (1 / values[kept])), int(kept.sum())


def joint_df(findings: Findings, index: Indices, rank: int) -> float:
    """The degrees of freedom of Hotelling's T^2; infinite without groups. They are (rank + 1) / 2
    times the harmonic mean of the features' own (Pustejovsky and Tipton, 2018), capped at the
    larger of that mean and the intercept's, since the intercept lies in every group."""
    if not (findings.sample.groups and index.size):
        return np.inf
    df = findings.debiased.zero.df
    harmonic = 1 / float(np.mean(1 / df[index]))
    return min((rank + 1) / 2 * harmonic, max(float(df[-1]), harmonic))


def judge(findings: Findings, statistic: float, rank: int, within: float) -> WaldTest:
    """Refer a Wald statistic to chi-squared or, if `within` is finite, to Hotelling's T^2 with that
    many degrees of freedom. A sequential result gets the always-valid p-value."""
    if rank == 0:
        return WaldTest(0.0, 0, 1.0)
    pvalue = chdtrc(rank, statistic)
    if within < np.inf:
        spare = within - rank + 1
        pvalue = fdtrc(rank, spare, statistic * spare / (rank * within)) if spare > 0 else 1.0
    if findings.kind == "sequential":
        equivalent = statistic if within == np.inf else chdtri(rank, max(pvalue, 1e-300))
        pvalue = mixture_pvalue(equivalent, rank, findings.information)
    return WaldTest(statistic, rank, float(pvalue))


def single_multiple(findings: Findings) -> float:
    """The normal critical value for a derived interval, such as a contrast's: the sequential one if
    the result is sequential, and otherwise the pointwise one."""
    multiple = findings.multiple if findings.kind == "sequential" else None
    return multiple or float(ndtri((1 + findings.level) / 2))


def contrast(findings: Findings, index: Indices, weight: Floats) -> tuple[float, ...]:
    """The estimate, standard error, bounds and p-value of a weighted sum.

    Under the null that the sum is zero, each coefficient's restricted estimate is a fraction `way`
    of its estimate. The test interpolates its statistic and variance by that fraction, between
    their values at zero and at the estimate. So a sum of one feature has that feature's result.
    """
    debiased, zero = findings.debiased, findings.debiased.zero
    each, block = debiased.estimate[index], debiased.covariance.block(index)
    estimate, variance = float(weight @ each), max(float(weight @ block @ weight), 1e-300)
    restricted = each - block @ weight * estimate / variance
    way = np.clip(np.divide(restricted, each, out=0 * each, where=each != 0), 0, 1)
    at_zero = zero.z[index] * np.sqrt(zero.variance[index])
    null = zero_covariance(debiased, index)
    null += np.outer(np.sqrt(way), np.sqrt(way)) * (block - null)
    zero_variance = max(float(weight @ null @ weight), 1e-300)
    z = float(weight @ (at_zero + way * (each - at_zero))) / math.sqrt(zero_variance)
    z = z if z * estimate > 0 else 0.0

    within = joint_df(findings, index, 1)
    given = np.array([[estimate], [variance], [z], [zero_variance], [within]])
    lower, upper = invert(*given, single_multiple(findings))  # type: ignore[call-arg]
    pvalue = judge(findings, z * z, 1, within).pvalue
    return estimate, math.sqrt(variance), float(lower[0]), float(upper[0]), pvalue


def term_test(findings: Findings, index: Indices, z: Floats) -> WaldTest:
    """A joint test of a column's levels, in which a one-sided level counts by its own z.

    The z of a thin level, one with very few rows, is far from normal, and hundreds of them would
    dominate the statistic. They are tested apart, by Bonferroni at half the level: with m levels,
    the p-value is min(joint p, 2 m times the least p of a thin level).
    """
    debiased = findings.debiased
    status = debiased.status[index]
    sided, thin = status == "one-sided", debiased.zero.thin
    thin = sided & (z[index] <= 1) if thin is None else thin[index]
    thin, alone = thin & (index.size > 1), index.size == 1
    usable = index[debiased.estimated[index] & ~thin & ((status != "rare") | alone)]
    statistic, rank = joint_statistic(debiased, usable) if usable.size else (0.0, 0)
    own = z[index[sided & ~thin]]
    statistic, rank = statistic + float(own @ own), rank + own.size
    within = joint_df(findings, np.union1d(usable, index[sided & ~thin]), rank)
    test = judge(findings, statistic, rank, within)
    strongest = z[index[thin & (sided | (status == "ok"))]].max(initial=0)
    least = 2 * index.size * judge(findings, strongest**2, 1, np.inf).pvalue
    return test._replace(pvalue=min(test.pvalue, least))
