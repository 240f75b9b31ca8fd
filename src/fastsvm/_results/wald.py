"""Joint tests, and the p-values of a result that is valid at every look."""

import math

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc, chdtri, fdtrc

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.debias import Debiased
from fastsvm._fitted import Findings
from fastsvm._results.rows import WaldTest
from fastsvm._runtime.memory import require_memory

_SINGULAR = 1e-10


def mixture_pvalue(statistic: Floats | float, df: int, information: float) -> Floats:
    """The inverse of a Gaussian mixture of likelihood ratios, from a chi-squared statistic."""
    price, share = df * math.log1p(information), information / (1 + information)
    return np.exp(np.minimum(price - share * statistic, 0) / 2)


def is_estimable(debiased: Debiased, index: Indices, weight: Floats) -> bool:
    """Whether every relation among the columns leaves this weighted sum alone."""
    terms = debiased.null[:, index] * weight
    balanced = np.abs(terms.sum(axis=1)) <= 1e-6 * np.abs(terms).sum(axis=1)
    return bool(debiased.estimated[index].all() and balanced.all())


def whitening(debiased: Debiased, index: Indices) -> Floats:
    """Contrasts with independent unit errors, which span all that is estimable among these."""
    require_memory(40 * index.size**2, "A joint test", "Test fewer features.")
    covariance, contrasts = debiased.covariance.block(index), None
    if (null := debiased.null[:, index]).any():
        unit = np.where(null.any(axis=0), np.abs(null).max(axis=0), 1)
        contrasts = null_space(null / unit, 1e-7).T / unit
        covariance = contrasts @ covariance @ contrasts.T
    stderr = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / stderr / stderr[:, None])
    kept = values > _SINGULAR
    white: Floats = (vectors[:, kept] / np.sqrt(values[kept])).T / stderr
    return white if contrasts is None else white @ contrasts


def joint_statistic(debiased: Debiased, index: Indices) -> tuple[float, int]:
    """Of all that is estimable among these coefficients, and its rank."""
    z = whitening(debiased, index) @ debiased.estimate[index]
    return float(z @ z), z.size


def judge(findings: Findings, statistic: float, df: int) -> WaldTest:
    """Against chi-squared or, with groups, against Hotelling's T^2."""
    if df == 0:
        return WaldTest(0.0, 0, 1.0)
    within, pvalue = findings.debiased.df, chdtrc(df, statistic)
    if within < np.inf:
        spare = within - df + 1
        pvalue = fdtrc(df, spare, statistic * spare / (df * within)) if spare > 0 else 1.0
    if findings.kind == "sequential":
        equivalent = statistic if within == np.inf else chdtri(df, max(pvalue, 1e-300))
        pvalue = mixture_pvalue(equivalent, df, findings.information)
    return WaldTest(statistic, df, float(pvalue))


def term_test(findings: Findings, index: Indices, z: Floats) -> WaldTest:
    """A level with too few rows to have a standard error is left out, and costs no degree of
    freedom. A one-sided one counts by its own z, if it has the rows to tell anything.

    Such a column has other thin levels, whose allowances add up and would leave its test too
    cautious. Rao and Scott's correction restores the statistic's mean under the sandwich.
    """
    debiased = findings.debiased
    status = debiased.status[index]
    sided = z[index[status == "one-sided"]]
    sided = sided[(sided > 1) | (index.size == 1)]
    usable = index[debiased.estimated[index] & ((status != "rare") | (index.size == 1))]
    statistic, df = joint_statistic(debiased, usable) if usable.size else (0.0, 0)
    if df > 1 and usable.size < index.size:
        white = whitening(debiased, usable)
        statistic *= df / float(np.sum(white @ debiased.covariance.shared(usable) * white))
    return judge(findings, statistic + float(sided @ sided), df + sided.size)
