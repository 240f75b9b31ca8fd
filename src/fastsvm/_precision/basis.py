"""Direct solves with a Gram matrix that may be singular."""

from functools import partial

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf, dpotri, dpstrf, dtrtri

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.interrupt import checkpoint
from fastsvm._core.rows import symmetrise
from fastsvm._precision.gram import StandardisedGram
from fastsvm._runtime.threads import Workers

_RANK_TOL = 1e-11  # on a unit diagonal
_AT_ONCE, _STRIP = 2048, 512  # columns: of a matrix that LAPACK takes whole, and of a strip


def cholesky(matrix: Floats, workers: Workers) -> tuple[Floats, bool]:
    """The upper Cholesky factor, computed in place, and whether that failed. Its lower triangle is
    undefined. A large matrix is factored a strip at a time, so that Ctrl-C can interrupt it."""
    if len(matrix) <= _AT_ONCE:
        upper, failed = dpotrf(matrix.T, overwrite_a=True, clean=False)
        return upper, bool(failed)
    for start in range(0, len(matrix), _STRIP):
        checkpoint()
        own = slice(start, start + _STRIP)
        upper, failed = dpotrf((matrix[own, own] - matrix[own, :start] @ matrix[own, :start].T).T)
        if failed:
            return matrix.T, True
        matrix[own, own] = upper.T
        below = range(own.stop, len(matrix), _STRIP)
        workers.map(partial(_eliminate, matrix, own, dtrtri(upper)[0]), below)
    return matrix.T, False


def _eliminate(matrix: Floats, own: slice, inverse: Floats, start: int) -> None:
    """One block of the factor, below the diagonal block whose `inverse` this is. NumPy's products
    let other threads run, and SciPy's triangular solve does not."""
    rows = matrix[start : start + _STRIP]
    rows[:, own] = (rows[:, own] - rows[:, : own.start] @ matrix[own, : own.start].T) @ inverse


class Basis:
    """A maximal independent subset of a standardised Hessian's columns, and its Cholesky factor."""

    def __init__(self, hessian: StandardisedGram, columns: Indices, workers: Workers) -> None:
        self.index, self.dependent = columns, columns[:0]
        self.upper = self._rest = np.empty((0, 0))
        if columns.size:
            self.upper, failed = cholesky(hessian.block(columns), workers)
            if failed or self.upper.diagonal().min() ** 4 < _RANK_TOL:
                self._pivot(hessian.block(columns))

    def _pivot(self, block: Floats) -> None:
        """Pivoted Cholesky, which is slower but reveals the rank. A slight rescaling breaks ties in
        favour of the earlier column, so that rounding does not decide them."""
        favour = np.linspace(1, 1 - 1e-4, len(block))
        block *= favour
        block *= favour[:, None]
        factor, order, rank, _ = dpstrf(block.T, _RANK_TOL, overwrite_a=True)
        factor = factor[:rank] / favour[order - 1]
        self.index, self.dependent = np.split(self.index[order - 1], [rank])
        self.upper, self._rest = np.asfortranarray(factor[:, :rank]), factor[:, rank:]

    def solve(self, right: Floats) -> Floats:
        """Solve H x = `right`, for the Hessian H on `index`."""
        if right.size == 0:
            return right
        solution: Floats = cho_solve((self.upper, False), right, check_finite=False)
        return solution

    def inverse_rows(self, targets: Indices) -> Floats:
        """Rows of the inverse of the Hessian on `index`, which must hold the targets."""
        order = self.index.argsort()
        place = order[self.index.searchsorted(targets, sorter=order)]
        if 3 * targets.size < self.index.size or not 0 < targets.size <= 2 * _AT_ONCE:
            strips = np.array_split(place, targets.size // _STRIP + 1)
            units = ((np.arange(self.index.size)[:, None] == own) * 1.0 for own in strips)
            return np.vstack([self.solve(own).T for own in units])
        inverse: Floats = dpotri(self.upper)[0].T
        symmetrise(inverse)
        return inverse[place]

    def null_space(self) -> Floats:
        """A vector for each dependent column, with entries for `index` and then `dependent`."""
        return np.vstack([-solve_triangular(self.upper, self._rest), np.eye(self.dependent.size)])
