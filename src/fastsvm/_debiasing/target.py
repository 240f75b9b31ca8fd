"""What the intervals cover: a population minimiser of the hinge, smoothed or logistic loss."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.loss import LOGISTIC, Loss
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.problem import Block, Solvable


class Target(NamedTuple):
    name: str = "hinge"  # or "smoothed", or "logistic"
    bandwidth: float = 0.0  # of the smoothed target
    regular: bool = True  # whether the hinge minimiser was found to have a Hessian

    def sharpen(self, loss: Loss, smoothing: float) -> Loss:
        """For the hinge, remove the bias of order h^2 that a bandwidth h of `smoothing` brings."""
        share = (smoothing / loss.bandwidth) ** 2 / 2
        return loss._replace(sharpening=share if self.name == "hinge" else 0.0)


def choose_target(problem: Solvable, point: Floats, marginals: Marginals) -> Target:
    """A rule that looks at the columns first gives all samples of a table the same answer."""
    if (settings := problem.settings).is_logistic:
        return Target("logistic", LOGISTIC.bandwidth, False)
    possible = settings.target == "hinge" or may_take_hinge(problem)
    regular = possible and is_regular(problem, point, marginals)
    if regular or settings.target == "hinge":
        return Target("hinge", 0.0, regular)
    return Target("smoothed", settings.bandwidth or CONSTANTS.bandwidth, False)


def may_take_hinge(problem: Solvable) -> bool:
    settings = problem.settings
    return settings.target == "auto" and not (settings.is_logistic or problem.moments.piled().any())


def is_regular(problem: Solvable, point: Floats, marginals: Marginals) -> bool:
    """Whether margins have a density at 1, without which the hinge minimiser has no Hessian.

    They have none if columns with piled values carry most of the weight. Nor have they if the
    minimiser is a constant, with a whole class on the margin, as happens with weak features and
    unequal classes. So the point's hinge loss must be clearly below that of every constant.
    """
    strength = np.abs(point[:-1]) * np.sqrt(marginals.hessian[:-1])
    if 2 * strength @ problem.moments.piled() > strength.sum():
        return False
    constants = np.array([-1.0, 1.0]) * ~problem.scaling.fixed[-1]
    gain, variance = problem.total(partial(_gains, point, constants))
    dispersion = marginals.variance[-1] / max(marginals.hessian[-1], 1e-300)
    optimism = np.count_nonzero(point) * dispersion  # Takeuchi's
    return bool(np.all(gain - optimism > CONSTANTS.clear * np.sqrt(variance)))


def _gains(point: Floats, constants: Floats, block: Block) -> Floats:
    """The hinge loss that the point saves over each constant decision value, and its variance."""
    batch, rows, _ = block
    saved = 1 - constants[:, None] * batch.sign - np.maximum(1 - batch.sign * rows.dot(point), 0)
    return np.array([saved @ batch.weight, saved**2 @ (batch.weight * batch.importance)])
