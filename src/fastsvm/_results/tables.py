"""Results as plain text and as HTML."""

import html
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

MAX_ROWS, SHOWN_ROWS = 60, 20  # a longer table is cut to its most significant rows

_HEADINGS = ("feature", "estimate", "stderr", "lower", "upper", "p-value", "status")
_MEANINGS = {
    "constant": "never varies, so it has no coefficient",
    "collinear": "is determined by other columns; drop one column of each such group",
    "rare": "varies in too few rows near the margin; pool it with others or add rows",
    "unreached": "cannot be told apart from other columns at this delta; raise delta or add rows",
}


class Table(NamedTuple):
    title: str
    rows: Sequence[Sequence[Any]]
    notes: Sequence[str]


def explain_statuses(names: Any, status: Any) -> list[str]:
    notes = []
    for word, meaning in _MEANINGS.items():
        if marked := names[status == word].tolist():
            listed = ", ".join(map(printable, marked[:8])) + ", ..." * (len(marked) > 8)
            notes.append(f"{len(marked):,} {word} ({listed}): each {meaning}.")
    return notes


def printable(name: str) -> str:
    """Control characters, which would break a table or drive a terminal, as escapes."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in name)


def as_text(table: Table) -> str:
    cells = [_HEADINGS, *map(_cells, table.rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = [table.title]
    for row in cells:
        pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        numbers = [pad + cell for pad, cell in zip(pads[1:-1], row[1:-1], strict=True)]
        lines.append("  ".join([row[0] + pads[0], *numbers, row[-1]]))
    return "\n".join(lines + [textwrap.fill(note, 88) for note in table.notes])


def as_html(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", _cells(row)) for row in table.rows)
    notes = "".join(f"<p>{_escape(note)}</p>" for note in table.notes)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table>'
        f"<caption>{_escape(table.title)}</caption>"
        f"<thead>{line('th', _HEADINGS)}</thead><tbody>{body}</tbody></table>{notes}</div>"
    )


def _cells(row: Sequence[Any]) -> tuple[str, ...]:
    name, *numbers, pvalue, status = row
    size = numbers[1] if numbers[1] < float("inf") else abs(numbers[0]) or 1
    style = ".4f" if 1e-3 <= size < 1e4 else ".3e"
    return printable(name), *(format(x, style) for x in numbers), f"{pvalue:.2g}", status


def _escape(text: str) -> str:
    return html.escape(text).replace("$", "&#36;")


def _width(text: str) -> int:
    """In terminal cells."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)
