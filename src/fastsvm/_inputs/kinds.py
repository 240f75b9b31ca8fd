"""Names for what the public functions take."""

from collections.abc import Iterable
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike


class Shaped(Protocol):
    """A sparse array, or a pandas, polars, Arrow or Dask table."""

    @property
    def shape(self) -> tuple[Any, ...]: ...


class Splitter(Protocol):
    def split(self, X: Any, y: Any, /) -> Iterable[tuple[Any, Any]]: ...


TableLike: TypeAlias = ArrayLike | Shaped
Features: TypeAlias = int | str | slice | Iterable[Any]  # by index, name or mask
Splits: TypeAlias = int | Splitter | Iterable[tuple[Any, Any]]
