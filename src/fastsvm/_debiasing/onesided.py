"""One-sided features: those that vary in one class only (quasi-complete separation).

The loss decreases without end along such a coefficient, so its interval has only one finite bound,
the near one. If none of the k rows in which the feature varies is of the other class, that class's
share of such rows is below Clopper and Pearson's 1 - tail^(1/k). The near bound is the coefficient
that would be fitted at that share.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from fastsvm._core.arrays import Floats, Indices, Mask
from fastsvm._core.rows import Rows
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.design import Batch, Classes, Standardisation


def offset_sums(
    batch: Batch,
    rows: Rows,
    decision: Floats,
    point: Floats,
    classes: Classes,
    scaling: Standardisation,
) -> Floats:
    """Each one-sided feature's sum of w d (x'b - b_j d), where d is its distance from the boundary
    between the classes. `classes` cover these rows and any before them."""
    side, boundary = classes.sides(not scaling.fixed[-1])
    sums, features = np.zeros(side.size), np.flatnonzero(side)
    if features.size:
        own, edge = rows.take(features), (boundary - scaling.origin)[features]
        first, second = own.power_sums(batch.weight)
        cross = own.transposed_dot(batch.weight * decision)
        squares = second[:-1] - edge * (2 * first[:-1] - edge * first[-1])
        sums[features] = cross[:-1] - edge * cross[-1] - point[features] * squares
    return sums


class OneSided(NamedTuple):
    """For each one-sided feature of a result, a summary of the rows that are off its boundary."""

    place: Indices
    side: Floats
    rows: Floats  # their effective number
    distance: Floats  # their mean distance from the boundary, weighted by that distance
    offset: Floats  # their mean margin without the feature's term, weighted in the same way
    odds: Floats  # the weight of a row of the other class, over theirs
    bandwidth: float
    is_logistic: bool = False

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.intp), *np.empty((5, 0)), 1.0)  # type: ignore[call-arg]

    @classmethod
    def among(cls, features: Indices, eligible: Mask, statistics: Statistics) -> Self:
        classes, scaling = statistics.classes, statistics.scaling
        side, boundary = classes.sides(not scaling.fixed[-1])
        place = np.flatnonzero(eligible & (side[features] != 0) & ~scaling.fixed[features])
        if place.size == 0 or statistics.settings.target_ridge:  # a ridge bounds every coefficient
            return cls.none()
        own = features[place]
        gaps = np.array([moments.mean[own] - boundary[own] for moments in classes])
        mass, square_mass = np.transpose([moments[:2] for moments in classes])[..., None]
        first = np.maximum(mass * np.abs(gaps), 1e-300)
        second = np.array([moments.squares[own] for moments in classes]) + mass * gaps**2
        weight, total = square_mass / mass, first.sum(axis=0)
        count = total / (second * weight).sum(axis=0) * total
        if statistics.groups[0]:  # at worst, the rows of a group are all alike
            share = min(statistics.moments.square_mass / statistics.groups[1], 1)
            count = np.maximum(share * count, np.minimum(count, 1))
        odds = (first * weight[::-1] / weight).sum(axis=0) / total
        offset, loss = side[own] * statistics.offsets[own] / total, statistics.at.loss
        each = place, side[own], count, second.sum(axis=0) / total, offset, odds
        return cls(*each, loss.bandwidth, loss.is_logistic)

    def near_bound(self, multiple: float | Floats) -> Floats:
        """Each coefficient's finite confidence bound, at a tail probability of Phi(-`multiple`)."""
        low, high = np.full((2, self.place.size), [[-1.0], [1.0]]) * (1 + 40 * self._spread())
        for _ in range(60):
            middle = (low + high) / 2
            excluded = self._log_tail(middle) < log_ndtr(-multiple)
            low, high = np.where(excluded, middle, low), np.where(excluded, high, middle)
        bound: Floats = self.side * (low - self.offset) / self.distance
        return bound

    def z(self) -> Floats:
        """The z-score of the probability of no row of the other class, under a zero coefficient."""
        return np.maximum(-ndtri_exp(self._log_tail(self.offset)), 0)  # type: ignore[no-any-return]

    def _spread(self) -> float:
        return float(np.hypot(self.bandwidth, 1))

    def _log_tail(self, margin: Floats) -> Floats:
        """The log probability that none of the rows is of the other class, if their mean margin at
        the population's minimiser is `margin`.

        The expected gradient is zero there, which gives the other class's share. The spread of the
        margins is unknown, so this takes the larger probability of a variance of 0 and of 1.
        """
        log_odds = [
            -margin / h
            if self.is_logistic
            else log_ndtr((1 - margin) / h) - log_ndtr((1 + margin) / h)
            for h in (self.bandwidth, self._spread())
        ]
        tail: Floats = -self.rows * np.logaddexp(0, np.minimum(*log_odds) - np.log(self.odds))
        return tail
