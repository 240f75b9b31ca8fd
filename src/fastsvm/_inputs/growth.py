"""Columns that gain levels or gaps after they were learned."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._inputs import text
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.encoders import Call, Factor, Gap, Indicators, Product, Spline, Value
from fastsvm._inputs.fields import UNSEEN, Field, Levels, Number
from fastsvm._inputs.formula import Formula
from fastsvm._inputs.inventory import Contents, in_order
from fastsvm._inputs.learning import formula_encoders
from fastsvm._inputs.tables import Table

MAX_LEVELS = 2000  # that a column may grow to


def grown(columns: Columns, table: Table, weight: Floats, usual: Mapping[int, float]) -> Columns:
    """Extend the columns with these rows' new levels and first missing values. `usual` maps columns
    to fill values; any other column gets the median of these rows."""
    fields: dict[Field, Field] = {}
    suspects = set(table.unusual(range(columns.n_columns))) if table.labels else set()
    for field in [*columns.fields, *(Number(k) for k in columns.copied[0] if k in suspects)]:
        if isinstance(field, Levels):
            own = Contents.of(table, field.column, weight, True).unified()
            if (more := with_levels(field, in_order(own.rows), own.place)) is not field:
                if field.places.keys() == {None} and own.kinds - {"text"}:
                    raise ValueError(
                        f"{own.place} had no values in the warm-up, so it has no feature."
                    )
                fields[field] = more
        elif field.fill is None and field.column in suspects:
            values = table.column(field.column, field.unit)
            if np.isnan(values).any():
                seen = values[np.isfinite(values)]
                fill = usual.get(field.column, np.median(seen) if seen.size else 1)
                fields[field] = field._replace(fill=float(fill))
    return with_fields(columns, fields)


def united(columns: Columns, other: Columns) -> Columns:
    """Extend the columns with the other's levels and gaps. Raise if the two read a column as
    different types."""
    keys, fields = columns.keys(), dict[Field, Field]()
    ours, theirs = _readings(columns), _readings(other)
    for key in sorted(ours.keys() ^ theirs.keys()):
        raise ValueError(f"The streams' columns differ: they read {keys[key[0]]!r} in two ways.")
    for key, field in ours.items():
        if isinstance(field, Levels) and isinstance(more := theirs[key], Levels):
            fields[field] = with_levels(field, list(more.places), f"Column {keys[field.column]!r}")
        elif isinstance(field, Number) and field.fill is None:
            fields[field] = theirs[key]
    whole = with_fields(columns, {old: new for old, new in fields.items() if old != new})
    absent = {
        column: both
        for column, levels in whole.absent.items()
        if (both := levels - (_levels(other, column) - other.absent.get(column, frozenset())))
    }
    return whole if absent == whole.absent else replace(whole, absent=absent)


def with_levels(field: Levels, levels: Sequence[Hashable], place: str) -> Levels:
    if not (new := [level for level in levels if field.place(level) == UNSEEN]):
        return field
    if len(field.places) + len(new) > MAX_LEVELS:
        raise ValueError(
            f"{place} would have more than {MAX_LEVELS:,} levels, which is as far as a stream's "
            f"column grows. {new[-1]!r} is among the new ones. Pool the rare levels."
        )
    text.warn_of_twins(place, [*field.places, *new], set(new))
    return Levels(field.column, field.reference, (*field.others, *new))


def with_fields(columns: Columns, fields: Mapping[Any, Field]) -> Columns:
    """The same terms, with some fields replaced."""
    if not fields:
        return columns
    terms = tuple(span.calls for span in columns.spans())
    old: dict[Call, Factor] = {call: Value(call, Number(call.column)) for x in terms for call in x}
    for own in columns.encoders:
        for factor in own.factors if isinstance(own, Product) else ():
            if not isinstance(factor, Gap):
                is_full = isinstance(factor, Indicators) and factor.full
                old[factor.call] = Indicators(factor.call, factor.field) if is_full else factor  # type: ignore[arg-type]
    new = {call: replace(own, field=fields.get(own.field, own.field)) for call, own in old.items()}  # type: ignore[arg-type]
    intercept = formula_encoders(Formula(terms, True), old) == columns.encoders
    return replace(columns, encoders=formula_encoders(Formula(terms, intercept), new))


def knot_fills(columns: Columns) -> dict[int, float]:
    """A fill value for each column that has a spline: its middle knot."""
    factors = (x for own in columns.encoders if isinstance(own, Product) for x in own.factors)
    splines = (own for own in factors if isinstance(own, Spline) and own.knots)
    return {own.field.column: own.knots[len(own.knots) // 2] for own in splines}


def _readings(columns: Columns) -> dict[tuple[int, str], Field]:
    fields: list[Field] = [*map(Number, columns.copied[0]), *columns.fields]
    return {(own.column, getattr(own, "unit", "levels")): own for own in fields}


def _levels(columns: Columns, column: int) -> set[Hashable]:
    own = _readings(columns).get((column, "levels"))
    return set(own.places) if isinstance(own, Levels) else set()
