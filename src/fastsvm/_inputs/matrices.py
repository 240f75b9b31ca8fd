"""Where matrices enter: every dtype, layout and container becomes one of two plain forms."""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats, Matrix, Sparse
from fastsvm._inputs.values import is_missing, kind_of

Names: TypeAlias = Sequence[str] | None

_DOUBLE = np.dtype(np.float64)


def is_sparse(X: Any) -> bool:
    """Whether X is a SciPy sparse array, without importing SciPy."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(X))


def _is_pydata_sparse(X: Any) -> bool:
    kind = getattr(sys.modules.get("sparse"), "SparseArray", None)
    return kind is not None and isinstance(X, kind)


def is_lazy(X: Any) -> bool:
    """Whether X is a Dask collection, without importing Dask."""
    base = sys.modules.get("dask.base")
    return base is not None and isinstance(X, base.DaskMethodsMixin)


def is_masked(X: Any) -> bool:
    return "numpy.ma" in sys.modules and isinstance(X, np.ma.MaskedArray)


def as_numbers(X: Any, argument: str = "X") -> Floats:
    """A contiguous float64 array of any shape. Missing values become NaN."""
    if type(X) is not np.ndarray or X.dtype != _DOUBLE:
        X = _convert(X, argument)
    flags = X.flags
    numbers: Floats = X if flags.forc and flags.aligned else X.copy()
    return numbers


def as_matrix(X: Any, argument: str = "X", layout: str = "csc", single: bool = False) -> Matrix:
    """A contiguous float64 array, or a canonical sparse one. The values are not checked here.

    With `single`, a float32 array stays in single precision.
    """
    if type(X) is not np.ndarray and _is_pydata_sparse(X):
        X = X.to_scipy_sparse() if X.ndim == 2 and X.fill_value == 0 else X.todense()
    sparse = type(X) is not np.ndarray and is_sparse(X)
    if single and type(X) in (np.ndarray, np.memmap) and X.dtype == np.float32:
        X = np.asarray(X) if X.flags.forc and X.flags.aligned else np.array(X)
    elif not sparse:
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


def _convert(X: Any, argument: str) -> Floats:
    if is_lazy(X):
        raise TypeError(f"{argument} is a Dask collection. Use fastsvm.distributed, or compute it.")
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"{argument} is not a rectangular array: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {argument} must be real.")
    if array.dtype.kind in "OUST" and array.ndim in (1, 2):
        cells = np.array(X, dtype=object) if isinstance(X, list | tuple) else array.astype(object)
        columns = enumerate(np.atleast_2d(cells).T)
        parsed = [parse_cells(column, f"Column {j} of {argument}") for j, column in columns]
        array = np.transpose(parsed).reshape(array.shape)
    elif array.dtype.kind not in "biuf":
        what = type(X).__name__ if array.ndim == 0 else array.dtype
        raise TypeError(f"{argument} must be an array of numbers, not {what}.")
    with np.errstate(over="ignore"):
        array = array.astype(np.float64, copy=False)
    return np.where(X.mask, np.nan, array) if is_masked(X) else array


def parse_cells(cells: Sequence[Any], place: str) -> Floats:
    """`place` names the column for a message."""
    numbers = np.empty(len(cells))
    for i, cell in enumerate(cells):
        if isinstance(cell, str | bytes):
            raise ValueError(
                f"{place} holds text, such as {cell[:40]!r}, where numbers are expected. To fit "
                "on its levels, pass a data frame or list it in categorical."
            )
        if not (isinstance(cell, float | int) or is_missing(cell)) and kind_of(cell):
            raise ValueError(f"{place} holds {str(cell)[:40]!r}, where numbers are expected.")
        try:
            numbers[i] = np.nan if is_missing(cell) else float(cell)
        except TypeError as error:
            raise TypeError(f"{place} is not numeric: {error}") from None
        except OverflowError:
            numbers[i] = np.inf
    return numbers


def _canonical(X: Sparse, argument: str, layout: str) -> Sparse:
    from fastsvm._inputs.sparse import checked

    X = checked(X, argument)
    if X.dtype.kind not in "biuf":
        raise ValueError(f"Complex data not supported: {argument} must be real, not {X.dtype}.")
    shared = X.format == layout
    X = X.asformat(layout)
    arrays = X.data.astype(np.float64, copy=False), X.indices, X.indptr
    X = type(X)(tuple(np.require(array, None, ["C", "A"]) for array in arrays), shape=X.shape)
    if not X.has_canonical_format:
        X = X.copy() if shared else X
        X.sum_duplicates()
    return X
