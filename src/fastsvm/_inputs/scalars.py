"""Checking single numbers."""

from numbers import Integral, Real
from typing import Any


def number(
    name: str, value: Any, interval: str, words: tuple[str, ...] = (), integer: bool = False
) -> float | None:
    """A number in an interval written like "(0, 1]", or None for one of the `words`."""
    if isinstance(value, str) and value in words:
        return None
    low, high = map(float, interval[1:-1].split(","))
    numeric = type(value) is int or (
        not isinstance(value, bool) and isinstance(value, Integral if integer else Real)
    )
    if numeric:
        given = float(value)
        closed = (given == low and interval[0] == "[") or (given == high and interval[-1] == "]")
        if low < given < high or closed:
            return given
    wanted = [*map(repr, words), f"{'an integer' if integer else 'a number'} in {interval}"]
    kind = ValueError if numeric or (words and isinstance(value, str)) else TypeError
    raise kind(f"{name} must be {' or '.join(wanted)}, not {value!r}.")
