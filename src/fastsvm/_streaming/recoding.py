"""A stream's state in other coordinates: for other features, or from another origin."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from fastsvm._core.arrays import Floats, Indices, Mask, Sparse
from fastsvm._core.rows import symmetrise
from fastsvm._debiasing.sums import Sums
from fastsvm._fitting.design import Classes, Moments, export
from fastsvm._streaming.stream import Stream
from fastsvm._streaming.warmup import WarmUp

_POWERS = (0, 1), (2, 3), (4, 5, 6, 7)  # the rows of `marginals` that share a weight


class Recoding(NamedTuple):
    """New features as linear combinations of the old. Both end with a constant 1."""

    powers: list[Sparse]  # the maps from old features to new, both raised to the powers 1 to 4
    same: Indices  # for each new feature, the old one that it equals, or -1
    lead: Indices  # the old one whose range it lies in, or -1
    masked: Mask  # whether it is also zero in some rows

    @classmethod
    def of(cls, translate: Callable[[int], Sequence[Mapping[int, float]]], width: int) -> Self:
        """`translate` gives each new feature's weights for a power; `width` is the old one."""
        each = [[*translate(power), {width: 1.0}] for power in range(5)]
        powers = [
            csr_array(
                (
                    [x for row in rows for x in row.values()],
                    [k for row in rows for k in row],
                    np.cumsum([0, *map(len, rows)]),
                ),
                (len(rows), width + 1),
            )
            for rows in each[1:]
        ]
        lead = np.array([next(iter(row), -1) for row in each[0]])
        is_same = [list(row.values()) == [1] for row in each[1]]
        return cls(
            powers, np.where(is_same, lead, -1), lead, np.array([len(x) > 1 for x in each[0]])
        )

    @classmethod
    def identity(cls, width: int) -> Self:
        places = np.arange(width + 1)
        return cls([eye_array(width + 1, format="csr")] * 4, places, places, places < 0)

    def carry(self, values: Floats) -> Floats:
        """Map per-feature values (the last axis) to the new features; zero if there is no match."""
        same = self.same[: self.same.size - (values.shape[-1] < self.powers[0].shape[1])]
        return np.where(
            (same >= 0) & (same < values.shape[-1]), values.take(same, -1, mode="clip"), 0
        )

    def point(self, point: Floats) -> Floats:
        """Coefficients that give the same scores."""
        if np.count_nonzero(self.same >= 0) == self.powers[0].nnz:
            return self.carry(point)
        return np.linalg.lstsq(self.powers[0].T.toarray(), point, rcond=None)[0]  # type: ignore[no-any-return]

    def kept_origin(self, origin: Floats) -> Floats:
        """The old origin, set to zero for features that are dropped or combined with others."""
        alone = np.zeros(origin.size + 1, bool)
        alone[self.same[self.same >= 0]] = True
        alone[self.powers[0][np.flatnonzero(self.same < 0)].indices] = False
        return origin * alone[:-1]


def recoded(
    part: WarmUp | Stream, recoding: Recoding, origin: Floats | None = None
) -> WarmUp | Stream:
    """A stream's state in the new features. By default an unchanged feature keeps its origin."""
    old = part.fit.origin
    origin = recoding.carry(old) if origin is None else origin

    def point(own: Floats) -> Floats:
        return export(recoding.point(export(own, old)), -origin)

    fit = part.fit._replace(point=point(part.fit.point), origin=origin)
    if isinstance(part, WarmUp):
        rows = np.column_stack([part.waiting.X, np.ones(part.waiting.sign.size)])
        X = np.ascontiguousarray((recoding.powers[0] @ rows.T)[:-1].T)
        return part._replace(fit=fit, waiting=part.waiting._replace(X=X))

    # Features combine linearly only about an origin of zero. So the sums are shifted to `kept`,
    # recoded, and then shifted to the new origin.
    kept = recoding.kept_origin(old)
    shifts = np.append(old - kept, 0), np.append(recoding.carry(kept) - origin, 0)
    matrix = _shifter(shifts[1]) @ recoding.powers[0] @ _shifter(shifts[0])
    centre = np.append(matrix[:-1] @ np.append(part.at.centre[:-1], 1), 0) * part.at.centre.any()
    at = part.at._replace(
        point=point(part.at.point), centre=centre, error=recoding.carry(part.at.error)
    )

    def classes(own: Classes) -> Classes:
        return Classes(*(_moments(moments, recoding, kept) for moments in own))

    monitor, width = part.monitor, old.size
    memory = np.split(monitor.sums, [1, 1 + width], axis=1)
    monitor = monitor._replace(
        earlier=classes(monitor.earlier),
        recent=classes(monitor.recent),
        sums=np.hstack([memory[0], *map(recoding.carry, memory[1:])]),
    )
    sums = _sums(part.sums, recoding, matrix, shifts, at.point - recoding.carry(part.at.point))
    return Stream(
        fit, at, classes(part.classes), sums, monitor, recoding.carry(part.wild), part.turn
    )


def _shifter(shift: Floats) -> Sparse:
    """Takes a row that ends with 1 to that row plus the shift."""
    last = np.full(shift.size, shift.size - 1)
    return (eye_array(shift.size) + csr_array((shift, (np.arange(shift.size), last)))).tocsr()


def _sums(
    sums: Sums, recoding: Recoding, matrix: Sparse, shifts: tuple[Floats, Floats], jump: Floats
) -> Sums:
    """`jump` is how much each coefficient of the point differs from the one carried over."""

    def gram(lower: Floats) -> Floats:
        symmetrise(whole := lower.copy())
        return np.ascontiguousarray(matrix @ (matrix @ whole).T)

    marginals = np.empty((8, matrix.shape[0]))
    for lines in _POWERS:
        raw = _shifted_powers(sums.marginals[list(lines)], shifts[0])
        combined = np.array([own @ line for own, line in zip(recoding.powers, raw, strict=False)])
        marginals[list(lines)] = _shifted_powers(combined, shifts[1])
    mean, square = recoding.carry(sums.points / np.maximum(sums.marginals[1], 1e-300))
    points = marginals[1] * np.array([mean + jump, square + jump * (2 * mean + jump)])
    spread = np.sqrt(sums.groups[2:])  # the triangle inequality bounds this for a combination
    squares = np.where(recoding.lead >= 0, spread[recoding.lead], 0)
    squares = np.where(
        recoding.masked, abs(recoding.powers[1]) @ np.append(spread[:-1], 0), squares
    )
    return Sums(
        hessian=gram(sums.hessian),
        variance=gram(sums.variance),
        held_out=np.array(list(map(gram, sums.held_out))).reshape(-1, *[matrix.shape[0]] * 2),
        held_out_mass=sums.held_out_mass,
        slope=matrix @ sums.slope,
        points=points,
        marginals=marginals,
        overfit=np.ascontiguousarray((matrix @ sums.overfit.T).T),
        offsets=recoding.carry(sums.offsets),
        groups=np.append(sums.groups[:2], squares**2),
    )


def _shifted_powers(sums: Floats, shift: Floats) -> Floats:
    """From the weighted sums of x, x^2 and so on to those of x + shift, by the binomial theorem."""
    lines = [np.full(shift.size, sums[0, -1]), *sums]
    return np.array([
        sum(math.comb(k, j) * shift ** (k - j) * lines[j] for j in range(k + 1))
        for k in range(1, len(lines))
    ])  # fmt: skip


def _moments(moments: Moments, recoding: Recoding, origin: Floats) -> Moments:
    table = np.column_stack([moments.table, [1, 0, 1, 1]])
    first = table[0] - np.append(origin, 0)
    mean = recoding.powers[0] @ first
    squares = recoding.powers[1] @ (table[1] + moments.mass * first**2) - moments.mass * mean**2
    mean += np.append(recoding.carry(origin), 0)
    low, high = np.where(recoding.lead >= 0, table[2:, recoding.lead], 0)
    low, high = np.where(recoding.masked, [np.minimum(low, 0), np.maximum(high, 0)], [low, high])
    combined = np.array(
        [mean, np.maximum(squares, 0), np.minimum(low, mean), np.maximum(high, mean)]
    )
    combined *= ~recoding.masked | (np.abs(mean) + squares > 1e-12)  # zero if it had no rows
    table = np.where(recoding.same >= 0, recoding.carry(table), combined) * (moments.mass > 0)
    return moments._replace(table=np.ascontiguousarray(table[:, :-1]))
