"""What one value is: missing, a number, a date, a duration, or a level."""

import datetime
import math
import re
from collections.abc import Hashable
from numbers import Number
from typing import Any

import numpy as np

from fastsvm._core.days import as_days

_DECIMAL = re.compile(r"-?(0|[1-9]\d{0,14})\.\d+")
_PART = r"(?:(-?\d+(?:\.\d+)?){})?"
_DURATION = re.compile("(-?)P(?=.){}{}(?:T{}{}{})?".format(*map(_PART.format, "WDHMS")))
_DAYS = 7, 1, 1 / 24, 1 / 1440, 1 / 86400


def is_missing(value: Any) -> bool:
    """None, NaN, NaT, or pandas' NA."""
    if value is None or isinstance(value, str | int):
        return value is None
    if isinstance(value, Number | np.datetime64):
        return bool(value != value)
    return type(value).__name__ in ("NAType", "NaTType")


def kind_of(value: Any) -> str:
    """Classify a value that is not missing: "text", "date", "duration", or "" for a number."""
    name = type(value).__name__
    if isinstance(value, str) or name == "Interval":
        return "text"
    if isinstance(value, datetime.date | np.datetime64) or name == "Period":
        return "date"
    is_duration = isinstance(value, datetime.timedelta | datetime.time | np.timedelta64)
    return "duration" if is_duration else ""


def as_level(value: Any) -> Hashable:
    """A value as a level: text, a number, or None for what is missing or blank."""
    if isinstance(value, str):
        return str(value) if value.strip() else None
    if is_missing(value):
        return None
    if isinstance(value, np.generic) and not kind_of(value):
        value = value.item()
    if isinstance(value, int):
        return value
    if not (isinstance(value, Number) and hasattr(value, "as_integer_ratio")):
        return str(value)
    number: Any = value
    if not math.isfinite(number):
        return str(float(number))
    return int(number) if number == int(number) else float(number)


def level_name(level: Hashable) -> str:
    return "(missing)" if level is None else str(level)


def spelling(level: Hashable) -> str | None:
    """A level's canonical text, which is the same for 3, "3" and "3.0"."""
    if isinstance(level, str) and _DECIMAL.fullmatch(level):
        level = as_level(float(level))
    return None if level is None else str(level).removesuffix(" 00:00:00")


def days(value: Any, unit: str) -> float:
    """A "date" or "duration" in days. NaN if it is missing, and infinity if it is of another
    kind."""
    if unit == "date" or not (isinstance(value, str) and value.strip()):
        return as_days(value, unit == "date")
    if match := _DURATION.fullmatch(value.strip()):
        sign, *parts = match.groups(0)
        return float(np.array(parts, float) @ _DAYS) * (-1 if sign else 1)
    try:
        return as_days(datetime.time.fromisoformat(value), False) if ":" in value else math.inf
    except ValueError:
        return math.inf
