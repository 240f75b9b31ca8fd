"""How several classes become binary problems."""

from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Labels, Matrix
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
        self,
        pair: BinaryProblem,
        X: Matrix,
        codes: Indices,
        frequency: Floats,
        class_weight: Floats,
    ) -> tuple[Batch, Indices | slice]:
        """One problem's rows, and where they lie in X. `class_weight` is by class."""
        negative, positive = pair
        batch = Batch(X, np.where(codes == positive, 1.0, -1.0), frequency, class_weight[codes])
        if negative is None:
            return batch, slice(None)
        members = np.flatnonzero((codes == negative) | (codes == positive))
        return batch.subset(members), members
