"""The target of the intervals, and the point at which the loss is expanded to estimate it.

docs/method.md derives the rules, and lists the constants with the experiments behind them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._fitting.design import Moments, Standardisation
from fastsvm._fitting.loss import Loss
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.penalty import noise_multiple, scad_slope
from fastsvm._fitting.problem import Block, Problem, Settings, Solvable, choose_loss

SMOOTHED_BANDWIDTH = 0.5
MAX_WARM_UP = 2000  # rows
WINDOW = 0.04  # the share of a stream's rows that may pass before the point moves again
_REGULAR = 1.45  # the most that the curvature may grow when the bandwidth narrows fourfold
_CLEAR = 3  # standard errors
_ROWS_PER_FEATURE, _FADE = 7, 6  # near the margin; as these are neared, the penalty fades out
_SCAD_GAMMA, _SCAD_FLOOR = 3.7, 0.3
_LEAST_PENALTY = 0.002  # of one row's pull, which keeps a one-sided coefficient finite
_BLUR = 1.5  # times the variance of a fitted margin; shrinkage accounts for the excess over 1
_TINY = 1e-6  # keeps the rules finite on separable data


class Target(NamedTuple):
    """What the intervals cover, and whether the hinge minimiser was found to be regular."""

    name: str = "hinge"  # or "smoothed"
    bandwidth: float = 0.0  # of the smoothed target
    regular: bool = True

    def sharpen(self, loss: Loss, smoothing: float) -> Loss:
        """The score less its second derivative times h^2 / 2 has no bias of order h^2 for the
        hinge, where h is the `smoothing` that is to be undone."""
        return loss._replace(
            sharpening=0.5 * (smoothing / loss.bandwidth) ** 2 * (self.name == "hinge")
        )


class Expansion(NamedTuple):
    """A point, and how the rows lie around it."""

    point: Floats
    loss: Loss
    smoothing: float  # the part of its bandwidth that is not there to cover the point's own error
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
        """The published method's: the user's own fit, taken as it is."""
        zeros = np.zeros(point.size)
        return cls(point, loss, 0.0, target, zeros, zeros)

    def load(self, moments: Moments) -> float:
        """Features that carry weight, for each row inside the margin."""
        return self.freedom / (moments.size * self.square_score)


def margin_noise(
    settings: Settings, scaling: Standardisation, marginals: Marginals, mass: float
) -> Floats:
    """For a fit with no lasso: a fitted margin's variance, as a squared bandwidth, and a row's
    leverage. Both are means over the rows near the margin."""
    curvature = max(marginals.hessian[-1], _TINY * mass)
    stiffness = curvature + settings.target_ridge * mass
    leverage = np.count_nonzero(~scaling.fixed[:-1]) / stiffness
    variance = leverage * marginals.variance[-1] / stiffness
    return np.array([variance / Loss(settings.kernel, 1).kernel_variance, leverage]) / max(
        variance, 1
    )


class Expanded(NamedTuple):
    """A problem that is ready to be debiased."""

    problem: Solvable  # with no weight on the rows that are left out
    at: Expansion
    wild: Floats  # each feature's count of wild cells
    converged: bool = True  # whether the search for the point did


def hinge_is_regular(problem: Solvable, start: Floats) -> bool:
    return _is_regular(_settle(problem, start))


def find_expansion(
    problem: Solvable, start: Floats, target: Target | None = None, step: Callable[[], Any] = int
) -> tuple[Expansion, bool]:
    """A lightly shrunken fit that owes nothing to the user's penalty, and whether it converged.

    Two rounds at a wide bandwidth settle the penalty and the target, unless that is given. Up to
    two more at the target's bandwidth find the point; with no penalty a repeat changes nothing.
    `step` is called after each solve.
    """
    search = _settle(problem, start, step)
    target = target or _choose_target(problem.settings, search)
    step()
    loss = target.sharpen(search.at.loss, search.at.smoothing)
    search.at = search.at._replace(target=target, loss=loss)
    smoothing = target.bandwidth or choose_loss(problem.settings, problem.moments).bandwidth
    for _ in range(2):
        if search.at.sparsity or search.at.smoothing != smoothing:
            search.advance(smoothing)
        step()
    return search.at, search.converged


def move_expansion(problem: Solvable, previous: Expansion) -> tuple[Expansion, bool]:
    """One more round, which keeps up with rows that are a small part of the whole."""
    sums = problem.marginals(previous.point, previous.loss.unsharpened())
    marginals = Marginals.of(sums, problem.scaling)
    search = _Search(problem, previous, previous.point, marginals)
    search.advance(
        previous.target.bandwidth or choose_loss(problem.settings, problem.moments).bandwidth
    )
    return search.at, search.converged


class _Search:
    """Rounds of a reweighted lasso, each of whose rules is read off the round before."""

    def __init__(self, problem: Solvable, at: Expansion, start: Floats, own: Marginals) -> None:
        self.problem, self.at, self.start, self.marginals = problem, at, start, own
        self.converged = True

    def advance(self, smoothing: float, blurred: bool = True) -> None:
        """One round. Averaged over the error in a fitted margin, the loss at the true margin is a
        smoother loss at the fitted one, so the bandwidth is widened by that error."""
        problem, at, moments = self.problem, self.at, self.problem.moments
        noise, size = self._noise_and_size(at.point)
        freedom, sparsity = float(np.minimum(size[:-1], 1).sum()), self.sparsity()
        blur = _BLUR * sparsity * freedom * at.square_score / (moments.size * at.curvature**2)
        loss = Loss(problem.settings.kernel, smoothing).widened(min(blur, 1) * blurred)

        l1 = sparsity * noise * scad_slope(size, _SCAD_GAMMA, _SCAD_FLOOR)
        if problem.settings.penalty_factor is not None:
            l1[:-1] *= problem.settings.penalty_factor > 0
        self._l1 = np.maximum(l1, _LEAST_PENALTY * self._row_pull()) / moments.mass
        self._l1[-1], self._l1[problem.scaling.fixed] = 0, np.inf
        self.start = self.solve(loss)[0]

        sums = problem.marginals(self.start, loss)
        own = self.marginals = Marginals.of(sums, problem.scaling)
        error = np.minimum(self._noise_and_size(self.start)[1], 1)
        error *= (own.variance + self._row_pull() ** 2) / np.maximum(self._stiffness(), 1e-100) ** 2
        self.at = Expansion(
            point=self.start,
            loss=at.target.sharpen(loss, smoothing),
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

    def solve(self, loss: Loss) -> tuple[Floats, float]:
        """The minimiser under this round's penalty, and its mean curvature."""
        problem = self.problem
        l2 = problem.settings.target_ridge * problem.scaling.scale**2
        if isinstance(problem, Problem) and (past := problem.past):
            # A quadratic forgets rows that lay far from the margin, so one row's worth of
            # curvature holds each coefficient near where it was.
            stiffness = np.sqrt(self.marginals.row_square) * problem.scaling.scale
            stiffness[-1] = 0
            hold = np.array([stiffness, self.at.point])
            problem = problem._replace(past=past._replace(hold=hold))
        l2[-1] = 0
        tol = 1e-3 * math.sqrt(self.at.square_score / problem.moments.size)  # in standard errors
        solver = problem.solver(loss, self.start)
        self.converged = solver.solve(self._l1, l2, tol, 1000)[0] <= tol
        return solver.coef, solver.mean_curvature

    def _row_pull(self) -> Floats:
        """The gradient of one row on the wrong side of the margin."""
        moments = self.problem.moments
        return moments.square_mass / moments.mass * np.sqrt(self.marginals.row_square)

    def _stiffness(self) -> Floats:
        problem = self.problem
        ridge = problem.settings.target_ridge * problem.moments.mass * problem.scaling.scale**2
        return self.marginals.hessian + ridge

    def _noise_and_size(self, point: Floats) -> tuple[Floats, Floats]:
        """A bound on the noise in each feature's gradient, and its coefficient in those units.

        The noise is the spread of the feature's own score, as in Belloni and Chernozhukov's
        loadings. A standard deviation would be set by far rows, which carry no information.
        """
        spread = np.sqrt(self.marginals.variance + self._row_pull() ** 2)
        noise = noise_multiple(point.size - 1) * spread
        return noise, np.abs(point) * self._stiffness() / noise

    def sparsity(self) -> float:
        problem, curvature = self.problem, self.at.curvature
        count = float(np.count_nonzero(~problem.scaling.fixed[:-1]))
        count *= curvature / (curvature + problem.settings.target_ridge)  # degrees of freedom
        plenty = float(self.marginals.near[-1]) / (_ROWS_PER_FEATURE * max(count, 1))
        return 1 - min(plenty, 1.0) ** _FADE


def _settle(problem: Solvable, start: Floats, step: Callable[[], Any] = int) -> _Search:
    """At zero every row has a score of one. Very few are taken to be near the margin, but on tall
    data even those are enough to do without a penalty, and then one round is."""
    moments, squares, zeros = problem.moments, problem.scaling.scale**2, np.zeros(start.size)
    near = zeros + moments.size / 50
    at_zero = Marginals(zeros, moments.mass * squares, moments.square_mass * squares, near, squares)
    wide = Loss(problem.settings.kernel, 0).widened(SMOOTHED_BANDWIDTH**2)
    search = _Search(problem, Expansion.plain(zeros, wide, Target()), start, at_zero)
    for _ in range(2):
        if search.at.sparsity or search.sparsity():
            search.advance(wide.bandwidth, blurred=False)
        step()
    return search


def _choose_target(settings: Settings, search: _Search) -> Target:
    regular = settings.target != "smoothed" and _is_regular(search)
    if regular or settings.target == "hinge":
        return Target("hinge", 0.0, regular)
    return Target("smoothed", settings.bandwidth or SMOOTHED_BANDWIDTH, regular)


def _is_regular(search: _Search) -> bool:
    """Whether margins have a density at 1, without which the hinge minimiser has no Hessian.

    Indicator columns alone give margins no density. With other features an atom may still form,
    and the curvature then grows without bound as the bandwidth narrows. Where a class is the rarer
    and the features are weak, the minimiser is a constant, with all the other class on the margin.
    A sample can look regular there, so the fit must also be clearly better than any constant.
    """
    at, problem = search.at, search.problem
    strength = np.abs(at.point[:-1]) * np.sqrt(search.marginals.hessian[:-1])
    if 2 * strength @ problem.moments.two_valued() > strength.sum():
        return False
    converged = search.converged
    point, curvature = search.solve(Loss(at.loss.kernel, at.loss.bandwidth / 4))
    search.converged = converged
    # Any fit puts about as many rows on the margin as it has coefficients, half a bandwidth off.
    peak = at.loss.derivatives(np.ones(1), np.ones(1))[1][0]
    load = np.count_nonzero(point) / problem.moments.size
    if curvature - 2 * load * peak >= _REGULAR * (at.curvature - load * peak / 2):
        return False
    constants = np.array([-1.0, 1.0]) * ~problem.scaling.fixed[-1]
    gain, variance = problem.total(partial(_gains, point, constants))
    optimism = load * problem.moments.mass * at.square_score / max(curvature, _TINY)  # Takeuchi's
    return bool(np.all(gain - optimism > _CLEAR * np.sqrt(variance)))


def _gains(point: Floats, constants: Floats, block: Block) -> Floats:
    """The hinge loss that the point saves over each constant decision value, and its variance."""
    batch, rows, _ = block
    saved = 1 - constants[:, None] * batch.sign - np.maximum(1 - batch.sign * rows.dot(point), 0)
    return np.array([saved @ batch.weight, saved**2 @ (batch.weight * batch.importance)])
