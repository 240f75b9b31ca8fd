"""A binary problem that is seen only through passes over blocks of its rows.

A pass returns the loss and the gradient at several points, one for each fold, and when asked one
Hessian that they all share. Each fold minimises its penalised quadratic model with the usual
solver, and updates the Hessian by BFGS until a pass computes a new one.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.blas import dgemm

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.dense import RowMajor
from fastsvm._core.passes import differentiate
from fastsvm._core.rows import symmetrise
from fastsvm._core.solver import Solver, violations
from fastsvm._fitting.design import Batch, Classes, Moments, Standardisation
from fastsvm._fitting.loss import Loss
from fastsvm._fitting.penalty import Penalty
from fastsvm._fitting.problem import (
    Block,
    Problem,
    Settings,
    Total,
    block_classes,
    block_moments,
    gains_at,
    gradient_at,
    hessian_at,
    marginals_at,
)
from fastsvm._runtime.threads import Workers

ROOM = 64  # features in a Hessian beyond twice the support
_SLOW = 0.3  # a step that leaves this share of the KKT violation calls for a new Hessian
_TRUSTED = 0.005  # a step that moves the margins by less (root mean square) needs no further pass
_MAX_PASSES = 500
_THREADED = 256  # features
_NODES = 4  # earlier alphas, through which a path is extrapolated
_NONE: Indices = np.empty(0, np.intp)


class Evaluation(NamedTuple):
    """What a pass found at one point, as means over the training rows."""

    point: Floats
    loss: float
    gradient: Floats
    held_out: dict[str, float]  # by `scoring`; empty if the fold lacks either kind of row
    extras: tuple[Floats, ...] = ()  # the marginal sums and the gains, if they came along


class Curvature(NamedTuple):
    """The Hessian on some features and the intercept."""

    features: Indices
    matrix: Floats

    def updated(self, step: Floats, change: Floats) -> Self:
        """The BFGS update, after which the Hessian maps `step` to this `change` in the gradient."""
        step, change = step[self.features], change[self.features]
        image = self.matrix @ step
        expected, found = step @ image, step @ change
        if not 0 < 1e-8 * expected < found:
            return self
        pair = np.array([change / found**0.5, image / expected**0.5])
        matrix = dgemm(1, pair.T, pair * [[1], [-1]], 1, self.matrix.T)
        return type(self)(self.features, matrix.T)


class Known(NamedTuple):
    """What earlier passes found, which spares further ones."""

    sample: Batch | None = None  # some rows, whose fit is a start
    classes: Classes | None = None
    probe: tuple[Floats, Floats] | None = None  # a point, and the gradient there


class PassProblem:
    """A Solvable whose rows are read in passes. If they are `remote`, on a cluster, a pass costs
    far more than the Hessian, so every pass computes one.

    With `trusting`, a short last step is taken without a pass to confirm it. That suits the
    expansion point, to which debiased estimates are insensitive.
    """

    def __init__(
        self,
        total: Total,
        moments: Moments,
        scaling: Standardisation,
        settings: Settings,
        remote: bool,
        trusting: bool = False,
        known: Known = Known(),  # noqa: B008
        room: int = ROOM,
        workers: Workers | None = None,
    ) -> None:
        self._known, self._workers = known, workers
        self.total, self.moments, self.scaling, self.settings = total, moments, scaling, settings
        self.remote, self.trusting, self.room = remote, trusting, room
        self._latest: PassSolver | None = None

    def solver(self, loss: Loss, start: Floats, folds: int = 0) -> "PassSolver":
        latest = self._latest
        if not (latest and self._ended_at(start, loss)):
            latest = PassSolver(self, loss, np.where(self.scaling.fixed, 0.0, start), folds)
        self._latest = latest if self.trusting else None
        return latest

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """On threads, if a Hessian is large enough to repay them."""
        if self._workers and self.scaling.scale.size > _THREADED:
            return self._workers.map(function, items)
        return list(map(function, items))

    def rough(self, loss: Loss, start: Floats, settings: Settings) -> Floats:
        """A warm start from a lasso on a subsample. It only saves passes."""
        if (sample := self._known.sample) is None or np.unique(sample.sign).size < 2:
            return start
        settings = settings._replace(tol=1e-4, max_iter=50, fista=False, penalty="l1")
        part = Problem.of(sample, settings, self.scaling.origin)._replace(scaling=self.scaling)
        solver, alpha = part.solver(loss, 0 * start), settings.alpha or 0.0
        Penalty(settings, self.scaling).minimise(solver, max(alpha, 0.1 * sample.sign.size**-0.5))
        return solver.coef

    def classes(self) -> Classes:
        return self._known.classes or self.total(block_classes)

    def gradient(self, point: Floats, loss: Loss) -> Floats:
        if (probe := self._known.probe) and probe[0] is point:
            return probe[1]
        return self.total(partial(gradient_at, point, loss))  # type: ignore[no-any-return]

    def marginals(self, point: Floats, loss: Loss) -> Floats:
        own = self._ended_at(point, loss)
        extras = own.evaluation.extras if own else ()
        return extras[0] if extras else self.total(partial(marginals_at, point, loss))

    def gains(self, point: Floats) -> Floats:
        own = self._ended_at(point, None)
        extras = own.evaluation.extras if own else ()
        return extras[1] if extras else self.total(partial(gains_at, point))

    def hessian(self, point: Floats, loss: Loss, support: Indices) -> Floats:
        own, index = self._ended_at(point, loss.unsharpened()), np.append(support, point.size - 1)
        if self.remote and own and own.is_fresh and np.isin(index, own.curvature.features).all():
            place = own.curvature.features.searchsorted(index)
            return self.moments.mass * own.curvature.matrix[place[:, None], place]
        return self.total(partial(hessian_at, point, loss, support))  # type: ignore[no-any-return]

    def _ended_at(self, point: Floats, loss: Loss | None) -> "_Newton | None":
        """The latest Newton iteration, if it ended at this point and loss. Its last pass was then
        at most a short step away, so its results can be reused."""
        latest = self._latest
        if latest and loss in (None, latest.loss) and np.array_equal(latest.coef, point):
            return latest.members[0]
        return None

    def reweighted(self, change: Callable[[Batch], Batch]) -> Self:
        def total(function: Callable[[Block], Any], folds: bool = False) -> Any:
            return self.total(partial(_changed, change, function), folds)

        moments = total(block_moments)
        scaling = Standardisation.of(moments, self.settings.fit_intercept, self.scaling.origin)
        options = self.remote, self.trusting, Known(), self.room, self._workers
        return type(self)(total, moments, scaling, self.settings, *options)

    def evaluate(
        self, points: list[Floats], folds: list[int] | None, index: Indices, loss: Loss
    ) -> tuple[list[Evaluation], Curvature]:
        """One pass."""
        arguments = np.array(points), folds, index, loss, self.remote and self.trusting
        found = self.total(partial(_differentiate, *arguments), bool(folds))
        totals, gradients, hessian, *extras = found
        evaluations = []
        for point, gradient, own in zip(points, gradients, totals.tolist(), strict=True):
            mass, value, _, test_mass, *scores = own
            kinds = ("loss", "hinge", "error") if mass and test_mass else ()
            held_out = {kind: score / test_mass for kind, score in zip(kinds, scores, strict=False)}
            mass = mass or 1.0
            evaluations.append(
                Evaluation(point, value / mass, gradient / mass, held_out, (*extras,))
            )
        symmetrise(hessian)
        return evaluations, Curvature(index, hessian / (totals[:, 0].sum() or 1.0))


def _changed(
    change: Callable[[Batch], Batch], function: Callable[[Block], Any], block: Block
) -> Any:
    return function(block._replace(batch=change(block.batch)))


def _differentiate(
    points: Floats, folds: list[int] | None, index: Indices, loss: Loss, extras: bool, block: Block
) -> tuple[Floats, ...]:
    batch, rows, roles = block
    own = None if roles is None or folds is None else roles[folds]
    given = rows, batch.sign, batch.weight, own, points, index
    found = differentiate(*given, loss.bandwidth, loss.kernel)
    return (
        (*found, marginals_at(points[0], loss, block), gains_at(points[0], block))
        if extras
        else found
    )


class PassSolver:
    """Newton iterations that share their passes: one for each fold, or one for all rows."""

    def __init__(self, problem: PassProblem, loss: Loss, start: Floats, folds: int) -> None:
        self._problem, self.loss, self._folded = problem, loss, bool(folds)
        if (box := problem.settings.box) is not None and not problem.trusting:
            start = start.clip(*box.T)
        index = np.arange(start.size)
        if start.size > problem.room:
            index = np.append(np.flatnonzero(start[:-1]), start.size - 1)
        each = list(range(folds)) if folds else None
        evaluations, curvature = problem.evaluate([start] * max(folds, 1), each, index, loss)
        self.members = [
            _Newton(problem.scaling.scale, fold, evaluation, curvature)
            for fold, evaluation in enumerate(evaluations)
            if evaluation.held_out or not folds
        ]
        if not self.members:
            raise ValueError("The blocks are too small to cross-validate. Set alpha, or rechunk X.")
        self.coef: Floats
        self._publish()

    @property
    def probe(self) -> tuple[Floats, Floats]:
        return self.coef, self.gradient

    def foresee(self, alphas: list[float]) -> None:
        """Extrapolate the path to the last of `alphas`; the others have been solved."""
        weights = _lagrange(alphas[-_NODES - 1 :])
        for member in self.members:
            member.foresee(weights)

    def solve(
        self,
        l1: Floats,
        l2: Floats,
        tol: float,
        max_iter: int,
        use_fista: bool = False,
        box: Floats | None = None,
    ) -> tuple[float, int]:
        """`l1` may have a row for each member."""
        problem, steps = self._problem, 0
        for member, own in zip(
            self.members, np.broadcast_to(l1, (len(self.members), l2.size)), strict=True
        ):
            member.penalise(own, l2, box)
        while steps < min(max_iter, _MAX_PASSES):
            if not (moving := [member for member in self.members if member.worst > tol]):
                break
            points = problem.map(lambda member: member.propose(tol, use_fista), moving)
            if problem.trusting and moving[0].can_trust(points[0], tol):
                self.coef = points[0]
                return 0.0, steps
            renew = problem.remote or any(member.needs_hessian(tol) for member in moving)
            index = self._wanted(moving, points) if renew else _NONE
            folds = [member.fold for member in moving] if self._folded else None
            evaluations, curvature = problem.evaluate(points, folds, index, self.loss)
            found = [(evaluation, curvature if renew else None) for evaluation in evaluations]
            problem.map(lambda pair: pair[0].consider(*pair[1]), zip(moving, found, strict=True))
            steps += 1
        self._publish()
        return max(member.worst for member in self.members), steps

    def _wanted(self, moving: list["_Newton"], points: list[Floats]) -> Indices:
        """The supports, the features most likely to join them, and the intercept."""
        urgency = np.max([member.violations for member in moving], axis=0)
        support = np.any(points + [member.evaluation.point for member in moving], axis=0)
        urgency[support], urgency[-1] = np.inf, np.inf
        return np.sort(np.argsort(-urgency)[: 2 * support.sum() + self._problem.room])

    def _publish(self) -> None:
        points = [member.evaluation.point for member in self.members]
        self.coef = np.array(points) if self._folded else points[0]
        self.gradient = np.mean([member.evaluation.gradient for member in self.members], axis=0)


def _lagrange(alphas: list[float]) -> Floats:
    """Lagrange weights that extrapolate from the earlier alphas to the last, in log alpha. They are
    empty unless there are three or more alphas, about evenly spaced."""
    if len(alphas) < 3 or not alphas[-1] > 0:
        return np.empty(0)
    nodes = np.log(alphas[:-1]) - np.log(alphas[-1])
    gaps = -np.diff(nodes, append=0)
    if not 0 < gaps.max() < 2 * gaps.min():
        return np.empty(0)
    return np.linalg.solve(np.vander(nodes, increasing=True).T, np.eye(nodes.size)[0])


class _Newton:
    """One fold's damped proximal Newton iteration. A rejected step raises the damping."""

    def __init__(
        self, scale: Floats, fold: int, evaluation: Evaluation, curvature: Curvature
    ) -> None:
        self._scale, self.fold, self.evaluation, self.curvature = scale, fold, evaluation, curvature
        self._caution, self._slow, self.is_fresh = 0.1, False, True
        self._trail: list[Floats] = []  # the points and gradients at which the last solves ended
        self._guess: Floats | None = None

    def foresee(self, weights: Floats) -> None:
        """Start the next step from an extrapolated point and gradient. The quadratic model's error
        changes smoothly along a path, even where features enter."""
        last = self.evaluation
        self._trail = [*self._trail[1 - _NODES :], np.array([last.point, last.gradient])]
        known = self._trail[-weights.size :]
        self._guess = np.tensordot(weights, known, 1) if weights.size else None

    def penalise(self, l1: Floats, l2: Floats, box: Floats | None) -> None:
        """Set the penalties, and measure the KKT violations. A feature that meets its condition
        gets minus its slack, which ranks it for entry to the Hessian."""
        self._l1, self._l2, self._box = np.ascontiguousarray(l1), l2, box
        point, gradient = self.evaluation.point, self.evaluation.gradient
        own, slack = violations(point, gradient, self._l1, l2, box), np.abs(gradient) - l1
        self.violations = np.where(own > 0, own, np.minimum(slack, 0)) / self._scale
        self.worst = float(self.violations.max())

    def needs_hessian(self, tol: float) -> bool:
        return self._slow or self._waiting(tol)

    def propose(self, tol: float, use_fista: bool) -> Floats:
        index, matrix = self.curvature
        scale, start, none = self._scale[index], self.evaluation.point[index], np.empty(0)
        anchor, gradient = start, self.evaluation.gradient[index]
        if self._guess is not None:
            (anchor, gradient), self._guess = self._guess[:, index], None
            start = anchor * (anchor * start > 0)
        past = matrix, gradient - matrix @ anchor, 1, np.array([self._damping() * scale**2, anchor])
        no_rows = RowMajor(np.empty((0, index.size - 1)))
        solver = Solver(no_rows, none, none, 1.0, 1.0, "gaussian", scale, start, *past)
        box = None if self._box is None else self._box[index]
        solver.solve(self._l1[index], self._l2[index], tol / 10, 10_000, use_fista, box)
        point = np.zeros(self._scale.size)
        point[index] = solver.coef
        return point

    def can_trust(self, point: Floats, tol: float) -> bool:
        """Whether the step needs no pass to confirm it: it is short, barely damped, and taken with
        an adequate Hessian."""
        index, matrix = self.curvature
        step, mean = (point - self.evaluation.point)[index], matrix[-1, -1]
        short = step @ matrix @ step < _TRUSTED**2 * mean and self._damping() < _TRUSTED * mean
        return bool(short and not self.needs_hessian(tol))

    def consider(self, evaluation: Evaluation, curvature: Curvature | None) -> None:
        old, before = self.evaluation, self.worst
        better = self._objective(evaluation) <= (1 + 1e-13) * self._objective(old)
        self.is_fresh = curvature is not None and better
        if curvature is None or not better:
            step, change = evaluation.point - old.point, evaluation.gradient - old.gradient
            self.curvature = self.curvature.updated(step, change)
        else:
            self.curvature = curvature
        if better:
            self.evaluation, self._caution = evaluation, self._caution / 3
            self.penalise(self._l1, self._l2, self._box)
        else:
            self._caution = min(max(10 * self._caution, 0.1), 1e12)
        self._slow = self.worst > _SLOW * before and not (curvature and better and before < 1e-2)

    def _damping(self) -> float:
        return max(self._caution * min(self.worst, 1), 1e-12)

    def _waiting(self, tol: float) -> bool:
        """Whether a feature outside the Hessian violates its KKT condition."""
        index = self.curvature.features
        return bool(np.sum(self.violations > tol) > np.sum(self.violations[index] > tol))

    def _objective(self, evaluation: Evaluation) -> float:
        point, own = evaluation.point, self._l1 < np.inf
        return float(evaluation.loss + self._l1[own] @ np.abs(point[own]) + self._l2 @ point**2 / 2)
