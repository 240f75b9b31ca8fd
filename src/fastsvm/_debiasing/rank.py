"""Direct solves and rank decisions on a Hessian that may be singular."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf, dpotri, dpstrf

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.rows import symmetrise
from fastsvm._debiasing.gram import StandardisedGram
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.design import Standardisation

_RANK_TOL = 1e-11  # on a unit diagonal
INVOLVED = 1e-5  # a feature's least weight in a dependence that it is part of


class Basis:
    """A largest independent part of some columns of a standardised Hessian."""

    def __init__(self, hessian: StandardisedGram, columns: Indices) -> None:
        self.index, self.dependent = columns, columns[:0]
        self._upper = self._rest = np.empty((0, 0))
        if columns.size:
            self._upper, failed = dpotrf(hessian.block(columns).T, overwrite_a=True, clean=False)
            if failed or self._upper.diagonal().min() ** 4 < _RANK_TOL:
                self._pivot(hessian.block(columns))

    def _pivot(self, block: Floats) -> None:
        """Pivoting is slower. Its ties go to the earlier column, and not by rounding."""
        favour = np.linspace(1, 1 - 1e-4, len(block))
        block *= favour
        block *= favour[:, None]
        factor, order, rank, _ = dpstrf(block.T, _RANK_TOL, overwrite_a=True)
        factor = factor[:rank] / favour[order - 1]
        self.index, self.dependent = np.split(self.index[order - 1], [rank])
        self._upper, self._rest = np.asfortranarray(factor[:, :rank]), factor[:, rank:]

    def solve(self, right: Floats) -> Floats:
        """With the Hessian on `index`."""
        if right.size == 0:
            return right
        solution: Floats = cho_solve((self._upper, False), right, check_finite=False)
        return solution

    def inverse_rows(self, targets: Indices) -> Floats:
        """Of the Hessian on `index`, which must hold the targets."""
        order = self.index.argsort()
        place = order[self.index.searchsorted(targets, sorter=order)]
        if 3 * targets.size < self.index.size or not targets.size:
            return self.solve((np.arange(self.index.size)[:, None] == place) * 1.0).T
        inverse: Floats = dpotri(self._upper)[0].T
        symmetrise(inverse)
        return inverse[place]

    def null_space(self) -> Floats:
        """A vector for each dependent column, with entries for `index` and then `dependent`."""
        return np.vstack([-solve_triangular(self._upper, self._rest), np.eye(self.dependent.size)])


def intercept_target(hessian: StandardisedGram, scaling: Standardisation) -> Floats:
    """The intercept at the origin of X, as a combination of the standardised coefficients."""
    target: Floats = np.append(-scaling.origin - hessian.centre[:-1], 1)
    return target * hessian.gain


class Dependences(NamedTuple):
    """Exact linear relations among the columns. The intercept is the one at the origin of X."""

    dependent: Indices  # one column of each relation; the others are independent without these
    null: Floats  # for each, a row of coefficients that changes no decision value
    basis: Basis | None  # of the rest, if it was worked out

    @classmethod
    def of(cls, statistics: Statistics) -> Self:
        """With no more rows than features all columns depend on the others, and only sparsity
        identifies any. No relation is then reported."""
        hessian = statistics.standardised(statistics.hessian)
        size, near = hessian.gain.size, statistics.marginals.near[-1]
        none = np.empty(0, np.intp), np.empty((0, size))
        if not hessian.formed or near < size / 8:
            return cls(*none, None)
        basis = Basis(hessian, np.flatnonzero(hessian.gain))
        if basis.dependent.size == 0:
            return cls(*none, basis)
        if basis.index.size >= near:
            return cls(*none, None)
        null = np.zeros((basis.dependent.size, size))
        null[:, np.concatenate([basis.index, basis.dependent])] = basis.null_space().T
        null[np.abs(null) < INVOLVED] = 0
        target = intercept_target(hessian, statistics.scaling)
        moved = null @ target
        null *= hessian.gain
        null[:, -1] = moved * (np.abs(moved) > INVOLVED * np.abs(target).max())
        return cls(basis.dependent, null, basis)

    def groups(self) -> list[Indices]:
        """The features that relations tie together, directly or through one another."""
        groups: list[set[int]] = []
        for row in self.null[:, :-1]:
            own = set(np.flatnonzero(row).tolist())
            joined = own.union(*(group for group in groups if group & own))
            groups = [*(group for group in groups if not group & own), joined]
        return [np.array(sorted(group)) for group in sorted(groups, key=min)]

    def reduce(self, coef: Floats) -> Floats:
        """The same hyperplane, with no weight on the dependent columns."""
        own = self.null[np.arange(self.dependent.size), self.dependent]
        reduced: Floats = coef - (coef[self.dependent] / own) @ self.null
        return reduced
