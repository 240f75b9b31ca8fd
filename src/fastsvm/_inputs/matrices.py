"""Where matrices enter: every dtype, layout and container becomes one of two plain forms."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats, Matrix, Sparse

Names: TypeAlias = Sequence[str] | None


def is_sparse(X: Any) -> bool:
    """Without importing SciPy: if nobody has, X cannot be one of its arrays."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(X))


def column_names(X: Any) -> tuple[str, ...] | None:
    """A data frame's column names, or a pandas row's, if they are all strings."""
    labels = getattr(X, "columns", None)
    if labels is None and hasattr(X, "iloc"):
        labels = X.index
    if labels is None:
        return None
    names = tuple(labels.tolist() if hasattr(labels, "tolist") else labels)
    return names if names and all(isinstance(name, str) for name in names) else None


def as_numbers(X: Any, argument: str = "X") -> Floats:
    """A contiguous float64 array of any shape. Missing values become NaN."""
    if type(X) is not np.ndarray or X.dtype != np.float64:
        X = _convert(X, argument)
    flags = X.flags
    numbers: Floats = X if flags.forc and flags.aligned else X.copy()
    return numbers


def as_matrix(X: Any, argument: str = "X", layout: str = "csc") -> Matrix:
    """A contiguous float64 array, or a canonical sparse one. The values are not checked here."""
    if type(X) is not np.ndarray and hasattr(X, "sparse") and X.ndim == 2:
        X = X.sparse.to_coo() if all(kind.fill_value == 0 for kind in X.dtypes) else X
    sparse = type(X) is not np.ndarray and is_sparse(X)
    if not sparse:
        X = as_numbers(X, argument)
    if X.ndim != 2:
        raise ValueError(
            f"{argument} must have two dimensions, not shape {X.shape}. Reshape your data with "
            "reshape(-1, 1) for a single feature or reshape(1, -1) for a single row."
        )
    if X.shape[1] == 0:
        raise ValueError(
            f"{argument} has 0 feature(s) (shape={X.shape}) while a minimum of 1 is required."
        )
    if max(X.shape) >= 2**31 - 1:
        raise ValueError(f"{argument} has shape {X.shape}; each side must be below 2**31 - 1.")
    return _canonical(X, argument, layout) if sparse else X


def reject_non_finite(X: Matrix, names: Names = None, argument: str = "X") -> None:
    """Raise, naming the place, if a value is NaN or infinite."""
    if isinstance(X, np.ndarray):
        X = np.atleast_2d(X)
        rows, columns = np.nonzero(~np.isfinite(X))
    else:
        X = X.tocoo()
        rows, columns = (axis[~np.isfinite(X.data)] for axis in X.coords)
    if rows.size:
        column = repr(names[columns[0]]) if names else columns[0]
        raise ValueError(
            f"{argument} holds NaN or infinity in row {rows[0]}, column {column} "
            f"({rows.size} such value(s) in all). Drop or impute them first."
        ) from None


class Columns(NamedTuple):
    """The columns that a model was fitted on."""

    width: int
    names: tuple[str, ...] | None

    def check(self, width: int, names: Names, owner: str) -> None:
        if names is not None and self.names is not None and names != self.names:
            unseen, missing = set(names) - set(self.names), set(self.names) - set(names)
            message = "The feature names should match those that were passed during fit.\n"
            if unseen:
                message += "Feature names unseen at fit time:\n" + _listed(unseen)
            if missing:
                message += "Feature names seen at fit time, yet now missing:\n" + _listed(missing)
            if not (unseen or missing):
                moved = {new for new, old in zip(names, self.names, strict=False) if new != old}
                message += "Feature names must be in the same order as they were in fit.\n"
                message += "Out of order:\n" + _listed(moved)
            raise ValueError(message)
        if width != self.width:
            raise ValueError(
                f"X has {width} features, but {owner} is expecting {self.width} features as input."
            )


def _listed(names: set[str]) -> str:
    shown = sorted(names)[:5] + ["..."] * (len(names) > 5)
    return "".join(f"- {name}\n" for name in shown)


def _convert(X: Any, argument: str) -> Floats:
    if hasattr(X, "dask"):
        raise TypeError(f"{argument} is a Dask collection. Use fastsvm.distributed, or compute it.")
    if hasattr(X, "iloc") and X.ndim == 2 and all(kind.kind in "biuf" for kind in X.dtypes):
        return np.asarray(X.to_numpy(dtype=np.float64, na_value=np.nan))
    if hasattr(X, "schema") and hasattr(X, "get_column"):  # polars would turn dates into numbers
        for name, kind in X.schema.items():
            if kind.is_temporal():
                raise ValueError(f"Column {name!r} of {argument} holds {kind}, not numbers.")
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"{argument} is not a rectangular array: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {argument} must be real.")
    if array.dtype.kind in "OUST" and array.ndim in (1, 2):
        cells = np.array(X, dtype=object) if isinstance(X, list | tuple) else array.astype(object)
        array = _parse_objects(np.atleast_2d(cells), column_names(X), argument).reshape(array.shape)
    elif array.dtype.kind not in "biuf":
        what = type(X).__name__ if array.ndim == 0 else array.dtype
        raise TypeError(f"{argument} must be an array of numbers, not {what}.")
    with np.errstate(over="ignore"):
        array = array.astype(np.float64, copy=False)
    return np.where(X.mask, np.nan, array) if hasattr(X, "filled") else array


def _parse_objects(cells: Any, names: Names, argument: str) -> Floats:
    numbers = np.empty(cells.shape)
    for j, column in enumerate(cells.T):
        place = f"Column {repr(names[j]) if names else j} of {argument}"
        for i, cell in enumerate(column):
            if isinstance(cell, str | bytes):
                raise ValueError(
                    f"{place} holds text, such as {cell[:40]!r}. Encode it as numbers."
                )
            try:
                numbers[i, j] = np.nan if is_missing(cell) else float(cell)
            except TypeError as error:
                raise TypeError(f"{place} is not numeric: {error}") from None
            except OverflowError:
                numbers[i, j] = np.inf
    return numbers


def is_missing(value: Any) -> bool:
    """None, NaN, or one of pandas' markers."""
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _canonical(X: Sparse, argument: str, layout: str) -> Sparse:
    from fastsvm._inputs.sparse import checked

    X = checked(X, argument)
    if X.dtype.kind not in "biuf":
        raise ValueError(f"Complex data not supported: {argument} must be real, not {X.dtype}.")
    shared = X.format == layout
    X = X.asformat(layout)
    data = np.require(X.data, np.float64, ["C", "A"])
    arrays = data, *map(np.ascontiguousarray, (X.indices, X.indptr))
    X = type(X)(arrays, shape=X.shape)
    if not X.has_canonical_format:
        X = X.copy() if shared else X
        X.sum_duplicates()
    return X
