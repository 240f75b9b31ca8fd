"""When the intervals of a whole result should not be believed."""

from collections.abc import Callable, Iterator

import numpy as np

from fastsvm._core.arrays import Indices
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.problem import log_width


def overlap(statistics: Statistics) -> float:
    """The classes' overlap: the sum of squared scores, over that of an intercept-only model.

    It is 1 where the features tell nothing and 0 where they separate the classes, however rare one
    class is. In the intercept-only hinge fit, the class with less weight has a score of 1, and the
    other has the score that makes the gradient zero.
    """
    light, heavy = sorted(statistics.classes, key=lambda moments: moments.mass)
    unaided = light.square_mass + heavy.square_mass * (light.mass / heavy.mass) ** 2
    unaided *= (heavy.mass / statistics.classes.mass) ** 2 if statistics.settings.is_logistic else 1
    return float(statistics.marginals.variance[-1] / max(unaided, 1e-300))


def diagnose(statistics: Statistics, name: Callable[[Indices], str]) -> Iterator[str]:
    """Yield a warning for each reason to doubt the intervals. `name` formats a list of features."""
    at, near, moments = statistics.at, statistics.marginals.near[-1], statistics.moments
    if statistics.marginals.hessian[-1] == 0:
        yield "No row lies near the margin yet, so nothing is known. Add rows of both classes."
        return
    if not statistics.converged:
        yield (
            "The preliminary fit from which the intervals are built did not converge. If the "
            "classes are nearly separable, set target_ridge; if columns are near copies, drop some."
        )
    if near < (needed := CONSTANTS.enough * max(at.sparsity * log_width(at.point.size - 1), 2)):
        yield (
            f"Only about {near:.0f} rows lie near the margin, and intervals need {needed:.0f} or "
            "more. Add rows; until then rely on the p-values, and not on the coefficients' sizes."
        )
    elif (fewest := min(own.size for own in statistics.classes)) < CONSTANTS.enough:
        yield (
            f"Only about {fewest:.0f} row(s) are of the rarer class, which is too few for "
            "intervals. Add rows of that class; until then read the table as a ranking."
        )
    if at.target.name == "hinge" and not at.target.regular:
        yield (
            "The hinge minimiser is degenerate on these data, or too near that to tell. With "
            "indicator columns, a rare class or weak features many rows sit exactly on the margin, "
            "and no interval for it holds. Fit with target='smoothed' and the default method."
        )
    # The model is too large if omega k / (n s), its features per row inside the margin, exceeds the
    # classes' overlap.
    crowded = at.sparsity * at.load(moments) > overlap(statistics)
    if (
        overlap(statistics) < CONSTANTS.overlap * (1 + crowded)
        and not statistics.settings.target_ridge
    ):
        yield (
            f"The classes are separable or nearly so: about {statistics.inside:.1%} of rows lie "
            "inside the margin. The true coefficients may be far larger than these estimates, or "
            "have no finite value. Fit with target_ridge=0.3 for a target that is finite, or drop "
            "the features that give the label away."
        )
    elif crowded:
        yield (
            f"The model is too large for the data: about {at.freedom:.0f} features are in use, "
            f"on {statistics.inside * moments.size:.0f} rows inside the margin. Strong "
            "coefficients are likely to be understated. Add rows or use fewer features."
        )
    yield from _doubt_independence(statistics)
    if (spoilt := np.flatnonzero(statistics.wild > CONSTANTS.few)).size:
        yield (
            f"Repeated outliers in {name(spoilt)}, such as a code for missing values, outweigh "
            "all its other values. Replace them with NaN, or mark them in a column of their own."
        )


def _doubt_independence(statistics: Statistics) -> Iterator[str]:
    count, squares = statistics.groups[:2]
    # Unequal groups count for fewer, as Kish's effective number tells.
    if (
        count
        and min(count, CONSTANTS.few * statistics.moments.mass**2 / squares) < CONSTANTS.enough
    ):
        yield (
            f"There are too few groups: {count:.0f}, which count for only "
            f"{statistics.moments.mass**2 / squares:.0f} of equal size. Intervals need about "
            f"{CONSTANTS.enough} or more. Add groups, or split them where rows are independent."
        )
    if statistics.unmixed == "labels":
        yield (
            "The stream's share of each class has changed, or its labels come in runs, so its "
            "batches are not draws from one population. Shuffle the rows, or fit them together "
            "with SmoothedSVC. To follow a real drift, set forgetting below 1, or lower it."
        )
    elif statistics.unmixed:
        yield (
            "The stream shows drift: its batches are not draws from one population. To follow a "
            "real drift, set forgetting below 1, or lower it. If the rows are sorted, shuffle them."
        )


def remarks(statistics: Statistics, name: Callable[[Indices], str]) -> Iterator[str]:
    """What a reader should know, though it casts no doubt on the intervals."""
    stray = np.flatnonzero((statistics.wild > 0) & (statistics.wild <= CONSTANTS.few))
    if stray.size:
        count = statistics.wild[stray].sum()
        yield f"Left out: {count:g} row(s) with an outlier in {name(stray)}."
