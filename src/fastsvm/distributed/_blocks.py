"""Dask collections as blocks of rows, and sums over those blocks."""

import pickle
import uuid
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from fastsvm._inputs.data import Given
from fastsvm._inputs.matrices import is_lazy
from fastsvm._runtime.blas import serial_blas

try:
    import cloudpickle
    import dask.array
except ImportError:
    raise ImportError("fastsvm.distributed needs Dask: pip install 'dask[complete]'") from None

_FAN_IN = 8
_BOXES = np.empty(0, object)


class _Parcel:
    """Something that travels as one string of bytes. Dask would send its arrays apart and rebuild
    them at any address, but the kernels need them aligned."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(self.content))

    def __setstate__(self, state: bytes) -> None:
        self.content = pickle.loads(state)


class Blocks:
    """X and its vectors, cut at the same rows. Nothing is computed until a pass.

    They are kept as a Dask array with one object in each block: a dict of that block's parts.
    """

    def __init__(self, given: Given) -> None:
        if not is_lazy(given.X):
            raise TypeError(
                f"X must be a Dask array or data frame, not {type(given.X).__name__}. "
                "SmoothedSVC takes data in memory."
            )
        if given.y is None:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        X = whole_rows(given.X)
        vectors = {name: own for name, own in given._asdict().items() if own is not None}
        parts = {name: _like(X, own, name) for name, own in vectors.items() if name != "X"}
        self._boxes = _box({"X": X, **parts})

    def reduce(
        self, function: Callable[[int, Given], Any], merge: Callable[[Any, Any], Any]
    ) -> Any:
        """One pass. Results meet in a tree on the workers, in an order that is always the same."""
        results, gather = self._map(function), partial(_merge, merge)
        total = dask.array.reduction(
            results,
            _as_it_is,
            gather,
            combine=gather,
            keepdims=True,
            split_every=_FAN_IN,
            concatenate=False,
            dtype=object,
            meta=_BOXES,
        )
        return total.compute()[0].content

    def apply(self, place: int, function: Callable[[int, Given], Any]) -> Any:
        """On one block alone."""
        return self._map(function).blocks[place].compute()[0].content

    def _map(self, function: Callable[[int, Given], Any]) -> Any:
        places = dask.array.arange(self._boxes.size, chunks=1)
        name = f"fastsvm-{uuid.uuid4().hex}"  # or Dask would hash all that the function holds
        arguments = partial(_visit, _Parcel(function)), "i", places, "i", self._boxes, "i"
        return dask.array.blockwise(*arguments, name=name, meta=_BOXES, align_arrays=False)


def is_array(X: Any) -> bool:
    return isinstance(X, dask.array.Array)


def whole_rows(X: Any) -> Any:
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, not {X.ndim}.")
    return X.rechunk({1: -1}) if is_array(X) and X.numblocks[1] > 1 else X


def _like(X: Any, vector: Any, argument: str) -> Any:
    if not is_lazy(vector):
        vector = dask.array.from_array(np.asarray(vector), chunks=-1, name=False)
    if (
        is_array(X)
        and is_array(vector)
        and vector.ndim
        and not np.isnan(X.shape[0] + vector.shape[0])
    ):
        if vector.shape[0] != X.shape[0]:
            raise ValueError(f"X has {X.shape[0]} rows, but {argument} has {vector.shape[0]}.")
        vector = vector.rechunk({0: X.chunks[0]})
    if is_array(vector) and not vector.ndim:
        raise ValueError(f"{argument} must have an entry for each row.")
    _require_same_count(X, vector, argument)
    return vector


def _require_same_count(X: Any, vector: Any, argument: str) -> None:
    if X.npartitions != vector.npartitions:
        raise ValueError(
            f"X has {X.npartitions} blocks, but {argument} has {vector.npartitions}. Cut them "
            "at the same rows, for example by taking both from one data frame."
        )


def _box(parts: dict[str, Any]) -> Any:
    """Frames are optimised together, so that they share one read of only the columns used. The
    optimiser may then join partitions, which it must not do if an array is cut like them."""
    frames = {name: own for name, own in parts.items() if not is_array(own)}
    arrays = {name: own for name, own in parts.items() if is_array(own)}
    if frames:
        first, *rest = frames.values()
        pack = partial(_pack, list(frames))
        with dask.config.set({"optimization.tune.active": False}):
            boxed = first.map_partitions(pack, *rest, meta=_BOXES, align_dataframes=False)
        if not arrays:
            return dask.array.Array(
                boxed.dask, boxed.name, ((1,) * boxed.npartitions,), meta=_BOXES
            )
        _require_same_count(boxed, next(iter(arrays.values())), next(iter(arrays)))
        arrays[""] = boxed
    layout = [x for own in arrays.values() for x in (own, "ij"[: own.ndim])]
    count = next(iter(arrays.values())).npartitions
    return dask.array.blockwise(
        partial(_pack, list(arrays)),
        "i",
        *layout,
        adjust_chunks={"i": (1,) * count},
        align_arrays=False,
        meta=_BOXES,
    )


def _pack(names: list[str], *blocks: Any) -> Any:
    """Dask hands over a row of blocks as a list. The part with no name is a box already."""
    parts = {
        name: x[0] if isinstance(x, list) else x for name, x in zip(names, blocks, strict=True)
    }
    inner = parts.pop("", [{}])[0]
    return _boxed(parts | inner)


def _boxed(thing: Any) -> Any:
    box = np.empty(1, object)
    box[0] = thing
    return box


def _visit(function: _Parcel, places: Any, box: Any) -> Any:
    place = int(places[0])
    try:
        with serial_blas:
            given = Given(*map(box[0].get, Given._fields))
            return _boxed(_Parcel(function.content(place, given)))
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In block {place}: {error}") from None


def _as_it_is(box: Any, **_: Any) -> Any:
    return box


def _merge(merge: Callable[[Any, Any], Any], boxes: Any, **_: Any) -> Any:
    boxes = boxes if isinstance(boxes, list) else [boxes]
    present = [box[0].content for box in boxes if box[0].content is not None]
    return _boxed(_Parcel(reduce(merge, present) if present else None))
