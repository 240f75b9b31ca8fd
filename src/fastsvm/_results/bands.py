"""Intervals that cover all of a result's features at once."""

import numpy as np
from scipy.special import ndtr, ndtri

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.interrupt import checkpoint
from fastsvm._debiasing.debias import Debiased
from fastsvm._precision.basis import cholesky
from fastsvm._precision.covariance import Covariance
from fastsvm._results.intervals import normal_scores
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers

_DRAWS, _DRAWS_AT_ONCE = 10_000, 250
_SMALL = 1000  # features


def simultaneous(
    debiased: Debiased, level: float, rng: np.random.Generator
) -> tuple[float, Floats]:
    """The simultaneous critical value of max |z|, and the adjusted p-values, by Monte Carlo.

    Draws are coarse in the far tail, so both are kept between the pointwise value and Sidak's.
    """
    index, sided = np.flatnonzero(debiased.identified[:-1]), debiased.one_sided.place.size
    count, z = index.size + sided, normal_scores(debiased)
    if count == 0:
        return 1.0, np.ones(z.size)
    largest = np.append(np.sort(draw_maxima(debiased.covariance, index, sided, rng)), np.inf)
    pointwise = 2 * ndtr(-z)
    with np.errstate(divide="ignore"):
        sidak = -np.expm1(count * np.log1p(-pointwise))
    tails = 1 - np.arange(1, largest.size + 1) / largest.size  # for a z just above each draw
    pvalue = np.clip(np.append(1, tails)[largest.searchsorted(z)], pointwise, sidak)
    limits = -ndtri(-np.expm1(np.log(level) / np.array([1, count])) / 2)
    return float(np.clip(largest[np.argmax(tails < 1 - level)], *limits)), pvalue


def _root(correlation: Floats) -> Floats:
    """A matrix R with R R' = correlation. An eigendecomposition allows a singular matrix, but is
    slow and cannot be interrupted, so a large matrix gets a small ridge and a Cholesky factor."""
    if len(correlation) <= _SMALL:
        values, vectors = np.linalg.eigh(correlation)
        return vectors * np.sqrt(np.maximum(values, 0))  # type: ignore[no-any-return]
    correlation.flat[:: len(correlation) + 1] += 1e-8
    return np.tril(cholesky(correlation, Workers())[0].T)


def draw_maxima(
    covariance: Covariance, index: Indices, more: int, rng: np.random.Generator
) -> Floats:
    """Draws of the largest standardised error among these and `more` independent estimates."""
    stderr = np.sqrt(covariance.diagonal[index])
    if covariance.factor is not None and covariance.middle is None:
        factor = covariance.factor[index] / stderr[:, None]
    else:
        require_memory(32 * index.size**2, "Simultaneous intervals", "Ask for fewer features.")
        factor = _root(covariance.shared(index) / stderr / stderr[:, None])
    own = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", factor, factor), 0))
    largest = []
    for _ in range(_DRAWS // _DRAWS_AT_ONCE):
        checkpoint()
        draws = rng.standard_normal((_DRAWS_AT_ONCE, factor.shape[1])) @ factor.T
        draws += own * rng.standard_normal(draws.shape)
        draws = np.hstack([draws, rng.standard_normal((_DRAWS_AT_ONCE, more))])
        largest.append(np.abs(draws).max(axis=1))
    return np.concatenate(largest)
