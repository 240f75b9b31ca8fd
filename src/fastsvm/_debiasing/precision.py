"""CLIME columns of an inverse Hessian, threaded over columns."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from fastsvm._core.arrays import Floats, Indices, Sparse
from fastsvm._core.homotopy import Homotopy, Outcome
from fastsvm._core.interrupt import checkpoint
from fastsvm._debiasing.gram import StandardisedGram
from fastsvm._runtime.threads import Workers

_CHUNK = 16  # columns to a task
_FIRST_CANDIDATES, _MAX_CANDIDATES = 96, 2048
_SLACK = 1e-9


class Columns(NamedTuple):
    theta: Sparse  # one row for each column asked
    delta: Floats  # as reached
    outcome: Indices

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        theta, delta, outcome = zip(*parts, strict=True)
        return cls(vstack(theta, format="csr"), np.concatenate(delta), np.concatenate(outcome))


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
    limit: int | None = None,
) -> Columns:
    """For a matrix, given with its transpose and the scales of its rows and columns."""

    def solve(chunk: slice) -> Columns:
        homotopy = Homotopy(rows, columns, *scales, limit or len(rows))
        theta, _, reached, outcome, _ = homotopy.solve(targets[chunk], delta[chunk])
        return Columns(_compress(theta), reached, outcome)

    step = min(1 + targets.size // 32, _CHUNK)  # a few dear columns must not share one task
    return _in_chunks(solve, targets.size, len(rows), step, workers)


def solve_gram(
    gram: StandardisedGram, workers: Workers, limit: int | None = None
) -> Callable[[Indices, Floats], Columns]:
    """A function from targets and their deltas to solutions with at most `limit` nonzeros."""
    size = gram.gain.size
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    if gram.formed:
        matrix = aligned(gram.block(np.arange(size)))
        return partial(solve_matrix, matrix, matrix, (scale, scale), workers=workers, limit=limit)

    def solve(targets: Indices, delta: Floats) -> Columns:
        def screened(one: slice) -> Columns:
            return _solve_screened(gram, scale, targets[one.start], delta[one.start], limit or size)

        return _in_chunks(screened, targets.size, size, 1, workers)

    return solve


def _in_chunks(
    solve: Callable[[slice], Columns], count: int, size: int, step: int, workers: Workers
) -> Columns:
    if count == 0:
        return Columns(csr_array((0, size)), np.empty(0), np.empty(0, np.intp))
    chunks = [slice(start, start + step) for start in range(0, count, step)]
    return Columns.join(workers.map(solve, chunks, "CLIME"))


def _compress(dense: Floats) -> Sparse:
    where = np.flatnonzero(dense != 0)
    starts = np.searchsorted(where, np.arange(len(dense) + 1) * dense.shape[1])
    return csr_array((dense.ravel()[where], where % dense.shape[1], starts), shape=dense.shape)


def _solve_screened(
    gram: StandardisedGram, scale: Floats, target: int, delta: float, limit: int
) -> Columns:
    """One column of a Hessian too wide to form.

    The homotopy runs on a block of candidates. Two products with the whole Hessian then show any
    constraint or coefficient that was wrongly left out, and these join the block. A solution that
    passes both checks is exact. So is infeasibility: a null vector of a block of a positive
    semidefinite matrix is one of the whole.
    """
    candidates = np.array([target], dtype=np.intp)
    own = gram.product(candidates, np.ones(1))
    urgency = np.abs(own) / (scale * scale[target])
    urgency[target] = 0
    wanted = np.flatnonzero(urgency > delta / 2)
    best = np.inf, candidates, np.zeros(1)
    while True:
        checkpoint()
        room = min(max(_FIRST_CANDIDATES, candidates.size // 2), _MAX_CANDIDATES - candidates.size)
        if wanted.size > room:
            wanted = wanted[np.argpartition(-urgency[wanted], room)[:room]]
        candidates = np.concatenate([candidates, wanted])
        block, scales = gram.block(candidates), scale[candidates]
        solution = Homotopy(block, block, scales, scales, limit).solve(
            np.zeros(1, np.intp), np.array([delta])
        )
        theta, dual, reached, outcome, _ = (part[0] for part in solution)
        support, tight = np.flatnonzero(theta), np.flatnonzero(dual)
        residual = gram.product(candidates[support], theta[support])
        residual[target] -= 1
        residual = np.abs(residual)
        load = np.abs(gram.product(candidates[tight], dual[tight]))
        urgency = np.maximum(residual / max(reached, _SLACK), load)
        urgency[candidates] = 0
        if urgency.max() <= 1 + _SLACK:
            best = reached, candidates[support], theta[support]
            break
        if residual.max() < best[0]:
            best = residual.max(), candidates[support], theta[support]
        if candidates.size == _MAX_CANDIDATES:
            outcome = Outcome.REACHED if best[0] <= delta + _SLACK else Outcome.STOPPED
            break
        wanted = np.flatnonzero(urgency > 0.8)

    reached, index, values = best
    row = csr_array((values, index, [0, index.size]), shape=(1, scale.size))
    return Columns(row, np.array([reached]), np.array([outcome], dtype=np.intp))
