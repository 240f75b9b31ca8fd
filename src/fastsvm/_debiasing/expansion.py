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
from fastsvm._fitting.problem import Problem, Settings, Solvable, rule_bandwidth

Step: TypeAlias = Callable[[], Any]

_TINY = 1e-6  # keeps the rules finite on separable data


class Expansion(NamedTuple):
    """The expansion point, with its loss and the summaries of docs/method.md, sections 1 and 2."""

    point: Floats
    loss: Loss
    smoothing: float  # h_0: the bandwidth before it was widened for the point's own error
    target: Target
    centre: Floats  # the features' curvature-weighted means
    error: Floats  # each coefficient's approximate squared error, min(t_j, 1) sigma_j^2 / H_j^2
    curvature: float = 1.0  # the mean curvature
    square_score: float = 1.0  # s, the mean squared score
    freedom: float = 0.0  # k, the effective number of nonzero coefficients
    sparsity: float = 1.0  # omega, the reliance on sparsity: 0 on tall data, 1 on wide
    noise: float = 0.0  # v, the variance of a fitted margin; see margin_noise

    @classmethod
    def plain(cls, point: Floats, loss: Loss, target: Target) -> "Expansion":
        """An expansion at this point and loss, with none of the corrected method's adjustments."""
        return cls(point, loss, 0.0, target, 0 * point, 0 * point)

    def load(self, moments: Moments) -> float:
        """k / (n s): the effective number of nonzero coefficients per row inside the margin."""
        return self.freedom / (moments.size * self.square_score)


class Expanded(NamedTuple):
    """A problem that is ready to be debiased."""

    problem: Solvable  # with no weight on the rows that are left out
    classes: Classes
    at: Expansion
    wild: Floats  # each feature's count of outlying values
    converged: bool = True  # whether the search for the point converged


def margin_noise(
    settings: Settings, scaling: Standardisation, marginals: Marginals, mass: float
) -> tuple[float, float]:
    """The variance v of an unpenalised fit's margins, and its mean leverage l (docs/method.md,
    section 1). v is divided by the kernel's variance, to put it on the scale of h^2."""
    stiffness = max(marginals.hessian[-1], _TINY * mass) + settings.target_ridge * mass
    leverage = np.count_nonzero(~scaling.fixed[:-1]) / stiffness
    variance = leverage * marginals.variance[-1] / stiffness
    excess = max(variance, 1)
    return variance / excess / Loss(settings.kernel, 1).kernel_variance, leverage / excess


def find_expansion(
    problem: Solvable, classes: Classes, start: Floats, target: Target | None, step: Step = int
) -> tuple[Expansion, bool]:
    """Find the expansion point (docs/method.md, section 2), and say whether the search converged.

    The point is a lightly shrunken fit that does not depend on the user's alpha. Two pilot rounds
    set omega, and the target unless that is given. Two more find the point. A round that would
    repeat an unpenalised one is skipped. `step` is called after each, to report progress.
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
    """Try the unpenalised round first, to save passes over very tall data. If it gives omega = 0,
    the full search would end at the same point. Otherwise return None."""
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
    """Update a stream's expansion point by one round, which is enough when few rows are new."""
    sums = problem.marginals(previous.point, previous.loss.unsharpened())
    search = Search(problem, classes, previous, previous.point, Marginals.of(sums, problem.scaling))
    search.advance(_smoothing(problem, previous.target), search.sparsity(CONSTANTS.tall))
    return search.finish()


def _smoothing(problem: Solvable, target: Target) -> float:
    """h_0. The paper's rule is for the Gaussian kernel; another is given the same variance."""
    settings = problem.settings
    rule = rule_bandwidth(problem.scaling.origin.size, problem.moments.size)
    alike = rule / math.sqrt(Loss(settings.kernel, 1).kernel_variance)
    return target.bandwidth or settings.bandwidth or alike


class Search:
    """Rounds of a reweighted lasso, each with a bandwidth and penalties set by the round before."""

    def __init__(
        self, problem: Solvable, classes: Classes, at: Expansion, start: Floats, own: Marginals
    ) -> None:
        self.problem, self.at, self.start, self.marginals = problem, at, start, own
        self.converged = True
        # An indicator that varies in one class only gets an extra penalty of half a misclassified
        # row's gradient, as in Jeffreys' prior. A stream's next row may be of the other class.
        moments, side = problem.moments, classes.sides(problem.settings.fit_intercept)[0]
        row = moments.square_mass / moments.mass * (moments.high - moments.low)
        self.half_row = np.append(np.abs(side) * moments.two_valued() * row / 2, 0)

    @classmethod
    def pilot(
        cls, problem: Solvable, classes: Classes, start: Floats, step: Step = int
    ) -> "Search":
        """Run the two pilot rounds. They are penalised unless the data are clearly tall, since an
        overfitted point leaves too few rows near the margin."""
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
        """Run one round (docs/method.md, section 2).

        Noise in a fitted margin acts as extra smoothing of the loss. So the bandwidth is widened by
        twice that margin's variance: once for sampling error, and once for shrinkage.
        """
        problem, at, moments = self.problem, self.at, self.problem.moments
        noise, size = self._noise_and_size(at.point)
        freedom = float(np.minimum(size[:-1], 1).sum())
        variance = sparsity * freedom * at.square_score / (moments.size * at.curvature**2)
        loss = Loss(problem.settings.kernel, smoothing).widened(min(2 * variance, 1) * widen)

        lasso = sparsity * noise * scad_slope(size, CONSTANTS.scad, 1 / CONSTANTS.scad)
        # A floor on the penalty keeps a coefficient finite when it separates some rows.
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
            # The past's quadratic has no curvature from rows that lay far from the margin. So a
            # ridge of one row's curvature holds each coefficient near its previous value.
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
        """lambda_j, the noise level of each gradient entry, and t_j = |b_j| H_j / lambda_j."""
        noise = noise_multiple(point.size - 1) * self.marginals.spread(self.problem.moments)
        return noise, np.abs(point) * self._stiffness() / noise

    def sparsity(self, tall: float) -> float:
        """The reliance on sparsity: omega = `tall` - m / p, kept between 0 and 1."""
        problem, curvature = self.problem, self.at.curvature
        count = float(np.count_nonzero(~problem.scaling.fixed[:-1]))
        count *= curvature / (curvature + problem.settings.target_ridge)  # degrees of freedom
        return float(np.clip(tall - self.marginals.near[-1] / max(count, 1), 0, 1))


def mean_penalty(problem: Solvable, lasso: Floats, least: Floats | float = 0.0) -> Floats:
    """Convert l1 penalties on the summed loss to the solver's, which are on the mean loss. Each is
    at least `least`, and a feature whose `penalty_factor` is zero gets only that."""
    factor = problem.settings.penalty_factor
    penalised = np.append(np.ones(lasso.size - 1) if factor is None else factor > 0, 0)
    l1: Floats = np.maximum(lasso * penalised, least) / problem.moments.mass
    l1[-1], l1[problem.scaling.fixed] = 0, np.inf
    return l1
