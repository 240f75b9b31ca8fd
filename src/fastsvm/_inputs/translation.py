"""One encoding's features as linear combinations of another's.

Two streams may differ in their reference levels, their fills, and the levels and gaps that they
have met. The k-th power of a feature is then the same combination of k-th powers, but for the fill,
because the features that it combines are nonzero in different rows.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import product
from typing import TypeAlias

from fastsvm._inputs.columns import Columns
from fastsvm._inputs.encoders import Call, Copy, Factor, Gap, Indicators, Spline
from fastsvm._inputs.fields import UNSEEN, Levels, Number

_FUNCTIONS = {"": float, "log": math.log, "log1p": math.log1p, "square": lambda x: float(x) ** 2}

# One feature of a factor: what it is, its call or column, and its level or its spline.
_Atom: TypeAlias = tuple[str, Hashable, Hashable]
_Sum: TypeAlias = dict[frozenset[_Atom], float]


def translate(source: Columns, target: Columns, power: int) -> list[dict[int, float]]:
    """For each of the target's features, the weights of the source's features in it, after both are
    raised to this power. The place after the source's last feature is a constant 1."""
    places = {frozenset(atoms): place for place, atoms in enumerate(_features(source))}
    places[frozenset()] = source.width
    reading = _Substitution(source, target, power, places)
    rows = []
    for name, atoms in zip(target.names() or range(target.width), _features(target), strict=True):
        try:
            rows.append({places[key]: x for key, x in reading.expand(atoms).items() if x})
        except KeyError:
            raise ValueError(
                f"The streams' columns differ: {name!r} of one cannot be made from the features of "
                "the other. A spline's knots are learned in the warm-up, so merge such streams "
                "before one of them has left it, or prepare the spline's columns beforehand."
            ) from None
    return rows


def _features(columns: Columns) -> Iterator[tuple[_Atom, ...]]:
    for own in columns.encoders:
        if isinstance(own, Copy):
            yield from ((("value", Call(column), None),) for column in range(*own))
        else:
            yield from product(*map(_atoms, reversed(own.factors)))


def _atoms(factor: Factor) -> list[_Atom]:
    if isinstance(factor, Gap):
        return [("gap", factor.field.column, None)]
    if isinstance(factor, Indicators):
        return [("level", factor.call, x) for x in list(factor.field.places)[not factor.full :]]
    if isinstance(factor, Spline):
        return [("spline", factor.call, (factor.knots, k)) for k in range(factor.width)]
    return [("value", factor.call, None)]


class _Substitution:
    def __init__(
        self, source: Columns, target: Columns, power: int, places: dict[frozenset[_Atom], int]
    ) -> None:
        self._power, self._places = power, places
        self._levels = {own.column: own for own in source.fields if isinstance(own, Levels)}
        self._fills, self._new_fills = (
            {x.column: x.fill for x in own.fields if isinstance(x, Number) and x.fill is not None}
            for own in (source, target)
        )

    def expand(self, atoms: tuple[_Atom, ...]) -> _Sum:
        total: _Sum = defaultdict(float)
        for choice in product(*map(self._alternatives, atoms)):
            own = frozenset(atom for atom, _ in choice)
            for key, weight in self._without_references(own).items():
                total[key] += weight * math.prod(share for _, share in choice)
        return total

    def _alternatives(self, atom: _Atom) -> list[tuple[_Atom, float]]:
        """One target atom as a weighted sum of source atoms. It is empty for a level or a gap that
        the source never saw."""
        kind, call, level = atom
        if not isinstance(call, Call):
            return [(atom, 1)] * (call in self._fills)
        if kind == "level":
            field = self._levels[call.column]
            place, known = field.place(level), (*field.others, field.reference)
            return [] if place == UNSEEN else [((kind, call, known[place]), 1)]
        fills = self._new_fills.get(call.column), self._fills.get(call.column)
        if fills[1] is None or fills[0] == fills[1]:
            return [(atom, 1)]
        new, old = (_FUNCTIONS[call.function](fill) ** self._power for fill in fills)  # type: ignore[operator]
        return [(atom, 1), (("gap", call.column, None), new - old)]

    def _without_references(self, atoms: frozenset[_Atom]) -> _Sum:
        """The indicator of a reference level is 1 less those of the others."""
        for atom in () if atoms in self._places else atoms:
            kind, call, level = atom
            if (
                kind == "level"
                and isinstance(call, Call)
                and level == self._levels[call.column].reference
            ):
                rest = atoms - {atom}
                total = defaultdict(float, self._without_references(rest))
                for other in self._levels[call.column].others:
                    for key, x in self._without_references(rest | {(kind, call, other)}).items():
                        total[key] -= x
                return total
        return {atoms: 1}
