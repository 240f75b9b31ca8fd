"""Columns of an approximate inverse Hessian that meet CLIME's constraint, threaded over columns."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from fastsvm._core.arrays import Floats, Indices, Mask, Sparse
from fastsvm._core.homotopy import Homotopy, Outcome
from fastsvm._core.screening import Screening, Source
from fastsvm._debiasing.gram import Formed, OnDemand, StandardisedGram, compress
from fastsvm._debiasing.rank import Basis, intercept_target
from fastsvm._debiasing.statistics import Statistics
from fastsvm._runtime.threads import Workers

_CAPACITY = 2048  # candidates for one column, where the Hessian is too wide to form
_SHARED = 2**21  # numbers in one product of many columns with the Hessian
_MAX_INTERCEPT_FEATURES = 2000
_TASKS = 16  # at least, so that a few dear columns do not share one
_PER_READING = 32  # columns, whose products with the rows take as long as reading those


class Columns(NamedTuple):
    theta: Sparse  # one row for each column asked
    delta: Floats  # as reached
    outcome: Indices

    @property
    def failed(self) -> Mask:
        return np.isin(self.outcome, [Outcome.INFEASIBLE, Outcome.STOPPED]) | (self.delta >= 1)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        theta, delta, outcome = zip(*parts, strict=True)
        return cls(vstack(theta, format="csr"), np.concatenate(delta), np.concatenate(outcome))


def precision_columns(
    hessian: StandardisedGram,
    workers: Workers,
    budget: int | None,
    exact: bool,
    basis: Basis | None = None,
) -> Callable[[Indices, Floats], Columns]:
    """A function from targets and their deltas to solutions with at most `budget` nonzeros.

    At a delta of zero the only solution is the inverse, which comes from the Cholesky factor in
    `basis`. Otherwise the screening kernel picks a method for each column, unless `exact` asks for
    CLIME's own programme.
    """
    size, gram = hessian.gain.size, hessian.gram
    scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
    coordinates = hessian.ridge, hessian.centre, hessian.half, hessian.gain
    if isinstance(gram, Formed):
        source, capacity, longest = Source(gram.matrix, None, None, *coordinates), size, size
    else:
        assert isinstance(gram, OnDemand)
        source, capacity = Source(None, gram.rows, gram.weight, *coordinates), _CAPACITY
        budget, longest = budget and min(budget, capacity // 2), max(size, gram.weight.size)
    whole = cache(lambda: aligned(hessian.block(np.arange(size))))

    def screen(targets: Indices, delta: Floats) -> Columns:
        columns = Screening(source, scale, targets, delta, capacity, budget or size, exact)
        while count := (pending := columns.pending())[2].size - 1:
            columns.advance(hessian.times(csr_array(pending, shape=(count, size))))
        theta, reached, outcome = columns.result()
        return Columns(csr_array(theta, shape=(targets.size, size)), reached, outcome)

    def solve(targets: Indices, delta: Floats) -> Columns:
        if basis is not None and not delta.any():
            theta = compress(basis.inverse_rows(targets), basis.index, size)
            return Columns(theta, delta, np.full(targets.size, Outcome.REACHED))
        if exact and gram.formed:
            return solve_matrix(whole(), whole(), (scale, scale), targets, delta, workers, budget)
        most = max(_SHARED // longest, 4)
        least = most // 32 if gram.formed else _PER_READING
        return _in_chunks(screen, targets, delta, size, (least, most), workers)

    return solve


def intercept_row(
    statistics: Statistics, hessian: StandardisedGram, basis: Basis | None, delta: float
) -> Columns:
    """Away from the features' mean the intercept involves every coefficient, so its row is not
    sparse. It is solved for directly, on the support and the features that matter most to it."""
    target = intercept_target(hessian, statistics.scaling)
    length = np.linalg.norm(target)
    if delta or basis is None:
        priority = np.abs(target) / length + ((statistics.at.point != 0) & (hessian.gain > 0))
        priority[-1] = np.inf
        most = min(statistics.marginals.near[-1] / 2 + 1, _MAX_INTERCEPT_FEATURES)
        count = min(np.sum(priority > delta), int(most))
        basis = Basis(hessian, np.argsort(-priority, kind="stable")[:count])
    row = compress(basis.solve(target[basis.index])[None], basis.index, target.size)
    reached = np.abs(hessian.times(row) - target).max() / length
    outcome = Outcome.REACHED if reached <= 2 * delta + 1e-6 else Outcome.STOPPED
    return Columns(row, np.array([reached]), np.array([outcome]))


def aligned(matrix: Floats) -> Floats:
    """A copy whose rows start on cache lines, which the homotopy reads twice as fast."""
    count, width = matrix.shape
    pitch = -(-width // 8) * 8
    buffer = np.empty(count * pitch + 8)
    copy = buffer[-buffer.ctypes.data % 64 // 8 :][: count * pitch].reshape(count, pitch)[:, :width]
    copy[:] = matrix
    return copy


def solve_matrix(
    rows: Floats,
    columns: Floats,
    scales: tuple[Floats, Floats],
    targets: Indices,
    delta: Floats,
    workers: Workers,
    budget: int | None = None,
) -> Columns:
    """CLIME on a matrix, given with its transpose and the scales of its rows and columns."""
    make = partial(Homotopy, rows, columns, *scales, budget or len(rows))

    def solve(targets: Indices, delta: Floats) -> Columns:
        theta, _, reached, outcome = make().solve(targets, delta)
        return Columns(compress(theta), reached, outcome)

    return _in_chunks(solve, targets, delta, len(rows), (1, 16), workers)


def _in_chunks(
    solve: Callable[[Indices, Floats], Columns],
    targets: Indices,
    delta: Floats,
    size: int,
    limits: tuple[int, int],
    workers: Workers,
) -> Columns:
    if targets.size == 0:
        return Columns(csr_array((0, size)), np.empty(0), np.empty(0, np.intp))
    step = min(max(targets.size // _TASKS, limits[0], 1), limits[1])
    chunks = np.array_split(np.arange(targets.size), -(-targets.size // step))
    return Columns.join(workers.map(lambda own: solve(targets[own], delta[own]), chunks, "CLIME"))
