"""The small results that an Inference gives."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats, Labels
from fastsvm._inputs.selection import same_term
from fastsvm._results import tables
from fastsvm._storage.pickles import public

if TYPE_CHECKING:
    from pandas import DataFrame


@public()
class Row(NamedTuple):
    """One estimate with its interval. The fields are those of Inference."""

    name: str
    estimate: float
    stderr: float
    lower: float
    upper: float
    pvalue: float
    status: str


@public()
class WaldTest(NamedTuple):
    """A test that `df` coefficients, or combinations of them, are all zero."""

    statistic: float
    df: int
    pvalue: float


@public()
class Terms(tables.Printable, Mapping[Hashable, WaldTest]):
    """A printable mapping from each term to its WaldTest; made by ``Inference.terms``."""

    def __init__(
        self, tests: dict[Hashable, WaldTest], title: str, notes: Sequence[str], /
    ) -> None:
        self._tests, self._title, self._notes = tests, title, tuple(notes)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._tests, self._title, self._notes)

    def __getitem__(self, column: Hashable) -> WaldTest:
        if isinstance(column, str) and column not in self._tests:
            column = same_term(column, self._tests)
        return self._tests[column]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    def to_frame(self) -> "DataFrame":
        """Give the tests as a pandas DataFrame.

        Returns
        -------
        DataFrame
            Indexed by column, with `statistic`, `df` and `pvalue`.
        """
        fields = {
            field: [getattr(test, field) for test in self.values()] for field in WaldTest._fields
        }
        return tables.as_frame(fields, list(self), "term")

    def _table(self) -> tables.Printout:
        shown, notes = list(self.items()), list(self._notes)
        if len(shown) > tables.MAX_ROWS:
            shown = sorted(shown, key=lambda item: (item[1].pvalue, -item[1].statistic))
            shown = shown[: tables.SHOWN_ROWS]
            notes.insert(0, tables.left_out(len(self), "columns"))
        if any(test.df == 0 for _, test in shown):
            notes.append(
                "A column with df 0 has nothing to test: it is constant, or others determine it."
            )
        cells = [
            (str(key), f"{x.statistic:.2f}", str(x.df), tables.pvalue_cell(x.pvalue))
            for key, x in shown
        ]
        return tables.Printout(self._title, ("term", "statistic", "df", "p-value"), cells, notes)


@public()
class Estimates(tables.Printable):
    """A printable table of estimates with their intervals; made by ``Inference.predict``,
    ``effects`` and ``odds_ratios``.

    Attributes
    ----------
    names : ndarray
        The label of each entry: a feature's or a column's name, or a row's index.
    estimate, stderr, lower, upper : ndarray
        An interval need not be symmetric, and is infinite for what the data do not determine.
    """

    names: Labels
    estimate: Floats
    stderr: Floats
    lower: Floats
    upper: Floats

    def __init__(
        self, title: str, heading: str, names: Any, numbers: Floats, notes: Sequence[str], /
    ) -> None:
        self._parts = title, heading, names, numbers, tuple(notes)
        self.names = np.fromiter(names, object, len(names))
        self.estimate, self.stderr, self.lower, self.upper = numbers

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts

    def __len__(self) -> int:
        return len(self.names)

    def to_frame(self) -> "DataFrame":
        """Give the table as a pandas DataFrame.

        Returns
        -------
        DataFrame
            Indexed by name, with `estimate`, `stderr`, `lower` and `upper`.
        """
        columns = {field: getattr(self, field) for field in tables.HEADINGS[1:5]}
        return tables.as_frame(columns, self.names.tolist(), self._parts[1])

    def _table(self) -> tables.Printout:
        title, heading, _, numbers, notes = self._parts
        count = len(self) if len(self) <= tables.MAX_ROWS else tables.SHOWN_ROWS
        if count < len(self):
            notes = (f"The first {count} of {len(self):,}; to_frame() has all.", *notes)
        cells = zip(self.names, tables.number_cells(numbers.T[:count]), strict=False)
        rows = [[str(name), *own] for name, own in cells]
        return tables.Printout(title, (heading, *tables.HEADINGS[1:5]), rows, notes)
