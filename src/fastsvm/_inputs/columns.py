"""The user's columns, and the features that they become."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, groupby
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Matrix
from fastsvm._core.encoding import Products
from fastsvm._core.records import FieldReader, Records
from fastsvm._inputs.encoders import (
    FLOORS,
    Call,
    Calls,
    Copy,
    Encoder,
    Gap,
    Indicators,
    Product,
    Value,
)
from fastsvm._inputs.fields import UNSEEN, Field, Levels
from fastsvm._inputs.messages import warn
from fastsvm._inputs.selection import default_names
from fastsvm._inputs.tables import Table, few_rows
from fastsvm._inputs.values import as_level, level_name
from fastsvm._runtime.memory import require_memory

_FEW_CELLS = 2000  # a frame up to this size is read faster by rows than by columns
_DENSE = 10  # the encoded matrix is dense up to about this many features per nonzero of a row


class Span(NamedTuple):
    """A term, and the features that it has."""

    label: Hashable
    calls: Calls
    features: range
    reference: str | None = None  # the reference level, if the term is a column of levels


@dataclass(frozen=True)
class Columns:
    """The columns that a model was fitted on, and the encoders that make its features of them."""

    n_columns: int
    labels: tuple[Hashable, ...] | None
    encoders: tuple[Encoder, ...]
    # By column, the levels that were declared but have had no rows.
    absent: Mapping[int, frozenset[Hashable]] = field(default_factory=dict)

    @classmethod
    def plain(cls, count: int, labels: tuple[Hashable, ...] | None) -> Self:
        return cls(count, labels, (Copy(0, count),))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.n_columns, self.labels, self.encoders, self.absent)

    @cached_property
    def width(self) -> int:
        """The number of features."""
        return sum(encoder.width for encoder in self.encoders)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the columns are the features."""
        return self.encoders == (Copy(0, self.n_columns),)

    @property
    def has_names(self) -> bool:
        """Whether every label is a string, which scikit-learn requires of feature names."""
        return self.labels is not None and all(type(label) is str for label in self.labels)

    @cached_property
    def fields(self) -> dict[Field, float]:
        """What the products read, each with the floor that its values must lie above."""
        floors: dict[Field, float] = {}
        for factor in (x for own in self.encoders if isinstance(own, Product) for x in own.factors):
            function = factor.call.function if isinstance(factor, Value) else ""
            known = floors.get(factor.field, -np.inf)
            floors[factor.field] = max(known, FLOORS.get(function, known))
        return floors

    @cached_property
    def copied(self) -> tuple[list[int], list[int]]:
        """The columns that are features as they are, and those features."""
        runs = [(start, own) for start, own in self._placed() if isinstance(own, Copy)]
        columns = [column for _, run in runs for column in range(*run)]
        return columns, [start + k for start, run in runs for k in range(run.width)]

    @cached_property
    def own_features(self) -> dict[int, int]:
        """For each column that is a term by itself, its first feature."""
        spans = (span for span in self.spans() if span.features)
        return {
            x.calls[0].column: x.features[0] for x in spans if x.calls == (Call(x.calls[0].column),)
        }

    @cached_property
    def products(self) -> Products:
        return self.compile(self.fields)

    @cached_property
    def records(self) -> Records:
        keys, (copied, features), readers = self.keys(), self.copied, []
        for own, floor in self.fields.items():
            if isinstance(own, Levels):
                absent = self.absent.get(own.column, ())
                places = {level: k for level, k in own.places.items() if level not in absent}
                readers.append(FieldReader(keys[own.column], own.column, places))
            else:
                number = own.unit, own.fill is not None, floor
                readers.append(FieldReader(keys[own.column], own.column, None, *number))
        readers += [FieldReader(keys[column], column) for column in copied]
        return Records(readers, features, self.products)

    def compile(self, inputs: Iterable[Field | Gap], column: int | None = None) -> Products:
        """Compile the products, or only those that use `column`. The result takes a matrix with a
        column for each of `inputs`. A Gap that is not among them is read from its field's NaNs."""
        slots = {own: slot for slot, own in enumerate(inputs)}

        def step(factor: Any) -> Any:
            fill, knots = getattr(factor.field, "fill", None) or 0.0, getattr(factor, "knots", ())
            return factor.kind, slots.get(factor, slots[factor.field]), factor.width, fill, knots

        steps = [
            (start, list(map(step, own.factors)))
            for start, own in self._placed()
            if isinstance(own, Product) and column in (None, *(call.column for call in own.term))
        ]
        return Products(steps, len(slots), self.width)

    def keys(self) -> Sequence[Hashable]:
        return column_keys(self.n_columns, self.labels)

    def spans(self) -> Iterator[Span]:
        """The terms, in order. A column by itself keeps its own label."""
        keys = self.keys()
        for _, group in groupby(self._placed(), lambda own: getattr(own[1], "term", own[0])):
            (start, first), *rest = group
            if isinstance(first, Copy):
                for feature, column in enumerate(range(*first), start):
                    yield Span(keys[column], (Call(column),), range(feature, feature + 1))
                continue
            term = first.term
            is_column = term == (Call(term[0].column),)
            label = keys[term[0].column] if is_column else ":".join(x.label(keys) for x in term)
            stop, factor = start + first.width + sum(own.width for _, own in rest), first.factors[0]
            reference = None
            if len(term) == 1 and isinstance(factor, Indicators) and not factor.full:
                reference = level_name(factor.field.reference)
            yield Span(label, term, range(start, stop), reference)

    def names(self) -> tuple[str, ...] | None:
        """The features' names, or None if they are x0, x1 and so on. A generated name that is
        already taken gets a suffix: " #2", " #3" and so on."""
        if self.labels is None and self.is_plain:
            return None
        keys = self.keys()
        each = [(own, own.names(keys)) for own in self.encoders]
        taken = {name for own, names in each if isinstance(own, Copy) for name in names}
        for names in (names for own, names in each if isinstance(own, Product)):
            for place, name in enumerate(names):
                count = 1
                while names[place] in taken:
                    names[place] = f"{name} #{(count := count + 1)}"
                taken.add(names[place])
        return tuple(name for _, names in each for name in names)

    def wholes(self) -> dict[str, Sequence[int]]:
        """Names that select several features at once. A term's name maps to its features. A column
        that is not itself a term maps to the features of the terms that use only that column."""
        if self.is_plain and (self.labels is None or self.has_names):
            return {}
        keys, spans = self.keys(), list(self.spans())
        alone: dict[int, list[int]] = {}
        for span in spans:
            if len(span.calls) == 1:
                alone.setdefault(span.calls[0].column, []).extend(span.features)
        wholes: dict[str, Sequence[int]] = {}
        if self.labels and not self.has_names:
            wholes = {f"x{column}": own for column, own in alone.items()}
            wholes |= {str(self.labels[column]): own for column, own in alone.items()}
        wholes |= {str(keys[column]): own for column, own in alone.items()}
        return wholes | {str(span.label): span.features for span in spans}

    def check(self, count: int, labels: Sequence[Hashable] | None, owner: str) -> None:
        """Raise unless X has the fitted columns. Labels that are not all strings may be renamed,
        but not reordered."""
        if labels is not None and self.labels is not None and labels != self.labels:
            unseen, missing = set(labels) - set(self.labels), set(self.labels) - set(labels)
            moved = {new for new, old in zip(labels, self.labels, strict=False) if new != old}
            named = self.has_names and all(type(label) is str for label in labels)
            message = "The feature names should match those that were passed during fit.\n"
            if unseen:
                message += "Feature names unseen at fit time:\n" + _bullets(unseen)
            if missing:
                message += "Feature names seen at fit time, yet now missing:\n" + _bullets(missing)
            if not (named and (unseen or missing)):
                message += "Feature names must be in the same order as they were in fit.\n"
                message += "Out of order:\n" + _bullets(moved - unseen)
            if named or moved - unseen:
                raise ValueError(message)
        if count != self.n_columns:
            raise ValueError(
                f"X has {count} features, but {owner} is expecting {self.n_columns} features as "
                "input."
            )

    def encode(
        self,
        table: Table,
        owner: str,
        layout: str = "csc",
        learning: Floats | None = None,
        single: bool = False,
    ) -> Matrix:
        """Encode the table as features. An unseen level is scored as the reference, with a warning.
        When fitting, `learning` has the row weights, and an unseen level in a row of positive
        weight raises instead. With `single`, plain float32 columns stay float32."""
        if table.labels:
            self.check(len(table.labels), table.labels, owner)
        if self.is_plain:
            matrix = table.matrix(layout, single)
            self.check(matrix.shape[1], None, owner)
            return matrix
        self.check(table.shape[1], None, owner)
        (columns, features), count = self.copied, table.shape[0]
        numbers, entries = table.numbers(columns), self.products.entries
        is_dense = isinstance(numbers, np.ndarray)
        is_dense &= self.width <= _DENSE * (len(columns) + entries + _DENSE)
        size = count * (8 * len(self.fields) + (8 * self.width if is_dense else 64 * entries))
        require_memory(size, f"Encoding {self.width:,} features", "Use fewer terms, or fewer rows.")
        cells = self.cells(table, owner, learning)
        if is_dense:
            dense = np.zeros((count, self.width), order="F" if layout == "csc" else "C")
            dense[:, features] = numbers
            self.products.fill(cells, dense)
            return dense
        from scipy.sparse import coo_array

        own = coo_array(numbers)
        plain = own.data, own.row, np.array(features, np.intp)[own.col]
        each = zip(plain, self.products.nonzeros(cells), (float, np.int32, np.int32), strict=True)
        values, *places = (np.concatenate(both, dtype=kind) for *both, kind in each)
        matrix = coo_array((values, places), shape=(count, self.width)).asformat(layout)
        matrix.sort_indices()
        return matrix

    def encode_few(self, X: Any) -> Floats | None:
        """The features of a small frame whose labels are right and whose values are plain, without
        the cost of reading each column; and otherwise None."""
        rows = few_rows(X, self.labels, _FEW_CELLS // max(self.n_columns, self.width // _DENSE))
        return None if rows is None else self.records.encode(rows)

    def cells(self, table: Table, owner: str, learning: Floats | None = None) -> Floats:
        """Read the table into the products' input: a matrix with a column for each field."""
        cells, unseen = np.empty((table.shape[0], len(self.fields)), order="F"), []
        for out, (own, floor) in zip(cells.T, self.fields.items(), strict=True):
            out[:] = own.read(table)
            if isinstance(own, Levels):
                new = out == UNSEEN
                if learning is not None:
                    new &= learning > 0
                elif absent := self.absent.get(own.column):
                    new |= np.isin(out, [own.places[level] for level in absent])
                if new.any():
                    value = table.cells(own.column).listed().array()[new.argmax()]
                    unseen.append(f"{table.place(own.column)} has {as_level(value)!r}")
                np.maximum(out, -1, out=out)
            elif floor > -np.inf and (low := out <= floor).any():
                hint = " For zeros, use log1p." * bool(out[low].min() == floor == 0)
                raise ValueError(
                    f"{table.place(own.column)} has {out[low.argmax()]:g} in row {low.argmax()}, "
                    f"but its logarithm needs values above {floor:g}.{hint}"
                )
        if unseen:
            _report_unseen(unseen, owner, refuse=learning is not None)
        return cells

    def having_seen(self, table: Table, weight: Floats) -> Self:
        """The same columns, with the levels that occur in these rows removed from `absent`."""
        absent = dict(self.absent)
        for own in self.fields:
            if isinstance(own, Levels) and own.column in absent:
                seen = set(own.read(table)[weight > 0].tolist())
                absent[own.column] = frozenset(
                    level for level in absent[own.column] if own.places[level] not in seen
                )
        absent = {column: levels for column, levels in absent.items() if levels}
        return self if absent == self.absent else replace(self, absent=absent)

    def _placed(self) -> Iterator[tuple[int, Encoder]]:
        """Pairs of (index of the encoder's first feature, encoder)."""
        starts = accumulate((own.width for own in self.encoders), initial=0)
        return zip(starts, self.encoders, strict=False)


def column_keys(count: int, labels: Sequence[Hashable] | None) -> Sequence[Hashable]:
    """The labels, or x0, x1, ... if there are none or they are just 0, 1, ..."""
    return default_names(range(count)) if labels in (None, tuple(range(count))) else labels or ()


def _report_unseen(found: Sequence[str], owner: str, refuse: bool) -> None:
    text = f"{'; '.join(found[:5])}: a level that {owner} did not see in fit."
    if refuse:
        raise ValueError(
            f"{text} A stream's levels are fixed by its warm-up, so declare all the categories "
            "in the column's type, as with pandas.Categorical or polars.Enum, and give missing "
            "values a category of their own. Or set new_levels='add'."
        )
    warn(f"{text} It is scored as the reference level.")


def _bullets(labels: set[Hashable]) -> str:
    shown = sorted(map(str, labels))[:5] + ["..."] * (len(labels) > 5)
    return "".join(f"- {name}\n" for name in shown)
