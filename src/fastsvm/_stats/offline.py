"""Fitting and inference on rows that are all at hand."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fastsvm._stats.arrays import Floats
from fastsvm._stats.design import Batch, Frame, Moments
from fastsvm._stats.evidence import Evidence, Split
from fastsvm._stats.expansion import (
    Expansion,
    Solvable,
    find_expansion,
    leverages,
    row_terms,
    rule_alpha,
)
from fastsvm._stats.gram import Formed, Gram, OnDemand
from fastsvm._stats.penalty import Penalty
from fastsvm._stats.problem import Fold, Problem, Settings, choose_bandwidth
from fastsvm._stats.threads import Workers
from fastsvm._stats.tuning import Curve, FoldScores, fold_scorer, trace_curve, usable_folds

TYPICAL_SQUARE_SCORE = 0.5  # for the rule for alpha, where none has been measured
_ALWAYS_FORMED, _FORMED_IF_TALL = 2048, 6000  # features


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

    def frame(self, settings: Settings) -> Frame:
        return Frame.of(self.moments, settings.fit_intercept, self.fit.origin)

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


def default_alpha(moments: Moments, frame: Frame, settings: Settings, square_score: float) -> float:
    """The rule that stands in for cross-validation, in the penalty's units."""
    unit = 1.0 if settings.standardize else float(np.median(frame.scale[:-1]))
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
    penalty = Penalty(settings, problem.frame)
    curve, unconverged = None, 0
    solver = problem.solver(bandwidth, start if scorer is None else 0 * start)
    if scorer is not None:
        largest = penalty.largest_alpha(solver)
        curve, unconverged = trace_curve(largest, scorer(penalty, bandwidth, solver.coef), workers)
        alpha = curve.best(settings.one_standard_error)
    steps, converged = penalty.minimise(solver, alpha)
    origin = problem.frame.origin
    fit = Fit(solver.coef, origin, alpha, bandwidth, steps, curve, converged, unconverged)
    return Solution(fit, problem.moments, solver.gradient)


def fit_rows(
    problem: Problem, start: Floats, square_score: float, folds: Sequence[Fold], workers: Workers
) -> Solution:
    """Use the alpha that is set, else the folds, else the rule."""
    settings = problem.settings
    alpha = settings.alpha
    if alpha is None:
        alpha = default_alpha(problem.moments, problem.frame, settings, square_score)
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
    problem = Problem(batch, rows, solution.moments, solution.frame(settings), settings)
    solution.recognise(moments, problem.solver(solution.fit.bandwidth, solution.fit.point).gradient)
    return problem


def expand_fit(problem: Solvable, fit: Fit) -> tuple[Expansion, bool]:
    """Where a fit is expanded for debiasing, and whether the search for that point converged."""
    if problem.settings.corrected:
        return find_expansion(problem, fit.point)
    return Expansion(fit.point, fit.bandwidth, 0.0), True


def gather_evidence(
    problem: Problem, at: Expansion, folds: Callable[[], Sequence[Fold]], workers: Workers
) -> Evidence:
    batch, rows, frame = problem.batch, problem.rows, problem.frame
    leverage_of = partial(leverages, rows, at, frame, None)
    terms, _ = row_terms(batch, rows, at, problem.settings.kernel, leverage_of)
    lazy = [OnDemand(rows, terms.curvature), OnDemand(rows, terms.variance)]
    form = rows.n_features <= max(_ALWAYS_FORMED, min(_FORMED_IF_TALL, rows.n_rows))
    grams: Sequence[Gram] = workers.map(OnDemand.form, lazy) if form else lazy
    hessian, variance = grams

    def splits() -> Iterator[Split]:
        for fold in usable_folds(problem, folds()):
            train, test = (OnDemand(rows, terms.curvature * part) for part in fold)
            ratio = float(batch.weight @ fold.train / (batch.weight @ fold.test))
            if isinstance(hessian, Formed):
                held_out = test.form()
                partition = np.all(fold.train != fold.test)
                rest = Formed(hessian.matrix - held_out.matrix) if partition else train.form()
                yield Split(rest, held_out, ratio)
            else:
                yield Split(train, test, ratio)

    gradient = rows.transposed_dot(terms.slope)
    powers = rows.power_sums(terms.curvature_variance)
    return Evidence(at, frame, problem.moments, gradient, hessian, variance, powers, splits)
