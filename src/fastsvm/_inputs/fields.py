"""How a column is read: as a number or as levels. Either gives one number for each row."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._inputs.tables import Table
from fastsvm._inputs.values import as_level, spelling

UNSEEN = -2  # the place of a level that was not in the fit


class Number(NamedTuple):
    """A column of numbers, or of dates or durations as days."""

    column: int
    unit: str = ""  # or "date", or "duration"
    fill: float | None = None  # for its gaps, if it had any in the fit

    def read(self, table: Table) -> Floats:
        """The column as floats, with NaN for gaps. Raise on infinity, or on a gap that is not
        allowed."""
        numbers = table.column(self.column, self.unit)
        takes_gaps = self.fill is not None and table.labels is not None
        if (bad := np.isinf(numbers) if takes_gaps else ~np.isfinite(numbers)).any():
            row = bad.argmax()
            why = "Only a frame's column that had gaps in fit may have them. Drop or impute it."
            raise ValueError(
                f"{table.place(self.column)} holds NaN or infinity in row {row}. "
                + (why if np.isnan(numbers[row]) else "Drop or replace it.")
            )
        return numbers


@dataclass(frozen=True)
class Levels:
    """A column of levels, each of which but the reference has an indicator."""

    column: int
    reference: Hashable
    others: tuple[Hashable, ...]

    def __hash__(self) -> int:
        return self.column

    @cached_property
    def places(self) -> dict[Hashable, int]:
        """Each level's index among the indicators; -1 for the reference."""
        return {level: place for place, level in enumerate((self.reference, *self.others), -1)}

    def place(self, value: Any) -> int:
        """The index of a value's level, or UNSEEN. It matches across types, as 3 does "3"."""
        if (level := as_level(value)) in self.places:
            return self.places[level]
        place, known = self._spellings.get(spelling(level), (UNSEEN, None))
        both_text = isinstance(level, str) and isinstance(known, str)  # as are "1.1" and "1.10"
        return UNSEEN if both_text and "." in f"{level}{known}" else place

    def read(self, table: Table) -> Floats:
        """The index of each row's level, as `place` gives it."""
        values, codes, _ = table.cells(self.column).listed()
        return np.array(list(map(self.place, values)), np.float64)[codes]

    @cached_property
    def _spellings(self) -> dict[str | None, tuple[int, Hashable]]:
        return {spelling(level): (place, level) for level, place in self.places.items()}


Field: TypeAlias = Number | Levels
