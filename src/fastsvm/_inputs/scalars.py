"""Checking single numbers."""

from numbers import Integral, Real
from typing import Any


def number(
    name: str, value: Any, interval: str, words: tuple[str, ...] = (), integer: bool = False
) -> float | None:
    """A number in an interval written like "(0, 1]", or None for one of the `words`."""
    if isinstance(value, str) and value in words:
        return None
    wanted = " or ".join(
        [*map(repr, words), f"{'an integer' if integer else 'a number'} in {interval}"]
    )
    message = f"{name} must be {wanted}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral if integer else Real):
        raise ValueError(message) if words and isinstance(value, str) else TypeError(message)
    low, high = map(float, interval[1:-1].split(","))
    given = float(value)
    closed = (given == low and interval[0] == "[") or (given == high and interval[-1] == "]")
    if not (low < given < high or closed):
        raise ValueError(message)
    return given
