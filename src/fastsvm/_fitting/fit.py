"""A penalised fit at a given, ruled or cross-validated alpha."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._fitting.design import Batch, Moments, Standardisation
from fastsvm._fitting.penalty import Penalty, rule_alpha
from fastsvm._fitting.problem import Fold, Problem, Settings, Solvable, choose_bandwidth
from fastsvm._fitting.tuning import Curve, FoldScores, fold_scorer, trace_curve, usable_folds
from fastsvm._runtime.threads import Workers

TYPICAL_SQUARE_SCORE = 0.5  # for the rule for alpha, where none has been measured


class Fit(NamedTuple):
    """A penalised minimiser, with the intercept last and taken at `origin`."""

    point: Floats
    origin: Floats
    alpha: float
    bandwidth: float
    steps: int
    curve: Curve | None = None
    converged: bool = True
    unconverged_folds: int = 0


class Solution(NamedTuple):
    """A fit, with enough of its data to recognise them when they come again."""

    fit: Fit
    moments: Moments
    gradient: Floats

    def scaling(self, settings: Settings) -> Standardisation:
        return Standardisation.of(self.moments, settings.fit_intercept, self.fit.origin)

    def recognise(self, moments: Moments, gradient: Floats) -> None:
        """Raise unless these come from the fitted rows, in any order or layout."""
        own = self.moments
        spread = np.sqrt(own.squares / own.mass) + 1e-5 * np.abs(own.mean)
        reach = np.append(spread + np.abs(own.mean - self.fit.origin), 1)
        if not math.isclose(moments.mass, own.mass, rel_tol=1e-9):
            difference = f"their total weight is {moments.mass:g}, not {own.mass:g}"
        elif np.any(moved := np.abs(moments.mean - own.mean) > 1e-9 * spread):
            difference = f"column {moved.argmax()} has other values"
        elif np.any(np.abs(gradient - self.gradient) > 1e-9 * reach):
            difference = "the labels, weights or rows differ"
        else:
            return
        raise ValueError(
            f"X, y and sample_weight are not the data that the model was fitted on: {difference}."
        )


def default_alpha(
    moments: Moments, scaling: Standardisation, settings: Settings, square_score: float
) -> float:
    """The rule that stands in for cross-validation, in the penalty's units."""
    unit = 1.0 if settings.standardize else float(np.median(scaling.scale[:-1]))
    return unit * rule_alpha(moments, square_score) / max(settings.l1_ratio, 0.1)


def fit_penalised(
    problem: Solvable,
    start: Floats,
    alpha: float,
    scorer: Callable[[Penalty, float, Floats], FoldScores] | None,
    workers: Workers,
) -> Solution:
    """Minimise at `alpha` or, given a maker of fold scores, at the alpha that they choose."""
    settings = problem.settings
    bandwidth = choose_bandwidth(settings, problem.moments)
    penalty = Penalty(settings, problem.scaling)
    curve, unconverged = None, 0
    solver = problem.solver(bandwidth, start if scorer is None else 0 * start)
    if scorer is not None:
        largest = penalty.largest_alpha(solver)
        curve, unconverged = trace_curve(largest, scorer(penalty, bandwidth, solver.coef), workers)
        alpha = curve.best(settings.one_standard_error)
    steps, converged = penalty.minimise(solver, alpha)
    origin = problem.scaling.origin
    fit = Fit(solver.coef, origin, alpha, bandwidth, steps, curve, converged, unconverged)
    return Solution(fit, problem.moments, solver.gradient)


def fit_rows(
    problem: Problem, start: Floats, square_score: float, folds: Sequence[Fold], workers: Workers
) -> Solution:
    """Use the alpha that is set, else the folds, else the rule."""
    settings = problem.settings
    alpha = settings.alpha
    if alpha is None:
        alpha = default_alpha(problem.moments, problem.scaling, settings, square_score)
    if folds:
        folds = usable_folds(problem, folds)

    def scorer(penalty: Penalty, bandwidth: float, null: Floats) -> FoldScores:
        return fold_scorer(problem, penalty, bandwidth, null, folds, workers)

    return fit_penalised(problem, start, alpha, scorer if folds else None, workers)


def revisit(solution: Solution, batch: Batch, settings: Settings) -> Problem:
    """The problem that was solved, given its rows again."""
    rows = batch.rows()
    moments = Moments.of(batch, rows)
    rows.set_origin(solution.fit.origin)
    problem = Problem(batch, rows, solution.moments, solution.scaling(settings), settings)
    solution.recognise(moments, problem.solver(solution.fit.bandwidth, solution.fit.point).gradient)
    return problem
