"""Dask collections as blocks of rows, and sums over those blocks."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Labels
from fastsvm._fitting.design import Batch, Moments
from fastsvm._inputs.data import Data
from fastsvm._inputs.matrices import Columns
from fastsvm._runtime.threads import serial_blas

try:
    import dask
    import dask.array
except ImportError:
    raise ImportError("fastsvm.distributed needs Dask: pip install 'dask[complete]'") from None

_FAN_IN = 8


class Blocks:
    """X, y and sample weights, cut at the same rows. Nothing is computed until a pass."""

    def __init__(self, X: Any, y: Any, sample_weight: Any) -> None:
        if not hasattr(X, "to_delayed"):
            raise TypeError(
                f"X must be a Dask array or data frame, not {type(X).__name__}. "
                "SmoothedSVC takes data in memory."
            )
        if y is None:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        X = whole_rows(X)
        self._parts = list(
            zip(_split(X), _like(X, y, "y"), _like(X, sample_weight, "sample_weight"), strict=True)
        )

    def reduce(self, function: Callable[[int, Data], Any], merge: Callable[[Any, Any], Any]) -> Any:
        """One pass. Results meet in a tree on the workers, in an order that is always the same."""
        visit = dask.delayed(partial(_visit, function))
        level = [visit(place, *part) for place, part in enumerate(self._parts)]
        gather = dask.delayed(partial(_merge, merge))
        while len(level) > 1:
            level = [
                gather(*level[start : start + _FAN_IN]) for start in range(0, len(level), _FAN_IN)
            ]
        return level[0].compute()

    def apply(self, place: int, function: Callable[[int, Data], Any]) -> Any:
        """On one block alone."""
        return dask.delayed(partial(_visit, function))(place, *self._parts[place]).compute()


def whole_rows(X: Any) -> Any:
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, not {X.ndim}.")
    return X.rechunk({1: -1}) if isinstance(X, dask.array.Array) and X.numblocks[1] > 1 else X


def _split(collection: Any) -> list[Any]:
    # Optimised apart, X and y would compute what they share twice, and be cut at different rows.
    blocks = collection.to_delayed(optimize_graph=False)
    return blocks if isinstance(blocks, list) else blocks.ravel().tolist()


def _like(X: Any, vector: Any, argument: str) -> list[Any]:
    is_array = isinstance(X, dask.array.Array)
    count = X.numblocks[0] if is_array else X.npartitions
    if vector is None:
        return [None] * count
    if not hasattr(vector, "to_delayed"):
        vector = dask.array.from_array(np.asarray(vector), chunks=-1)
    arrays = is_array and isinstance(vector, dask.array.Array) and vector.ndim
    if arrays and not np.isnan(X.shape[0] + vector.shape[0]):
        if vector.shape[0] != X.shape[0]:
            raise ValueError(f"X has {X.shape[0]} rows, but {argument} has {vector.shape[0]}.")
        vector = vector.rechunk({0: X.chunks[0]})
    if len(blocks := _split(vector)) != count:
        raise ValueError(
            f"X has {count} blocks, but {argument} has {len(blocks)}. Cut them at the same rows, "
            "for example by taking both from one data frame."
        )
    return blocks


def _visit(function: Callable[[int, Data], Any], place: int, X: Any, y: Any, weight: Any) -> Any:
    try:
        data = Data.of(X, y, weight)
        with data.naming_bad_values(), serial_blas:
            return function(place, data) if data.frequency.any() else None
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In block {place}: {error}") from None


def _merge(merge: Callable[[Any, Any], Any], *results: Any) -> Any:
    present = [result for result in results if result is not None]
    return reduce(merge, present) if present else None


def add(first: Any, second: Any) -> Any:
    """Lists and named tuples add field by field, and moments merge."""
    if isinstance(first, Moments):
        return first.merged(second)
    if isinstance(first, list | tuple):
        fields = [add(*pair) for pair in zip(first, second, strict=True)]
        return fields if isinstance(first, list) else type(first)(*fields)
    return first + second


class ClassMoments(NamedTuple):
    """What a first pass learns."""

    columns: Columns
    labels: Labels
    moments: dict[Any, Moments]  # by label
    richest: tuple[int, float, int]  # a block's classes, the rows of its rarest, and its place

    @classmethod
    def of(cls, place: int, data: Data) -> Self:
        labels = np.unique(data.labels[data.frequency > 0])
        ones = np.ones(data.labels.size)
        batch = Batch(data.X, ones, ones, ones)
        rows = batch.rows()
        moments = {
            label: Moments.of(
                batch._replace(frequency=data.frequency * (data.labels == label)), rows
            )
            for label in labels.tolist()
        }
        richest = labels.size, min(own.mass for own in moments.values()), place
        return cls(Columns(data.X.shape[1], data.names), labels, moments, richest)

    def merged(self, other: Self) -> Self:
        self.columns.check(*other.columns, "an earlier block")
        if (self.labels.dtype.kind in "UO") != (other.labels.dtype.kind in "UO"):
            raise ValueError(
                "Unknown label type: y has strings in some blocks and numbers in others."
            )
        moments = self.moments | {
            label: self.moments[label].merged(own) if label in self.moments else own
            for label, own in other.moments.items()
        }
        labels = np.union1d(self.labels, other.labels)
        return type(self)(self.columns, labels, moments, max(self.richest, other.richest))
