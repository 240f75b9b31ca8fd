"""Algorithms 1 and 2 of Zhou, Xia and Zhang, as they are printed."""

import numpy as np
from scipy.linalg.blas import dsymv

from fastsvm._core.arrays import Floats
from fastsvm._debiasing.debias import Debiased, Directions, conclude
from fastsvm._debiasing.delta import Request
from fastsvm._debiasing.expansion import Expanded, Expansion, Search
from fastsvm._debiasing.methods.protocol import Refit, Renewal
from fastsvm._debiasing.rank import Dependences
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums
from fastsvm._debiasing.target import Target, is_regular
from fastsvm._fitting.design import Classes, export
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.problem import Problem, Solvable
from fastsvm._precision.columns import ColumnSolver
from fastsvm._precision.gram import Gram, StandardisedGram
from fastsvm._runtime.threads import Workers


class Published:
    """The estimate is b - theta'g and its variance theta' Sigma theta, at the user's own fit b."""

    targets: tuple[str, ...] = ("hinge",)
    screens_outliers, tunes_each_batch, keeps_point = False, True, False

    def expand(
        self, problem: Solvable, fit: Fit, target: Target | None, workers: Workers
    ) -> Expanded:
        classes = problem.classes()
        search = Search.pilot(problem, classes, fit.point)  # only to warn of a degenerate hinge
        target = Target(regular=is_regular(problem, search.start, search.marginals))
        at = Expansion.plain(fit.point, fit.loss(problem.settings), target)
        return Expanded(problem, classes, at, 0 * fit.origin)

    def leverage(self, problem: Solvable, at: Expansion, hessian: Floats | None = None) -> None:
        return None

    def debias(
        self, statistics: Statistics, dependences: Dependences, request: Request
    ) -> Debiased:
        origin, asked, workers = statistics.scaling.origin, request.asked, request.workers

        def as_given(gram: Gram) -> StandardisedGram:
            return (
                statistics.standardised(gram).unstandardised(origin).without(dependences.dependent)
            )

        hessian = as_given(statistics.hessian)
        solved = np.flatnonzero(hessian.gain[asked])
        delta, curve = request._replace(exact=True).given_delta(statistics, as_given, asked[solved])
        columns = ColumnSolver(hessian, workers, None, True)(asked[solved], delta[asked[solved]])
        directions = Directions.of(asked, hessian.restore(columns.theta), solved, columns, curve)

        estimate = dependences.reduce(export(statistics.at.point, origin))[asked]
        estimate -= directions.theta @ statistics.gradient
        covariance = statistics.variance.sandwich(directions.theta, workers)
        return conclude(statistics, dependences, directions, estimate, covariance)

    def needs_rows(self, expanded: Expanded) -> bool:
        return False

    def kept_folds(self, folds: int) -> int:
        return folds

    def past_slope(self, sums: Sums, fit: Fit) -> Floats:
        """The past's gradient is dropped, which makes the last fit its minimum."""
        return dsymv(-1.0, sums.hessian.T, fit.point)  # type: ignore[no-any-return]

    def warm_up(
        self, problem: Problem, target: Target | None, examined: int, refit: Refit
    ) -> tuple[Fit, Expanded | None, int]:
        """End the warm-up once each class has two rows."""
        fit, sign = refit(), problem.batch.sign
        at = Expansion.plain(fit.point, fit.loss(problem.settings), Target())
        ready = min(np.sum(sign > 0), np.sum(sign < 0)) > 1
        expanded = Expanded(problem, problem.classes(), at, 0 * fit.origin)
        return fit, expanded if ready else None, examined

    def renew(
        self,
        problem: Problem,
        classes: Classes,
        at: Expansion,
        unseen: float,
        mass: float,
        refit: Refit,
    ) -> Renewal:
        fit = refit()
        at = Expansion.plain(fit.point, fit.loss(problem.settings), at.target)
        return fit, at, at, None
