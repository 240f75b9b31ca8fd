"""What debiasing needs to know of the data, wherever the rows were."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.gram import Gram, StandardisedGram
from fastsvm._fitting.design import Moments, Standardisation

_NO_CURVATURE = 1e-12
_LAG, _OVERLAPPING = 2.0, 0.3  # the weight of a stream's past load, and the share that ends it


class Split(NamedTuple):
    """The Hessians of a fold's training and held-out rows, and the ratio of their masses."""

    train: Gram
    test: Gram
    ratio: float


class Statistics(NamedTuple):
    """The gradient and the Gram matrices are sums over rows, not means."""

    at: Expansion
    scaling: Standardisation
    moments: Moments
    gradient: Floats
    hessian: Gram
    variance: Gram
    powers: Floats  # four rows: sums of x to x^4, weighted by the squared curvature
    splits: Callable[[], Iterable[Split]]
    past_load: float = 0.0  # on a stream, the mean load at which its rows were expanded

    @property
    def corrected(self) -> bool:
        return self.at.smoothing > 0

    @property
    def inside(self) -> float:
        """About the share of rows inside the margin: their mean squared score."""
        return float(self.variance.diagonal()[-1]) / self.moments.square_mass

    @property
    def load(self) -> float:
        """How far the expansion point may be from the truth, in the units of Expansion.load.

        A stream's old rows were expanded at worse points. Where the classes overlap the loss is
        near enough to quadratic for that not to show, but where they separate well it does.
        """
        now = self.at.load(self.moments)
        separation = max(1 - self.inside / _OVERLAPPING, 0)
        return now + _LAG * separation * max(self.past_load - now, 0)

    def rows_near_margin(self) -> Floats:
        """Kish's effective number of rows behind each diagonal entry of the centred Hessian.

        For a rare word that is about the number of rows near the margin that hold it.
        """
        coupling, c = self._centre(self.hessian)
        first, second, third, fourth = self.powers
        squares = fourth - c * (4 * third - c * (6 * second - c * (4 * first - c * first[-1])))
        spread = self.hessian.diagonal() - c * coupling
        near: Floats = np.divide(spread**2, squares, out=np.zeros(c.size), where=squares > 0)
        return near

    def _centre(self, hessian: Gram) -> tuple[Floats, Floats]:
        """The intercept's column of a Hessian, and the curvature-weighted means that it implies."""
        last = self.scaling.origin.size
        coupling, centre = hessian.product(np.array([last]), np.ones(1)), np.zeros(last + 1)
        if not self.scaling.fixed[last] and coupling[last] > 0:
            centre[:last] = coupling[:last] / coupling[last]
        return coupling, centre

    def standardised(self, hessian: Gram, standardise: bool = False) -> StandardisedGram:
        """The coordinates in which CLIME is solved.

        The corrected method centres at the curvature-weighted mean and scales to a unit diagonal.
        The published method takes the features as given.
        """
        scaling, last = self.scaling, self.scaling.origin.size
        coupling, centre = self._centre(hessian)
        diagonal = hessian.diagonal()
        spread = diagonal - centre * coupling
        floor = _NO_CURVATURE * np.maximum(diagonal, coupling[last] * scaling.scale**2)
        live = (
            (spread > floor) & ~scaling.fixed & (coupling[last] > _NO_CURVATURE * self.moments.mass)
        )
        if standardise or self.corrected:
            return StandardisedGram(
                hessian, coupling, centre, live / np.sqrt(np.where(live, spread, 1))
            )
        return StandardisedGram(hessian, coupling, np.append(-scaling.origin, 0), live * 1.0)
