"""Each feature's sums at a point: H_j, V_j, m_j and r_j^2 of docs/method.md, section 1."""

from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Moments, Standardisation


def decayed_marginals(sums: Floats, decay: float) -> Floats:
    return sums if decay == 1 else sums * np.repeat([decay, decay**2], [2, 6])[:, None]


class Marginals(NamedTuple):
    """Features are measured from `centre`, which makes them orthogonal to the intercept."""

    centre: Floats  # curvature-weighted means; zero for the intercept, or if there is none
    hessian: Floats  # H_j, the diagonal of the centred Hessian
    variance: Floats  # V_j, the variance of the gradient
    near: Floats  # m_j, Kish's effective number of rows behind H_j
    row_square: Floats  # r_j^2, the feature's typical squared value in those rows

    @classmethod
    def of(cls, sums: Floats, scaling: Standardisation) -> Self:
        """Centre the power sums of `marginal_sums`. For a rare indicator, `near` is about the
        number of rows near the margin in which it is 1."""
        coupling, diagonal, score_first, score_second, first, second, third, fourth = sums
        c = np.zeros(coupling.size)
        if not scaling.fixed[-1] and coupling[-1] > 0:
            c[:-1] = coupling[:-1] / coupling[-1]
        hessian = np.maximum(diagonal - c * coupling, 0)
        variance = np.maximum(score_second - c * (2 * score_first - c * score_first[-1]), 0)
        squares = second - c * (2 * first - c * first[-1])
        fourths = fourth - c * (4 * third - c * (6 * second - c * (4 * first - c * first[-1])))
        known = (fourths > 0) & (squares > 0)
        near = np.divide(hessian**2, fourths, out=np.zeros(c.size), where=known)
        row_square = np.divide(fourths, squares, out=scaling.scale**2, where=known)
        return cls(c, hessian, variance, near, row_square)

    @classmethod
    def at_zero(cls, moments: Moments, scaling: Standardisation) -> Self:
        """Starting values at b = 0: every score and curvature is 1, and m = n / `enough`. On very
        tall data even that m gives omega = 0, which saves a penalised fit."""
        squares = scaling.scale**2
        near = np.full(squares.size, moments.size / CONSTANTS.enough)
        return cls(0 * near, moments.mass * squares, moments.square_mass * squares, near, squares)

    @property
    def mean_square(self) -> Floats:
        """Each feature's variance, weighted by the curvature."""
        return self.hessian / max(self.hessian[-1], 1e-300)

    def row_gradient(self, moments: Moments) -> Floats:
        """r_j: the size of one misclassified row's contribution to each entry of the gradient."""
        return moments.square_mass / moments.mass * np.sqrt(self.row_square)

    def spread(self, moments: Moments) -> Floats:
        """sigma_j: the gradient's standard deviation, given one more misclassified row.

        Penalties are set by this, as in Belloni and Chernozhukov's loadings. A feature's standard
        deviation would be set by rows far from the margin, which carry no information.
        """
        return np.sqrt(self.variance + self.row_gradient(moments) ** 2)
