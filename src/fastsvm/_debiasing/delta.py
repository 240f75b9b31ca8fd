"""Choosing CLIME's delta, by a rule or by cross-validation."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.statistics import Split, Statistics
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.penalty import noise_multiple
from fastsvm._fitting.tuning import Curve
from fastsvm._precision.columns import ColumnSolver, PrecisionColumns
from fastsvm._precision.gram import Gram, StandardisedGram, scale_rows
from fastsvm._runtime.threads import Workers

Delta: TypeAlias = float | Literal["auto", "cv"]

_GRID: Floats = np.power(0.8, np.arange(1, 32))


class Request(NamedTuple):
    """The coefficients to debias, and the options for CLIME."""

    asked: Indices  # features, and then the intercept
    delta: Delta
    exact: bool  # whether theta must solve CLIME's linear programme
    workers: Workers

    def given_delta(
        self,
        statistics: Statistics,
        coordinates: Callable[[Gram], StandardisedGram],
        targets: Indices,
    ) -> tuple[Floats, Curve | None]:
        """Each column's delta, and the cross-validation curve if there is one. Delta is the user's
        number, or else the curve's minimiser, or `rule_delta` if there are no folds."""
        goal, curve = rule_delta(statistics), None
        if not isinstance(self.delta, str):
            goal[:] = self.delta
        elif curve := _cross_validate(statistics, coordinates, targets, self.exact, self.workers):
            goal[:] = curve.values[curve.best()]
        return goal, curve


def rule_delta(statistics: Statistics) -> Floats:
    """The default delta_j (docs/method.md, section 3): about the sampling error of the Hessian's
    entries, and at least `largest_delta` / sqrt(m_j) for a rare feature. It is scaled by omega,
    since on tall data the inverse is well estimated and delta only adds bias."""
    near = np.maximum(statistics.marginals.near, 1)
    common = min(noise_multiple(near.size - 1) / math.sqrt(near[-1]), CONSTANTS.largest_delta)
    sparsity = statistics.at.sparsity if statistics.hessian.formed else 1.0
    rule: Floats = sparsity * np.maximum(common, CONSTANTS.largest_delta / np.sqrt(near))
    return rule


def _cross_validate(
    statistics: Statistics,
    coordinates: Callable[[Gram], StandardisedGram],
    targets: Indices,
    exact: bool,
    workers: Workers,
) -> Curve | None:
    """Held-out theta'H theta / 2 - theta_j, summed over the targets; None if there are no folds.

    A smaller delta costs much more to solve, so the search goes down the grid and stops once the
    sum no longer falls.
    """
    folds = []
    for split in statistics.splits():
        train = coordinates(split.train)
        folds.append((split, train, ColumnSolver(train, workers, None, exact)))
    if not folds or targets.size == 0:
        return None
    unit = coordinates(statistics.hessian).gain[targets] ** -2.0

    def score(split: Split, train: StandardisedGram, columns: PrecisionColumns) -> float:
        theta = train.restore(scale_rows(columns.theta, train.gain[targets]))
        form = split.ratio * split.test.forms(theta) + theta.power(2) @ train.ridge
        return float(unit @ (form / 2 - theta[np.arange(targets.size), targets]))

    scores: list[list[float]] = []
    for delta in _GRID:
        goal = np.full(targets.size, delta)
        scores.append([score(split, train, solve(targets, goal)) for split, train, solve in folds])
        if len(scores) > 1 and sum(scores[-1]) >= sum(scores[-2]) - 1e-4 * abs(sum(scores[-2])):
            break
    return Curve(_GRID[: len(scores)], np.array(scores))
