"""X as the user has it, column by column: a plain array, or a frame of any library."""

from collections.abc import Callable, Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from fastsvm._core.arrays import Floats, Matrix
from fastsvm._inputs.cells import Cells, is_instance, read_cells
from fastsvm._inputs.matrices import as_matrix, is_lazy, is_sparse, parse_cells
from fastsvm._inputs.values import days

_PLAIN = np.ndarray, list, tuple
UNITS = {"M": "date", "m": "duration"}


def as_table(X: Any, argument: str = "X") -> "Table":
    if isinstance(X, Table):
        return X
    if isinstance(X, _PLAIN) or is_sparse(X) or is_lazy(X):
        return Table(X, argument)
    if is_instance(X, "pandas", "DataFrame"):
        return _pandas_frame(X, argument)
    if is_instance(X, "pyarrow", "Table", "RecordBatch"):
        return Frame(X.column, X.num_rows, argument, X.schema.names)
    if is_instance(X, "polars", "DataFrame"):
        return Frame(X.to_series, X.height, argument, X.columns)
    import narwhals.stable.v2 as nw

    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame. Collect it first.")
    if isinstance(frame, nw.DataFrame):
        return Frame(lambda column: frame[:, column].to_list(), len(frame), argument, frame.columns)
    return Table(X, argument)


def few_rows(X: Any, labels: tuple[Hashable, ...] | None, most: int) -> list[Any] | None:
    """The rows of a frame as Python values, if it has these labels and no more rows than that."""
    if labels is None or isinstance(X, _PLAIN):
        return None
    rows: list[Any] | None = None
    if is_instance(X, "pandas", "DataFrame"):
        if len(X) <= most and tuple(X.columns.tolist()) == labels:
            rows = X.to_numpy(object).tolist()
    elif is_instance(X, "polars", "DataFrame"):
        rows = X.rows() if X.height <= most and tuple(X.columns) == labels else None
    elif is_instance(X, "pyarrow", "Table", "RecordBatch") and X.num_rows <= most:
        columns = (column.to_pylist() for column in X.columns)
        is_plain = not any(hasattr(kind, "extension_name") for kind in X.schema.types)
        if is_plain and tuple(X.schema.names) == labels:
            rows = list(zip(*columns, strict=True))
    return rows


def as_vector(vector: Any) -> Any:
    """A library's column, or its frame of one column, as an array in which nulls can be seen.
    Anything else is left as it is."""
    if isinstance(vector, _PLAIN):
        return vector
    if is_instance(vector, "pandas", "Series") and isinstance(vector.dtype, np.dtype):
        return vector.to_numpy()
    if (cells := read_cells(vector)) is not None:
        return cells.array()
    if len(getattr(vector, "shape", ())) == 2 and vector.shape[1] == 1:
        table = as_table(vector)
        return table.cells(0).array()[:, None] if table.labels else vector
    return vector


def row_index(X: Any) -> Any:
    """A pandas object's index, or None."""
    return X.index if is_instance(X, "pandas", "DataFrame", "Series") else None


def plain_label(label: Any) -> Hashable:
    """A string, a whole number, or a tuple of those, which a model file can hold."""
    if isinstance(label, tuple | list):
        return tuple(map(plain_label, label))
    return int(label) if isinstance(label, Integral) else str(label)


class Table:
    """A plain array, dense or sparse. It has no text unless a column is asked for as levels. Only
    a table with labels may have gaps."""

    def __init__(self, X: Any, argument: str, labels: Sequence[Any] | None = None) -> None:
        self._X, self._argument = X, argument
        self._cells: dict[int, Cells] = {}
        if labels is not None and set(map(type, labels)) != {str}:
            labels = list(map(plain_label, labels))
        self.labels = tuple(labels) if labels else None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._array().shape)

    def place(self, column: int) -> str:
        """The column, as a message names it."""
        return f"Column {self.labels[column] if self.labels else column!r} of {self._argument}"

    def matrix(self, layout: str, single: bool = False) -> Matrix:
        """All the columns as one numeric matrix; see `as_matrix`."""
        return as_matrix(self._X, self._argument, layout, single)

    def unusual(self, columns: Sequence[int]) -> list[int]:
        """Which of these columns may hold text, categories, dates or missing values."""
        return []

    def is_numeric(self) -> bool:
        X = self._array()
        return X.dtype.kind in "biuf" or not any(isinstance(cell, str) for cell in X.flat)

    def cells(self, column: int) -> Cells:
        if column not in self._cells:
            try:
                self._cells[column] = self._read(column)
            except TypeError as error:
                raise TypeError(
                    f"{self.place(column)} holds neither numbers nor text: {error}"
                ) from None
        return self._cells[column]

    def numbers(self, columns: Sequence[int]) -> Matrix:
        """These columns, with NaN for gaps."""
        if (X := self._array()).dtype.kind in "biuf":
            return X[:, columns].astype(np.float64, copy=False)
        return self._stacked(columns)

    def column(self, column: int, unit: str = "") -> Floats:
        """One column as floats, in days if it has a `unit`. In a plain array a number stands for
        days."""
        values, codes, _ = self.cells(column)
        if codes is not None:
            if not unit:
                return parse_cells(values, self.place(column))[codes]
            numbers = np.array([days(value, unit) for value in values])[codes]
            if np.isinf(numbers).any():
                self._refuse(column, unit, values[codes[np.isinf(numbers).argmax()]])
            return numbers
        own = UNITS.get(values.dtype.kind, "")
        if own != unit and (own or self.labels) and (known := values[values == values]).size:
            self._refuse(column, unit, known[0])
        if own:
            values = values - np.datetime64(0, "D") if own == "date" else values
            return values / np.timedelta64(1, "D")  # type: ignore[no-any-return]
        return values.astype(np.float64, copy=False)  # type: ignore[no-any-return]

    def _refuse(self, column: int, unit: str, value: Any) -> None:
        how = " Give them as Python, NumPy or pandas values, or as ISO 8601 text." * bool(unit)
        raise ValueError(
            f"{self.place(column)} holds {str(value)[:40]!r}, where {unit or 'number'}s are "
            f"expected.{how}"
        )

    def _stacked(self, columns: Sequence[int]) -> Floats:
        numbers = np.empty((self.shape[0], len(columns)), order="F")
        for out, column in zip(numbers.T, columns, strict=True):
            out[:] = self.column(column)
        return numbers

    def _read(self, column: int) -> Cells:
        X = self._array()
        cells = X[:, column] if isinstance(X, np.ndarray) else X[:, [column]].toarray()[:, 0]
        return Cells(cells) if cells.dtype.kind in "biuf" else Cells.listing(cells.tolist())

    def _array(self) -> Any:
        """X as an array. Integers are not converted, since large codes do not fit in floats."""
        X = self._X
        if isinstance(X, list | tuple):
            X = np.array(X, dtype=object)
        is_exact = type(X) is np.ndarray and X.dtype.kind in "OUTiu" and X.ndim == 2 and X.shape[1]
        self._X = X if is_exact else as_matrix(X, self._argument)
        return self._X


class Frame(Table):
    """A data frame of any library. `get(k)` gives column k, as the library's own type or a list.
    `numbers` is the whole frame as a matrix, if all its columns are numeric."""

    def __init__(
        self,
        get: Callable[[int], Any],
        n_rows: int,
        argument: str,
        labels: Sequence[Any],
        numbers: Matrix | None = None,
    ) -> None:
        super().__init__(numbers, argument, labels)
        self._get, self._shape = get, (n_rows, len(labels))
        if not labels:
            raise ValueError(
                f"{argument} has 0 feature(s) (shape={self._shape}) while a minimum of 1 is "
                "required. If it was read from a file, check the separator and the header."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def matrix(self, layout: str, single: bool = False) -> Matrix:
        numbers = self._stacked(range(self.shape[1])) if self._X is None else self._X
        return as_matrix(numbers, self._argument, layout, single)

    def unusual(self, columns: Sequence[int]) -> list[int]:
        if self._X is None:
            return [column for column in columns if _is_unusual(self.cells(column))]
        with np.errstate(all="ignore"):
            suspects = np.flatnonzero(np.isnan(np.ones(self.shape[0], self._X.dtype) @ self._X))
        return sorted(set(suspects.tolist()).intersection(columns)) if suspects.size else []

    def numbers(self, columns: Sequence[int]) -> Matrix:
        return self._stacked(columns) if self._X is None else super().numbers(columns)

    def _read(self, column: int) -> Cells:
        own = self._get(column)
        return Cells.listing(own) if isinstance(own, list) else read_cells(own) or Cells(own)


def _is_unusual(cells: Cells) -> bool:
    if cells.codes is not None or cells.values.dtype.kind in UNITS:
        return True
    return bool(cells.values.dtype.kind == "f" and np.isnan(cells.values).any())


def _pandas_frame(X: Any, argument: str) -> Frame:
    """Read a pandas frame by position, since its labels may repeat or be of any type."""
    kinds, numbers = X.dtypes.tolist(), None
    if kinds and all(getattr(kind, "fill_value", None) == 0 for kind in kinds):
        numbers = X.sparse.to_coo().tocsc()
    elif all(kind == np.float32 for kind in kinds):
        numbers = X.to_numpy()
    elif all(kind.kind in "biuf" for kind in kinds):
        numbers = X.to_numpy(dtype=np.float64, na_value=np.nan)
    return Frame(lambda column: X.iloc[:, column], len(X), argument, X.columns.tolist(), numbers)
