"""What debiasing needs to know of the data, wherever the rows were."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats, Mask
from fastsvm._debiasing.expansion import Expansion
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Classes, Moments, Standardisation
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.problem import Settings, Solvable
from fastsvm._precision.gram import Gram, StandardisedGram


class Split(NamedTuple):
    """The Hessians of a fold's training and held-out rows, and the ratio of their masses."""

    train: Gram
    test: Gram
    ratio: float


class Statistics(NamedTuple):
    """The data's summaries at the expansion point. The gradient and the Gram matrices are sums over
    rows, and leave out the target's ridge."""

    settings: Settings
    at: Expansion
    scaling: Standardisation
    classes: Classes
    gradient: Floats
    hessian: Gram
    variance: Gram
    marginals: Marginals
    overfit: Floats  # the second-order bias terms A, B and C (docs/method.md, section 3)
    offsets: Floats  # for one-sided features; see onesided.offset_sums
    wild: Floats  # each feature's count of outlying values
    splits: Callable[[], Iterable[Split]]
    travel: Floats  # on a stream, each coefficient's mean squared move since its rows passed
    groups: Floats  # the groups' number and sums of squares; see variance.count_groups
    problem: Solvable | None = None  # if its rows can still be read
    converged: bool = True  # whether the search for the expansion point converged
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

    @property
    def indicators(self) -> Mask:
        return np.append(self.moments.two_valued(), False)

    @property
    def own_groups(self) -> Floats:
        """Kish's effective number of groups behind each diagonal entry of the Hessian."""
        return self.marginals.hessian**2 / np.maximum(self.groups[2:], 1e-300)

    def thin_levels(self) -> Mask:
        """Indicators whose level is expected to hold fewer than `few` rows of the rarer class. The
        rule uses only the class totals, so leaving these levels out of a test does not bias it."""
        moments, sizes = self.moments, np.array([own.size for own in self.classes])
        mean = sizes @ [own.mean for own in self.classes] / sizes.sum()
        expected = (mean - moments.low) * sizes.min()
        thin: Mask = np.append(expected < CONSTANTS.few * (moments.high - moments.low), False)
        return thin & self.indicators

    def standardised(self, hessian: Gram) -> StandardisedGram:
        return StandardisedGram.of(hessian, self.scaling, self.ridge, self.classes.mass)
