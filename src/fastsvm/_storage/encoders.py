"""The schema of a model's columns and their encoders. They are data, and none of it is run."""

from collections.abc import Hashable, Sequence
from typing import Any

from fastsvm._inputs.columns import Columns
from fastsvm._inputs.encoders import (
    FLOORS,
    FORMS,
    Call,
    Calls,
    Copy,
    Encoder,
    Factor,
    Gap,
    Indicators,
    Product,
    Spline,
    Value,
)
from fastsvm._inputs.fields import Field, Levels, Number
from fastsvm._inputs.formula import MAX_FACTORS
from fastsvm._inputs.tables import plain_label
from fastsvm._inputs.values import as_level
from fastsvm._storage.document import Document, Node

_LARGEST = 1.7e308


def write_columns(columns: Columns) -> Document:
    slots = {field: slot for slot, field in enumerate(columns.fields)}

    def encoder(own: Encoder) -> Document:
        if isinstance(own, Copy):
            return {"start": own.start, "stop": own.stop}
        factors = [_write_factor(factor) | {"field": slots[factor.field]} for factor in own.factors]
        return {"term": write_term(own.term), "factors": factors}

    return {
        "columns": columns.n_columns,
        "column_labels": columns.labels,
        "fields": [_write_field(own, columns.absent.get(own.column, ())) for own in slots],
        "encoders": list(map(encoder, columns.encoders)),
    }


def read_columns(node: Node) -> Columns:
    count, labels = node.count("columns"), node.fields["column_labels"]
    if labels is not None and len(labels := tuple(map(plain_label, labels))) != count:
        raise ValueError(f"column_labels is not a list of {count} labels")
    stored = [Node(own, "fields.") for own in node.fields["fields"]]
    fields = [_read_field(own, count) for own in stored]
    if len({(own.column, type(own)) for own in fields}) < len(fields):
        raise ValueError("a column is read in two ways")
    absent = {
        field.column: frozenset(levels)
        for field, own in zip(fields, stored, strict=True)
        if isinstance(field, Levels)
        and (levels := field.places.keys() & map(as_level, own.fields["absent"]))
    }
    encoders = [_read_encoder(Node(x, "encoders."), fields, count) for x in node.fields["encoders"]]
    columns = Columns(count, labels, tuple(encoders), absent)
    if columns.width < 1 or count >= 2**31:
        raise ValueError("it has no features, or too many columns")
    return columns


def write_term(term: Calls) -> list[Document]:
    return [{"column": call.column, "function": call.function, "df": call.df} for call in term]


def read_term(stored: Sequence[Document], count: int) -> Calls:
    if not 0 < len(stored) <= MAX_FACTORS:
        raise ValueError(f"a term has {len(stored)} factors")
    return tuple(
        Call(_index(node, "column", count), node.word("function", *FORMS), node.count("df"))
        for node in (Node(own, "term.") for own in stored)
    )


def _write_field(field: Field, absent: Any) -> Document:
    if isinstance(field, Number):
        return {"column": field.column, "kind": field.unit or "number", "fill": field.fill}
    levels = list(field.places)
    unseen = [level for level in levels if level in absent]
    return {"column": field.column, "kind": "levels", "levels": levels, "absent": unseen}


def _read_field(node: Node, count: int) -> Field:
    column = _index(node, "column", count)
    if (kind := node.word("kind", "number", "date", "duration", "levels")) != "levels":
        fill = node.number("fill", -_LARGEST, _LARGEST) if node.has("fill") else None
        return Number(column, "" if kind == "number" else kind, fill)
    levels: list[Hashable] = list(map(as_level, node.fields["levels"]))
    if len(set(levels)) < len(levels):
        raise ValueError(f"the levels of column {column} are not distinct")
    return Levels(column, levels[0], tuple(levels[1:]))


def _write_factor(factor: Factor) -> Document:
    if isinstance(factor, Gap):
        return {"kind": "gap"}
    call = write_term((factor.call,))[0]
    if isinstance(factor, Spline):
        return {"kind": "spline", "call": call, "knots": list(factor.knots)}
    if isinstance(factor, Indicators):
        return {"kind": "indicators", "call": call, "full": factor.full}
    return {"kind": "value", "call": call}


def _read_factor(node: Node, fields: Sequence[Field], count: int) -> Factor:
    kind = node.word("kind", "value", "gap", "spline", "indicators")
    field = fields[_index(node, "field", len(fields))]
    if isinstance(field, Number) and kind == "gap":
        return Gap(field)
    (call,) = read_term([node.fields["call"]], count)
    if isinstance(field, Levels) and kind == "indicators":
        return Indicators(call, field, bool(node.number("full")))
    if isinstance(field, Number) and kind == "spline":
        knots = tuple(map(float, node.fields["knots"]))
        rises = knots == tuple(sorted(knots)) and all(abs(knot) < _LARGEST for knot in knots)
        if not knots or (rises and knots[0] < knots[1] and knots[-2] < knots[-1]):
            return Spline(call, field, knots)
    if isinstance(field, Number) and kind == "value" and call.function in ("", "square", *FLOORS):
        return Value(call, field)
    raise ValueError(f"a factor of the kind {kind!r} does not fit its field")


def _read_encoder(node: Node, fields: Sequence[Field], count: int) -> Encoder:
    if "start" in node.fields:
        start = _index(node, "start", count)
        return Copy(start, int(node.number("stop", start + 1, count)))
    factors = [_read_factor(Node(own, "factors."), fields, count) for own in node.fields["factors"]]
    if not 0 < len(factors) <= MAX_FACTORS:
        raise ValueError(f"a product has {len(factors)} factors")
    return Product(read_term(node.fields["term"], count), tuple(factors))


def _index(node: Node, name: str, count: int) -> int:
    return int(node.number(name, 0, count - 1))
