"""Each feature's own sums at a point: what it says about its coefficient, and on how many rows."""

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
    hessian: Floats  # its diagonal
    variance: Floats  # of the gradient
    near: Floats  # Kish's effective number of rows behind each diagonal entry of the Hessian
    row_square: Floats  # the squared value of a feature in those rows

    @classmethod
    def of(cls, sums: Floats, scaling: Standardisation) -> Self:
        """From `marginal_sums`. For a rare word, `near` is about the number of rows near the margin
        that hold it."""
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
        """A first guess, in which every score is one and hardly any row is near the margin. On very
        tall data even those rows are enough to do without a penalty, which saves a fit."""
        squares = scaling.scale**2
        near = np.full(squares.size, moments.size / CONSTANTS.enough)
        return cls(0 * near, moments.mass * squares, moments.square_mass * squares, near, squares)

    @property
    def mean_square(self) -> Floats:
        """Of each feature, weighted by the curvature."""
        return self.hessian / max(self.hessian[-1], 1e-300)

    def row_gradient(self, moments: Moments) -> Floats:
        """What one row on the wrong side of the margin adds to each entry of the gradient."""
        return moments.square_mass / moments.mass * np.sqrt(self.row_square)

    def spread(self, moments: Moments) -> Floats:
        """The standard deviation of each entry of the gradient, given one such row more.

        Penalties are set by this, as in Belloni and Chernozhukov's loadings. A feature's standard
        deviation would be set by rows far from the margin, which carry no information.
        """
        return np.sqrt(self.variance + self.row_gradient(moments) ** 2)
