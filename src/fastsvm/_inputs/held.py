"""A stream's first rows before they are encoded, from which its encoders are learned again."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._inputs.cells import Cells
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.fields import Levels
from fastsvm._inputs.formula import Formula
from fastsvm._inputs.tables import Table

_MICROSECONDS = 86400e6  # in a day


class Held(NamedTuple):
    """The warm-up's rows of positive weight. A cell is a number, a date in days, or a level's
    index, as the fields of the stream's Columns read it."""

    cells: Floats  # a column for each of X's, which is zero if the model does not use it
    codes: Indices  # of the classes
    weight: Floats
    formula: Formula | None

    @classmethod
    def of(
        cls, table: Table, columns: Columns, codes: Indices, weight: Floats, formula: Formula | None
    ) -> Self:
        cells, numbers = np.zeros(table.shape), table.numbers(columns.copied[0])
        cells[:, columns.copied[0]] = (
            numbers if isinstance(numbers, np.ndarray) else numbers.toarray()
        )
        for field in sorted(columns.fields, key=lambda own: isinstance(own, Levels)):
            cells[:, field.column] = field.read(table)
        return cls(cells, codes, weight, formula).subset(np.flatnonzero(weight))

    def subset(self, rows: Indices) -> Self:
        return type(self)(self.cells[rows], self.codes[rows], self.weight[rows], self.formula)

    def plus(self, other: Self) -> Self:
        cells, codes, weight = (
            np.concatenate(own) for own in zip(self[:3], other[:3], strict=True)
        )
        return type(self)(cells, codes, weight, self.formula)

    def table(self, columns: Columns) -> Table:
        return _HeldTable(self.cells, columns)


class _HeldTable(Table):
    def __init__(self, cells: Floats, columns: Columns) -> None:
        super().__init__(cells, "X", columns.labels)
        ordered = sorted(columns.fields, key=lambda own: isinstance(own, Levels))
        self._fields = {field.column: field for field in ordered}

    def unusual(self, columns: Sequence[int]) -> list[int]:
        return list(self._fields)

    def numbers(self, columns: Sequence[int]) -> Floats:
        numbers: Floats = self._X[:, columns]
        for place, column in enumerate(columns):
            if column in self._fields:
                numbers[:, place] = self.column(column)
        return numbers

    def _read(self, column: int) -> Cells:
        field, cells = self._fields.get(column), self._X[:, column]
        if isinstance(field, Levels):
            places, codes = np.unique(cells.astype(np.intp), return_inverse=True)
            levels = *field.others, field.reference
            return Cells([levels[place] for place in places], codes)
        if field is None or not field.unit:
            return Cells(cells)
        kind = "M8[us]" if field.unit == "date" else "m8[us]"
        with np.errstate(invalid="ignore"):
            return Cells(np.round(cells * _MICROSECONDS).astype(kind))
