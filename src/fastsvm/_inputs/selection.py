"""Features chosen by index, name or mask."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from fastsvm._core.arrays import Indices
from fastsvm._inputs.cells import is_instance
from fastsvm._inputs.tables import plain_label


def default_names(indices: Iterable[int]) -> list[str]:
    return [f"x{index}" for index in indices]


def same_term(name: str, known: Iterable[Any]) -> Any:
    """The known term that `name` means, ignoring spaces, backticks and the order of factors. If
    there is none, `name` itself."""

    def parts(text: Any) -> list[str]:
        return sorted(str(text).replace(" ", "").replace("`", "").split(":"))

    if not {"(", ":", "`"}.intersection(name):
        return name
    return next((own for own in known if parts(own) == parts(name)), name)


def by_name(given: Any) -> Any:
    """A pandas Series as a dict keyed by its index, or as a list if the index is 0, 1, 2, ..."""
    if not is_instance(given, "pandas", "Series"):
        return given
    if (labels := given.index.tolist()) == list(range(len(labels))):
        return given.tolist()
    return {str(plain_label(label)): own for label, own in zip(labels, given.tolist(), strict=True)}


def marked(chosen: Any) -> Any:
    """A pandas Series of Booleans as the names that it marks."""
    if is_instance(chosen, "pandas", "Series") and chosen.dtype.kind == "b":
        chosen = by_name(chosen)
        return [name for name, own in chosen.items() if own] if type(chosen) is dict else chosen
    return chosen


def name_columns(indices: Indices, names: Sequence[str] | None) -> str:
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
    by_term: bool = False,
) -> Indices:
    """Positions in the order asked. None is everything; a negative index counts from the end.

    `wholes` maps further names, such as those of terms, to their positions. A name can be both a
    feature's and a term's, as for a column with gaps; it means the term only if `by_term` is set.
    """
    if chosen is None:
        return np.arange(width)
    if isinstance(chosen := marked(chosen), slice):
        return np.arange(width)[chosen]
    items = [chosen] if isinstance(chosen, str) or not np.iterable(chosen) else list(chosen)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != width:
            raise ValueError(f"{argument} is a mask of {len(items)} entries for {width} columns.")
        return np.flatnonzero(items)

    places: dict[str, Sequence[int]] = {}
    counts: Counter[str] = Counter()
    if any(isinstance(item, str | tuple | list) for item in items):
        names = default_names(range(width)) if names is None else names
        places = {**(wholes or {}), **{name: (place,) for place, name in enumerate(names)}}
        places |= (wholes or {}) if by_term else {}
        counts = Counter(names)

    def locate(item: Any) -> Sequence[int]:
        item = str(plain_label(item)) if isinstance(item, tuple | list) else item
        if isinstance(item, str):
            if item not in places and (item := same_term(item, places)) not in places:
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
