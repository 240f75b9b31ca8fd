"""Features chosen by index, name or mask."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from fastsvm._core.arrays import Indices


def default_names(indices: Iterable[int]) -> list[str]:
    return [f"x{index}" for index in indices]


def listed(indices: Indices, names: Sequence[str] | None) -> str:
    """Some columns, as a message names them."""
    shown = [repr(names[j]) if names else f"{j} (x{j})" for j in indices[:5]]
    more = f" and {indices.size - 5:,} more" * (indices.size > 5)
    return f"column{'s' * (indices.size > 1)} {', '.join(shown)}{more}"


def select_features(
    chosen: Any,
    width: int,
    names: Sequence[str] | None,
    argument: str = "features",
    wholes: Mapping[str, Sequence[int]] | None = None,
) -> Indices:
    """Positions in the order asked. None is everything; a negative index counts from the end.

    `wholes` has further names, each of which stands for some positions.
    """
    if chosen is None:
        return np.arange(width)
    if isinstance(chosen, slice):
        return np.arange(width)[chosen]
    items = [chosen] if isinstance(chosen, str) or not np.iterable(chosen) else list(chosen)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != width:
            raise ValueError(f"{argument} is a mask of {len(items)} entries for {width} columns.")
        return np.flatnonzero(items)

    places: dict[str, Sequence[int]] = {}
    counts: Counter[str] = Counter()
    if any(isinstance(item, str | tuple) for item in items):
        names = default_names(range(width)) if names is None else names
        places = {**(wholes or {}), **{name: (place,) for place, name in enumerate(names)}}
        counts = Counter(names)

    def locate(item: Any) -> Sequence[int]:
        item = str(item) if isinstance(item, tuple) else item
        if isinstance(item, str):
            if item not in places:
                from difflib import get_close_matches

                close = get_close_matches(item, list(places)[:50_000])
                hint = f" Close names: {close}." if close else ""
                raise ValueError(f"{argument} names {item!r}, which is not a column here.{hint}")
            if counts[item] > 1:
                raise ValueError(f"{argument} names {item!r}, which {counts[item]} columns share.")
            return places[item]
        if not isinstance(item, Integral):
            raise TypeError(f"{argument} must hold indices or names, not {item!r}.")
        if not -width <= int(item) < width:
            raise ValueError(f"{argument} has the index {item}, out of range for {width} columns.")
        return (int(item) % width,)

    return np.array([place for item in items for place in locate(item)], dtype=np.intp)
