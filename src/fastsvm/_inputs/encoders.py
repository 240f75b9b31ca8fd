"""The encoders of a model's terms. They hold what the fit learned, and `_core/encoding.pyx` runs
them. A term is one or more products of factors, and a factor encodes one field."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple, TypeAlias

from fastsvm._core.encoding import Kind
from fastsvm._inputs.fields import Levels, Number
from fastsvm._inputs.values import level_name

# How each function of a formula is written. The first is a column as it is.
FORMS = {
    "": "{}",
    "C": "C({})",
    "log": "log({})",
    "log1p": "log1p({})",
    "square": "I({}**2)",
    "bs": "bs({}, df={})",
}
FLOORS = {"log": 0.0, "log1p": -1.0}  # that a function's argument must lie above


class Call(NamedTuple):
    """A function of a column, as a formula has it."""

    column: int
    function: str = ""
    df: int = 0

    def label(self, keys: Sequence[Hashable]) -> str:
        return FORMS[self.function].format(keys[self.column], self.df)


Calls: TypeAlias = tuple[Call, ...]  # a term, before anything is learned


@dataclass(frozen=True)
class Value:
    """A number or a date with its gaps filled, or a transform of that."""

    call: Call
    field: Number
    width = 1

    @property
    def kind(self) -> Kind:
        return Kind[self.call.function.upper() or "VALUE"]

    def names(self, keys: Sequence[Hashable]) -> list[str]:
        return [self.call.label(keys)]


@dataclass(frozen=True)
class Gap:
    """The indicator of a number's gaps."""

    field: Number
    width, kind = 1, Kind.GAP

    def names(self, keys: Sequence[Hashable]) -> list[str]:
        return [f"{keys[self.field.column]}[{level_name(None)}]"]


@dataclass(frozen=True)
class Spline:
    """Cubic B-splines of a number with its gaps filled."""

    call: Call
    field: Number
    knots: tuple[float, ...]  # from its least value to its greatest; none if those are equal
    kind = Kind.SPLINE

    @property
    def width(self) -> int:
        return len(self.knots) + 1 if self.knots else 0

    def names(self, keys: Sequence[Hashable]) -> list[str]:
        return [f"{self.call.label(keys)}[{k + 1}]" for k in range(self.width)]


@dataclass(frozen=True)
class Indicators:
    """The dummy variables of a column's levels. If `full`, the reference level has one too."""

    call: Call
    field: Levels
    full: bool = False

    @property
    def width(self) -> int:
        return len(self.field.others) + self.full

    @property
    def kind(self) -> Kind:
        return Kind.ALL_LEVELS if self.full else Kind.LEVELS

    def names(self, keys: Sequence[Hashable]) -> list[str]:
        levels = (self.field.reference,) * self.full + self.field.others
        return [f"{self.call.label(keys)}[{level_name(level)}]" for level in levels]


Factor: TypeAlias = Value | Gap | Spline | Indicators


class Product(NamedTuple):
    """Every product of one feature from each factor. The first factor varies fastest."""

    term: Calls
    factors: tuple[Factor, ...]

    @property
    def width(self) -> int:
        return math.prod(factor.width for factor in self.factors)

    def names(self, keys: Sequence[Hashable]) -> list[str]:
        each = [factor.names(keys) for factor in reversed(self.factors)]
        return [":".join(reversed(parts)) for parts in product(*each)]


class Copy(NamedTuple):
    """A run of numeric columns that are features as they are, each a term of its own."""

    start: int
    stop: int

    @property
    def width(self) -> int:
        return self.stop - self.start

    def names(self, keys: Sequence[Hashable]) -> list[str]:
        return list(map(str, keys[self.start : self.stop]))


Encoder: TypeAlias = Copy | Product


def expand(
    term: Calls, factors: Sequence[Factor], spanned: set[frozenset[Factor]]
) -> list[Product]:
    """The products that encode a term, without those already in `spanned`, which is updated.

    A number with gaps enters as its filled value and as its gap indicator, so that no other
    estimate depends on the fill. Levels are coded as in R: `x:plan` alone has a slope for each
    level, but in `x + x:plan` it has each level's difference from the reference's slope.
    """
    levels = [factor for factor in factors if isinstance(factor, Indicators)]
    products = []
    for own in _with_gaps(factors):
        numbers = frozenset(own).difference(levels)
        subsets = (some for size in range(len(levels) + 1) for some in combinations(levels, size))
        new = [piece for some in subsets if (piece := numbers.union(some)) not in spanned]
        spanned.update(new)
        for piece in _joined(new, levels):
            kept = (x for factor in own for x in (factor, _full(factor)) if x in piece)
            products.append(Product(term, tuple(dict.fromkeys(kept))))
    return products


def _with_gaps(factors: Sequence[Factor]) -> Iterator[list[Factor]]:
    """Yield the factors once for each subset of their columns with gaps, with that subset replaced
    by its gap indicators. The empty subset comes first."""
    fields = [x.field for x in factors if isinstance(x.field, Number) and x.field.fill is not None]
    gappy = list(dict.fromkeys(fields))
    for size in range(len(gappy) + 1):
        for some in combinations(gappy, size):
            gaps: dict[object, Factor] = {field: Gap(field) for field in some}
            yield [gaps.get(factor.field, factor) for factor in factors]


def _joined(
    pieces: list[frozenset[Factor]], levels: Sequence[Indicators]
) -> Iterator[frozenset[Factor]]:
    """Merge the pieces P and P:factor, where the factor lacks its reference level, into one piece
    P:factor with all the levels."""
    left = dict.fromkeys(pieces)
    for factor in levels:
        for piece in [piece for piece in left if factor in piece and piece - {factor} in left]:
            del left[piece], left[piece - {factor}]
            left[piece - {factor} | {_full(factor)}] = None
    return iter(left)


def _full(factor: Factor) -> Factor:
    return Indicators(factor.call, factor.field, True) if isinstance(factor, Indicators) else factor
