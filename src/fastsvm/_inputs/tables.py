"""X as the user has it, column by column: a data frame, read through narwhals, or a plain array."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Matrix
from fastsvm._inputs.matrices import as_matrix, is_lazy, is_missing, is_sparse, parse_cells

_PLAIN = np.ndarray, list, tuple


def as_table(X: Any, argument: str = "X") -> "Table":
    if isinstance(X, _PLAIN) or is_sparse(X) or is_lazy(X):
        return Table(X, argument)
    import narwhals.stable.v2 as nw

    labels = None
    if nw.dependencies.is_pandas_dataframe(X):  # whose labels may repeat, or be of any type
        labels = X.columns.tolist()
        if all(kind.kind in "biuf" for kind in X.dtypes.tolist()):
            return Table(_pandas_numbers(X), argument, labels)
        X = X.set_axis([str(place) for place in range(len(labels))], axis=1)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame. Collect it first.")
    if isinstance(frame, nw.DataFrame):
        return _Frame(frame, argument, frame.columns if labels is None else labels)
    return Table(X, argument)


def row_index(X: Any) -> Any:
    """A pandas object's index, or None."""
    if X is None or isinstance(X, _PLAIN) or is_sparse(X):
        return None
    from narwhals import dependencies

    return (
        X.index if dependencies.is_pandas_dataframe(X) or dependencies.is_pandas_series(X) else None
    )


def plain_label(label: Any) -> Hashable:
    """A string, a whole number, or a tuple of those, which a model file can hold."""
    if isinstance(label, tuple | list):
        return tuple(map(plain_label, label))
    return int(label) if isinstance(label, Integral) else str(label)


def _pandas_numbers(X: Any) -> Matrix:
    if X.shape[1] and all(getattr(kind, "fill_value", None) == 0 for kind in X.dtypes.tolist()):
        return X.sparse.to_coo()
    return X.to_numpy(dtype=np.float64, na_value=np.nan)


class Table:
    """A plain array, dense or sparse. It has no text unless a column is asked for as levels."""

    def __init__(self, X: Any, argument: str, labels: Sequence[Any] | None = None) -> None:
        self._X, self._argument = X, argument
        self._factors: dict[int, tuple[list[Any], Indices]] = {}
        if labels is not None and set(map(type, labels)) != {str}:
            labels = list(map(plain_label, labels))
        self.labels = tuple(labels) if labels else None

    def place(self, column: int) -> str:
        """The column, as a message names it."""
        return f"Column {self.labels[column] if self.labels else column!r} of {self._argument}"

    def matrix(self, layout: str) -> Matrix:
        """All the columns as numbers."""
        return as_matrix(self._X, self._argument, layout)

    def text_columns(self) -> list[int]:
        return []

    def declared(self, column: int) -> list[Any] | None:
        """The categories that the column's type lists, in order."""
        return None

    def factorised(self, column: int) -> tuple[list[Any], Indices]:
        """The column's distinct values, and each row's place among them."""
        if column not in self._factors:
            cells = self._cells(column)
            try:
                places = {value: place for place, value in enumerate(dict.fromkeys(cells))}
            except TypeError as error:
                raise TypeError(
                    f"{self.place(column)} holds neither numbers nor text: {error}"
                ) from None
            codes = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
            self._factors[column] = list(places), codes
        return self._factors[column]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._array().shape)

    def is_numeric(self) -> bool:
        X = self._array()
        return X.dtype.kind in "biuf" or not any(isinstance(cell, str) for cell in X.flat)

    def numbers(self, columns: list[int]) -> Matrix:
        X = self._array()
        if X.dtype.kind in "biuf":
            return X[:, columns].astype(np.float64, copy=False)
        parsed = [parse_cells(X[:, column].tolist(), self.place(column)) for column in columns]
        return np.reshape(parsed, (len(columns), len(X))).T

    def _cells(self, column: int) -> list[Any]:
        X = self._array()
        cells = X[:, column] if isinstance(X, np.ndarray) else X[:, [column]].toarray()[:, 0]
        return cells.tolist()  # type: ignore[no-any-return]

    def _array(self) -> Any:
        X = self._X
        if isinstance(X, list | tuple):
            X = np.array(X, dtype=object)
        is_text = type(X) is np.ndarray and X.dtype.kind in "OUT" and X.ndim == 2
        self._X = X if is_text else as_matrix(X, self._argument)
        return self._X


class _Frame(Table):
    def __init__(self, frame: Any, argument: str, labels: Sequence[Any]) -> None:
        super().__init__(frame, argument, labels)
        self._keys, self._kinds = frame.columns, frame.schema.dtypes()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._X.shape)

    def matrix(self, layout: str) -> Matrix:
        return as_matrix(self.numbers(list(range(self.shape[1]))), self._argument)

    def text_columns(self) -> list[int]:
        """A categorical of numbers is a number."""
        return [
            column
            for column, kind in enumerate(self._kinds)
            if not (kind.is_numeric() or kind.is_boolean() or kind.is_temporal())
            and (
                str(kind) == "String"
                or any(isinstance(value, str) for value in self.declared(column) or ())
                or any(isinstance(value, str) for value in self.factorised(column)[0])
            )
        ]

    def declared(self, column: int) -> list[Any] | None:
        """A polars Categorical lists the values of other columns too, so only its Enum counts."""
        kind = type(self._kinds[column]).__name__
        if kind == "Enum":
            return list(self._kinds[column].categories)
        if kind == "Categorical" and not self._X.implementation.is_polars():
            return list(self._X[self._keys[column]].cat.get_categories().to_list())
        return None

    def numbers(self, columns: list[int]) -> Floats:
        numbers = np.empty((self.shape[0], len(columns)), order="F")
        for out, column in zip(numbers.T, columns, strict=True):
            kind, series = self._kinds[column], self._X[self._keys[column]]
            if kind.is_temporal():
                raise ValueError(
                    f"{self.place(column)} holds {type(kind).__name__} values, not numbers. Turn "
                    "them into numbers, such as days since a start, or drop the column."
                )
            if (kind.is_integer() or kind.is_float() or kind.is_boolean()) and (
                values := series.to_numpy()
            ).dtype.kind in "biuf":
                out[:] = values
            else:
                distinct, codes = self.factorised(column)
                out[:] = parse_cells(distinct, self.place(column))[codes]
        return numbers

    def _cells(self, column: int) -> list[Any]:
        series = self._X[self._keys[column]]
        cells: list[Any] = series.to_list()
        if series.null_count():  # each NaN would count as a value of its own
            return [None if is_missing(cell) else cell for cell in cells]
        return cells
