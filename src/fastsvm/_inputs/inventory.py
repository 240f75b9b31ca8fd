"""What each column holds. Inventories of several blocks of rows merge."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._inputs.tables import UNITS, Table
from fastsvm._inputs.values import as_level, kind_of, spelling


class Contents(NamedTuple):
    """A summary of one column's values. Numbers and dates are counted only if they are to be
    levels."""

    place: str  # as a message names it
    kinds: frozenset[str]  # the results of kind_of on its values
    has_gaps: bool
    rows: Counter[Hashable]  # of each level, among the rows that have weight
    weight: Counter[Hashable]
    declared: tuple[Hashable, ...] | None = None
    blank: str | None = None  # a value of spaces alone

    @classmethod
    def of(cls, table: Table, column: int, weight: Floats, counted: bool) -> Self:
        cells, place = table.cells(column), table.place(column)
        if cells.codes is None and not (counted or (gaps := cells.values != cells.values).all()):
            kinds = frozenset([UNITS.get(cells.values.dtype.kind, "")])
            return cls(place, kinds, bool(gaps.any()), Counter(), Counter())
        values, codes, declared = cells.listed()
        assert codes is not None
        levels = list(map(as_level, values))
        rows, mass = Counter[Hashable](), Counter[Hashable]()
        sums = (np.bincount(codes, own, len(values)).tolist() for own in (weight > 0, weight))
        for level, count, total in zip(levels, *sums, strict=True):
            if count:
                rows[level] += int(count)
                mass[level] += total
        present = np.flatnonzero(np.bincount(codes)).tolist()
        return cls(
            place=place,
            kinds=frozenset(kind_of(value) for value in values if value is not None),
            has_gaps=any(levels[code] is None for code in present),
            rows=rows,
            weight=mass,
            declared=tuple(x for x in dict.fromkeys(levels) if x is not None) if declared else None,
            blank=next((x for x in values if isinstance(x, str) and x.isspace()), None),
        )

    def merged(self, other: Self) -> Self:
        """Combine two blocks' summaries. If they declare different categories, take the sorted
        union."""
        declared = self.declared or other.declared
        if self.declared and other.declared and self.declared != other.declared:
            declared = tuple(in_order({*self.declared, *other.declared}))
        return type(self)(
            self.place,
            self.kinds | other.kinds,
            self.has_gaps or other.has_gaps,
            self.rows + other.rows,
            self.weight + other.weight,
            declared,
            self.blank or other.blank,
        )

    def unified(self) -> Self:
        """A number and the text that spells it are one level, the text."""
        same = text_twins([*self.rows, *(self.declared or ())])
        if not same:
            return self
        rows, weight = Counter[Hashable](), Counter[Hashable]()
        for level in self.rows:
            rows[same.get(level, level)] += self.rows[level]
            weight[same.get(level, level)] += self.weight[level]
        declared = self.declared and tuple(dict.fromkeys(same.get(x, x) for x in self.declared))
        return self._replace(rows=rows, weight=weight, declared=declared)


class Inventory(NamedTuple):
    """The contents of each column, except those read as numbers with no missing value."""

    rows: int  # that have weight
    contents: dict[int, Contents]

    def merged(self, other: Self) -> Self:
        own = self.contents
        both = {k: own[k].merged(more) if k in own else more for k, more in other.contents.items()}
        return type(self)(self.rows + other.rows, own | both)


def in_order(levels: Iterable[Hashable]) -> list[Hashable]:
    """Numbers, then text, then the missing level."""
    return sorted(levels, key=lambda x: (x is None, isinstance(x, str), x or 0))


def text_twins(levels: Iterable[Hashable]) -> dict[Hashable, Hashable]:
    """For each number among the levels, the text among them that spells it."""
    distinct = set(levels) - {None}
    if not (numbers := [level for level in distinct if not isinstance(level, str)]):
        return {}
    texts = {spelling(text): text for text in in_order(distinct.difference(numbers))[::-1]}
    return {number: texts[spelling(number)] for number in numbers if spelling(number) in texts}
