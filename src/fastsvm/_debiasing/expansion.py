"""The point at which the loss is expanded, and the corrected method's search for it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from fastsvm._core.arrays import Floats
from fastsvm._debiasing.target import Target, choose_target, likely_target
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Classes, Moments, Standardisation
from fastsvm._fitting.loss import LOGISTIC, Loss
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.passes import PassProblem
from fastsvm._fitting.penalty import noise_multiple, scad_slope
from fastsvm._fitting.problem import Problem, Settings, Solvable, choose_loss

Step: TypeAlias = Callable[[], Any]

_TINY = 1e-6  # keeps the rules finite on separable data


class Expansion(NamedTuple):
    """A point, and how the rows lie around it."""

    point: Floats
    loss: Loss
    smoothing: float  # the loss's bandwidth before it was widened for the point's own error
    target: Target
    centre: Floats  # as in Marginals
    error: Floats  # about each coefficient's squared error, if it carries weight
    curvature: float = 1.0  # mean
    square_score: float = 1.0  # mean
    freedom: float = 0.0  # the number of features that carry weight
    sparsity: float = 1.0  # how far the method leans on it: 0 on tall data, 1 on wide
    noise: float = 0.0  # a fitted margin's variance, as from margin_noise

    @classmethod
    def plain(cls, point: Floats, loss: Loss, target: Target) -> "Expansion":
        """A fit, taken as it is."""
        return cls(point, loss, 0.0, target, 0 * point, 0 * point)

    def load(self, moments: Moments) -> float:
        """Features that carry weight, for each row inside the margin."""
        return self.freedom / (moments.size * self.square_score)


class Expanded(NamedTuple):
    """A problem that is ready to be debiased."""

    problem: Solvable  # with no weight on the rows that are left out
    classes: Classes
    at: Expansion
    wild: Floats  # each feature's count of wild cells
    converged: bool = True  # whether the search for the point did


def margin_noise(
    settings: Settings, scaling: Standardisation, marginals: Marginals, mass: float
) -> tuple[float, float]:
    """For a fit with no lasso: a fitted margin's variance, as a squared bandwidth, and a row's
    leverage. Both are means over the rows near the margin."""
    stiffness = max(marginals.hessian[-1], _TINY * mass) + settings.target_ridge * mass
    leverage = np.count_nonzero(~scaling.fixed[:-1]) / stiffness
    variance = leverage * marginals.variance[-1] / stiffness
    excess = max(variance, 1)
    return variance / excess / Loss(settings.kernel, 1).kernel_variance, leverage / excess


def find_expansion(
    problem: Solvable, classes: Classes, start: Floats, target: Target | None, step: Step = int
) -> tuple[Expansion, bool]:
    """A lightly shrunken fit that owes nothing to the user's penalty, and whether it converged.

    Two pilot rounds settle how far to lean on sparsity, and the target unless that is given. Two
    more, at the target's bandwidth, find the point. A round that would repeat the last is skipped.
    `step` is called after each.
    """
    if isinstance(problem, PassProblem) and (
        found := _unpenalised(problem, classes, start, target)
    ):
        return found
    search = Search.pilot(problem, classes, start, step)
    target = target or choose_target(problem, search.start, search.marginals)
    search.at = search.at._replace(target=target)
    smoothing, sparsity = _smoothing(problem, target), search.sparsity(CONSTANTS.tall)
    for _ in range(2):
        if sparsity or search.at.sparsity or search.at.smoothing != smoothing:
            search.advance(smoothing, sparsity)
        step()
    return search.finish()


def _unpenalised(
    problem: PassProblem, classes: Classes, start: Floats, target: Target | None
) -> tuple[Expansion, bool] | None:
    """Where passes are dear, the last round is tried first. If it leaves enough rows near the
    margin, a pilot would have found as many, and the rounds would have ended at the same point."""
    settings, guess = problem.settings, target or likely_target(problem)
    if problem.moments.size < 2 * CONSTANTS.enough * start.size:
        return None
    loss = Loss(settings.kernel, _smoothing(problem, guess))
    start = problem.rough(loss, start, Settings(alpha=0.0, fit_intercept=settings.fit_intercept))
    at_zero = Marginals.at_zero(problem.moments, problem.scaling)
    search = Search(problem, classes, Expansion.plain(0 * start, loss, guess), start, at_zero)
    search.advance(loss.bandwidth, 0)
    target = target or choose_target(problem, search.start, search.marginals)
    search.at = search.at._replace(target=target)
    if target.name != guess.name:
        search.advance(_smoothing(problem, target), 0)
    return None if search.sparsity(CONSTANTS.tall) else search.finish()


def move_expansion(
    problem: Solvable, classes: Classes, previous: Expansion
) -> tuple[Expansion, bool]:
    """One more round, which keeps up with rows that are a small part of the whole."""
    sums = problem.marginals(previous.point, previous.loss.unsharpened())
    search = Search(problem, classes, previous, previous.point, Marginals.of(sums, problem.scaling))
    search.advance(_smoothing(problem, previous.target), search.sparsity(CONSTANTS.tall))
    return search.finish()


def _smoothing(problem: Solvable, target: Target) -> float:
    return target.bandwidth or choose_loss(problem.settings, problem.moments).bandwidth


class Search:
    """Rounds of a reweighted lasso, each of whose rules is read off the round before."""

    def __init__(
        self, problem: Solvable, classes: Classes, at: Expansion, start: Floats, own: Marginals
    ) -> None:
        self.problem, self.at, self.start, self.marginals = problem, at, start, own
        self.converged = True
        # A one-sided indicator is held by half a misclassified row, as in Jeffreys' prior, since on
        # a stream its next row may be of the other class.
        moments, side = problem.moments, classes.sides(problem.settings.fit_intercept)[0]
        row = moments.square_mass / moments.mass * (moments.high - moments.low)
        self.half_row = np.append(np.abs(side) * moments.two_valued() * row / 2, 0)

    @classmethod
    def pilot(
        cls, problem: Solvable, classes: Classes, start: Floats, step: Step = int
    ) -> "Search":
        """Its rounds are penalised unless the data are clearly tall, since a fit that is too free
        leaves too few rows near the margin."""
        loss = Loss(problem.settings.kernel, 0).widened(CONSTANTS.bandwidth**2)
        loss = LOGISTIC if loss.is_logistic else loss
        at_zero = Marginals.at_zero(problem.moments, problem.scaling)
        search = cls(problem, classes, Expansion.plain(0 * start, loss, Target()), start, at_zero)
        for _ in range(2):
            if (sparsity := search.sparsity(2 * CONSTANTS.tall)) or search.at.sparsity:
                search.advance(loss.bandwidth, sparsity, widen=False)
            step()
        return search

    def finish(self) -> tuple[Expansion, bool]:
        at = self.at
        return at._replace(loss=at.target.sharpen(at.loss, at.smoothing)), self.converged

    def advance(self, smoothing: float, sparsity: float, widen: bool = True) -> None:
        """One round. Averaged over the error in a fitted margin, the loss at the true margin is a
        smoother loss at the fitted one, so the bandwidth is widened by that error: the variance of
        the coefficients that carry weight, and as much again for their shrinkage."""
        problem, at, moments = self.problem, self.at, self.problem.moments
        noise, size = self._noise_and_size(at.point)
        freedom = float(np.minimum(size[:-1], 1).sum())
        variance = sparsity * freedom * at.square_score / (moments.size * at.curvature**2)
        loss = Loss(problem.settings.kernel, smoothing).widened(min(2 * variance, 1) * widen)

        lasso = sparsity * noise * scad_slope(size, CONSTANTS.scad, 1 / CONSTANTS.scad)
        # A coefficient that separates some rows stops growing once they lie clear of the margin.
        least = ndtr(-CONSTANTS.clear) * self.marginals.row_gradient(moments) + self.half_row
        self._solve(loss, mean_penalty(problem, lasso, least))

        own = self.marginals = Marginals.of(problem.marginals(self.start, loss), problem.scaling)
        error = np.minimum(self._noise_and_size(self.start)[1], 1)
        error *= (own.spread(moments) / np.maximum(self._stiffness(), 1e-100)) ** 2
        self.at = Expansion(
            point=self.start,
            loss=loss,
            smoothing=smoothing,
            target=at.target,
            centre=own.centre,
            error=error,
            curvature=max(own.hessian[-1] / moments.mass, _TINY),
            square_score=max(own.variance[-1] / moments.square_mass, _TINY, 1 / (1 + moments.size)),
            freedom=freedom,
            sparsity=sparsity,
            noise=margin_noise(problem.settings, problem.scaling, own, moments.mass)[0],
        )

    def _solve(self, loss: Loss, l1: Floats) -> None:
        problem = self.problem
        l2 = np.append(problem.settings.target_ridge * problem.scaling.scale[:-1] ** 2, 0)
        if isinstance(problem, Problem) and (past := problem.past):
            # A quadratic forgets rows that lay far from the margin, so one row's worth of
            # curvature holds each coefficient near where it was.
            stiffness = np.sqrt(self.marginals.row_square) * problem.scaling.scale
            stiffness[-1] = 0
            problem = problem._replace(
                past=past._replace(hold=np.array([stiffness, self.at.point]))
            )
        tol = 1e-3 * math.sqrt(self.at.square_score / problem.moments.size)  # in standard errors
        solver = problem.solver(loss, self.start)
        self.converged, self.start = solver.solve(l1, l2, tol, 1000)[0] <= tol, solver.coef

    def _stiffness(self) -> Floats:
        problem = self.problem
        ridge = problem.settings.target_ridge * problem.moments.mass * problem.scaling.scale**2
        return self.marginals.hessian + ridge

    def _noise_and_size(self, point: Floats) -> tuple[Floats, Floats]:
        """A bound on the noise in each feature's gradient, and its coefficient in those units."""
        noise = noise_multiple(point.size - 1) * self.marginals.spread(self.problem.moments)
        return noise, np.abs(point) * self._stiffness() / noise

    def sparsity(self, tall: float) -> float:
        """From 1 to 0, as the rows near the margin for each feature come up to `tall`."""
        problem, curvature = self.problem, self.at.curvature
        count = float(np.count_nonzero(~problem.scaling.fixed[:-1]))
        count *= curvature / (curvature + problem.settings.target_ridge)  # degrees of freedom
        return float(np.clip(tall - self.marginals.near[-1] / max(count, 1), 0, 1))


def mean_penalty(problem: Solvable, lasso: Floats, least: Floats | float = 0.0) -> Floats:
    """The solver's l1, from penalties on the summed loss. A `penalty_factor` of zero holds here."""
    factor = problem.settings.penalty_factor
    penalised = np.append(np.ones(lasso.size - 1) if factor is None else factor > 0, 0)
    l1: Floats = np.maximum(lasso * penalised, least) / problem.moments.mass
    l1[-1], l1[problem.scaling.fixed] = 0, np.inf
    return l1
