"""A penalised fit, at an alpha that is given, set by a rule, or cross-validated."""

import math
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._core.dense import RowMajor
from fastsvm._core.solver import Solver
from fastsvm._fitting.design import Moments
from fastsvm._fitting.loss import Loss
from fastsvm._fitting.passes import PassProblem
from fastsvm._fitting.penalty import Penalty, rule_alpha
from fastsvm._fitting.problem import Block, Settings, Solvable, choose_loss
from fastsvm._fitting.tuning import Curve, fold_fits, trace_curve
from fastsvm._runtime.threads import Workers


class OtherDataError(ValueError):
    """The rows given to `infer` are not those that were fitted."""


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

    def loss(self, settings: Settings) -> Loss:
        return Loss(settings.kernel, self.bandwidth)


class Solution(NamedTuple):
    """A fit, with enough of its data to recognise them when they come again."""

    fit: Fit
    moments: Moments
    probe: Floats  # a point near the fit
    gradient: Floats  # of the mean loss, at `probe`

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
        raise OtherDataError(
            f"X, y and sample_weight are not the data that the model was fitted on: {difference}."
        )


def default_alpha(problem: Solvable, square_score: float | None = None) -> float:
    """The alpha that is set, or else the rule that stands in for cross-validation.

    Where no mean squared score has been measured, the mean loss is taken as one half.
    """
    settings = problem.settings
    if settings.alpha is not None:
        return settings.alpha
    square_score = square_score or choose_loss(settings, problem.moments).square_score(0.5)
    unit = 1.0 if settings.standardize else float(np.median(problem.scaling.scale[:-1]))
    return (
        unit
        * rule_alpha(problem.scaling.origin.size, problem.moments.size, square_score)
        / max(settings.l1_ratio, 0.1)
    )


def fit_penalised(
    problem: Solvable, start: Floats, alpha: float, folds: int, workers: Workers
) -> tuple[Solution, dict[int, Floats]]:
    """Minimise at `alpha`, or at the cross-validated alpha if the settings ask for that.

    Also returns each fold's point at that alpha, if there are folds.
    """
    settings = problem.settings
    loss = choose_loss(settings, problem.moments)
    penalty = Penalty(settings, problem.scaling)
    curve, unconverged, points = None, 0, {}
    if folds and settings.cross_validate:
        null = problem.solver(loss, null_point(problem, loss))
        largest = penalty.largest_alpha(null)
        fits = fold_fits(problem, folds, loss, null.coef, workers)
        reach = penalty.reach(null.gradient)
        curve, path, unconverged = trace_curve(problem, fits, largest, reach, workers)
        best = curve.best(settings.one_standard_error)
        alpha, chosen = float(curve.values[best]), path[best]()
        start, points = chosen.mean(axis=0), dict(zip(fits.kept, chosen, strict=True))
    elif isinstance(problem, PassProblem):
        start = problem.rough(loss, start, settings._replace(alpha=alpha))
    solver = problem.solver(loss, start)
    steps, converged = penalty.minimise(solver, alpha)
    if folds and not points:
        fits = fold_fits(problem, folds, loss, solver.coef, workers)
        fits.fit(alpha)
        points = dict(zip(fits.kept, fits.points(), strict=True))
    origin = problem.scaling.origin
    fit = Fit(solver.coef, origin, alpha, loss.bandwidth, steps, curve, converged, unconverged)
    return Solution(fit, problem.moments, *solver.probe), points


def null_point(problem: Solvable, loss: Loss) -> Floats:
    """A start for the intercept-only fit. A PassProblem solves for it from the two classes' total
    weights, which saves passes; any other problem starts at zero."""
    point, settings = np.zeros(problem.scaling.scale.size), problem.settings
    if isinstance(problem, PassProblem) and settings.fit_intercept:
        given = np.array([-1.0, 1]), problem.total(_class_masses), problem.moments.mass
        rows = RowMajor(np.empty((2, 0)))
        solver = Solver(rows, *given, loss.bandwidth, loss.kernel, np.ones(1), np.zeros(1))
        solver.solve(np.zeros(1), np.zeros(1), settings.tol / 10, 1000)
        point[-1] = solver.coef[0]
    return point


def _class_masses(block: Block) -> Floats:
    return np.bincount(block.batch.sign > 0, block.batch.weight, 2).astype(np.float64)


def recall(solution: Solution, problem: Solvable) -> None:
    """Raise unless the problem is the one that was solved."""
    gradient = problem.gradient(solution.probe, solution.fit.loss(problem.settings))
    solution.recognise(problem.moments, gradient / problem.moments.mass)
