"""The one place where a column of any library becomes values and nulls."""

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Indices
from fastsvm._inputs.values import is_missing

_EXACT = 2**53  # the whole numbers that a float can hold


class Cells(NamedTuple):
    """A column in one of two forms. *Typed*: `values` is an array of numbers, dates or durations,
    with NaN or NaT for a null, and `codes` is None. *Listed*: `values` has the distinct values,
    with None for a null, and `codes` has each row's index among them."""

    values: Any
    codes: Indices | None = None
    declared: bool = False  # whether the column's type lists the values, in this order

    @classmethod
    def listing(cls, cells: list[Any]) -> Self:
        """Raises TypeError for a value that has no hash, such as a list."""
        places: dict[Any, int] = {}
        code = {
            cell: places.setdefault(None if is_missing(cell) else cell, len(places))
            for cell in dict.fromkeys(cells)
        }
        return cls(list(places), np.fromiter(map(code.__getitem__, cells), np.intp, len(cells)))

    def listed(self) -> "Cells":
        if self.codes is not None:
            return self
        distinct, codes = np.unique(self.values, return_inverse=True)
        if distinct.dtype.kind in "Mm" and np.datetime_data(distinct.dtype)[0] == "ns":
            distinct = distinct.astype(f"{distinct.dtype.kind}8[us]")  # or they would be integers
        return Cells([None if is_missing(x) else x for x in distinct.tolist()], codes)

    def array(self) -> Any:
        """One value for each row."""
        if self.codes is None:
            return self.values
        return np.fromiter(self.values, object, len(self.values))[self.codes]


def is_instance(thing: Any, library: str, *names: str) -> bool:
    """`isinstance` without importing the library: if it is not loaded, the answer is False."""
    module = sys.modules.get(library)
    return module is not None and isinstance(thing, tuple(getattr(module, x) for x in names))


def read_cells(column: Any) -> Cells | None:
    """Read a pandas, Arrow or polars column. Anything else gives None."""
    if is_instance(column, "pandas", "Series", "Index", "Categorical"):
        return _from_pandas(sys.modules["pandas"].Series(column, copy=False))
    if is_instance(column, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(column)
    return _from_polars(column) if is_instance(column, "polars", "Series") else None


def _from_pandas(column: Any) -> Cells:
    kind = column.dtype
    if isinstance(kind, np.dtype) and kind.kind in "biufMm":
        return Cells(column.to_numpy())
    if kind.name == "category":
        return _declared(kind.categories.tolist(), column.cat.codes.to_numpy())
    if getattr(kind, "storage", None) == "pyarrow":
        return _from_arrow(column.array.__arrow_array__())
    if kind.kind == "M" and hasattr(kind, "tz"):
        return Cells(column.dt.tz_convert(None).to_numpy())
    if kind.kind in "biuf" and hasattr(kind, "numpy_dtype"):
        return _with_nulls(column.to_numpy(kind.numpy_dtype, na_value=0), column.isna().to_numpy())
    return Cells(np.asarray(column)) if kind.kind in "biuf" else Cells.listing(column.tolist())


def _from_arrow(column: Any) -> Cells:
    arrow = sys.modules["pyarrow"]
    kind, types = column.type, arrow.types
    if getattr(kind, "extension_name", "").startswith("pandas."):
        return _from_pandas(column.to_pandas())
    if types.is_string(kind) or types.is_large_string(kind):
        return _from_arrow(column.dictionary_encode())._replace(declared=False)
    if types.is_dictionary(kind):
        column = column.combine_chunks() if isinstance(column, arrow.ChunkedArray) else column
        codes = column.indices.cast("int64").fill_null(-1).to_numpy()
        foreign = hasattr(kind.value_type, "extension_name")
        values = (
            _from_arrow(column.dictionary).array() if foreign else column.dictionary.to_pylist()
        )
        return _declared(values, codes)
    if types.is_integer(kind) or types.is_boolean(kind):
        zero = arrow.scalar(0).cast(kind)
        return _with_nulls(np.asarray(column.fill_null(zero)), np.asarray(column.is_null()))
    if types.is_floating(kind) or types.is_timestamp(kind) or types.is_date(kind):
        return Cells(np.asarray(column))
    return (
        Cells(np.asarray(column)) if types.is_duration(kind) else Cells.listing(column.to_pylist())
    )


def _from_polars(column: Any) -> Cells:
    """Only an Enum counts as declaring its levels: a Categorical may list other columns' values."""
    kind, name = column.dtype, type(column.dtype).__name__
    if name == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return _declared(kind.categories.to_list(), codes)
    if kind.is_float() or name in ("Date", "Datetime", "Duration"):
        return Cells(column.to_numpy())
    if name == "Boolean" or (kind.is_integer() and "128" not in name):
        values = column.fill_null(False if name == "Boolean" else 0).to_numpy()
        return _with_nulls(values, column.is_null().to_numpy())
    return Cells.listing(column.to_list())


def _declared(values: Iterable[Any], codes: Any) -> Cells:
    """A code of -1 is a null."""
    distinct = Cells.listing([*values, None])
    assert distinct.codes is not None
    return Cells(distinct.values, distinct.codes[codes], True)


def _with_nulls(values: Any, null: Any) -> Cells:
    if not null.any():
        return Cells(values)
    if values.dtype.kind == "f" or (values.dtype.kind != "b" and np.abs(values).max() < _EXACT):
        return Cells(np.where(null, np.nan, values))
    exact = values.astype(object)
    exact[null] = None
    return Cells.listing(exact.tolist())
