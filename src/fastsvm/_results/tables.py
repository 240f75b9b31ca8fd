"""Results as plain text, as HTML and as data frames."""

import html
import math
import textwrap
import unicodedata
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fastsvm._fitted import Findings

MAX_ROWS, SHOWN_ROWS = 60, 20  # a longer table is cut to its most significant rows

_LEAST_PVALUE, _MOST_DIGITS = 1e-6, 9  # past these: "<0.000001", and scientific notation

HEADINGS = ("feature", "estimate", "stderr", "lower", "upper", "p-value", "status")
_MEANINGS = {
    "constant": "never varies, so it has no coefficient",
    "collinear": "is determined by other columns; drop one column of each such group",
    "one-sided": "varies in one class only, so its interval has no far end",
    "rare": "varies in too few groups, or rows near the margin; pool it with others or add rows",
    "separated": "separates the classes in some rows, with other columns; set target_ridge",
    "unreached": "cannot be told apart from other columns at this delta; raise delta or add rows",
}


class Printout(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]


class Printable:
    """A result that shows as a table, in a terminal or a notebook."""

    def __repr__(self) -> str:
        return as_text(self._table())

    def _repr_html_(self) -> str:
        return as_html(self._table())

    def _table(self) -> Printout:
        raise NotImplementedError


def target_words(findings: Findings) -> str:
    if findings.target == "logistic":
        return "the logistic fit" + f" (ridge {findings.ridge:g})" * bool(findings.ridge)
    if findings.target == "hinge":
        return "the hinge minimiser"
    ridge = f", ridge {findings.ridge:g}" * bool(findings.ridge)
    return f"the smoothed minimiser (bandwidth {findings.bandwidth:g}{ridge})"


def level_words(findings: Findings, kind: str) -> str:
    kind = "" if kind == "pointwise" else f"{kind} "
    return f"{100 * findings.level:g}% {kind}intervals, {sample_words(findings)}"


def sample_words(findings: Findings) -> str:
    size, rows, weight, groups, _ = findings.sample
    words = f"n = {size:,.0f}"
    if abs(weight - rows) > 1e-9 * rows:
        total = f"{weight:,.0f}" if weight >= 1000 else f"{weight:.4g}"
        words += f" ({rows:,.0f} rows of total weight {total})"
    elif abs(size - rows) >= 0.5:
        words += f" ({rows:,.0f} rows)"
    return words + f", {groups:,.0f} groups" * bool(groups)


def left_out(count: int, things: str) -> str:
    return (
        f"The {SHOWN_ROWS} most significant of {count:,} {things}; {count - SHOWN_ROWS:,} are left "
        "out, and to_frame() has all."
    )


def explain(findings: Findings, names: Any, status: Any) -> Iterator[str]:
    """The notes under a table of estimates."""
    if references := [
        f"{t.label}[{t.reference}]" for t in findings.terms if t.reference is not None
    ]:
        yield f"Reference levels: {listed(references, 30)}."
    for word, meaning in _MEANINGS.items():
        if marked := names[status == word].tolist():
            yield f"{len(marked):,} {word} ({listed(marked, 8)}): each {meaning}."
    yield from explain_aliases(findings)
    yield from findings.remarks


def explain_aliases(findings: Findings) -> Iterator[str]:
    """A note for each group of collinear features. A term that lies wholly in a group is named
    once, in place of its features."""
    for group in findings.aliases[:8]:
        names = dict(zip(group, group, strict=True))
        for term in findings.terms:
            own = [findings.names[place] for place in term.places]
            if len(own) > 1 and names.keys() >= set(own):
                names |= dict.fromkeys(own, str(term.label))
        yield f"These determine one another: {listed(list(dict.fromkeys(names.values())), 12)}."
    if (more := len(findings.aliases) - 8) > 0:
        yield f"aliases has {more:,} more such groups."


def listed(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)


def printable(name: str) -> str:
    """Control characters, which would break a table or drive a terminal, as escapes."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in name)


def as_text(table: Printout) -> str:
    """Names and words are set left, and numbers right."""
    cells = [list(map(printable, row)) for row in (table.headings, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    left = [
        heading in ("feature", "term", "column", "features", "status") for heading in table.headings
    ]
    lines = [table.title]
    for row in cells:
        pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [
            x + pad if flush else pad + x for x, pad, flush in zip(row, pads, left, strict=True)
        ]
        lines.append("  ".join(padded).rstrip())
    notes = [textwrap.fill(printable(note), 88, break_on_hyphens=False) for note in table.notes]
    return "\n".join(lines + notes)


def as_html(table: Printout) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{_escape(cell.rstrip())}</{tag}>" for cell in cells) + "</tr>"
        )

    body = "".join(line("td", row) for row in table.rows)
    notes = "".join(f"<p>{_escape(note)}</p>" for note in table.notes)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table>'
        f"<caption>{_escape(table.title)}</caption>"
        f"<thead>{line('th', table.headings)}</thead><tbody>{body}</tbody></table>{notes}</div>"
    )


def as_frame(columns: Mapping[str, Any], index: Sequence[Hashable], name: str) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas") from None
    return pd.DataFrame(columns, index=pd.Index(index, name=name, tupleize_cols=False))


def number_cells(rows: Iterable[Sequence[float]]) -> list[list[str]]:
    """Format rows of (estimate, stderr, lower, upper), each to two significant digits of its
    standard error. The whole table has one notation, and its decimal points line up."""
    numbers = [list(map(float, row)) for row in rows]
    places = [_decimals(*row) for row in numbers]
    sizes = [abs(x) for row in numbers for x in row[:2] if math.isfinite(x)]
    if max(places, default=0) > _MOST_DIGITS or max(sizes, default=0) >= 10**_MOST_DIGITS:
        return [
            [f"{x:z.{_digits(x, own)}e}" for x in row]
            for row, own in zip(numbers, places, strict=True)
        ]
    places = [max(own, 0) for own in places]
    tails = [own + (own > 0) for own in places]
    return [
        [f"{x:z.{own}f}" + " " * (max(tails) - tail * math.isfinite(x)) for x in row]
        for row, own, tail in zip(numbers, places, tails, strict=True)
    ]


def pvalue_cell(pvalue: float) -> str:
    if pvalue < _LEAST_PVALUE:
        return f"<{_LEAST_PVALUE:f}"
    return f"{pvalue:.{max(_decimals(0, pvalue), 2)}f}"


def _decimals(estimate: float, stderr: float, *bounds: float) -> int:
    size = (
        stderr if 0 < stderr < math.inf else abs(estimate) if 0 < abs(estimate) < math.inf else 10
    )
    return 1 - int(f"{size:.1e}".partition("e")[2])


def _digits(number: float, decimals: int) -> int:
    """The digits after the point that scientific notation needs to show `decimals` places."""
    return min(max(decimals - _decimals(number, 0) + 1, 1), 15)


def _escape(text: str) -> str:
    return html.escape(printable(text)).replace("$", "&#36;")


def _width(text: str) -> int:
    """The width of the text in terminal cells."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)
