"""Columns of an approximate inverse Hessian that meet CLIME's constraint, threaded over columns."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from fastsvm._core.arrays import Floats, Indices, Mask, Sparse
from fastsvm._core.homotopy import Homotopy, Outcome
from fastsvm._core.screening import Screening
from fastsvm._core.source import Source
from fastsvm._precision.basis import Basis
from fastsvm._precision.gram import Formed, Gram, OnDemand, StandardisedGram, compress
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


class ColumnSolver:
    """Solves columns of one Hessian's approximate inverse, each with at most `budget` nonzeros.

    At a delta of zero the only solution is the inverse, which comes from the Cholesky factor in
    `basis`. Otherwise the screening kernel picks a method for each column, unless `exact` asks for
    CLIME's own linear programme.
    """

    def __init__(
        self,
        hessian: StandardisedGram,
        workers: Workers,
        budget: int | None,
        exact: bool,
        basis: Basis | None = None,
    ) -> None:
        self._hessian, self._workers, self._exact, self._basis = hessian, workers, exact, basis
        self._scale, self._size = np.sqrt(np.maximum(hessian.diagonal(), 1e-300)), hessian.gain.size
        self._capacity = longest = self._size
        if isinstance(gram := hessian.gram, OnDemand):
            self._capacity, longest = _CAPACITY, max(longest, gram.weight.size)
            budget = budget and min(budget, _CAPACITY // 2)
        self._budget, self._most = budget, max(_SHARED // longest, 4)
        self._cells: list[float] = []  # of submatrices, that each chunk has worked out

    def __call__(self, targets: Indices, delta: Floats) -> PrecisionColumns:
        gram, basis = self._hessian.gram, self._basis
        if basis is not None and not delta.any():
            theta = compress(basis.inverse_rows(targets), basis.index, self._size)
            return PrecisionColumns(theta, delta, np.full(targets.size, Outcome.REACHED))
        if self._exact and gram.formed:
            matrices = self._whole, self._whole, (self._scale, self._scale)
            return solve_matrix(*matrices, targets, delta, self._workers, self._budget)
        if isinstance(gram, OnDemand) and not self._exact:
            return self._from_rows(gram, targets, delta)
        return self._screen(gram, gram, targets, delta)

    @cached_property
    def _whole(self) -> Floats:
        return aligned(self._hessian.block(np.arange(self._size)))

    def _from_rows(self, gram: OnDemand, targets: Indices, delta: Floats) -> PrecisionColumns:
        """Solve from the rows, or form the matrix if that is quicker.
        With few rows or very many features, a trial on some columns decides."""
        if gram.pays_to_form(targets.size):
            formed = gram.form_in_strips(self._workers)
            return self._screen(formed, formed, targets, delta)
        if targets.size < 8 * _TRIAL or not gram.rows_are_dense:
            return self._screen(gram, gram, targets, delta)
        self._cells.clear()
        first = self._screen(gram, gram, targets[:_TRIAL], delta[:_TRIAL])
        is_dear = sum(self._cells) / _TRIAL * targets.size > _REPAID * self._size**2
        cells = gram.form_in_strips(self._workers) if is_dear and gram.can_form(_WIDEST) else gram
        products = gram if gram.has_few_rows else cells
        rest = self._screen(cells, products, targets[_TRIAL:], delta[_TRIAL:])
        return PrecisionColumns.join([first, rest])

    def _screen(
        self, cells: Gram, products: Gram, targets: Indices, delta: Floats
    ) -> PrecisionColumns:
        """Submatrices are read from `cells`, and whole products from `products`."""
        hessian, size = self._hessian.read_from(products), self._size
        coordinates = hessian.ridge, hessian.centre, hessian.half, hessian.gain
        if isinstance(cells, OnDemand):
            source = Source(None, cells.rows, cells.weight, *coordinates)
        else:
            assert isinstance(cells, Formed)
            source = Source(cells.matrix, None, None, *coordinates)

        def solve(targets: Indices, delta: Floats) -> PrecisionColumns:
            limits = self._capacity, self._budget or size, self._exact
            columns = Screening(source, self._scale, targets, delta, *limits)
            while count := (pending := columns.pending())[2].size - 1:
                columns.advance(hessian.times(csr_array(pending, shape=(count, size))))
            theta, reached, outcome = columns.result()
            self._cells.append(columns.cells)
            return PrecisionColumns(csr_array(theta, shape=(targets.size, size)), reached, outcome)

        least = self._most // 32 if products.formed else _PER_READING
        return _in_chunks(solve, targets, delta, size, (least, self._most), self._workers)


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
