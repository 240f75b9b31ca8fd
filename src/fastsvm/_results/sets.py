"""The result of a hierarchical test."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from fastsvm._core.arrays import Floats, Indices
from fastsvm._results import tables
from fastsvm._storage.pickles import public

if TYPE_CHECKING:
    from pandas import DataFrame

_NAMED = 12  # features of a set, in a printed table


@public()
class FeatureSet(NamedTuple):
    """Features of which at least one matters, with a p-value that is adjusted for all the tests."""

    features: tuple[str, ...]
    pvalue: float


@public()
class FeatureSets(tables.Printable, Sequence[FeatureSet]):
    """A printable sequence of FeatureSet, the most significant first, from ``hierarchical_test``.

    Attributes
    ----------
    warnings : tuple of str
        Reasons to distrust the result, as for an Inference.
    """

    def __init__(
        self,
        sets: Sequence[FeatureSet],
        title: str,
        warnings: Sequence[str],
        tree: tuple[Sequence[str], Indices, Floats, Sequence[int]],
        /,
    ) -> None:
        """`tree` is (leaf names, children of inner nodes, their heights, the node of each set)."""
        self._sets, self._title, self._tree = tuple(sets), title, tree
        self.warnings = tuple(warnings)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._sets, self._title, self.warnings, self._tree)

    @overload
    def __getitem__(self, place: int) -> FeatureSet: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[FeatureSet]: ...
    def __getitem__(self, place: int | slice) -> FeatureSet | Sequence[FeatureSet]:
        return self._sets[place]

    def __len__(self) -> int:
        return len(self._sets)

    def to_frame(self) -> "DataFrame":
        """Give the sets as a pandas DataFrame.

        Returns
        -------
        DataFrame
            A row for each set, with `features`, `size` and `pvalue`.
        """
        columns = {
            "features": [own.features for own in self],
            "size": [len(own.features) for own in self],
            "pvalue": [own.pvalue for own in self],
        }
        return tables.as_frame(columns, range(len(self)), "set")

    def _table(self) -> tables.Printout:
        shown = self if len(self) <= tables.MAX_ROWS else self[: tables.SHOWN_ROWS]
        rows = [
            (str(len(names)), tables.pvalue_cell(pvalue), tables.listed(names, _NAMED))
            for names, pvalue in shown
        ]
        notes = [tables.left_out(len(self), "sets")] * (len(shown) < len(self))
        notes += ["At least one feature of each set matters." if self else "No set is found."]
        notes += [f"Warning: {text}" for text in self.warnings]
        return tables.Printout(self._title, ("size", "p-value", "features"), rows, notes)
