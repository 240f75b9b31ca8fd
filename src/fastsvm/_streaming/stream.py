"""One binary problem on a stream, past its warm-up. Each batch makes a new state."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Mask
from fastsvm._core.moments import strays
from fastsvm._core.update import GramUpdate
from fastsvm._debiasing.expansion import Expanded, Expansion, move_expansion
from fastsvm._debiasing.methods import method_of
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums, summed_statistics
from fastsvm._debiasing.terms import Leverage, row_terms
from fastsvm._debiasing.variance import Ridge
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Batch, Classes, Standardisation, as_dense
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.problem import Past, Problem, Settings
from fastsvm._runtime.threads import Workers
from fastsvm._streaming.monitor import Monitor
from fastsvm._streaming.plan import Plan, batch_folds

_IN_PLACE = 1e9  # the most multiplications in an update in place, which cannot be interrupted


class Stream(NamedTuple):
    """`sums` and `classes` hold all that is known of the rows."""

    fit: Fit
    at: Expansion
    classes: Classes
    sums: Sums
    monitor: Monitor
    wild: Floats  # each feature's count of outlying values
    turn: int = 0  # rows dealt to the folds

    @classmethod
    def after(cls, expanded: Expanded, fit: Fit, folds: int) -> Self:
        problem, classes, at, wild, _ = expanded
        assert isinstance(problem, Problem)
        method = method_of(problem.settings)
        sums = Sums.empty(at.point.size, method.kept_folds(folds))
        empty = cls(fit, at, classes, sums, Monitor.after(classes), wild)
        sums = empty._absorb(problem, at, method.leverage(problem, at), classes, folds, 1.0, None)
        return empty._replace(sums=sums, turn=problem.rows.n_rows)

    def learn(self, batch: Batch, plan: Plan) -> Self:
        if not (batch := batch.live()).sign.size:
            return self
        settings, sums, rows, decay = plan.settings, self.sums, batch.rows(), plan.decay(batch)
        new, before, wild = Classes.of(batch, rows), self.classes.reweighted(decay), self.wild
        method = method_of(settings)
        if method.screens_outliers and (stray := self._stray_cells(batch, new, before, settings)):
            wild, kept = stray
            if not kept.all():
                rest = batch._replace(frequency=batch.frequency * kept)
                return self._replace(wild=wild).learn(rest, plan)

        classes = before.merged(new)
        moments = classes.pooled()
        rows.set_origin(self.fit.origin)
        scaling = Standardisation.of(moments, settings.fit_intercept, self.fit.origin)
        folds = partial(batch_folds, batch, plan.folds)
        past = Past(sums.hessian, method.past_slope(sums, self.fit), decay, sums.marginals)
        problem = Problem(batch, rows, moments, scaling, settings, folds, past)

        monitor = self.monitor.plus(batch, new, decay)
        if (share := monitor.recent.mass / moments.mass) >= CONSTANTS.window:
            monitor = monitor.look()
        # The point stays put during a run of one label, which would pull it far from its limit.
        unseen = 0.0 if monitor.in_run or self.monitor.in_run else share
        refit = partial(plan.refit, problem, self.fit.point)
        fit, at, summary, leverage = method.renew(
            problem, classes, self.at, unseen, new.mass, refit
        )
        pending = plan.pending if rows.n_rows * rows.n_features**2 <= _IN_PLACE else None
        sums = self._absorb(problem, summary, leverage, classes, plan.folds, decay, pending)
        return type(self)(fit, at, classes, sums, monitor, wild, self.turn + rows.n_rows)

    def merged(self, other: Self, plan: Plan) -> Self:
        """Merge with a stream of other rows, in the same coordinates. Each row keeps its own
        quadratic expansion, so the sums add up. Two rounds then move the expansion point."""
        settings, classes = plan.settings, self.classes.merged(other.classes)
        sums, moments = Sums(*map(np.add, self.sums, other.sums)), classes.pooled()
        batch = Batch(np.empty((0, self.wild.size)), *np.empty((3, 0)))
        scaling = Standardisation.of(moments, settings.fit_intercept, self.fit.origin)
        past = Past(sums.hessian, sums.slope, 1.0, sums.marginals)
        problem = Problem(batch, batch.rows(), moments, scaling, settings, list, past)
        at = max(self, other, key=lambda own: own.classes.mass).at
        for _ in range(2):
            at, converged = move_expansion(problem, classes, at)
        fit = plan.refit(problem, self.fit.point, at, converged)
        clumps = other.sums.groups[1] or other.classes.pooled().square_mass
        monitor = self.monitor.merged(other.monitor, clumps)
        return type(self)(
            fit, at, classes, sums, monitor, self.wild + other.wild, self.turn + other.turn
        )

    def statistics(self, settings: Settings, folds: int, workers: Workers) -> Statistics:
        """The stream's Statistics, which share the matrices of `sums` and symmetrise them."""
        classes = self.classes
        scaling = Standardisation.of(classes.pooled(), settings.fit_intercept, self.fit.origin)
        statistics = summed_statistics(self.sums, settings, self.at, scaling, classes, self.wild)
        return statistics._replace(unmixed=self.monitor.unmixed())

    def _absorb(
        self,
        problem: Problem,
        at: Expansion,
        leverage: Leverage | None,
        classes: Classes,
        folds: int,
        decay: float,
        pending: list[GramUpdate] | None,
    ) -> Sums:
        """The stream's sums, with the problem's rows added."""
        batch, rows = problem.batch, problem.rows
        terms = row_terms(batch, rows, at, leverage, lasting=True)
        turn = self.turn + np.arange(rows.n_rows) if batch.group is None else batch.group
        members = turn % folds == np.arange(self.sums.held_out_mass.size)[:, None]
        given = problem.scaling, classes, Ridge.of(problem, at.point), members
        return self.sums.plus(batch, rows, terms, at, *given, decay, pending)

    def _stray_cells(
        self, batch: Batch, new: Classes, before: Classes, settings: Settings
    ) -> tuple[Floats, Mask] | None:
        """The counts of wild cells with this batch's, and the rows to keep; None if it has none.

        Cells are judged against the column's earlier rows. Once a column has had more than `few`
        wild cells, their rows are kept.
        """
        past = before.pooled()
        reach = CONSTANTS.outlier_gap**2 * past.mass / (past.square_mass or np.inf)
        if not (reach and (suspects := strays(new.pooled().table, past.table, reach))):
            return None
        scaling = Standardisation.of(past, settings.fit_intercept, self.fit.origin)
        marginals = Marginals.of(self.sums.marginals, scaling)
        fence = np.maximum(
            reach * past.squares, CONSTANTS.outlier_gap**2 * past.size * marginals.row_square[:-1]
        )
        features = [
            j
            for j in suspects
            if marginals.near[j] + 1 > CONSTANTS.few and self.wild[j] <= CONSTANTS.few
        ]
        cells = (as_dense(batch.X[:, features]) - past.mean[features]) ** 2 > fence[features]
        wild = self.wild.copy()
        wild[features] += batch.frequency @ cells
        return wild, cells[:, wild[features] <= CONSTANTS.few].sum(axis=1) == 0
