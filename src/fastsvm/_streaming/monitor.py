"""A stream's check on its own assumption, that its batches are draws from one population.

At each look, the latest window of rows is compared with all earlier rows: in the share of each
class, in each feature's mean within the classes, and in the gap between its two class means. Any
change in a linear rule shows in those. The z-scores of successive looks are independent, so their
exponentially weighted sums are normal too. Three memories catch sudden and slow changes alike.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from fastsvm._core.arrays import Floats, Mask
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Batch, Classes, Moments

# The discount factors of the three sums, whose memories are 1, 5 and 25 looks.
MEMORIES: Floats = 1 - CONSTANTS.window ** np.array([0, 0.5, 1])


class Monitor(NamedTuple):
    earlier: Classes
    recent: Classes  # the rows since the last look
    clumps: float  # the sum of the squared weights of the recent rows, or of their groups
    sums: Floats  # memories x statistics, in units of one look's standard deviation
    suspect: Floats  # the total weight seen at the last alarm: on labels, and on features
    in_run: bool = False  # whether the stream is in a run of one label, too long for chance

    @classmethod
    def after(cls, earlier: Classes) -> Self:
        width = earlier.negative.mean.size
        sums = np.zeros((MEMORIES.size, 1 + 2 * width))
        return cls(earlier, Classes.empty(width), 0.0, sums, np.zeros(2))

    def plus(self, batch: Batch, new: Classes, decay: float) -> Self:
        if batch.group is not None:
            clumps = float(np.sum(batch.group_codes()[1] ** 2))
        else:
            clumps = new.mass**2 if batch.sign.size == 1 else batch.weight.dot(batch.weight)
        return type(self)(
            self.earlier.reweighted(decay),
            self.recent.reweighted(decay).merged(new),
            decay**2 * self.clumps + clumps,
            self.sums,
            self.suspect if decay == 1 else decay * self.suspect,
            self.in_run,
        )

    def merged(self, other: Self, clumps: float) -> Self:
        """Merge two monitors, comparing their streams' rows in one look."""
        first, second = (own.look() if own.clumps else own for own in (self, other))
        suspect = first.suspect + second.suspect
        both = type(self)(first.earlier, second.earlier, clumps, first.sums, suspect).look()
        return both._replace(in_run=False)

    def look(self) -> Self:
        whole = self.earlier.merged(self.recent)
        z = self._scores(whole) if self.earlier.mass > 1e-9 * whole.mass else 0 * self.sums[0]
        # Allow for the largest design effect, that of identical rows within each group.
        z *= math.sqrt(min(self.recent.pooled().square_mass / self.clumps, 1))
        sums = MEMORIES[:, None] * self.sums + z
        excess = _excess(sums, CONSTANTS.window**-2)
        one_class = not (self.recent.negative.mass and self.recent.positive.mass)
        return type(self)(
            earlier=whole,
            recent=Classes.empty(whole.negative.mean.size),
            clumps=0.0,
            sums=sums * ~excess.any(axis=1),
            suspect=np.where([excess[0].any(), excess[1:].any()], whole.mass, self.suspect),
            in_run=bool(one_class and (self.in_run or abs(z[0]) > CONSTANTS.clear)),
        )

    def unmixed(self) -> str:
        """What has drifted: "labels", "features" or "". Drift counts if more than sqrt(n) rows came
        before an alarm, enough to move an estimate by about a standard error, or if a sum with a
        longer memory is significant now. Rows that await a look get one first."""
        latest = self.look() if self.clumps else self
        labels, features = latest.suspect**2 > latest.earlier.pooled().square_mass
        lasting = _excess(latest.sums, 1)[:, 1:]  # one odd window is no drift
        labels, features = labels or lasting[0].any(), features or lasting[1:].any()
        return "labels" if labels else "features" if features else ""

    def _scores(self, classes: Classes) -> Floats:
        gap, variance = _change(*map(_labels, (self.earlier, self.recent, classes)))
        (low, low_variance), (high, high_variance) = map(
            _change, self.earlier, self.recent, classes
        )
        both = low / low_variance + high / high_variance
        return np.concatenate([
            gap / np.sqrt(variance),
            (high - low) / np.sqrt(low_variance + high_variance),
            both / np.sqrt(1 / low_variance + 1 / high_variance),
        ])  # fmt: skip


def _excess(sums: Floats, looks: float) -> Mask:
    """Which sums raise an alarm, as statistics x memories. By Bonferroni's rule, a false alarm in
    `looks` looks is about as rare as one z-score beyond `clear`."""
    critical = ndtri(ndtr(-CONSTANTS.clear) / (looks * sums.shape[1]))
    return critical**2 < (sums**2).T * (1 - MEMORIES**2)  # type: ignore[no-any-return]


def _labels(classes: Classes) -> Moments:
    """The moments of the label, coded 0 and 1. Class weights enter its variance squared."""
    negative, positive = classes
    mass, square_mass = negative.mass + positive.mass, negative.square_mass + positive.square_mass
    share = positive.mass / mass
    variance = negative.square_mass * share**2 + positive.square_mass * (1 - share) ** 2
    return Moments(
        mass, square_mass, np.array([[share], [mass * variance / square_mass], [0], [1]])
    )


def _change(earlier: Moments, recent: Moments, whole: Moments) -> tuple[Floats, Floats]:
    """The change in the means, and its variance. Each side takes the larger of its own variance and
    the pooled one, so that neither a few huge values nor a rare one's absence looks like drift."""
    if not (earlier.size and recent.size):
        return np.zeros(whole.mean.size), np.full(whole.mean.size, 1e150)
    pooled = whole.squares / whole.mass
    variance = sum(
        np.maximum(own.squares / own.mass, pooled) / own.size for own in (earlier, recent)
    )
    return recent.mean - earlier.mean, variance + (1e-13 * whole.mean) ** 2 + 1e-150
