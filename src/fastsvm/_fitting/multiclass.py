"""How several classes become binary problems."""

from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Labels
from fastsvm._fitting.design import Batch

BinaryProblem: TypeAlias = tuple[int | None, int]  # negative and positive class; None is the rest


class Coding(NamedTuple):
    """The classes, and the binary problems between them. In each the later class is positive."""

    classes: Labels
    pairwise: bool

    def problems(self) -> list[BinaryProblem]:
        count = self.classes.size
        if count == 2:
            return [(None, 1)]
        if self.pairwise:
            return list(combinations(range(count), 2))
        return [(None, positive) for positive in range(count)]

    def keys(self) -> list[Any]:
        labels = self.classes.tolist()
        return [labels[b] if a is None else (labels[a], labels[b]) for a, b in self.problems()]

    def batch(
        self, pair: BinaryProblem, rows: Batch, codes: Indices, class_weight: Floats | None
    ) -> tuple[Batch, Indices | slice]:
        """One problem's rows, and where they lie among all. `class_weight` is by class."""
        negative, positive = pair
        importance = rows.importance
        if class_weight is not None:
            importance = importance * class_weight[codes]
        sign = _signs(self.classes.size, positive)[codes]
        batch = Batch(rows.X, sign, rows.frequency, importance, rows.group)
        if negative is None:
            return batch, slice(None)
        members = np.flatnonzero((codes == negative) | (codes == positive))
        return batch.subset(members), members


@lru_cache(64)
def _signs(count: int, positive: int) -> Floats:
    return np.where(np.arange(count) == positive, 1.0, -1.0)
