"""The small results that an Inference gives."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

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
class Terms(Mapping[Hashable, WaldTest]):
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

    def __repr__(self) -> str:
        return tables.as_text(self._table())

    def _repr_html_(self) -> str:
        return tables.as_html(self._table())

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

    def _table(self) -> tables.Table:
        shown, notes = list(self.items()), list(self._notes)
        if len(shown) > tables.MAX_ROWS:
            shown = sorted(shown, key=lambda item: (item[1].pvalue, -item[1].statistic))
            shown = shown[: tables.SHOWN_ROWS]
            notes.insert(0, tables.left_out(len(self), "columns"))
        if any(test.df == 0 for _, test in shown):
            notes.append(
                "A column with df 0 has nothing to test: it is constant, or others determine it."
            )
        cells = [(str(key), f"{x.statistic:.2f}", str(x.df), f"{x.pvalue:.2g}") for key, x in shown]
        return tables.Table(self._title, ("term", "statistic", "df", "p-value"), cells, notes)
