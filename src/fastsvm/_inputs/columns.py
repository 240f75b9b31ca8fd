"""The user's columns, and the features that they become."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Matrix
from fastsvm._inputs.matrices import is_missing
from fastsvm._inputs.selection import default_names
from fastsvm._inputs.tables import Table

_DENSE = 10  # features for each column; with many more, the matrix is sparse


def as_level(value: Any) -> Hashable:
    """A value as a level: text, a number, or None for what is missing or blank."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return str(value) if value.strip() else None
    if is_missing(value):
        return None
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if abs(value) < np.inf else str(value)
    return value if isinstance(value, int) else str(value)


def level_name(level: Hashable) -> str:
    return "(missing)" if level is None else str(level)


class Levels(NamedTuple):
    """Each level but the reference has an indicator."""

    reference: Hashable
    others: tuple[Hashable, ...]

    def places(self) -> dict[Hashable, int]:
        """Of each level among the indicators; -1 for the reference."""
        return {level: place for place, level in enumerate((self.reference, *self.others), -1)}


class Columns(NamedTuple):
    """The columns that a model was fitted on."""

    n_columns: int
    labels: tuple[Hashable, ...] | None
    levels: dict[int, Levels]  # by column
    width: int  # the number of features

    @classmethod
    def of(cls, count: int, labels: Sequence[Hashable] | None, levels: dict[int, Levels]) -> Self:
        width = count + sum(len(own.others) - 1 for own in levels.values())
        return cls(count, tuple(labels) if labels else None, levels, width)

    @property
    def has_names(self) -> bool:
        """As scikit-learn has them: strings, all of them."""
        return self.labels is not None and all(type(label) is str for label in self.labels)

    def keys(self) -> Sequence[Hashable]:
        """The labels, unless they only count the columns."""
        if self.labels is None or self.labels == tuple(range(self.n_columns)):
            return default_names(range(self.n_columns))
        return self.labels

    def spans(self) -> Iterator[range]:
        """Each column's features."""
        sizes = [
            len(self.levels[j].others) if j in self.levels else 1 for j in range(self.n_columns)
        ]
        ends = list(accumulate(sizes))
        return map(range, [0, *ends], ends)

    def names(self) -> tuple[str, ...] | None:
        """Of the features; None if they are x0, x1 and so on."""
        if self.labels is None and not self.levels:
            return None
        names: list[str] = []
        for column, key in enumerate(self.keys()):
            own = self.levels.get(column)
            names += [f"{key}[{level_name(x)}]" for x in own.others] if own else [str(key)]
        return tuple(names)

    def wholes(self) -> dict[str, Sequence[int]]:
        """Further names by which features can be chosen."""
        spans = list(self.spans()) if self.levels or self.labels else []
        keys = self.keys() if self.levels else ()
        wholes: dict[str, Sequence[int]] = {str(keys[j]): spans[j] for j in self.levels}
        if self.labels and not self.has_names:
            wholes = dict(zip(default_names(range(len(spans))), spans, strict=True)) | wholes
        return wholes

    def check(self, count: int, labels: Sequence[Hashable] | None, owner: str) -> None:
        """Labels that are not all strings may change, but may not change places."""
        if labels is not None and self.labels is not None and labels != self.labels:
            unseen, missing = set(labels) - set(self.labels), set(self.labels) - set(labels)
            named = self.has_names and all(type(label) is str for label in labels)
            message = "The feature names should match those that were passed during fit.\n"
            if unseen:
                message += "Feature names unseen at fit time:\n" + _listed(unseen)
            if missing:
                message += "Feature names seen at fit time, yet now missing:\n" + _listed(missing)
            if not (unseen or missing):
                moved = {new for new, old in zip(labels, self.labels, strict=False) if new != old}
                message += "Feature names must be in the same order as they were in fit.\n"
                message += "Out of order:\n" + _listed(moved)
            if named or not (unseen or missing):
                raise ValueError(message)
        if count != self.n_columns:
            raise ValueError(
                f"X has {count} features, but {owner} is expecting {self.n_columns} features as "
                "input."
            )

    def encode(
        self, table: Table, owner: str, layout: str = "csc", learning: Floats | None = None
    ) -> Matrix:
        """The table's features. A new level is scored as the reference, with a warning; in a row
        that has weight among those `learning`, it is refused."""
        if table.labels:
            self.check(len(table.labels), table.labels, owner)
        if not self.levels:
            matrix = table.matrix(layout)
            self.check(matrix.shape[1], None, owner)
            return matrix
        self.check(table.shape[1], None, owner)
        starts = [span.start for span in self.spans()]
        plain = [column for column in range(self.n_columns) if column not in self.levels]
        numbers, places, unseen = table.numbers(plain), [], []
        for column, levels in self.levels.items():
            values, codes = table.factorised(column)
            known = levels.places()
            place = np.array([known.get(as_level(value), -2) for value in values], np.intp)[codes]
            new = codes[(place == -2) & (learning is None or learning > 0)]
            if new.size:
                unseen.append(f"{table.place(column)} has {as_level(values[new[0]])!r}")
            places.append(np.where(place < 0, -1, place + starts[column]))
        if unseen:
            report_unseen(unseen, owner, refuse=learning is not None)
        return self._assemble(
            numbers, np.take(starts, plain).astype(np.intp), np.array(places), layout
        )

    def _assemble(self, numbers: Matrix, own: Indices, places: Indices, layout: str) -> Matrix:
        """`own` has the feature of each column of numbers, and `places` those of the levels."""
        count, rows, features = places.shape[1], np.nonzero(places >= 0)[1], places[places >= 0]
        if isinstance(numbers, np.ndarray) and self.width <= _DENSE * (self.n_columns + _DENSE):
            dense = np.zeros((count, self.width), order="F" if layout == "csc" else "C")
            dense[:, own], dense[rows, features] = numbers, 1
            return dense
        from scipy.sparse import coo_array

        cells = coo_array(numbers)
        coords = np.append(cells.row, rows), np.append(own[cells.col], features)
        values = np.append(cells.data, np.ones(rows.size))
        matrix = coo_array((values, coords), shape=(count, self.width)).asformat(layout)
        return matrix.sorted_indices()


def report_unseen(found: Sequence[str], owner: str, refuse: bool) -> None:
    text = f"{'; '.join(found[:5])}: a level that {owner} did not see in fit."
    if refuse:
        raise ValueError(
            f"{text} A stream's levels are fixed by its first batch, so declare all the categories "
            "in the column's type, as with pandas.Categorical or polars.Enum, and give missing "
            "values a category of their own."
        )
    warnings.warn(f"{text} It is scored as the reference level.", stacklevel=5)


def _listed(labels: set[Hashable]) -> str:
    shown = sorted(map(str, labels))[:5] + ["..."] * (len(labels) > 5)
    return "".join(f"- {name}\n" for name in shown)
