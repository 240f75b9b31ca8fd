"""Exact collinearity among the columns, and the intercept's row of the inverse Hessian."""

from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.homotopy import Outcome
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.design import Standardisation
from fastsvm._precision.basis import Basis
from fastsvm._precision.columns import PrecisionColumns
from fastsvm._precision.gram import StandardisedGram, compress
from fastsvm._runtime.threads import Workers

INVOLVED = 1e-5  # a smaller entry of a standardised null vector counts as zero
_MAX_INTERCEPT_FEATURES = 2000


def intercept_target(hessian: StandardisedGram, scaling: Standardisation) -> Floats:
    """The intercept at the origin of X, as a combination of the standardised coefficients."""
    target: Floats = np.append(-scaling.origin - hessian.centre[:-1], 1)
    return target * hessian.gain


def intercept_row(
    statistics: Statistics, hessian: StandardisedGram, basis: Basis | None, delta: float
) -> PrecisionColumns:
    """The intercept's row of the inverse Hessian. Unless the features are centred, it involves
    every coefficient and is not sparse. So it is solved by Cholesky: on all features if delta is
    zero, and otherwise on the support and the features with the most weight in the intercept."""
    target = intercept_target(hessian, statistics.scaling)
    length = np.linalg.norm(target)
    if delta or basis is None:
        priority = np.abs(target) / length + ((statistics.at.point != 0) & (hessian.gain > 0))
        priority[-1] = np.inf
        most = min(statistics.marginals.near[-1] / 2 + 1, _MAX_INTERCEPT_FEATURES)
        count = min(np.sum(priority > delta), int(most))
        basis = Basis(hessian, np.argsort(-priority, kind="stable")[:count], Workers())
    row = compress(basis.solve(target[basis.index])[None], basis.index, target.size)
    reached = np.abs(hessian.times(row) - target).max() / length
    outcome = Outcome.REACHED if reached <= 2 * delta + 1e-6 else Outcome.STOPPED
    return PrecisionColumns(row, np.array([reached]), np.array([outcome]))


class Dependences(NamedTuple):
    """Exact linear relations among the columns. The intercept is the one at the origin of X."""

    dependent: Indices  # one column of each relation; the others are independent without these
    null: Floats  # for each relation, a null vector: coefficients that change no decision value
    basis: Basis | None  # the Cholesky factor on the independent columns, if it was computed

    @classmethod
    def of(cls, statistics: Statistics, workers: Workers) -> Self:
        """Find the relations by pivoted Cholesky. None is reported if the Hessian is not formed, or
        if the rows near the margin are so few that they, and not the columns, limit its rank."""
        hessian = statistics.standardised(statistics.hessian)
        size, near = hessian.gain.size, statistics.marginals.near[-1]
        none = np.empty(0, np.intp), np.empty((0, size))
        if not hessian.formed or near < size / 8:
            return cls(*none, None)
        basis = Basis(hessian, np.flatnonzero(hessian.gain), workers)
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
