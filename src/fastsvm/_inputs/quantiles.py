"""The distribution of a numeric column, from which its fill and its knots are learned."""

from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats

_KEPT = 2**18  # distinct values; past that, neighbours are pooled when blocks merge


class Distribution(NamedTuple):
    values: Floats  # distinct and sorted
    weight: Floats
    rows: int

    @classmethod
    def of(cls, values: Floats, weight: Floats) -> Self:
        live = np.isfinite(values) & (weight > 0)
        distinct, codes = np.unique(values[live], return_inverse=True)
        return cls(distinct, np.bincount(codes, weight[live]).astype(np.float64), codes.size)

    def merged(self, other: Self) -> Self:
        values, weight, _ = self.of(*map(np.append, self[:2], other[:2]))
        while values.size > _KEPT:
            kept = np.append(np.arange(0, values.size - 1, 2), values.size - 1)
            values, weight = values[kept], np.add.reduceat(weight, kept)
        return type(self)(values, weight, self.rows + other.rows)

    def median(self) -> float:
        """The lower weighted median. With no values it is 1, so that its logarithm is finite."""
        if not self.rows:
            return 1.0
        total = self.weight.cumsum()
        return float(self.values[total.searchsorted(total[-1] / 2 * (1 - 1e-12))])

    def knots(self, df: int, counted: bool) -> tuple[float, ...]:
        """Spline knots: the minimum, df - 3 evenly spaced weighted quantiles, and the maximum. If
        `counted`, weights count as repeated rows. A quantile that equals an end is dropped."""
        if self.values.size < 2:
            return ()
        total = self.weight.cumsum()
        total = total if counted and total[-1] >= self.rows else total * (self.rows / total[-1])
        rank = np.linspace(0, 1, df - 1)[1:-1] * (total[-1] - 1)
        places = total[:-1].searchsorted(np.floor(rank) + np.array([[0.5], [1.5]]))
        (below, above), (low, high) = self.values[places], self.values[[0, -1]].tolist()
        inner = (below + rank % 1 * (above - below)).tolist()
        return low, *sorted(knot for knot in inner if low < knot < high), high
