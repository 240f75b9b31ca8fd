"""Estimates that involve whole rows: their scores, and averages over them as one column is varied.

Each is a smooth function of all the coefficients, whose variance comes by the delta method.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array
from scipy.special import expit

from fastsvm._core.arrays import Floats, Matrix, Sparse
from fastsvm._core.interrupt import checkpoint
from fastsvm._fitted import Design, Findings
from fastsvm._fitting.design import as_dense
from fastsvm._inputs.encoders import Gap
from fastsvm._inputs.fields import Field, Levels, Number
from fastsvm._inputs.matrices import reject_non_finite
from fastsvm._inputs.tables import as_table
from fastsvm._inputs.values import level_name
from fastsvm._precision.joint import Joint

_CELLS = 2**20  # of a dense block of rows
_STEP = 1e-5  # of a central difference, in standard deviations


class Linearised(NamedTuple):
    """An estimate, and its gradient in the coefficients and the intercept."""

    value: float
    gradient: Floats

    def minus(self, other: Self) -> Self:
        return type(self)(self.value - other.value, self.gradient - other.gradient)


def require_joint(findings: Findings, purpose: str) -> tuple[Joint, Design]:
    if (joint := findings.debiased.joint) is None or findings.design is None:
        raise ValueError(
            f"{purpose} involves every coefficient at once, and this result cannot give an "
            "interval for that which holds. It needs about 3 rows near the margin for each "
            "feature, since in wider data the features' small biases add up. It also needs infer "
            "to have been called with all the features, under the default method of this release."
        )
    return joint, findings.design


def encode(design: Design, X: Any) -> Matrix:
    matrix = design.columns.encode(as_table(X), "the result", "csr")
    reject_non_finite(matrix, design.columns.names())
    return matrix


def row_scores(joint: Joint, design: Design, X: Matrix) -> Floats:
    """An array of shape (4, n_rows): each row's score, its variance, and whether a one-sided
    feature makes its lower bound, or its upper bound, infinite."""
    step, sided = max(_CELLS // X.shape[1], 1), np.flatnonzero(design.side)
    found = np.empty((4, X.shape[0]))
    for start in range(0, X.shape[0], step):
        checkpoint()
        rows = as_dense(X[start : start + step])
        weights = np.column_stack([rows, np.ones(len(rows))])
        push = (rows[:, sided] - design.boundary[sided]) * design.side[sided]
        open_ends = (push < 0).any(axis=1), (push > 0).any(axis=1)
        found[:, start : start + step] = (
            weights @ joint.estimate,
            joint.variances(weights),
            *open_ends,
        )
    return found


class Population:
    """Some rows, to be averaged over."""

    def __init__(self, joint: Joint, design: Design, X: Any) -> None:
        self.design, self.coef, self.table = design, joint.estimate[:-1], as_table(X)
        self.features = encode(design, self.table)
        if not self.features.shape[0]:
            raise ValueError("X has no rows to average over.")
        self.scores = self.features @ self.coef + joint.estimate[-1]
        columns = design.columns
        self.copies = dict(zip(*columns.copied, strict=True))
        # A gap's indicator has a cell of its own, so that it can be varied apart from the value.
        self.inputs: dict[Field | Gap, Floats] = {}
        for field in columns.fields:
            cells = self.inputs[field] = field.read(self.table)
            if isinstance(field, Levels):
                self.inputs[field] = np.maximum(cells, -1)
            elif field.fill is not None:
                self.inputs[field] = np.where(np.isnan(cells), field.fill, cells)
                self.inputs[Gap(field)] = cells

    def columns(self) -> list[int]:
        """The columns that the model uses, in the order of their first terms."""
        spans = self.design.columns.spans()
        return list(dict.fromkeys(call.column for span in spans for call in span.calls))

    def effects(self) -> Iterator[tuple[str, Linearised]]:
        keys = self.design.columns.keys()
        for column in self.columns():
            own, key = Varied(self, column), keys[column]
            if own.levels:
                reference = own.mean_at(own.levels.reference)
                for level in own.levels.others:
                    yield f"{key}[{level_name(level)}]", own.mean_at(level).minus(reference)
                continue
            yield str(key), own.mean_at(1).minus(own.mean_at(0)) if own.is_binary else own.slope()
            if own.number.fill is not None:
                yield (
                    f"{key}[{level_name(None)}]",
                    own.mean_of_gaps(True).minus(own.mean_of_gaps(False)),
                )


class Varied:
    """A population in which one column is given other values."""

    def __init__(self, population: Population, column: int) -> None:
        self._population, columns = population, population.design.columns
        own = [field for field in columns.fields if field.column == column]
        self.levels = next((field for field in own if isinstance(field, Levels)), None)
        self.number = next((field for field in own if isinstance(field, Number)), Number(column))
        self._products = columns.compile(population.inputs, column) if own else None
        self._copy = population.copies.get(column)
        self._floor = columns.fields.get(self.number, -np.inf)
        self._is_numeric = self._copy is not None or self.number in columns.fields
        self.values = population.inputs.get(self.number, np.empty(0))
        if self._copy is not None:
            self.values = as_dense(population.features[:, [self._copy]])[:, 0]
        self._present = self._features({})

    @property
    def is_binary(self) -> bool:
        """Whether the column held only 0 and 1: in the fit if it is a term by itself, else in these
        rows."""
        population = self._population
        if (feature := population.design.columns.own_features.get(self.number.column)) is not None:
            return bool(population.design.binary[feature])
        return set(np.unique(self.values)) == {0, 1}

    def mean_at(self, value: Hashable, probability: bool = True) -> Linearised:
        """The mean probability or score, with the column set to this value or level in every
        row."""
        changes: dict[Field | Gap, Any] = {}
        if self.levels:
            changes[self.levels] = self.levels.places[value]
        if self._is_numeric and isinstance(value, int | float):
            changes[self.number] = value
        return self._mean(changes, probability)

    def mean_of_gaps(self, is_missing: bool) -> Linearised:
        return self._mean({Gap(self.number): np.nan if is_missing else 0}, True)

    def slope(self) -> Linearised:
        """The mean derivative of the probability."""
        population, values = self._population, self.values
        step = _STEP * np.minimum(values.std() or abs(values[0]) or 1, values - self._floor)
        above, below = values + step, values - step
        rise = self._features({self.number: above}) - self._features({self.number: below})
        chance = expit(population.scores)
        weight = chance * (1 - chance) / (above - below) / values.size
        change = rise @ population.coef
        bend = weight * change * (1 - 2 * chance)
        gradient = bend @ population.features + weight @ rise
        return Linearised(float(weight @ change), np.append(gradient, bend.sum()))

    def _mean(self, changes: dict[Field | Gap, Any], probability: bool) -> Linearised:
        checkpoint()
        population, change = self._population, self._features(changes) - self._present
        value = population.scores + change @ population.coef
        weight = np.full(value.size, 1 / value.size)
        if probability:
            value = expit(value)
            weight *= value * (1 - value)
        gradient = weight @ population.features + weight @ change
        return Linearised(float(value.mean()), np.append(gradient, weight.sum()))

    def _features(self, changes: dict[Field | Gap, Any]) -> Sparse:
        """The features that involve the column, after these changes. All the others are zero."""
        inputs, shape = self._population.inputs, self._population.features.shape
        parts: list[Any] = []
        if self._products is not None:
            cells = np.empty((shape[0], len(inputs)), order="F")
            for out, (key, own) in zip(cells.T, inputs.items(), strict=True):
                out[:] = changes.get(key, own)
            parts.append(self._products.nonzeros(cells))
        if self._copy is not None:
            values = changes.get(self.number, self.values) + np.zeros(shape[0])
            parts.append((values, np.arange(shape[0]), np.full(shape[0], self._copy)))
        values, *places = map(np.concatenate, zip(*parts, strict=True))
        return coo_array((values, places), shape).tocsr()
