"""Columns of an approximate inverse Hessian that meet CLIME's constraint, threaded over columns."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from fastsvm._core.arrays import Floats, Indices, Mask, Sparse
from fastsvm._core.homotopy import Homotopy, Outcome
from fastsvm._core.screening import Screening
from fastsvm._core.source import Source
from fastsvm._precision.basis import Basis
from fastsvm._precision.gram import Formed, OnDemand, StandardisedGram, compress
from fastsvm._runtime.threads import Workers

_CAPACITY = 2048  # candidates for one column, where the Hessian is too wide to form
_SHARED = 2**21  # numbers in one product of many columns with the Hessian
_TASKS = 32  # chunks to aim for, so that slow columns are spread over the threads
_PER_READING = 32  # the columns in a chunk at which its products cost as much as reading the rows
_TRIAL = 128  # columns solved first, to measure whether forming the matrix would pay
_REPAID = 4  # form the matrix if blocks would compute this many times its number of entries
_WIDEST = 12_000  # features, for a matrix of about a gigabyte


class PrecisionColumns(NamedTuple):
    theta: Sparse  # one row for each column asked
    delta: Floats  # the delta that each column reached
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
) -> Callable[[Indices, Floats], PrecisionColumns]:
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
    whole, most = cache(lambda: aligned(hessian.block(np.arange(size)))), max(_SHARED // longest, 4)
    cells: list[float] = []

    def screen(
        source: Source, by: StandardisedGram, targets: Indices, delta: Floats
    ) -> PrecisionColumns:
        """Solve one chunk. `source` gives the Hessian's submatrices, and `by` its full products."""
        columns = Screening(source, scale, targets, delta, capacity, budget or size, exact)
        while count := (pending := columns.pending())[2].size - 1:
            columns.advance(by.times(csr_array(pending, shape=(count, size))))
        theta, reached, outcome = columns.result()
        cells.append(columns.cells)
        return PrecisionColumns(csr_array(theta, shape=(targets.size, size)), reached, outcome)

    def in_chunks(
        source: Source, by: StandardisedGram, targets: Indices, delta: Floats
    ) -> PrecisionColumns:
        limits = most // 32 if by.formed else _PER_READING, most
        return _in_chunks(partial(screen, source, by), targets, delta, size, limits, workers)

    def from_rows(gram: OnDemand, targets: Indices, delta: Floats) -> PrecisionColumns:
        """Solve from the rows, or form the matrix if that is quicker; only the rounding differs.
        With few rows the cost depends on the correlations, so a trial on some columns decides."""
        if gram.pays_to_form(targets.size):
            formed = gram.form_in_strips(workers)
            lines = Source(formed.matrix, None, None, *coordinates)
            return in_chunks(lines, hessian.read_from(formed), targets, delta)
        if targets.size < 8 * _TRIAL or not gram.rows_are_dense:
            return in_chunks(source, hessian, targets, delta)
        cells.clear()
        first, lines = in_chunks(source, hessian, targets[:_TRIAL], delta[:_TRIAL]), source
        if sum(cells) / _TRIAL * targets.size > _REPAID * size**2 and gram.can_form(_WIDEST):
            lines = Source(gram.form_in_strips(workers).matrix, None, None, *coordinates)
        return PrecisionColumns.join(
            [first, in_chunks(lines, hessian, targets[_TRIAL:], delta[_TRIAL:])]
        )

    def solve(targets: Indices, delta: Floats) -> PrecisionColumns:
        if basis is not None and not delta.any():
            theta = compress(basis.inverse_rows(targets), basis.index, size)
            return PrecisionColumns(theta, delta, np.full(targets.size, Outcome.REACHED))
        if isinstance(gram, OnDemand) and not exact:
            return from_rows(gram, targets, delta)
        if exact and gram.formed:
            return solve_matrix(whole(), whole(), (scale, scale), targets, delta, workers, budget)
        return in_chunks(source, hessian, targets, delta)

    return solve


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
) -> PrecisionColumns:
    """CLIME on a matrix, given with its transpose and the scales of its rows and columns."""
    make = partial(Homotopy, rows, columns, *scales, budget or len(rows))

    def solve(targets: Indices, delta: Floats) -> PrecisionColumns:
        theta, _, reached, outcome = make().solve(targets, delta)
        return PrecisionColumns(compress(theta), reached, outcome)

    return _in_chunks(solve, targets, delta, len(rows), (1, 16), workers)


def _in_chunks(
    solve: Callable[[Indices, Floats], PrecisionColumns],
    targets: Indices,
    delta: Floats,
    size: int,
    limits: tuple[int, int],
    workers: Workers,
) -> PrecisionColumns:
    if targets.size == 0:
        return PrecisionColumns(csr_array((0, size)), np.empty(0), np.empty(0, np.intp))
    step = min(max(targets.size // _TASKS, limits[0], 1), limits[1])
    chunks = np.array_split(np.arange(targets.size), -(-targets.size // step))
    return PrecisionColumns.join(
        workers.map(lambda own: solve(targets[own], delta[own]), chunks, "CLIME")
    )
