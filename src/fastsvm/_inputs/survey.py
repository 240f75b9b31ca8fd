"""Finding which columns hold levels, and which text is no category."""

import re
import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._inputs.columns import Columns, Levels, as_level
from fastsvm._inputs.selection import select_features
from fastsvm._inputs.tables import Table

_FEW = 10  # so many distinct values are levels, whatever they look like
_SIGN = r"(?:[-+\u2212($£€¥₹₩₽\s]|[A-Z]{3} )*"
_NUMBER = re.compile(rf"{_SIGN}[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?(?:[)%$£€¥₹₩₽\s]| [A-Z]{{3}})*")


class Count(NamedTuple):
    """One column's values. Counts of several blocks of rows merge."""

    place: str
    declared: tuple[Hashable, ...] | None
    chosen: bool  # by the user, to be levels
    rows: Counter[Hashable]
    weight: Counter[Hashable]
    blank: str | None  # a value of spaces alone

    @classmethod
    def of(cls, table: Table, column: int, chosen: bool, weight: Floats) -> Self:
        values, codes = table.factorised(column)
        totals: list[Counter[Any]] = [Counter(), Counter()]
        for total, own in zip(
            totals, (np.bincount(codes), np.bincount(codes, weight)), strict=True
        ):
            for value, amount in zip(values, own.tolist(), strict=True):
                total[as_level(value)] += amount
        declared = table.declared(column)
        listed = None if declared is None else tuple(dict.fromkeys(map(as_level, declared)))
        blank = next((x for x in values if isinstance(x, str) and x.isspace()), None)
        return cls(table.place(column), listed, chosen or listed is not None, *totals, blank)  # type: ignore[call-arg, arg-type]

    def merged(self, other: Self) -> Self:
        return self._replace(
            declared=self.declared if self.declared == other.declared else None,
            rows=self.rows + other.rows,
            weight=self.weight + other.weight,
            blank=self.blank or other.blank,
        )

    def levels(self, whole: bool) -> Levels:
        """If these rows are the `whole` of the data, a reference must be among them."""
        if not self.chosen:
            self._refuse_numbers()
            self._refuse_identifiers()
        seen = sorted(self.rows, key=lambda x: (x is None, isinstance(x, str), x or 0))
        if self.declared:
            levels = list(dict.fromkeys([*self.declared, *seen]))
            reference = next((x for x in levels if self.weight[x] or not whole), levels[0])
        else:
            levels = seen or [None]
            reference = max(levels, key=self.weight.__getitem__)
        self._warn_of_twins(levels)
        return Levels(reference, tuple(x for x in levels if x != reference))

    def _refuse_numbers(self) -> None:
        """Digits alone may be codes, if they are few, of one length, or begin with zeros."""
        values = [value for value in self.rows if value is not None]
        numbers = [value for value in values if _NUMBER.fullmatch(str(value))]
        if not numbers or 10 * len(numbers) < 8 * len(values):
            return
        texts = list(map(str, numbers))
        odd = next((value for value in set(values) - set(numbers)), self.blank)
        if all(text.replace(" ", "").isdigit() for text in texts):
            padded = any(len(text) > 1 and text[0] == "0" for text in texts)
            even = len(set(map(len, texts))) == 1 and len(texts[0]) > 3
            if padded or (not self.blank and (even or len(texts) <= _FEW)):
                return
        shown = next((text for text in texts if not text.isdigit()), texts[0])
        found = f"holds numbers written as text, such as {shown[:40]!r}"
        if odd:
            found = f"holds text, such as {str(odd)[:40]!r}, among numbers such as {shown[:40]!r}"
        raise ValueError(
            f"{self.place} {found}. Convert it to numbers, minding decimal commas and signs, and "
            "fill its blanks; pandas.to_numeric can. If they are codes, list it in categorical."
        )

    def _refuse_identifiers(self) -> None:
        values = [value for value in self.rows if value is not None]
        rows = self.rows.total() - self.rows[None]
        if len(values) > _FEW and 2 * len(values) >= rows:
            raise ValueError(
                f"{self.place} has {len(values):,} distinct values in {rows:,} rows, such as "
                f"{str(values[0])[:40]!r}, so it holds identifiers or free text, not categories. "
                "Drop it, pass it as groups, or list it in categorical to use it anyway."
            )

    def _warn_of_twins(self, levels: list[Hashable]) -> None:
        alike: dict[str, list[str]] = {}
        for level in levels:
            if isinstance(level, str):
                alike.setdefault(level.strip().casefold(), []).append(level)
        if twins := [" and ".join(map(repr, own)) for own in alike.values() if len(own) > 1]:
            warnings.warn(
                f"{self.place} has levels that differ only by letter case or outer spaces: "
                f"{'; '.join(twins[:5])}. Each is a level of its own; merge them if they are one.",
                stacklevel=6,
            )


def count_levels(table: Table, categorical: Any, weight: Floats) -> dict[int, Count]:
    """Of the text columns, and those that `categorical` lists."""
    chosen: set[int] = set()
    if categorical is not None:
        names = table.labels and list(map(str, table.labels))
        chosen = set(select_features(categorical, table.shape[1], names, "categorical").tolist())
    columns = sorted(chosen.union(table.text_columns()))
    return {column: Count.of(table, column, column in chosen, weight) for column in columns}


def merge_counts(first: dict[int, Count], second: dict[int, Count]) -> dict[int, Count]:
    return first | {k: first[k].merged(own) if k in first else own for k, own in second.items()}


def settle_columns(
    n_columns: int, labels: Sequence[Hashable] | None, counts: dict[int, Count], whole: bool = True
) -> Columns:
    levels = {column: counts[column].levels(whole) for column in sorted(counts)}
    columns = Columns.of(n_columns, labels, levels)
    if levels and columns.width == 0:
        raise ValueError("Every column of X has one level only, so there is no feature to fit.")
    return columns
