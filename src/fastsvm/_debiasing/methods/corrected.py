"""The default method. docs/method.md gives the reason for each step."""

import math

import numpy as np
from scipy.sparse import vstack

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.homotopy import Outcome
from fastsvm._debiasing.allowances import OwnRows, with_allowances
from fastsvm._debiasing.bias import Bias
from fastsvm._debiasing.debias import Debiased, Directions, conclude
from fastsvm._debiasing.delta import Delta, cross_validate_delta, rule_delta
from fastsvm._debiasing.expansion import (
    MAX_WARM_UP,
    WINDOW,
    Expanded,
    Expansion,
    Target,
    find_expansion,
    move_expansion,
)
from fastsvm._debiasing.gram import Gram, StandardisedGram, compress, scale_rows
from fastsvm._debiasing.methods.protocol import Refit, Renewal
from fastsvm._debiasing.precision import Columns, precision_columns
from fastsvm._debiasing.rank import Basis, Dependences, intercept_target
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums
from fastsvm._debiasing.terms import Leverage
from fastsvm._fitting.design import export
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.outliers import without_outliers
from fastsvm._fitting.problem import Problem, Solvable
from fastsvm._runtime.threads import Workers

_MAX_INTERCEPT_FEATURES = 2000
_WARM_UP = 300  # rows
_LASTING_LOAD = 0.04  # below which a point is good enough to summarise rows at


class Corrected:
    targets: tuple[str, ...] = ("hinge", "smoothed")
    screens_outliers, tunes_each_batch, keeps_point = True, False, True

    def expand(
        self, problem: Solvable, fit: Fit, target: Target | None, workers: Workers
    ) -> Expanded:
        problem, wild = without_outliers(problem)
        with workers.steps(5, "expansion point") as step:
            at, converged = find_expansion(problem, fit.point, target, step)
        return Expanded(problem, at, wild, converged)

    def leverage(self, problem: Solvable, at: Expansion) -> Leverage:
        return Leverage.of(problem, at)

    def debias(
        self,
        statistics: Statistics,
        dependences: Dependences,
        asked: Indices,
        delta: Delta,
        exact: bool,
        workers: Workers,
    ) -> Debiased:
        directions = _directions(statistics, dependences, asked, delta, exact, workers)
        point, theta = statistics.at.point, directions.theta
        bias = Bias.of(statistics, statistics.standardised(statistics.hessian))
        estimate = dependences.reduce(export(point, statistics.scaling.origin))[asked]
        estimate -= theta @ (statistics.gradient + statistics.ridge * point + bias.slope)
        directions = directions._replace(theta=theta * bias.shrinkage)
        sandwich = statistics.variance.sandwich(directions.theta, workers)
        own = OwnRows.of(statistics, asked, directions.diagonal())
        debiased = conclude(statistics, dependences, directions, estimate, sandwich)
        return debiased._replace(
            covariance=with_allowances(sandwich, estimate, asked, own, statistics)
        )

    def kept_folds(self, folds: int) -> int:
        return 1  # delta has a rule, so few users need more

    def past_slope(self, sums: Sums, fit: Fit) -> Floats:
        return sums.slope

    def warm_up(
        self, problem: Problem, target: Target | None, examined: int, refit: Refit
    ) -> tuple[Fit, Expanded | None, int]:
        sign = problem.batch.sign
        full = sign.size >= MAX_WARM_UP
        due = sign.size >= _WARM_UP and sign.size * (1 - 2 * WINDOW) > examined and _is_mixed(sign)
        if np.ptp(sign) and (full or due):
            clean, wild = without_outliers(problem)
            at, converged = find_expansion(clean, np.zeros(wild.size + 1), target)
            decided = at.target.regular or problem.settings.target != "auto"
            if full or (decided and at.load(clean.moments) < _LASTING_LOAD):
                return refit(at, converged), Expanded(clean, at, wild), examined
            examined = sign.size
        return refit(), None, examined

    def renew(
        self, problem: Problem, at: Expansion, unseen: float, mass: float, refit: Refit
    ) -> Renewal:
        if unseen < WINDOW:
            return refit(at), at, at, None
        if unseen < 0.5:
            moved, converged = move_expansion(problem, at)
        else:
            moved, converged = find_expansion(problem, at.point, at.target)
        fit = refit(moved, converged)
        # Most of a window's rows are summarised before the point has seen them. So is a batch
        # that is a small part of one, which spares it the inverse Hessian.
        if 2 * mass < WINDOW * problem.moments.mass:
            return fit, moved, at, None
        return fit, moved, moved, Leverage.of(problem, moved)


def _directions(
    statistics: Statistics,
    dependences: Dependences,
    asked: Indices,
    delta: Delta,
    exact: bool,
    workers: Workers,
) -> Directions:
    def standardised(gram: Gram) -> StandardisedGram:
        return statistics.standardised(gram).without(dependences.dependent)

    hessian = standardised(statistics.hessian)
    solved = np.flatnonzero(hessian.gain[asked[:-1]])
    targets, goal, curve, budget = asked[solved], rule_delta(statistics), None, None
    if not isinstance(delta, str):
        goal[:] = delta
    elif delta == "auto":  # few rows of correlated features can make the rule infeasible
        budget = math.ceil(statistics.marginals.near[-1] / 2) + 1
    elif curve := cross_validate_delta(statistics, standardised, targets, exact, workers):
        goal[:] = curve.values[curve.best()]
    solve = precision_columns(hessian, workers, budget, exact, dependences.basis)
    columns = solve(targets, goal[targets])
    # The target's own constraint is tight, so (H theta)_j is 1 - delta. Make it 1.
    theta = scale_rows(columns.theta, hessian.gain[targets] / np.maximum(1 - columns.delta, 1e-12))
    if statistics.standardised(statistics.hessian).gain[-1]:
        row = _intercept_row(statistics, hessian, dependences.basis, goal[-1])
        columns, solved = Columns.join([columns, row]), np.append(solved, asked.size - 1)
        theta = vstack([theta, row.theta], "csr")
    return Directions.of(asked, hessian.restore(theta), solved, columns, curve)


def _intercept_row(
    statistics: Statistics, hessian: StandardisedGram, basis: Basis | None, delta: float
) -> Columns:
    """The intercept's row of the inverse Hessian.

    Away from the features' mean the intercept involves every coefficient, so its row is not sparse.
    It is solved for directly, on the support and the features that matter most to it.
    """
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


def _is_mixed(sign: Floats) -> bool:
    """Whether the label changes at least half as often as it would in a random order."""
    share = np.mean(sign > 0)
    return bool(np.mean(sign[1:] != sign[:-1]) >= share * (1 - share))
