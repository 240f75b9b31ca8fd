"""Putting results into the manual."""

import csv
import re
from pathlib import Path
from statistics import median

DOCS = Path(__file__).parents[1] / "docs"
RUNS = Path(__file__).parent / "runs"  # raw results, kept out of version control


def table(name, headings, rows, write=True):
    """Print a Markdown table, and write it between the manual's two markers of that name."""
    lines = [headings, ["---"] * len(headings), *rows]
    text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"\n{text}\n")
    between = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    for page in DOCS.glob("*.md") if write else ():
        content = page.read_text("utf-8")
        page.write_text(between.sub(lambda m: f"{m[1]}{text}\n{m[2]}", content), "utf-8")


def spread(values, style):
    """The median and the range of the values that are not NaN."""
    values = [value for value in values if value == value]
    middle, low, high = (style.format(f(values)) for f in (median, min, max))
    return middle if low == high else f"{middle} ({low} to {high})"


def summary(name, records, by, fields, write=True):
    """Write a CSV with a line for each record, and a table with a row for each value of `by`.

    `fields` maps a column of the table to its format. A cell has the median and the range.
    """
    with (folder(write) / f"{name.replace(' ', '-')}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, records[0], lineterminator="\n")
        writer.writeheader()
        for own in records:
            writer.writerow({k: f"{x:.4f}" if isinstance(x, float) else x for k, x in own.items()})

    rows = []
    for value in dict.fromkeys(own[by] for own in records):
        group = [own for own in records if own[by] == value]
        cells = (spread([own[field] for own in group], style) for field, style in fields.items())
        rows.append([value, len(group), *cells])
    table(name, [by, "settings", *fields], rows, write)


def as_they_come(rows):
    """A list of rows that take long to make, each printed once it is ready."""
    done = []
    for row in rows:
        print(*(row.values() if isinstance(row, dict) else row), sep=" | ", flush=True)
        done.append(row)
    return done


def folder(write):
    """Where figures go: into the manual, or beside the raw results of a partial run."""
    path = DOCS / "figures" if write else RUNS
    path.mkdir(exist_ok=True)
    return path


def figure(name, drawing, write=True):
    drawing.savefig(folder(write) / f"{name}.png", dpi=110)


def duration(seconds):
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return (
                f"{seconds / size:,.0f} {unit}"
                if seconds >= 100 * size
                else f"{seconds / size:.3g} {unit}"
            )
    return f"{seconds * 1e9:.0f} ns"
