"""What the intervals cover: a population minimiser of the hinge, smoothed or logistic loss."""

from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.loss import Loss
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.problem import Solvable


class Target(NamedTuple):
    name: str = "hinge"  # or "smoothed", or "logistic"
    bandwidth: float = 0.0  # of the smoothed target
    regular: bool = True  # whether the hinge minimiser was found to have a Hessian

    def sharpen(self, loss: Loss, smoothing: float) -> Loss:
        """For the hinge, remove the bias of order h^2 that a bandwidth h of `smoothing` brings."""
        share = (smoothing / loss.bandwidth) ** 2 / 2
        return loss._replace(sharpening=share if self.name == "hinge" else 0.0)


def choose_target(problem: Solvable, point: Floats, marginals: Marginals) -> Target:
    """The hinge if its minimiser is regular or the user asked for it, and otherwise the smoothed or
    logistic loss. The columns are checked first, so that samples of one table tend to agree."""
    if (target := likely_target(problem)).name != "hinge" or is_regular(problem, point, marginals):
        return target
    return Target(regular=False) if problem.settings.target == "hinge" else _smoothed(problem)


def likely_target(problem: Solvable) -> Target:
    """The target that the settings and the columns suggest, before any fit is seen."""
    return (
        Target()
        if problem.settings.target == "hinge" or may_take_hinge(problem)
        else _smoothed(problem)
    )


def _smoothed(problem: Solvable) -> Target:
    name = "logistic" if problem.settings.is_logistic else "smoothed"
    return Target(name, problem.settings.bandwidth or CONSTANTS.bandwidth, False)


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
    gain, variance = problem.gains(point)[:, [1] if problem.scaling.fixed[-1] else [0, 2]]
    dispersion = marginals.variance[-1] / max(marginals.hessian[-1], 1e-300)
    optimism = np.count_nonzero(point) * dispersion  # the penalty of Takeuchi's criterion
    return bool(np.all(gain - optimism > CONSTANTS.clear * np.sqrt(variance)))
