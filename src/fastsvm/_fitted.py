"""What outlives a call, as immutable values: a fitted model, and the findings of `infer`."""

from collections.abc import Hashable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.debias import Debiased
from fastsvm._fitting.calibration import Calibration
from fastsvm._fitting.design import Batch, export
from fastsvm._fitting.multiclass import BinaryProblem, Coding
from fastsvm._fitting.problem import Settings
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.data import Data
from fastsvm._inputs.groups import join_samples, sample_groups
from fastsvm._inputs.held import Held
from fastsvm._inputs.labels import class_weights
from fastsvm._streaming.stream import Stream

_NO_GROUPS: Floats = np.empty(0)


class Tally(NamedTuple):
    """Each class's count of rows and total weight. Tallies of batches or blocks add up."""

    rows: Floats  # of each class
    weight: Floats  # of each class
    fractional: bool = False  # whether any weight was not a whole number
    groups: Floats = _NO_GROUPS  # a few group labels, to catch a group split between batches

    @classmethod
    def of(cls, data: Data, codes: Indices, classes: int) -> Self:
        weight = rows = np.bincount(codes, data.weight, classes).astype(np.float64, copy=False)
        fractional, group = False, data.group
        if data.weighted:
            live = data.weight > 0
            rows = np.bincount(codes[live], None, classes).astype(np.float64)
            fractional = not np.allclose(data.weight, data.weight.round(), 1e-9, 0)
            group = None if group is None else group[live]
        return cls(rows, weight, fractional, _NO_GROUPS if group is None else sample_groups(group))

    def plus(self, other: Self, part: str) -> Self:
        groups = join_samples(self.groups, other.groups, part) if other.groups.size else self.groups
        fractional = self.fractional or other.fractional
        return type(self)(self.rows + other.rows, self.weight + other.weight, fractional, groups)


class Model(NamedTuple):
    params: dict[str, Any]  # as they were at the last fit
    settings: Settings
    coding: Coding
    columns: Columns
    tally: Tally
    parts: tuple[Any, ...] = ()  # for each binary problem a Solution, or a WarmUp or Stream
    calibration: Calibration | None = None
    held: Held | None = None  # while a stream still learns its columns

    def weights(self, points: Sequence[Floats | None] = ()) -> tuple[Floats, Floats]:
        """The coefficients and the intercepts: of these points where given, or of the fits."""
        pairs = zip_longest((part.fit for part in self.parts), points)
        rows = np.array([export(fit.point if b is None else b, fit.origin) for fit, b in pairs])
        return np.ascontiguousarray(rows[:, :-1]), rows[:, -1].copy()

    def detached(self) -> "Model":
        """A copy whose matrices are safe from a stream's updates in place."""
        parts = [
            part._replace(sums=part.sums.detached()) if isinstance(part, Stream) else part
            for part in self.parts
        ]
        return self._replace(parts=tuple(parts))

    def class_weights(self) -> Floats | None:
        """The weight of each class's loss."""
        return class_weights(self.params["class_weight"], self.coding.classes, self.tally.weight)

    def batch(
        self, pair: BinaryProblem, data: Data, codes: Indices
    ) -> tuple[Batch, Indices | slice]:
        """One problem's rows, and where they lie in the data."""
        frequency = importance = data.weight
        if data.weighted and self.settings.sampling:
            frequency = np.sign(data.weight)
        elif data.weighted:
            importance = np.ones(codes.size)
        rows = Batch(data.X, frequency, frequency, importance, data.group)
        return self.coding.batch(pair, rows, codes, self.class_weights())


class Term(NamedTuple):
    """A column or a formula's term, all of whose features are in a result."""

    label: Hashable
    places: tuple[int, ...]
    reference: str | None = None  # the reference level of a categorical term


class Sample(NamedTuple):
    size: float  # the effective number of rows, (sum w)^2 / sum w^2
    rows: float
    weight: float
    groups: float  # 0 if the rows are independent
    forgets: bool


class Design(NamedTuple):
    """What a result needs in order to take new rows."""

    columns: Columns
    binary: Floats  # for each feature, 1 if its values were 0 and 1
    side: Floats  # 1 or -1 for a one-sided feature, and else 0
    boundary: Floats  # the value at which such a feature has no effect


class Findings(NamedTuple):
    """All that an Inference shows. Arrays end with the intercept's entry."""

    debiased: Debiased
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    aliases: tuple[tuple[str, ...], ...]
    synonyms: dict[str, tuple[int, ...]]  # further names that select features; see Columns.wholes
    scale: Floats | None  # the features' standard deviations; None if a pickle lacked them
    level: float
    sample: Sample
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]
    target: str
    bandwidth: float
    ridge: float
    standardized: bool = False
    kind: str = "pointwise"  # or "simultaneous", or "sequential"
    multiple: float | None = None  # the intervals' half-width in standard errors, unless pointwise
    pvalue: Floats | None = None  # the adjusted p-values, unless pointwise
    information: float = 0.0  # of a sequential result: the data's precision over the mixture's
    predicts: bool = False  # whether all features were asked for, and clearly predict the label
    design: Design | None = None  # if `debiased` has a joint estimate
