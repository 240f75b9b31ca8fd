"""Dask collections as blocks of rows, and sums over those blocks."""

import pickle
import uuid
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from fastsvm._inputs.data import Given
from fastsvm._inputs.matrices import is_lazy
from fastsvm._inputs.tables import as_vector
from fastsvm._runtime.blas import serial_blas

try:
    import cloudpickle
    import dask.array
    from dask.base import get_scheduler

    from fastsvm.distributed._graph import cut_into_jobs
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

    They are kept as a graph, optimised once, that gives a dict of each block's parts.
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
        lengths = cache(partial(_lengths, X))
        vectors = {name: own for name, own in given._asdict().items() if own is not None}
        parts = {name: _like(X, lengths, own, name) for name, own in vectors.items() if name != "X"}
        boxes = _box({"X": X, **parts})
        keys, self.count = boxes.__dask_keys__(), boxes.npartitions
        self._graph, jobs = cut_into_jobs(dict(dask.optimize(boxes)[0].__dask_graph__()), keys)
        self._jobs = [(_Parcel(job), job.inputs) for job in jobs]
        self._get = get_scheduler(collections=[boxes])

    def reduce(self, function: Callable[[Given], Any], merge: Callable[[Any, Any], Any]) -> Any:
        """Apply `function` to each block, and merge the results on the workers in a fixed order."""
        name, graph = f"fastsvm-{uuid.uuid4().hex}", dict(self._graph)
        graph[name] = _Parcel((function, merge))
        keys = [(f"{name}-0", place) for place in range(len(self._jobs))]
        for key, (job, inputs) in zip(keys, self._jobs, strict=True):
            graph[key] = (partial(_visit, job), name, *inputs)
        while len(keys) > 1:
            parts, depth = [keys[k : k + _FAN_IN] for k in range(0, len(keys), _FAN_IN)], len(keys)
            keys = [(f"{name}-{depth}", place) for place in range(len(parts))]
            graph |= {
                key: (partial(_merge, merge), *own) for key, own in zip(keys, parts, strict=True)
            }
        return self._get(graph, keys)[0].content


def is_array(X: Any) -> bool:
    return isinstance(X, dask.array.Array)


def whole_rows(X: Any) -> Any:
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, not {X.ndim}.")
    return X.rechunk({1: -1}) if is_array(X) and X.numblocks[1] > 1 else X


def _lengths(X: Any) -> tuple[int, ...]:
    """The number of rows in each block. Unless X knows them, that costs a pass."""
    if is_array(X) and not np.isnan(X.shape[0]):
        return tuple(X.chunks[0])
    count = _box({"X": X}).map_blocks(_count_rows, meta=np.empty(0, np.intp))
    return tuple(count.compute().tolist())


def _count_rows(box: Any) -> Any:
    return np.array([box[0]["X"].shape[0]])


def _like(X: Any, lengths: Callable[[], tuple[int, ...]], vector: Any, argument: str) -> Any:
    """Chunk a vector like X. If lengths are unknown but the numbers of blocks agree, it is assumed
    to match already."""
    if not is_lazy(vector):
        vector = dask.array.from_array(np.asarray(as_vector(vector)), chunks=-1, name=False)
    if is_array(vector) and not vector.ndim:
        raise ValueError(f"{argument} must have an entry for each row.")
    are_known = is_array(X) and is_array(vector) and not np.isnan(X.shape[0] + vector.shape[0])
    if not are_known and X.npartitions == vector.npartitions:
        return vector
    if not is_array(vector):
        vector = vector.to_dask_array(lengths=True)
    elif np.isnan(vector.shape[0]):
        vector = vector.copy().compute_chunk_sizes()
    if vector.shape[0] != sum(lengths()):
        raise ValueError(f"X has {sum(lengths())} rows, but {argument} has {vector.shape[0]}.")
    return vector.rechunk({0: lengths()})


def _require_same_count(X: Any, vector: Any, argument: str) -> None:
    if X.npartitions != vector.npartitions:
        raise ValueError(
            f"X has {X.npartitions} blocks, but {argument} has {vector.npartitions}. Cut them "
            "at the same rows, for example by taking both from one data frame."
        )


def _box(parts: dict[str, Any]) -> Any:
    """A Dask array with one "box" for each block: an object array that holds a dict of its parts.

    Frames are optimised together, so that they share one read of only the columns used. The
    optimiser may then join partitions, which it must not do if an array is chunked like them.
    """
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
    """Put one block's parts in a box. Dask passes a 2-D block inside a list, and the part named ""
    is a box already."""
    parts = {
        name: x[0] if isinstance(x, list) else x for name, x in zip(names, blocks, strict=True)
    }
    inner = parts.pop("", [{}])[0]
    return _boxed(parts | inner)


def _boxed(thing: Any) -> Any:
    box = np.empty(1, object)
    box[0] = thing
    return box


def _visit(job: _Parcel, work: _Parcel, *inputs: Any) -> _Parcel:
    (function, merge), total = work.content, _Parcel(None)
    for place, box in job.content.compute(inputs):
        try:
            with serial_blas:
                own = _Parcel(function(Given(*map(box[0].get, Given._fields))))
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"In block {place}: {error}") from None
        total = _merge(merge, total, own)
    return total


def _merge(merge: Callable[[Any, Any], Any], *parcels: _Parcel) -> _Parcel:
    present = [own.content for own in parcels if own.content is not None]
    return _Parcel(reduce(merge, present) if present else None)
