"""One binary problem on a stream. A state is never changed: each batch makes a new one."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.blas import dsymv

from fastsvm._core.arrays import Floats
from fastsvm._debiasing.expansion import Expansion, find_expansion, leverages, row_terms
from fastsvm._debiasing.gather import gather_statistics
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums, kept_folds, summed_statistics
from fastsvm._fitting.design import Batch, Moments, Standardisation
from fastsvm._fitting.fit import TYPICAL_SQUARE_SCORE, Fit, fit_rows
from fastsvm._fitting.problem import Past, Problem, Settings, deal
from fastsvm._runtime.threads import Workers

_WARM_UP, _MAX_WARM_UP, _MAX_ONE_SIDED = 300, 2000, 1000  # rows
_BALANCED = 0.3  # the smaller class's share
_SMALL_BATCH = 20  # times fewer rows than came before
_STALE = 0.01  # the share of the rows that may pass before the expansion point moves again


class Stream(NamedTuple):
    """Either `waiting` holds the first rows, or `sums` holds all that is known of them."""

    fit: Fit
    at: Expansion
    moments: Moments
    waiting: Batch | None = None
    sums: Sums | None = None
    turn: int = 0  # rows added to the sums
    skipped: int = 0  # one-sided rows that found the warm-up buffer full
    past_load: float = 0.0  # as in Statistics

    @classmethod
    def empty(cls, n_features: int) -> Self:
        point, zeros, none = np.zeros(n_features + 1), np.zeros(n_features), np.empty(0)
        waiting = Batch(np.empty((0, n_features)), none, none, none)
        moments = Moments(0.0, 0.0, zeros, zeros)
        at = Expansion(point, 1.0, 1.0)
        return cls(Fit(point, zeros, 0.0, 1.0, 0), at, moments, waiting)

    def update(
        self, batch: Batch, settings: Settings, folds: int, forgetting: float, workers: Workers
    ) -> Self:
        """The state after a batch. One with no weight changes nothing."""
        live = np.count_nonzero(batch.frequency)
        if live == 0:
            return self
        if live < batch.frequency.size:
            batch = batch.subset(np.flatnonzero(batch.frequency))
        decay = forgetting ** float(batch.frequency.sum()) if forgetting < 1 else 1.0
        if self.sums is None:
            return self._warm_up(batch, settings, folds, decay, workers)
        rows = batch.rows()
        new = Moments.of(batch, rows)
        moments = (self.moments if decay == 1 else self.moments.reweighted(decay)).merged(new)
        rows.set_origin(self.fit.origin)
        hessian = self.sums.hessian
        # The published method drops the past's gradient, so its last estimate is the minimum.
        slope = self.sums.slope if settings.corrected else dsymv(-1.0, hessian.T, self.fit.point)
        past = Past(hessian, slope, decay, decay**2 * self.sums.variance[-1, -1])
        scaling = Standardisation.of(moments, settings.fit_intercept, self.fit.origin)
        problem = Problem(batch, rows, moments, scaling, settings, past)

        stride = max(int(_STALE * moments.size), 1)
        moves = self.turn % stride + rows.n_rows >= stride or new.mass >= _STALE * moments.mass
        previous = self.at if 2 * new.mass < moments.mass else None
        state = self._refit(problem, self.fit.point, previous, folds, workers, moves)
        return state.absorb(problem, self.sums, folds, decay, fitted=moves)

    def absorb(
        self, problem: Problem, sums: Sums, folds: int, decay: float = 1.0, fitted: bool = True
    ) -> Self:
        """Add the problem's rows to the sums, at a point that was or was not `fitted` to them."""
        batch, rows, kernel = problem.batch, problem.rows, problem.settings.kernel
        leverage = partial(leverages, rows, self.at, problem.scaling, problem.past)
        terms, decision = row_terms(batch, rows, self.at, kernel, leverage if fitted else None)
        dealt = np.arange(self.turn, self.turn + rows.n_rows)
        if rows.n_rows * _SMALL_BATCH < self.turn:  # then it goes to one fold, and spares the rest
            dealt[:] = self.turn // rows.n_rows
        sums = sums.plus(batch, rows, terms, decision, dealt % folds, decay)
        share = float(batch.weight.sum()) / self.moments.mass
        load = self.past_load + min(share, 1) * (self.at.load(self.moments) - self.past_load)
        return self._replace(waiting=None, sums=sums, turn=self.turn + rows.n_rows, past_load=load)

    def _refit(
        self,
        problem: Problem,
        start: Floats,
        previous: Expansion | None,
        folds: int,
        workers: Workers,
        moves: bool = True,
    ) -> Self:
        settings = problem.settings
        tuned = settings.cross_validate and problem.rows.n_rows >= folds
        splits = deal(problem.batch, folds) if tuned else ()
        if settings.corrected:
            at, settled = self.at, True
            if moves:
                at, settled = find_expansion(problem, at.point if previous else start, previous)
            fit = fit_rows(problem, start, at.square_score, splits, workers).fit
            fit = fit if settled else fit._replace(converged=False)
        else:
            fit = fit_rows(problem, start, TYPICAL_SQUARE_SCORE, splits, workers).fit
            at = Expansion(fit.point, fit.bandwidth, 0.0)
        return self._replace(fit=fit, at=at, moments=problem.moments)

    def _warm_up(
        self, batch: Batch, settings: Settings, folds: int, decay: float, workers: Workers
    ) -> Self:
        """Fit the first rows afresh each time, until they support an expansion that will last."""
        assert self.waiting is not None
        waiting, skipped = self.waiting, self.skipped
        if waiting.sign.size:
            batch = _join(waiting._replace(importance=decay * waiting.importance), batch)
        problem = Problem.of(batch, settings)
        count = batch.sign.size
        minority = min(np.sum(batch.sign > 0), np.sum(batch.sign < 0))
        if minority == 0 and count > _MAX_ONE_SIDED:
            skipped += count - _MAX_ONE_SIDED
            batch = batch.subset(np.arange(count - _MAX_ONE_SIDED, count))
            problem = Problem.of(batch, settings)

        state = self._refit(problem, np.zeros(self.fit.point.size), None, folds, workers)
        state = state._replace(skipped=skipped)
        balanced = count >= _WARM_UP and minority >= _BALANCED * count
        ready = balanced if settings.corrected else minority > 1
        if ready or (minority and count >= _MAX_WARM_UP):
            empty = Sums.empty(self.fit.point.size, kept_folds(settings, folds))
            return state.absorb(problem, empty, folds)
        return state._replace(waiting=Batch(_dense(batch).copy(), *map(np.copy, batch[1:])))

    def statistics(self, settings: Settings, folds: int, workers: Workers) -> Statistics:
        if self.waiting is not None and np.unique(self.waiting.sign).size < 2:
            width = self.fit.origin.size  # one class alone says nothing about any coefficient
            mass, square_mass = max(self.moments.mass, 1), max(self.moments.square_mass, 1)
            moments = Moments(mass, square_mass, np.zeros(width), np.ones(width))
            scaling = Standardisation.of(moments, settings.fit_intercept, self.fit.origin)
            return summed_statistics(Sums.empty(width + 1, 0), self.at, scaling, moments)
        if self.waiting is not None:
            problem = Problem.of(self.waiting, settings)
            return gather_statistics(problem, self.at, lambda: deal(problem.batch, folds), workers)
        assert self.sums is not None
        scaling = Standardisation.of(self.moments, settings.fit_intercept, self.fit.origin)
        statistics = summed_statistics(self.sums, self.at, scaling, self.moments)
        return statistics._replace(past_load=self.past_load)


def _dense(batch: Batch) -> Floats:
    return batch.X if isinstance(batch.X, np.ndarray) else batch.X.toarray(order="C")


def _join(first: Batch, second: Batch) -> Batch:
    X = np.concatenate([first.X, _dense(second)])
    return Batch(X, *map(np.concatenate, zip(first[1:], second[1:], strict=True)))
