"""Structural checks on SciPy's sparse formats.

SciPy's own conversions trust the index arrays, and a wrong index there crashes the interpreter.
"""

from typing import Any

import numpy as np
from scipy import sparse

from fastsvm._core.arrays import Sparse


def checked(X: Sparse, argument: str) -> Sparse:
    """The same matrix as a sound CSR or CSC array, which may share its memory."""
    try:
        if X.format in ("csr", "csc", "bsr"):
            return _compressed(X)
        if X.format == "dia":
            _require(X.data.ndim == 2 and len(X.data) == X.offsets.size, "offsets do not fit data")
            return sparse.dia_array((X.data, X.offsets), shape=X.shape).tocsr()
        return _from_entries(*_entries(X), X.shape)
    except (ValueError, OverflowError, TypeError, IndexError) as error:
        raise ValueError(f"{argument} is a malformed {X.format} sparse array: {error}.") from None


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _indices(indices: Any, bound: int) -> Any:
    indices = np.asarray(indices)
    _require(indices.ndim == 1 and (indices.dtype.kind in "iu" or not indices.size), "bad indices")
    in_range = not indices.size or (indices.min() >= 0 and indices.max() < bound)
    _require(in_range, f"an index lies outside 0 to {bound - 1}")
    return indices if indices.dtype in (np.int32, np.int64) else indices.astype(np.int64)


def _values(data: Any) -> Any:
    data = np.asarray(data)
    return data.astype(np.float64, copy=False) if data.dtype.kind in "biuf" else data


def _compressed(X: Sparse) -> Sparse:
    block = X.data.shape[1:]
    _require(len(block) == 2 * (X.format == "bsr") and 0 not in block, "data has the wrong shape")
    major, minor = X.shape[::-1] if X.format == "csc" else X.shape
    if block:
        _require(major % block[0] == minor % block[1] == 0, "the blocks do not tile it")
        major, minor = major // block[0], minor // block[1]
    starts = _indices(X.indptr, min(len(X.data), len(X.indices)) + 1)
    _require(starts.size == major + 1 and starts[0] == 0, "indptr does not fit the shape")
    _require(np.all(starts[1:] >= starts[:-1]), "indptr decreases")
    arrays = _values(X.data[: starts[-1]]), _indices(X.indices[: starts[-1]], minor), starts
    result = getattr(sparse, f"{X.format}_array")(arrays, shape=X.shape)
    return result.tocsr() if block else result


def _entries(X: Sparse) -> tuple[Any, Any, Any]:
    if X.format == "coo":
        return X.data, X.row, X.col
    if X.format == "lil":
        counts = [len(row) for row in X.rows]
        _require(counts == [len(row) for row in X.data], "rows and data differ in length")
        values, columns = ([x for row in part for x in row] for part in (X.data, X.rows))
        return values, np.repeat(np.arange(len(counts)), counts), columns
    return list(X.values()), [key[0] for key in X.keys()], [key[1] for key in X.keys()]  # noqa: SIM118


def _from_entries(data: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Sparse:
    places = _indices(rows, shape[0]), _indices(columns, shape[1])
    return sparse.coo_array((_values(data), places), shape=shape).tocsc()
