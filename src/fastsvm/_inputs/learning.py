"""Learning a model's encoders from its rows: in memory, in a stream's warm-up, or in blocks."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._inputs import text
from fastsvm._inputs.columns import Columns, column_keys
from fastsvm._inputs.encoders import (
    Call,
    Calls,
    Copy,
    Encoder,
    Factor,
    Indicators,
    Spline,
    Value,
    expand,
)
from fastsvm._inputs.fields import UNSEEN, Field, Levels, Number
from fastsvm._inputs.formula import MAX_PRODUCTS, Formula, parse_formula
from fastsvm._inputs.inventory import Contents, Inventory, in_order, text_twins
from fastsvm._inputs.messages import warn
from fastsvm._inputs.quantiles import Distribution
from fastsvm._inputs.selection import select_features
from fastsvm._inputs.tables import Table

MAX_FEATURES = 5_000_000  # that a formula's products may have
_TELLING = 500  # rows that a stream needs before it refuses a column as identifiers


class Scan(Protocol):
    """Applies a function to each block of rows and its weights, and merges what it returns."""

    def __call__(
        self, function: Callable[[Table, Floats], Any], merge: Callable[[Any, Any], Any]
    ) -> Any: ...


class Recipe(NamedTuple):
    """What the parameters ask of the columns."""

    n_columns: int
    labels: tuple[Hashable, ...] | None
    formula: Formula | None
    chosen: frozenset[int]  # the columns listed in `categorical`
    counted: bool  # whether a weight counts repeats of its row

    @classmethod
    def of(
        cls,
        params: Mapping[str, Any],
        count: int,
        labels: tuple[Hashable, ...] | None,
        formula: Formula | None = None,
    ) -> Self:
        """The `formula` is parsed here, unless it is given."""
        if formula is None and check_formula(params["formula"]) is not None:
            formula = parse_formula(params["formula"], column_keys(count, labels))
            if params["fit_intercept"] and not formula.intercept:
                raise ValueError("formula removes the intercept. Set fit_intercept=False as well.")
        counted = not (isinstance(own := params["weight_type"], str) and own == "sampling")
        return cls(count, labels, formula, chosen_columns(params, count, labels), counted)

    def calls(self) -> list[Call]:
        terms = self.formula.terms if self.formula else ()
        return list(dict.fromkeys(call for term in terms for call in term))


def chosen_columns(
    params: Mapping[str, Any], count: int, labels: Sequence[Hashable] | None
) -> frozenset[int]:
    if params["categorical"] is None:
        return frozenset()
    names = list(map(str, labels)) if labels else None
    return frozenset(select_features(params["categorical"], count, names, "categorical").tolist())


def check_formula(formula: Any) -> str | None:
    if not (formula is None or isinstance(formula, str)):
        raise TypeError(f"formula must be text or None, not {type(formula).__name__}.")
    return formula


def learn_columns(
    recipe: Recipe, scan: Scan, whole: bool = True, before: Columns | None = None
) -> Columns:
    """Learn the encoders in one pass, plus a second if fill values or knots are needed. `whole` is
    False if more rows will come. A stream passes its columns so far as `before`."""
    calls = recipe.calls()
    known = {(own.column, type(own)): own for own in before.fields} if before else {}
    counted = recipe.chosen | {call.column for call in calls if call.function == "C"}
    counted |= {column for column, kind in known if kind is Levels}
    used = sorted({call.column for call in calls}) if calls else range(recipe.n_columns)
    found = scan(partial(_inventory, used, counted), Inventory.merged)
    inventory: Inventory = found or Inventory(0, {})
    reading = _Reading(recipe, inventory, whole, known, before is not None)
    fields = {call: reading.field(call) for call in calls or map(Call, sorted(inventory.contents))}
    factors = _factors(fields, inventory, scan, recipe.counted)
    if recipe.formula:
        encoders = formula_encoders(recipe.formula, factors)
    else:
        encoders = _column_encoders(recipe.n_columns, factors)
    columns = Columns(recipe.n_columns, recipe.labels, encoders, reading.absent)
    if not columns.width and not inventory.rows and not whole:
        return Columns.plain(recipe.n_columns, recipe.labels)  # the next batch starts afresh
    if not columns.width:
        cause = "Every column of X has one value only" if inventory.rows else "X has 0 sample(s)"
        raise ValueError(f"{cause}, so there is no feature to fit.")
    return columns


def _inventory(
    used: Sequence[int], counted: frozenset[int], table: Table, weight: Floats
) -> Inventory:
    columns = {*table.unusual(used), *(column for column in counted if column in used)}
    contents = {k: Contents.of(table, k, weight, k in counted) for k in columns}
    return Inventory(int(np.count_nonzero(weight)), contents)


class _Reading:
    """Decides how each column is read. Warnings are not repeated for a field that is `known`."""

    def __init__(
        self,
        recipe: Recipe,
        inventory: Inventory,
        whole: bool,
        known: Mapping[tuple[int, type], Field],
        is_growing: bool,
    ) -> None:
        self._recipe, self._inventory, self._whole = recipe, inventory, whole
        self._known, self._is_growing = known, is_growing
        self._found: dict[tuple[int, bool], Field] = {}
        self.absent: dict[int, frozenset[Hashable]] = {}

    def field(self, call: Call) -> Field:
        """How to read this call's column. A Number's fill value is set later, by `_factors`."""
        if (own := self._inventory.contents.get(call.column)) is None:
            return Number(call.column)
        needs_number = call.function not in ("", "C")
        is_chosen = call.function == "C" or (
            call.column in self._recipe.chosen and not needs_number
        )
        unit = None if is_chosen else self._unit(call.column, own, needs_number)
        if (key := (call.column, unit is None)) not in self._found:
            self._found[key] = (
                self._levels(call.column, own.unified(), is_chosen)
                if unit is None
                else self._number(call.column, own, unit)
            )
        if needs_number and unit is None:
            raise ValueError(f"{own.place} holds levels, but the formula needs it as numbers.")
        return self._found[key]

    def _unit(self, column: int, own: Contents, needs_number: bool) -> str | None:
        """The column's unit: "" for numbers, "date", "duration", or None for levels. A column with
        no values is read as one level, and so has no feature."""
        if len(own.kinds) == 1 and "text" not in own.kinds:
            return min(own.kinds)
        if own.rows.total() < self._inventory.rows:
            # Some blocks held numbers or dates, so the others are read the same way.
            return max(own.kinds - {"text"}, default="")
        if not own.kinds:
            return "" if needs_number else None
        values = [level for level in own.rows if level is not None]
        are_many = len(values) > text.FEW or needs_number or self._has_grown(column, own)
        is_text = "" not in own.kinds and own.declared is None
        return "date" if values and are_many and is_text and text.are_iso_dates(values) else None

    def _has_grown(self, column: int, own: Contents) -> bool:
        known = self._known.get((column, Levels))
        if not isinstance(known, Levels):
            return self._is_growing
        return UNSEEN in map(known.place, own.rows)

    def _number(self, column: int, own: Contents, unit: str) -> Number:
        if unit == "date" and "text" in own.kinds and (column, Number) not in self._known:
            warn(
                f"{own.place} holds dates written as ISO text, which are read as days. To say so, "
                "parse them with pandas.to_datetime. For levels, list it in categorical."
            )
        return Number(column, unit)

    def _levels(self, column: int, own: Contents, is_chosen: bool) -> Levels:
        known, seen = self._known.get((column, Levels)), in_order(own.rows)
        if not (is_chosen or own.declared):
            self._check_text(own, [x for x in seen if x is not None], known is not None)
        if isinstance(known, Levels) and not self._has_grown(column, own):
            field = known
        else:
            earlier = known.places if isinstance(known, Levels) and known.others else ()
            levels = list(dict.fromkeys([*(own.declared or ()), *in_order({*seen, *earlier})]))
            twins = text_twins(levels)
            levels = [x for x in levels if x not in twins] or [None]
            reference = max(levels, key=own.weight.__getitem__)
            if own.declared:
                reference = next((x for x in levels if own.weight[x] or not self._whole), reference)
            text.warn_of_twins(own.place, levels, set(levels).difference(earlier))
            field = Levels(column, reference, tuple(x for x in levels if x != reference))
        present = set(map(field.place, seen))
        if absent := frozenset(x for x, place in field.places.items() if place not in present):
            self.absent[column] = absent
        return field

    def _check_text(self, own: Contents, values: list[Hashable], quiet: bool) -> None:
        if not values and self._whole and self._inventory.rows:
            warn(f"{own.place} has no values, so it has no feature.")
        if not text.check_dates(own.place, values, quiet):
            text.refuse_numbers(own.place, values, own.blank)
        if not self._is_growing or self._inventory.rows >= _TELLING:
            repeats = own.weight.total() - own.weight[None] if self._recipe.counted else 0
            rows = max(own.rows.total() - own.rows[None], repeats)
            text.refuse_identifiers(own.place, values, rows)


def _factors(
    fields: Mapping[Call, Field], inventory: Inventory, scan: Scan, counted: bool
) -> dict[Call, Factor]:
    """Make each call's factor, with its knots and fill value. The fill is the median, which is
    robust to outliers."""
    gappy = {column for column, own in inventory.contents.items() if own.has_gaps}
    needed = list({
        own: None
        for call, own in fields.items()
        if isinstance(own, Number) and (own.column in gappy or call.function == "bs")
    })  # fmt: skip
    found = scan(partial(_distributions, needed), _merge_distributions) if needed else None
    empty = [Distribution.of(*np.empty((2, 0)))] * len(needed)
    distributions = dict(zip(needed, found or empty, strict=True))

    def factor(call: Call, own: Field) -> Factor:
        if isinstance(own, Levels):
            return Indicators(call, own)
        filled = own._replace(fill=distributions[own].median()) if own.column in gappy else own
        if call.function == "bs":
            return Spline(call, filled, distributions[own].knots(call.df, counted))
        return Value(call, filled)

    return {call: factor(call, own) for call, own in fields.items()}


def _distributions(fields: Sequence[Number], table: Table, weight: Floats) -> list[Distribution]:
    return [Distribution.of(table.column(own.column, own.unit), weight) for own in fields]


def _merge_distributions(*blocks: Sequence[Distribution]) -> list[Distribution]:
    return list(map(Distribution.merged, *blocks))


def _column_encoders(count: int, factors: Mapping[Call, Factor]) -> tuple[Encoder, ...]:
    """The encoders when there is no formula: a term for each column. Those not in `factors`, of
    which there may be millions, are copied in runs."""
    encoders: list[Encoder] = []
    start, spanned = 0, {frozenset[Factor]()}
    for call in factors:
        encoders += [Copy(start, call.column), *_term_encoders((call,), factors, spanned)]
        start = call.column + 1
    return _with_runs_joined([*encoders, Copy(start, count)])


def formula_encoders(formula: Formula, factors: Mapping[Call, Factor]) -> tuple[Encoder, ...]:
    encoders: list[Encoder] = []
    spanned, width = {frozenset[Factor]()} if formula.intercept else set(), 0
    for term in formula.terms:
        encoders += (own := _term_encoders(term, factors, spanned))
        width += sum(encoder.width for encoder in own if not isinstance(encoder, Copy))
        if width > MAX_FEATURES or len(spanned) > MAX_PRODUCTS + len(factors):
            raise ValueError(
                f"formula is too large to hold in memory: it would have over {MAX_FEATURES:,} "
                f"features, or {MAX_PRODUCTS:,} products. Multiply fewer columns of levels."
            )
    return _with_runs_joined(encoders)


def _term_encoders(
    term: Calls, factors: Mapping[Call, Factor], spanned: set[frozenset[Factor]]
) -> Sequence[Encoder]:
    own, column = [factors[call] for call in term], term[0].column
    products = expand(term, own, spanned)
    return [Copy(column, column + 1)] if own == [Value(Call(column), Number(column))] else products


def _with_runs_joined(encoders: Iterable[Encoder]) -> tuple[Encoder, ...]:
    joined: list[Encoder] = []
    for own in encoders:
        last = joined[-1] if joined else None
        if isinstance(own, Copy) and isinstance(last, Copy) and last.stop == own.start:
            joined[-1] = Copy(last.start, own.stop)
        elif own.width or not isinstance(own, Copy):
            joined.append(own)
    return tuple(joined)
