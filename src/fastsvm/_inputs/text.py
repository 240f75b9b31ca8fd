"""Checks for text columns that hold dates, numbers or identifiers, and for near-duplicate
levels."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence, Set

from fastsvm._inputs.messages import warn
from fastsvm._inputs.values import days, level_name

FEW = 10  # up to this many distinct dates, digit strings or identifiers pass as levels

_SIGN = r"(?:[-+\u2212($£€¥₹₩₽\s]|[A-Z]{3} )*"
_NUMBER = re.compile(rf"{_SIGN}[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?(?:[)%$£€¥₹₩₽\s]| [A-Z]{{3}})*")

_DAY, _MONTH, _YEAR = r"(?:[0-2]?\d|3[01])(?:st|nd|rd|th)?", r"(?:0?\d|1[0-2])", r"[12]\d\d\d"
_WORD = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
_DATES = (
    rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
    rf"{_DAY}[-/.] ?{_DAY}[-/.] ?{_YEAR}|{_DAY}/{_DAY}/\d\d|(?=.{{8}}){_DAY}[-.]{_DAY}[-.]\d\d",
    rf"{_YEAR}[-/](?:0\d|1[0-2])|{_MONTH}/{_YEAR}",
    rf"(?:{_DAY}[-/. ]*)?{_WORD}[-/, ]*(?:{_YEAR}|\d\d)|{_YEAR}[-/ ]{_WORD}[-/ ]{_DAY}",
    rf"{_WORD}[-/ ]+{_DAY}(?: {_CLOCK})?[-/, ]+(?:{_YEAR}|\d\d)",
    rf"{_YEAR}\s?[年년]\s?{_MONTH}\s?[月월](?:\s?{_DAY}\s?[日일])?",
)
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}}\.?,? )?(?:{'|'.join(_DATES)})(?:[T, ]+{_CLOCK}.{{0,12}})?", re.IGNORECASE
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ].+)?")


def are_iso_dates(values: Iterable[Hashable]) -> bool:
    texts = (str(value).strip() for value in values)
    return all(_ISO.fullmatch(text) and days(text, "date") < math.inf for text in texts)


def check_dates(place: str, values: Sequence[Hashable], quiet: bool) -> bool:
    """Whether the values are mostly dates written as text. Up to `FEW` are accepted as levels, with
    a warning unless `quiet`; more raise ValueError."""
    dates = [value for value in values if _DATE.fullmatch(str(value).strip()[:80])]
    if not _are_most(dates, values):
        return False
    odd = next((f", and {str(x)[:40]!r}" for x in values if not _DATE.fullmatch(str(x))), "")
    found = f"{place} holds dates written as text, such as {str(dates[0])[:40]!r}{odd}."
    how = "with pandas.to_datetime and its format=, or parse_dates= in read_csv"
    if len(values) > FEW:
        raise ValueError(
            f"{found} Parse them {how}. To use them as levels, list it in categorical."
        )
    if not quiet:
        warn(f"{found} Each is taken as a level. To count days instead, parse them {how}.")
    return True


def refuse_numbers(place: str, values: Sequence[Hashable], blank: str | None) -> None:
    """Raise if the values are mostly numbers written as text. Strings of digits pass as codes if
    they are few, all of one length above 3, or padded with zeros."""
    numbers = [value for value in values if _NUMBER.fullmatch(str(value))]
    if not _are_most(numbers, values):
        return
    texts = list(map(str, numbers))
    odd = next((value for value in values if not _NUMBER.fullmatch(str(value))), blank)
    if all(text.replace(" ", "").isdigit() for text in texts):
        padded = any(len(text) > 1 and text[0] == "0" for text in texts)
        even = len(set(map(len, texts))) == 1 and len(texts[0]) > 3
        if padded or (not blank and (even or len(texts) <= FEW)):
            return
    shown = next((text for text in texts if not text.isdigit()), texts[0])
    found = f"holds numbers written as text, such as {shown[:40]!r}"
    if odd:
        found = f"holds text, such as {str(odd)[:40]!r}, among numbers such as {shown[:40]!r}"
    if odd and ("'Unnamed: " in place or repr(odd) in place):
        raise ValueError(
            f"{place} {found}. That looks like a header among the rows. If X was read from a file, "
            "skip the lines above its header, and any repeats of it."
        )
    raise ValueError(
        f"{place} {found}. Convert it to numbers, minding decimal commas and signs, and leave its "
        "blanks as gaps; pandas.to_numeric can. If they are codes, list it in categorical."
    )


def refuse_identifiers(place: str, values: Sequence[Hashable], rows: float) -> None:
    if len(values) > FEW and 2 * len(values) >= rows:
        raise ValueError(
            f"{place} has {len(values):,} distinct values in {rows:,.0f} rows, such as "
            f"{str(values[0])[:40]!r}, so it holds identifiers or free text, not categories. "
            "Drop it, pass it as groups, or list it in categorical to use it anyway."
        )


def warn_of_twins(place: str, levels: Sequence[Hashable], new: Set[Hashable]) -> None:
    """Warn of levels that differ only in case, spacing and the like, if one of them is `new`."""
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            alike.setdefault(_folded(level), []).append(level)
    if twins := [
        " and ".join(map(_shown, own)) for own in alike.values() if len(own) > 1 and new & {*own}
    ]:
        warn(
            f"{place} has levels that differ only by letter case, spaces, a final full stop or "
            f"Unicode form: {'; '.join(twins[:5])}. Each is a level of its own; merge them if they "
            "are one."
        )
    if None in levels and (name := level_name(None)) in levels and new & {None, name}:
        warn(
            f"{place} has missing values, and also the text {name!r}. Each is a level of its own, "
            "and the later one's name ends in #2. Merge them if they are one."
        )


def _are_most(some: Sequence[Hashable], values: Sequence[Hashable]) -> bool:
    return bool(some) and 10 * len(some) >= 8 * len(values)


def _folded(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    return " ".join(text.casefold().split()).removesuffix(".")


def _shown(text: str) -> str:
    return repr(text) if text.isascii() else f"{text!r} ({text!a})"
