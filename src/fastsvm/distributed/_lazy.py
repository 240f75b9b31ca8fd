"""A row-wise function of a Dask collection, as a lazy array."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array
import numpy as np

from fastsvm.distributed._blocks import is_array, whole_rows


class _FrameResult(dask.array.Array):  # type: ignore[misc]
    """An array that can be assigned to the frame that it came from.

    Dask cannot line an array up with a frame whose partitions its optimiser may change. But
    `assign` calls a value that is callable, and this one answers with itself as a series.
    """

    series: Any

    def __call__(self, frame: Any) -> Any:
        return self.series


def map_rows(function: Callable[[Any], Any], X: Any, meta: Any) -> Any:
    """Apply `function` lazily to each block of rows. `meta` is its result for no rows."""
    X, call = whole_rows(X), partial(_call, function)
    if is_array(X):
        layout = {"drop_axis": 1} if meta.ndim == 1 else {"chunks": (X.chunks[0], meta.shape[1:])}
        return X.map_blocks(call, meta=meta, **layout)
    array = X.map_partitions(call, meta=meta)
    if meta.ndim > 1:
        return array
    result = _FrameResult(array.dask, array.name, array.chunks, meta=meta)
    series = partial(_series, function)
    result.series = X.map_partitions(series, meta=_series(lambda _: meta, X._meta))
    return result


def _call(function: Callable[[Any], Any], block: Any) -> Any:
    """Dask inspects what it maps, and a compiled callable has no signature to show."""
    return function(block)


def _series(function: Callable[[Any], Any], block: Any) -> Any:
    import pandas as pd

    return pd.Series(np.asarray(function(block)), index=block.index)
