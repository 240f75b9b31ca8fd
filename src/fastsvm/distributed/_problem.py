"""A binary problem whose rows are elsewhere, and are seen only through sums over blocks.

A pass over the data returns the loss, gradient and Hessian at a point. That quadratic is handed to
the usual solver as a past with no rows, which takes the Newton step.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._core.rows import RowMajor, Rows, symmetrise
from fastsvm._core.solver import Solver
from fastsvm._debiasing.expansion import Expansion, invert_block, leverage_features
from fastsvm._debiasing.sums import Sums
from fastsvm._fitting.design import Batch, Moments, Standardisation
from fastsvm._fitting.penalty import Penalty
from fastsvm._fitting.problem import Settings
from fastsvm._fitting.tuning import FoldScores
from fastsvm.distributed._passes import Derivatives, Iterate, differentiate_block, sum_block

# Applies a function to each block's batch and rows, and adds up what it returns, field by field.
Total: TypeAlias = Callable[[Callable[[Batch, Rows], Any]], Any]

_ALL_ACTIVE = 256  # up to this many features, the whole Hessian is worth the passes that it saves
_TRUSTED_SHIFT, _TRUSTED_BANDWIDTH = 0.005, 0.01
_MAX_PASSES = 500


class RemoteProblem:
    """Offers the method what Problem does.

    With `trusting`, a step too short to leave the last pass's quadratic is taken without another
    pass. That suits the expansion point, to which debiased estimates are insensitive.
    """

    def __init__(
        self,
        total: Total,
        moments: Moments,
        scaling: Standardisation,
        settings: Settings,
        trusting: bool = False,
    ) -> None:
        self.total, self.moments, self.scaling, self.settings = total, moments, scaling, settings
        self.trusting = trusting
        self._latest: tuple[float, Iterate, Derivatives] | None = None

    def read(
        self, iterates: Sequence[Iterate], bandwidth: float, folds: int = 0
    ) -> list[Derivatives]:
        """One pass."""
        evaluated: list[Derivatives] = self.total(
            partial(differentiate_block, iterates, bandwidth, self.settings, folds)
        )
        return evaluated

    def remember(self, bandwidth: float, iterate: Iterate, derivatives: Derivatives) -> None:
        self._latest = bandwidth, iterate, derivatives

    def solver(self, bandwidth: float, start: Floats) -> "RemoteSolver":
        latest = self._latest if self.trusting else None
        if latest and abs(latest[0] / bandwidth - 1) < _TRUSTED_BANDWIDTH:
            # Its loss is for another bandwidth, so no step can be judged against it.
            iterate, derivatives = latest[1], latest[2]._replace(loss=np.inf)
        else:
            iterate = first_iterate(np.where(self.scaling.fixed, 0.0, start))
            [derivatives] = self.read([iterate], bandwidth)
            self.remember(bandwidth, iterate, derivatives)
        return RemoteSolver(self, bandwidth, [_Newton(self.scaling, iterate, derivatives)], 0)

    def mean_square_score(self, solver: "RemoteSolver") -> float:
        return solver.members[0].derivatives.noise / self.moments.square_mass

    def fold_scorer(
        self, folds: int, penalty: Penalty, bandwidth: float, start: Floats
    ) -> FoldScores:
        iterates = [first_iterate(start)._replace(fold=fold) for fold in range(folds)]
        pairs = zip(iterates, self.read(iterates, bandwidth, folds), strict=True)
        members = [
            _Newton(self.scaling, *pair) for pair in pairs if pair[1].mass and pair[1].held_out[0]
        ]
        if not members:
            raise ValueError("The blocks are too small to cross-validate. Set alpha, or rechunk X.")
        solver = RemoteSolver(self, bandwidth, members, folds)

        def score(alpha: float) -> Floats:
            converged = penalty.minimise(solver, alpha).converged
            held_out = np.array([member.derivatives.held_out for member in members])
            return np.column_stack(
                [held_out[:, 1:] / held_out[:, :1], np.full(len(members), converged)]
            )

        return score

    def sums(self, at: Expansion, kept: int, folds: int) -> Sums:
        """One pass for all that debiasing and a stream need, with `kept` held-out Hessians."""
        inverse = np.empty((0, 0))
        if at.smoothing:
            assert self._latest is not None
            _, iterate, derivatives = self._latest
            place = np.append(
                iterate.active.searchsorted(leverage_features(at, self.scaling)),
                iterate.active.size,
            )
            inverse = invert_block(derivatives.hessian[np.ix_(place, place)], self.scaling)
        sums: Sums = self.total(
            partial(sum_block, at, self.settings.kernel, self.scaling, inverse, kept, folds)
        )
        return sums


def first_iterate(point: Floats) -> Iterate:
    width = point.size - 1
    return Iterate(point, np.arange(width) if width <= _ALL_ACTIVE else np.flatnonzero(point[:-1]))


class RemoteSolver:
    """Newton iterations that share their passes: one for each fold, or one for all rows."""

    def __init__(
        self, problem: RemoteProblem, bandwidth: float, members: list["_Newton"], folds: int
    ) -> None:
        self.members, self._problem = members, problem
        self._bandwidth, self._folds = bandwidth, folds
        self._publish([member.iterate.point for member in members])

    def solve(
        self, l1: Floats, l2: Floats, tol: float, max_iter: int, use_fista: bool = False
    ) -> tuple[float, int]:
        """`l1` may have a row for each member."""
        each = np.broadcast_to(l1, (len(self.members), l2.size))
        work = list(zip(self.members, each, strict=True))
        steps = 0
        while steps < min(max_iter, _MAX_PASSES):
            moving = [
                (member, own) for member, own in work if member.violations(own, l2).max() > tol
            ]
            if not moving:
                break
            iterates = [member.propose(own, l2, tol, use_fista) for member, own in moving]
            if self._problem.trusting and moving[0][0].can_trust(iterates[0], l1, l2):
                self._publish([iterates[0].point])
                return 0.0, steps
            evaluated = self._problem.read(iterates, self._bandwidth, self._folds)
            for (member, own), iterate, derivatives in zip(
                moving, iterates, evaluated, strict=True
            ):
                if member.accepts(iterate, derivatives, own, l2) and not self._folds:
                    self._problem.remember(self._bandwidth, iterate, derivatives)
            steps += 1
        self._publish([member.iterate.point for member in self.members])
        return max(float(member.violations(own, l2).max()) for member, own in work), steps

    def _publish(self, points: list[Floats]) -> None:
        derivatives = self.members[0].derivatives
        self.coef = np.array(points) if self._folds else points[0]
        self.gradient = derivatives.gradient / derivatives.mass
        self.mean_curvature = float(derivatives.hessian[-1, -1] / derivatives.mass)


class _Newton:
    """The best point so far and its derivatives. A refused step raises the damping."""

    def __init__(
        self, scaling: Standardisation, iterate: Iterate, derivatives: Derivatives
    ) -> None:
        self._scaling, self.iterate, self.derivatives, self._caution = (
            scaling,
            iterate,
            derivatives,
            1.0,
        )

    def violations(self, l1: Floats, l2: Floats) -> Floats:
        point = self.iterate.point
        slope = self.derivatives.gradient / self.derivatives.mass + l2 * point
        pull = np.where(point == 0, 0, np.copysign(l1, point))
        return np.where(point == 0, np.abs(slope) - l1, np.abs(slope + pull)) / self._scaling.scale

    def propose(self, l1: Floats, l2: Floats, tol: float, use_fista: bool) -> Iterate:
        point, active, fold = self.iterate
        derivatives, violations = self.derivatives, self.violations(l1, l2)
        index = np.append(active, point.size - 1)
        scale, start, none = self._scaling.scale[index], point[index], np.empty(0)
        damping = max(self._caution * min(violations.max(), 1), 1e-12)
        hessian = derivatives.hessian / derivatives.mass + np.diag(damping * scale**2)
        symmetrise(hessian)
        slope = derivatives.gradient[index] / derivatives.mass - hessian @ start
        no_rows = RowMajor(np.empty((0, active.size)))
        solver = Solver(no_rows, none, none, 1.0, 1.0, "gaussian", scale, start, hessian, slope)
        solver.solve(l1[index], l2[index], tol / 10, 10_000, use_fista)

        point = np.zeros(point.size)
        point[index] = solver.coef
        if active.size < point.size - 1:
            support = np.flatnonzero(point[:-1])
            likely = np.argsort(-violations[:-1])[: 2 * support.size + _ALL_ACTIVE // 4]
            active = np.union1d(support, likely)
        return Iterate(point, active, fold)

    def can_trust(self, iterate: Iterate, l1: Floats, l2: Floats) -> bool:
        """Whether no feature waits outside the Hessian, and margins near 1 barely move."""
        index = np.append(self.iterate.active, iterate.point.size - 1)
        step, hessian = (iterate.point - self.iterate.point)[index], self.derivatives.hessian
        bend = 2 * step @ np.tril(hessian) @ step - step**2 @ hessian.diagonal()
        waiting = np.delete(self.violations(l1, l2), index).max(initial=0) > 0
        damped = (
            self._caution * self.violations(l1, l2).max()
            > 0.05 * hessian[-1, -1] / self.derivatives.mass
        )
        return bool(bend < _TRUSTED_SHIFT**2 * hessian[-1, -1] and not waiting and not damped)

    def accepts(self, iterate: Iterate, derivatives: Derivatives, l1: Floats, l2: Floats) -> bool:
        def objective(point: Floats, derivatives: Derivatives) -> float:
            penalty = l1[point != 0] @ np.abs(point[point != 0]) + l2 @ point**2 / 2
            return float(derivatives.loss / derivatives.mass + penalty)

        before = objective(self.iterate.point, self.derivatives)
        if objective(iterate.point, derivatives) > (1 + 1e-13) * before:
            self._caution = min(max(10 * self._caution, 0.1), 1e12)
            return False
        self.iterate, self.derivatives, self._caution = iterate, derivatives, self._caution / 3
        return True
