"""One binary problem on a stream. Each batch makes a new state."""

from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.blas import dsymv

from fastsvm._core.arrays import Floats, Mask, Matrix
from fastsvm._core.moments import strays
from fastsvm._core.update import GramUpdate
from fastsvm._debiasing.expansion import Expansion, Target, find_expansion, move_expansion
from fastsvm._debiasing.gather import gather_statistics
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums, kept_folds, summed_statistics
from fastsvm._debiasing.terms import Leverage, row_terms
from fastsvm._debiasing.variance import Ridge
from fastsvm._fitting.design import Batch, Classes, Moments, Standardisation
from fastsvm._fitting.fit import Fit, default_alpha, fit_penalised
from fastsvm._fitting.folds import Fold, deal_in_order, usable_folds
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.outliers import GAP, MAX_LEFT_OUT, without_outliers
from fastsvm._fitting.problem import Past, Problem, Settings
from fastsvm._runtime.threads import Workers
from fastsvm._streaming.monitor import Monitor

_WARM_UP, _MAX_WARM_UP = 300, 2000  # rows
WINDOW = 0.04  # the share of the rows that may pass before the expansion point moves again
_LASTING_LOAD = 0.04  # below which a point is good enough to summarise rows at
_IN_PLACE = 1e9  # the most products in an update that may not be interrupted


class Plan(NamedTuple):
    """How a batch is to be taken in."""

    settings: Settings
    folds: int
    forgetting: float
    workers: Workers
    pending: list[GramUpdate]  # changes to the matrices, for the caller to commit


class WarmUp(NamedTuple):
    """The first rows, which are fitted afresh until they support an expansion that will last."""

    fit: Fit
    waiting: Batch
    target: Target | None = None  # if it is not for these rows to decide
    examined: int = 0  # how many rows there were at the last search for an expansion
    skipped: int = 0  # rows of one class that found the buffer full

    @classmethod
    def empty(cls, n_features: int) -> Self:
        none, fit = np.empty(0), Fit(np.zeros(n_features + 1), np.zeros(n_features), 0.0, 1.0, 0)
        return cls(fit, Batch(np.empty((0, n_features)), none, none, none))

    def learn(self, batch: Batch, decay: float, plan: Plan) -> "WarmUp | Stream":
        settings, skipped, examined = plan.settings, self.skipped, self.examined
        if self.waiting.sign.size:
            batch = _join(self.waiting._replace(importance=decay * self.waiting.importance), batch)
        minority = min(np.sum(batch.sign > 0), np.sum(batch.sign < 0))
        if minority == 0 and (excess := batch.sign.size - _MAX_WARM_UP // 2) > 0:
            Moments.of(batch, batch.rows())  # bad values are refused even in rows that are dropped
            batch, skipped = batch.subset(slice(excess, None)), skipped + excess
        problem, count = _pose(batch, settings, plan.folds), batch.sign.size
        start = np.zeros(self.fit.point.size)

        if not settings.corrected:
            fit = _refit(problem, start, None, plan)
            if minority > 1:
                at = Expansion.plain(fit.point, fit.bandwidth, Target())
                return Stream.after(problem, fit, at, 0 * fit.origin, plan.folds)
            return type(self)(fit, _own_copy(batch), self.target, examined, skipped)

        full = count >= _MAX_WARM_UP
        due = count >= _WARM_UP and count * (1 - 2 * WINDOW) > examined and _is_mixed(batch.sign)
        if minority and (full or due):
            clean, wild = without_outliers(problem)
            at, converged = find_expansion(clean, start, self.target)
            decided = at.target.regular or settings.target != "auto"
            if full or (decided and at.load(clean.moments) < _LASTING_LOAD):
                fit = _refit(problem, start, at, plan, converged)
                return Stream.after(clean, fit, at, wild, plan.folds)
            examined = count
        fit = _refit(problem, start, None, plan)
        return type(self)(fit, _own_copy(batch), self.target, examined, skipped)

    def statistics(self, settings: Settings, folds: int, workers: Workers) -> Statistics:
        fit, zeros = self.fit, np.zeros(self.fit.origin.size)
        at = Expansion.plain(fit.point, fit.bandwidth, Target())
        if np.unique(self.waiting.sign).size < 2:  # one class alone says nothing of any coefficient
            half = max(self.waiting.frequency.sum(), 1) / 2
            unknown = Moments(half, half, zeros + np.c_[[0, 1, -1, 1]])
            scaling = Standardisation.of(unknown, settings.fit_intercept, fit.origin)
            empty = Sums.empty(fit.point.size, 0)
            return summed_statistics(empty, settings, at, scaling, Classes(unknown, unknown), zeros)
        problem, wild, converged = _pose(self.waiting, settings, folds), zeros, True
        if settings.corrected:
            problem, wild = without_outliers(problem)
            at, converged = find_expansion(problem, 0 * fit.point, self.target)
        return gather_statistics(problem, at, wild, workers)._replace(converged=converged)


class Stream(NamedTuple):
    """Past its warm-up: `sums` and `classes` hold all that is known of the rows."""

    fit: Fit
    at: Expansion
    classes: Classes
    sums: Sums
    monitor: Monitor
    wild: Floats  # each feature's count of wild cells
    turn: int = 0  # rows dealt to the folds

    @classmethod
    def after(cls, problem: Problem, fit: Fit, at: Expansion, wild: Floats, folds: int) -> Self:
        classes = Classes.of(problem.batch)
        sums = Sums.empty(at.point.size, kept_folds(problem.settings, folds))
        empty = cls(fit, at, classes, sums, Monitor.after(classes), wild)
        sums = empty._absorb(problem, at, Leverage.of(problem, at), classes, folds, 1.0, None)
        return empty._replace(sums=sums, turn=problem.rows.n_rows)

    def learn(self, batch: Batch, decay: float, plan: Plan) -> Self:
        settings, sums, rows = plan.settings, self.sums, batch.rows()
        new, before, wild = Classes.of(batch, rows), self.classes.reweighted(decay), self.wild
        if settings.corrected and (stray := self._stray_cells(batch, new, before, settings)):
            wild, kept = stray
            if not kept.all():
                rest = batch._replace(frequency=batch.frequency * kept)
                return update(self._replace(wild=wild), rest, plan)  # type: ignore[return-value]

        classes = before.merged(new)
        moments = classes.pooled()
        rows.set_origin(self.fit.origin)
        # The published method drops the past's gradient, so its last estimate is the minimum.
        slope = sums.slope if settings.corrected else dsymv(-1.0, sums.hessian.T, self.fit.point)
        scaling = Standardisation.of(moments, settings.fit_intercept, self.fit.origin)
        folds, past = (
            partial(_folds, batch, plan.folds),
            Past(sums.hessian, slope, decay, sums.marginals),
        )
        problem = Problem(batch, rows, moments, scaling, settings, folds, past)

        monitor = self.monitor.plus(batch, new, decay)
        if (share := monitor.recent.mass / moments.mass) >= WINDOW:
            monitor = monitor.look()
        at, converged, summary, leverage = self.at, True, self.at, None
        # A point that chased a run of one label would summarise the rows far from where they end.
        if share >= WINDOW and settings.corrected and not (monitor.in_run or self.monitor.in_run):
            if share < 0.5:
                at, converged = move_expansion(problem, at)
            else:
                at, converged = find_expansion(problem, at.point, at.target)
            # Most of a window's rows are summarised before the point has seen them. So is a batch
            # that is a small part of one, which spares it the inverse Hessian.
            if 2 * new.mass >= WINDOW * moments.mass:
                summary, leverage = at, Leverage.of(problem, at)
        fit = _refit(problem, self.fit.point, at, plan, converged)
        if not settings.corrected:
            summary = at = Expansion.plain(fit.point, fit.bandwidth, at.target)
        pending = plan.pending if rows.n_rows * rows.n_features**2 <= _IN_PLACE else None
        sums = self._absorb(problem, summary, leverage, classes, plan.folds, decay, pending)
        return type(self)(fit, at, classes, sums, monitor, wild, self.turn + rows.n_rows)

    def statistics(self, settings: Settings, folds: int, workers: Workers) -> Statistics:
        """Takes over the matrices of the sums."""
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
        """The sums with the problem's rows."""
        batch, rows = problem.batch, problem.rows
        terms = row_terms(batch, rows, at, problem.settings.kernel, leverage, lasting=True)
        kept = self.sums.held_out_mass.size
        if batch.group is None:
            members = _members(self.turn % folds, rows.n_rows, folds, kept)
        else:
            members = batch.group % folds == np.arange(kept)[:, None]
        given = problem.scaling, classes, Ridge.of(problem, at.point), members
        return self.sums.plus(batch, rows, terms, *given, decay, pending)

    def _stray_cells(
        self, batch: Batch, new: Classes, before: Classes, settings: Settings
    ) -> tuple[Floats, Mask] | None:
        """The counts of wild cells with this batch's, and the rows to keep; None if it has none.

        The bulk of a column is its past. Once it has had more than a few, they are kept.
        """
        past = before.pooled()
        reach = GAP**2 * past.mass / (past.square_mass or np.inf)
        if not (reach and (suspects := strays(new.pooled().table, past.table, reach))):
            return None
        scaling = Standardisation.of(past, settings.fit_intercept, self.fit.origin)
        marginals = Marginals.of(self.sums.marginals, scaling)
        fence = np.maximum(reach * past.squares, GAP**2 * past.size * marginals.row_square[:-1])
        features = [j for j in suspects if marginals.near[j] > 2 and self.wild[j] <= MAX_LEFT_OUT]
        cells = (_dense(batch.X[:, features]) - past.mean[features]) ** 2 > fence[features]
        wild = self.wild.copy()
        wild[features] += batch.frequency @ cells
        return wild, cells[:, wild[features] <= MAX_LEFT_OUT].sum(axis=1) == 0


def update(state: WarmUp | Stream, batch: Batch, plan: Plan) -> WarmUp | Stream:
    """The state after a batch. One with no weight changes nothing."""
    live = np.count_nonzero(batch.frequency)
    if live == 0:
        return state
    if live < batch.frequency.size:
        batch = batch.subset(np.flatnonzero(batch.frequency))
    decay = plan.forgetting ** float(batch.frequency.sum()) if plan.forgetting < 1 else 1.0
    return state.learn(batch, decay, plan)


@lru_cache(16)
def _members(first: int, count: int, folds: int, kept: int) -> Mask:
    """Of each kept fold, among rows that go round the folds."""
    return np.arange(first, first + count) % folds == np.arange(kept)[:, None]  # type: ignore[no-any-return]


def _pose(batch: Batch, settings: Settings, folds: int) -> Problem:
    return Problem.of(batch, settings, None, partial(_folds, batch, folds))


def _folds(batch: Batch, count: int) -> list[Fold]:
    return list(usable_folds(batch, deal_in_order(batch, count)).values())


def _refit(
    problem: Problem, start: Floats, at: Expansion | None, plan: Plan, converged: bool = True
) -> Fit:
    """The user's own fit. It counts as `converged` only if the expansion did."""
    tuned = problem.settings.cross_validate and problem.rows.n_rows >= plan.folds
    alpha = (
        default_alpha(problem, at.square_score) if at and at.smoothing else default_alpha(problem)
    )
    folds = len(problem.folds()) if tuned else 0
    fit = fit_penalised(problem, start, alpha, folds, plan.workers)[0].fit
    return fit if converged else fit._replace(converged=False)


def _is_mixed(sign: Floats) -> bool:
    """Whether the label changes at least half as often as it would in a random order."""
    share = np.mean(sign > 0)
    return bool(np.mean(sign[1:] != sign[:-1]) >= share * (1 - share))


def _dense(X: Matrix) -> Floats:
    dense: Floats = X if isinstance(X, np.ndarray) else X.toarray(order="C")
    return dense


def _own_copy(batch: Batch) -> Batch:
    vectors = (None if vector is None else vector.copy() for vector in batch[1:])
    return Batch(np.array(_dense(batch.X), order="C"), *vectors)  # type: ignore[arg-type]


def _join(first: Batch, second: Batch) -> Batch:
    pairs: Any = zip(first[1:], second[1:], strict=True)
    vectors = (None if pair[1] is None else np.concatenate(pair) for pair in pairs)
    return Batch(np.concatenate([first.X, _dense(second.X)]), *vectors)  # type: ignore[arg-type]
