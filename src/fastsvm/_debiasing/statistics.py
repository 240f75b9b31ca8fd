"""What debiasing needs to know of the data, wherever the rows were."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.gram import Gram, StandardisedGram
from fastsvm._fitting.design import Classes, Moments, Standardisation
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.problem import Settings

_NO_CURVATURE = 1e-12


class Split(NamedTuple):
    """The Hessians of a fold's training and held-out rows, and the ratio of their masses."""

    train: Gram
    test: Gram
    ratio: float


class Statistics(NamedTuple):
    """The gradient and the Gram matrices are sums of the loss over rows, without the ridge."""

    settings: Settings
    at: Expansion
    scaling: Standardisation
    classes: Classes
    gradient: Floats
    hessian: Gram
    variance: Gram
    marginals: Marginals
    overfit: Floats  # as from add_overfit
    offsets: Floats  # as from onesided.offset_sums
    wild: Floats  # each feature's count of wild cells
    splits: Callable[[], Iterable[Split]]
    travel: Floats  # on a stream, each coefficient's mean squared move since its rows passed
    groups: Floats  # as from variance.count_groups
    converged: bool = True  # whether the search for the expansion point did
    unmixed: str = ""  # "labels" or "features", if a stream's batches differ in them

    @property
    def moments(self) -> Moments:
        return self.classes.pooled()

    @property
    def ridge(self) -> Floats:
        """What the target's ridge adds to the Hessian's diagonal."""
        total = self.settings.target_ridge * self.classes.mass
        return np.append(total * self.scaling.scale[:-1] ** 2, 0)

    @property
    def inside(self) -> float:
        """About the share of rows inside the margin: their mean squared score."""
        square_mass = self.classes[0].square_mass + self.classes[1].square_mass
        return float(self.marginals.variance[-1] / square_mass)

    def standardised(self, hessian: Gram) -> StandardisedGram:
        """A Hessian with the ridge, centred at the curvature-weighted mean, at a unit diagonal."""
        scaling, last = self.scaling, self.scaling.origin.size
        coupling, centre = hessian.intercept_column(), np.zeros(last + 1)
        if not scaling.fixed[last] and coupling[last] > 0:
            centre[:last] = coupling[:last] / coupling[last]
        diagonal = hessian.diagonal() + self.ridge
        spread = diagonal - centre * coupling
        floor = _NO_CURVATURE * np.maximum(diagonal, coupling[last] * scaling.scale**2)
        live = (spread > floor) & ~scaling.fixed
        live &= coupling[last] > _NO_CURVATURE * self.classes.mass
        gain = live / np.sqrt(np.where(live, spread, 1))
        return StandardisedGram(hessian, self.ridge, coupling, centre, gain)
