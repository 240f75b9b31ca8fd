"""Direct solves and rank decisions on a Hessian that may be singular."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpstrf

from fastsvm._core.arrays import Floats, Indices, Mask
from fastsvm._debiasing.gram import StandardisedGram
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.design import Standardisation

_RANK_TOL = 1e-11  # on a unit diagonal
_INVOLVED = 1e-5  # a feature's least weight in a dependence that it is part of


class Basis:
    """A largest independent part of some columns of a standardised Hessian."""

    def __init__(self, hessian: StandardisedGram, columns: Indices) -> None:
        factor, order, rank = np.empty((0, 0)), np.empty(0, np.intp), 0
        if columns.size:
            factor, order, rank, _ = dpstrf(hessian.block(columns).T, _RANK_TOL, overwrite_a=True)
        self.index, self.dependent = columns[order[:rank] - 1], columns[order[rank:] - 1]
        self._upper, self._rest = factor[:rank, :rank], factor[:rank, rank:]

    def solve(self, right: Floats) -> Floats:
        """With the Hessian on `index`."""
        solution: Floats = cho_solve((self._upper, False), right) if right.size else right
        return solution

    def null_space(self) -> Floats:
        """A vector for each dependent column, with entries for `index` and then `dependent`."""
        return np.vstack([-solve_triangular(self._upper, self._rest), np.eye(self.dependent.size)])


def intercept_target(hessian: StandardisedGram, scaling: Standardisation) -> Floats:
    """The intercept at the origin of X, as a combination of the standardised coefficients."""
    target: Floats = np.append(-scaling.origin - hessian.centre[:-1], 1)
    return target * hessian.gain


def collinear(statistics: Statistics, near_margin: float) -> Mask:
    """Which coefficients take part in an exact linear dependence.

    With no more rows than features they all do, and only sparsity identifies any: none is marked.
    """
    marked = np.zeros(statistics.scaling.scale.size, dtype=bool)
    if not statistics.hessian.formed or near_margin < marked.size / 8:
        return marked
    hessian = statistics.standardised(statistics.hessian, standardise=True)
    basis = Basis(hessian, np.flatnonzero(hessian.gain))
    if basis.dependent.size and basis.index.size < near_margin:
        null, order = basis.null_space(), np.concatenate([basis.index, basis.dependent])
        marked[order] = np.abs(null).max(axis=1) > _INVOLVED
        target = intercept_target(hessian, statistics.scaling)[order]
        marked[-1] = np.abs(target @ null).max() > _INVOLVED * np.abs(target).max()
    return marked
