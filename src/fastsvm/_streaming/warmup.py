"""The first rows of a stream, which wait in a buffer."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.gather import gather_statistics, gather_sums
from fastsvm._debiasing.methods import method_of
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums, summed_statistics
from fastsvm._debiasing.target import Target
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Batch, Classes, Moments, Standardisation, as_dense, export
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.problem import Problem, Settings, Solvable, collect_rows
from fastsvm._runtime.threads import Workers
from fastsvm._streaming.monitor import Monitor
from fastsvm._streaming.plan import Plan, batch_folds
from fastsvm._streaming.stream import Stream


class WarmUp(NamedTuple):
    """A stream's first rows, kept and refitted until there are enough for a stable expansion."""

    fit: Fit
    waiting: Batch
    target: Target | None = None  # a target fixed beforehand; None lets these rows choose
    examined: int = 0  # how many rows there were at the last search for an expansion
    skipped: int = 0  # old rows dropped from a full buffer while only one class had been seen

    @classmethod
    def empty(cls, n_features: int) -> Self:
        none, fit = np.empty(0), Fit(np.zeros(n_features + 1), np.zeros(n_features), 0.0, 1.0, 0)
        return cls(fit, Batch(np.empty((0, n_features)), none, none, none))

    def learn(self, batch: Batch, plan: Plan) -> "WarmUp | Stream":
        if not (batch := batch.live()).sign.size:
            return self
        settings, skipped, examined = plan.settings, self.skipped, self.examined
        if self.waiting.sign.size:
            importance = plan.decay(batch) * self.waiting.importance
            batch = Batch.join([self.waiting._replace(importance=importance), batch])
        minority = min(np.sum(batch.sign > 0), np.sum(batch.sign < 0))
        if minority == 0 and (excess := batch.sign.size - 2 * CONSTANTS.short) > 0:
            Moments.of(batch, batch.rows())  # bad values are refused even in rows that are dropped
            batch, skipped = batch.subset(slice(excess, None)), skipped + excess
        problem = _pose(batch, settings, plan.folds)
        start = export(self.fit.point, self.fit.origin - problem.scaling.origin)
        refit = partial(plan.refit, problem, start * method_of(settings).keeps_point)
        fit, expanded, examined = method_of(settings).warm_up(problem, self.target, examined, refit)
        if expanded is not None:
            return Stream.after(expanded, fit, plan.folds)
        return type(self)(fit, _own_copy(batch), self.target, examined, skipped)

    def refitted(self, plan: Plan) -> "WarmUp | Stream":
        """Fit the buffered rows again, after their columns have been encoded anew."""
        none = self.empty(self.fit.origin.size).waiting
        return self._replace(waiting=none).learn(self.waiting, plan)

    def statistics(self, settings: Settings, folds: int, workers: Workers) -> Statistics:
        fit, zeros = self.fit, np.zeros(self.fit.origin.size)
        at = Expansion.plain(fit.point, fit.loss(settings), Target())
        if np.unique(self.waiting.sign).size < 2:  # one class alone says nothing of any coefficient
            half = max(self.waiting.frequency.sum(), 1) / 2
            unknown = Moments(half, half, zeros + np.c_[[0, 1, -1, 1]])
            scaling = Standardisation.of(unknown, settings.fit_intercept, fit.origin)
            empty = Sums.empty(fit.point.size, 0)
            return summed_statistics(empty, settings, at, scaling, Classes(unknown, unknown), zeros)
        problem, afresh = _pose(self.waiting, settings, folds), fit._replace(point=0 * fit.point)
        expanded = method_of(settings).expand(problem, afresh, self.target, workers)
        return gather_statistics(expanded, workers)


def hand_over(problem: Solvable, fit: Fit, folds: int, workers: Workers) -> WarmUp | Stream:
    """The state of a stream that has seen the rows of an offline fit."""
    method = method_of(problem.settings)
    _, classes, at, wild, _ = expanded = method.expand(problem, fit, None, workers)
    if method.needs_rows(expanded):
        return WarmUp(fit, _own_copy(collect_rows(problem).batch))
    sums = gather_sums(expanded, method.kept_folds(folds))
    return Stream(fit, at, classes, sums, Monitor.after(classes), wild)


def _pose(batch: Batch, settings: Settings, folds: int) -> Problem:
    return Problem.of(batch, settings, None, partial(batch_folds, batch, folds))


def _own_copy(batch: Batch) -> Batch:
    vectors = (None if vector is None else vector.copy() for vector in batch[1:])
    return Batch(np.array(as_dense(batch.X), order="C"), *vectors)  # type: ignore[arg-type]
