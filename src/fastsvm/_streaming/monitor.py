"""A stream's check on its own assumption, that its batches are draws from one population.

Before the expansion point learns from the latest rows, they are compared with all the earlier
ones: in the share of each class, in each feature's mean within the classes, and in the gap between
its two class means. Any change in a linear rule shows in those. The z-scores of successive looks
are independent, so their sums over a short, a middling and a long memory are normal too, and catch
sudden and slow changes alike.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from fastsvm._core.arrays import Floats, Mask
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Batch, Classes, Moments

# What a look keeps of the sum before: nothing, and about 5 and 25 looks.
MEMORIES: Floats = 1 - CONSTANTS.window ** np.array([0, 0.5, 1])


class Monitor(NamedTuple):
    earlier: Classes
    recent: Classes  # the rows since the last look
    clumps: float  # the sum of the squared masses of their independent units
    sums: Floats  # memories x statistics, in units of one look's standard deviation
    suspect: Floats  # the mass that came before the last alarm: on labels, and on features
    in_run: bool = False  # whether the last look saw one class only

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
        """The other stream's rows get one look, as a whole."""
        first, second = (own.look() if own.clumps else own for own in (self, other))
        suspect = first.suspect + second.suspect
        both = type(self)(first.earlier, second.earlier, clumps, first.sums, suspect).look()
        return both._replace(in_run=False)

    def look(self) -> Self:
        whole = self.earlier.merged(self.recent)
        z = self._scores(whole) if self.earlier.mass > 1e-9 * whole.mass else 0 * self.sums[0]
        # At worst, the rows of a unit are all alike.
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
        """What differs between batches, if enough rows are in doubt to move an estimate by about
        a standard error. Rows that await a look get one."""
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
    """Statistics x memories. By Bonferroni's rule, a false alarm in so many looks is as rare as one
    statistic that stands clear of its noise."""
    critical = ndtri(ndtr(-CONSTANTS.clear) / (looks * sums.shape[1]))
    return critical**2 < (sums**2).T * (1 - MEMORIES**2)  # type: ignore[no-any-return]


def _labels(classes: Classes) -> Moments:
    """Of the label as a feature. Class weights enter its variance squared."""
    negative, positive = classes
    mass, square_mass = negative.mass + positive.mass, negative.square_mass + positive.square_mass
    share = positive.mass / mass
    variance = negative.square_mass * share**2 + positive.square_mass * (1 - share) ** 2
    return Moments(
        mass, square_mass, np.array([[share], [mass * variance / square_mass], [0], [1]])
    )


def _change(earlier: Moments, recent: Moments, whole: Moments) -> tuple[Floats, Floats]:
    """In the means, and its variance. Each side takes the larger of its own variance and the
    pooled one, so that neither a few huge values nor the absence of a rare one looks like a change.
    """
    if not (earlier.size and recent.size):
        return np.zeros(whole.mean.size), np.full(whole.mean.size, 1e150)
    pooled = whole.squares / whole.mass
    variance = sum(
        np.maximum(own.squares / own.mass, pooled) / own.size for own in (earlier, recent)
    )
    return recent.mean - earlier.mean, variance + (1e-13 * whole.mean) ** 2 + 1e-150
