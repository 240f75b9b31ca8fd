"""The paper's simulation designs, with their true coefficients."""

from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import ndtr

from fastsvm._core.arrays import Floats

__all__ = ["Simulation", "make_simulation"]

_MEANS = {1: (0.3, 0.3, 0.3, 0.3, 0.3), 2: (-0.1, 0.2, 0.25, 0.1, -0.2)}
_SIGNALS = 5
_AUTOCORRELATION = 0.3
_LAG = np.abs(np.subtract.outer(np.arange(_SIGNALS), np.arange(_SIGNALS)))
_SIGNAL_COVARIANCE = {
    "I": np.where(_LAG == 0, 1.0, 0.1),
    "II": _AUTOCORRELATION**_LAG,
    "III": np.eye(_SIGNALS),
}


class Simulation(NamedTuple):
    """Rows, labels of -1 and 1, and the population hinge minimiser, whose intercept is 0."""

    X: Floats
    y: NDArray[np.int64]
    coef: Floats


def make_simulation(
    n_samples: int = 1000,
    n_features: int = 150,
    *,
    case: Literal[1, 2] = 1,
    covariance: Literal["I", "II", "III"] = "I",
    random_state: int | np.random.Generator | None = None,
) -> Simulation:
    """Draw two equally likely Gaussian classes whose means differ in the first five features.

    Parameters
    ----------
    n_samples, n_features : int
        The shape of X. There must be at least five features.
    case : {1, 2}
        The class means are plus and minus (0.3, 0.3, 0.3, 0.3, 0.3, 0, ...) in case 1, and
        (-0.1, 0.2, 0.25, 0.1, -0.2, 0, ...) in case 2.
    covariance : {"I", "II", "III"}
        Correlation 0.1 among the first five features; autocorrelation 0.3 within the first five
        and within the rest; or none.
    random_state : int, Generator or None

    Returns
    -------
    Simulation
        The named tuple ``(X, y, coef)``.
    """
    if case not in _MEANS:
        raise ValueError(f"case must be 1 or 2, not {case!r}.")
    if covariance not in _SIGNAL_COVARIANCE:
        raise ValueError(f"covariance must be 'I', 'II' or 'III', not {covariance!r}.")
    for name, value, least in ("n_samples", n_samples, 1), ("n_features", n_features, _SIGNALS):
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")

    rng = np.random.default_rng(random_state)
    mean, block = np.array(_MEANS[case]), _SIGNAL_COVARIANCE[covariance]
    y = 2 * rng.integers(2, size=n_samples) - 1
    X = rng.standard_normal((n_samples, n_features))
    X[:, :_SIGNALS] = X[:, :_SIGNALS] @ np.linalg.cholesky(block).T + np.outer(y, mean)
    if covariance == "II" and n_features > _SIGNALS:
        X[:, _SIGNALS + 1 :] *= np.sqrt(1 - _AUTOCORRELATION**2)
        X[:, _SIGNALS:] = lfilter([1], [1, -_AUTOCORRELATION], X[:, _SIGNALS:])

    direction = np.linalg.solve(block, mean)
    coef = np.zeros(n_features)
    coef[:_SIGNALS] = _hinge_multiple(np.sqrt(mean @ direction)) * direction
    return Simulation(X, y, coef)


def _hinge_multiple(separation: float) -> float:
    """The c that minimises the expected hinge loss when margins are N(c d^2, c^2 d^2)."""

    def slope(z: float) -> float:  # z is the hinge's corner in standard units
        return float(np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - separation * ndtr(z))

    corner: float = brentq(slope, -separation, 10, xtol=1e-15)
    return 1 / (separation * (corner + separation))
