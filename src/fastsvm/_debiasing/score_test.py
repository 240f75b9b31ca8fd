"""The test of zero in short, wide data: a decorrelated score test (Ning and Liu, 2017).

With few rows the expansion point overfits, and its scores say little. This test takes its scores at
a more shrunken lasso, refitted without the feature under test. See docs/method.md, section 5.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array

from fastsvm._core.arrays import Floats, Indices, Mask
from fastsvm._debiasing.delta import Request
from fastsvm._debiasing.expansion import Expansion, mean_penalty
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Batch, row_products
from fastsvm._fitting.loss import Loss
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.problem import Problem, Solvable, collect_rows, count_rows, log_width
from fastsvm._precision.columns import ColumnSolver
from fastsvm._precision.gram import OnDemand, StandardisedGram

_TOL = 1e-4  # of the lasso, in standard errors
_AT_ONCE = 256  # features


class ScoreTest(NamedTuple):
    z: Floats
    factor: Floats  # F, where F F' is the correlation matrix of z
    solved: Mask


def score_test_share(problem: Solvable | None, at: Expansion) -> float:
    """The score test's weight in z: omega (2 - n / `short`), with the bracket kept in [0, 1]."""
    if problem is None or problem.settings.target_ridge or not at.sparsity:
        return 0.0
    rows = problem.moments.size
    rows = count_rows(problem) if rows < 2 * CONSTANTS.short else rows
    return at.sparsity * float(np.clip(2 - rows / CONSTANTS.short, 0, 1))


def score_test(whole: Solvable, at: Expansion, dependent: Indices, request: Request) -> ScoreTest:
    problem, features, workers = collect_rows(whole), request.asked[:-1], request.workers
    own = Loss(at.loss.kernel, at.target.bandwidth)
    # The smoothed hinge has more power here than the logistic loss, even on logistic labels.
    loss = (Loss("gaussian", CONSTANTS.bandwidth) if own.is_logistic else own).widened(1)
    point, l1 = _lasso(problem, loss, dependent)
    residuals, solved = _residuals(problem, dependent, request)
    z, judge = np.zeros(features.size), partial(_statistics, problem, loss)

    def refit(place: int) -> tuple[Floats, Floats]:
        return judge(_without(problem, loss, point, l1, features[place]), residuals[[place]])

    selected = np.flatnonzero(solved & (point[features] != 0)).tolist()
    refitted = workers.map(refit, selected, "refits")
    factor = np.empty((features.size, judge(point, residuals[:0])[1].shape[1]))
    for start in range(0, features.size, _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        z[some], factor[some] = judge(point, residuals[some])
    for place, found in zip(selected, refitted, strict=True):
        z[[place]], factor[[place]] = found
    return ScoreTest(z, factor * solved[:, None], solved)


def _lasso(problem: Problem, loss: Loss, dependent: Indices) -> tuple[Floats, Floats]:
    """Fit three lassos, each with penalties `test_penalty` sqrt(log p) sigma_j from the one before.
    Returns the last point and its penalties."""
    point = np.zeros(problem.scaling.scale.size)
    multiple = CONSTANTS.test_penalty * math.sqrt(log_width(point.size - 1))
    for _ in range(3):
        marginals = Marginals.of(problem.marginals(point, loss), problem.scaling)
        l1 = mean_penalty(problem, multiple * marginals.spread(problem.moments))
        l1[dependent] = np.inf
        point = _solve(problem, loss, point, l1)
    return point, l1


def _without(problem: Problem, loss: Loss, point: Floats, l1: Floats, feature: int) -> Floats:
    own = np.arange(point.size) == feature
    return _solve(problem, loss, point * ~own, l1 + np.where(own, np.inf, 0))


def _solve(problem: Problem, loss: Loss, start: Floats, l1: Floats) -> Floats:
    solver = problem.solver(loss, start)
    solver.solve(l1, np.zeros(l1.size), _TOL / math.sqrt(problem.moments.size), 1000)
    return solver.coef


def _residuals(problem: Problem, dependent: Indices, request: Request) -> tuple[Floats, Mask]:
    """Each tested feature's residuals on the other features, and whether CLIME solved its column.

    CLIME removes its few close neighbours. Its delta is the largest correlation that chance gives
    among all pairs. A ridge then removes the factors that many columns share.
    """
    batch, size, scaling = problem.batch, problem.moments.size, problem.scaling
    lazy = OnDemand(batch.X, scaling.origin, problem.rows, batch.weight)
    sums = lazy.form() if lazy.is_narrow else lazy
    gram = StandardisedGram.of(sums, scaling).without(dependent)
    delta = min(2 * math.sqrt(log_width(scaling.origin.size) / size), CONSTANTS.largest_delta)
    features = request.asked[:-1]
    solved = gram.gain[features] > 0
    solve = ColumnSolver(gram, request.workers, math.ceil(size / 2) + 1, request.exact)
    columns = solve(features[solved], np.full(solved.sum(), delta))
    residuals, root = np.zeros((features.size, batch.sign.size)), np.sqrt(batch.weight)
    residuals[solved] = lazy.project(gram.restore(columns.theta))
    solved[solved] = ~columns.failed

    kernel = row_products(batch.X, scaling.origin, gram.centre[:-1], gram.gain[:-1])
    kernel *= root * root[:, None]
    edge = (1 + math.sqrt(np.count_nonzero(gram.gain[:-1]) / size)) ** 2  # Marchenko and Pastur's
    kernel.flat[:: len(kernel) + 1] += CONSTANTS.factor_ridge * edge
    residuals *= root
    residuals = cho_solve(cho_factor(kernel), residuals.T, overwrite_b=True).T
    residuals /= root
    return residuals, solved


def _statistics(problem: Problem, loss: Loss, point: Floats, r: Floats) -> tuple[Floats, Floats]:
    """The score statistic for each row of residuals in `r`, and its row of `ScoreTest.factor`.

    A third of the variance is taken from each row's own score, and the rest from the mean squared
    score. Skewed scores distort those two in opposite ways, which then cancel to first order.
    """
    batch: Batch = problem.batch
    score, curvature = loss.derivatives(batch.sign, problem.rows.dot(point))
    bend, square = batch.weight * curvature + 1e-300, batch.weight * batch.importance * score**2
    if not problem.scaling.fixed[-1]:
        r = r - (r @ bend / bend.sum())[:, None]
    terms = r * (batch.sign * batch.weight * score)
    if batch.group is not None:
        codes = batch.group_codes()[0]
        factor = terms @ csr_array((np.ones(codes.size), codes, np.arange(codes.size + 1)))
    elif problem.settings.sampling:  # the weights may depend on the feature
        factor = r * np.sqrt(square)
    else:
        factor = r * np.sqrt((square + 2 * bend * square.sum() / bend.sum()) / 3)
    stderr = np.maximum(np.linalg.norm(factor, axis=1), 1e-300)
    return terms.sum(axis=1) / stderr, factor / stderr[:, None]
