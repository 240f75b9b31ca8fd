"""Exact fits and intervals on Dask collections. Needs the ``dask`` extra."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._base import Data, warn_unconverged, winners
from fastsvm._blocks import Blocks, Census, add, whole_rows
from fastsvm._core.rows import Rows
from fastsvm._labels import Coding, Contest, encode, find_classes
from fastsvm._matrices import column_names
from fastsvm._model import Model
from fastsvm._offline import UNSETTLED, SmoothedSVC
from fastsvm._online import fold_count
from fastsvm._parameters import check_parameters
from fastsvm._stats.arrays import Floats
from fastsvm._stats.design import Batch, Frame, Moments
from fastsvm._stats.evidence import Evidence, Split
from fastsvm._stats.expansion import Expansion
from fastsvm._stats.memory import require_memory
from fastsvm._stats.offline import Solution, expand_fit, fit_penalised
from fastsvm._stats.passes import Probe, read_block
from fastsvm._stats.penalty import Penalty
from fastsvm._stats.problem import Problem, choose_bandwidth
from fastsvm._stats.remote import RemoteProblem, first_probe
from fastsvm._stats.stream import Stream, kept_folds, summed_evidence
from fastsvm._stats.threads import Workers

__all__ = ["DaskSmoothedSVC"]


class DaskSmoothedSVC(SmoothedSVC):
    """SmoothedSVC for a Dask array, with dense or sparse blocks, or a Dask data frame.

    Rows stay on the workers, and the result is that of the pooled rows. The work runs on the
    current ``distributed.Client``, or else on Dask's local scheduler. The parameters are those of
    SmoothedSVC, except that `cv` must be a number of folds and `scoring` cannot be "auc".
    A saved model loads as a SmoothedSVC, without Dask.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to Dask collections. `y` and `sample_weight` are cut at the same rows as X."""
        blocks, params = Blocks(X, y, sample_weight), self._parameters()
        settings = check_parameters(params, whole_rows(X).shape[1], streaming=False)
        if settings.cross_validate and (not isinstance(self.cv, Integral) or self.scoring == "auc"):
            raise ValueError("On Dask, cv must be a number of folds and scoring cannot be 'auc'.")
        census = blocks.reduce(Census.of, Census.merged)
        if census is None:
            raise ValueError("X has no rows, or sample_weight is zero for all of them.")
        coding = Coding(find_classes(census.labels), self.multi_class == "ovo")
        counts = np.array([census.moments[label].mass for label in coding.classes.tolist()])
        model = Model(params, settings, coding, census.columns, counts, ())
        with Workers(self.n_jobs, self.verbose) as workers:
            parts = [_solve(model, pair, blocks, census, workers) for pair in coding.contests()]
        warn_unconverged([part.fit for part in parts])
        self._model = model._replace(parts=tuple(parts))
        return self

    def decision_function(self, X: Any) -> Any:
        """As for SmoothedSVC. A Dask collection gives a lazy Dask array."""
        if not hasattr(X, "to_delayed"):
            return super().decision_function(X)
        model, X = self._fitted(), whole_rows(X)
        model.columns.check(X.shape[1], column_names(X), type(self).__name__)
        count = model.coding.classes.size
        meta = np.empty((0,) if count == 2 else (0, count))
        if hasattr(X, "map_partitions"):
            return X.map_partitions(partial(_call, model.scorer()), meta=meta)
        layout = {"drop_axis": 1} if count == 2 else {"chunks": (X.chunks[0], (count,))}
        return X.map_blocks(partial(_call, model.scorer()), meta=meta, **layout)

    def predict(self, X: Any) -> Any:
        """As for SmoothedSVC. A Dask collection gives a lazy Dask array."""
        if not hasattr(X, "to_delayed"):
            return super().predict(X)
        scores, classes = self.decision_function(X), self.classes_
        layout = {"drop_axis": 1} if scores.ndim == 2 else {}
        return scores.map_blocks(partial(winners, classes), meta=classes[:0], **layout)

    def _evidence(
        self, model: Model, X: Any, y: Any, sample_weight: Any, workers: Workers
    ) -> Iterator[tuple[Evidence, list[str]]]:
        width, folds = model.columns.width, fold_count(model.params["cv"])
        require_memory(
            8 * 20 * (width + 1) ** 2,
            f"Distributed inference on {width:,} features",
            "Keep fewer features, or save the model and infer with SmoothedSVC on one machine.",
        )
        for problem, at, settled in _expansions(model, Blocks(X, y, sample_weight)):
            summarise = partial(
                summed_evidence, at=at, frame=problem.frame, moments=problem.moments
            )

            def splits(
                problem: RemoteProblem = problem, at: Expansion = at, summarise: Any = summarise
            ) -> Iterator[Split]:
                yield from summarise(problem.sums(at, folds, folds)).splits()

            evidence = summarise(problem.sums(at, 0, folds))._replace(splits=splits)
            yield evidence, [] if settled else [UNSETTLED]

    def _streams(
        self, model: Model, X: Any, y: Any, sample_weight: Any, folds: int
    ) -> Iterator[Stream]:
        expansions = _expansions(model, Blocks(X, y, sample_weight))
        for part, (problem, at, _) in zip(model.parts, expansions, strict=True):
            sums = problem.sums(at, kept_folds(model.settings, folds), folds)
            yield Stream(part.fit, at, part.moments, sums=sums)


class _View(NamedTuple):
    """How a worker turns its block into the rows of one binary problem."""

    model: Model
    contest: Contest
    origin: Floats

    @classmethod
    def of(cls, model: Model, contest: Contest, origin: Floats) -> Self:
        """Only as much of the model as a worker needs is sent."""
        light = model._replace(params={"class_weight": model.params["class_weight"]}, parts=())
        return cls(light, contest, origin)

    def total(self, blocks: Blocks, function: Callable[[Batch, Rows], Any]) -> Any:
        return blocks.reduce(partial(self.visit, function), add)

    def visit(self, function: Callable[[Batch, Rows], Any], place: int, data: Data) -> Any:
        model = self.model
        model.columns.check(data.X.shape[1], data.names, "DaskSmoothedSVC")
        codes = encode(data.labels, model.coding.classes, data.repeats)
        batch, _ = model.coding.batch(self.contest, data.X, codes, data.repeats, model.emphasis())
        if not batch.repeats.any():
            return None
        rows = batch.rows()
        rows.set_origin(self.origin)
        return function(batch, rows)


def _solve(
    model: Model, contest: Contest, blocks: Blocks, census: Census, workers: Workers
) -> Solution:
    settings, labels, emphasis = model.settings, model.coding.classes.tolist(), model.emphasis()
    negative, positive = contest
    members = range(len(labels)) if negative is None else (negative, positive)
    each = [census.moments[labels[k]].emphasised(emphasis[k]) for k in members]
    moments = reduce(Moments.merged, each)
    frame = Frame.of(moments, settings.fit_intercept)
    view = _View.of(model, contest, frame.origin)
    problem = RemoteProblem(partial(view.total, blocks), moments, frame, settings)

    start, scorer = np.zeros(frame.scale.size), None
    classes, _, place = census.richest
    if settings.cross_validate:
        scorer = partial(problem.fold_scorer, int(model.params["cv"]))
    elif classes == len(labels):
        guess = blocks.apply(place, partial(view.visit, partial(_guess, view, frame)))
        start = start if guess is None else guess
    return fit_penalised(problem, start, settings.alpha or 0.0, scorer, workers)


def _expansions(model: Model, blocks: Blocks) -> Iterator[tuple[RemoteProblem, Expansion, bool]]:
    """The pass that recognises the data is also the first of the search for the expansion point."""
    for part, contest in zip(model.parts, model.coding.contests(), strict=True):
        view, probe = _View.of(model, contest, part.fit.origin), first_probe(part.fit.point)
        found = view.total(blocks, partial(_recount, part, probe, view.model))
        if found is None:
            raise ValueError("X has none of the rows that the model was fitted on.")
        moments, [reading] = found
        part.recognise(moments, reading.gradient / reading.mass)
        frame = part.frame(model.settings)
        problem = RemoteProblem(
            partial(view.total, blocks), part.moments, frame, model.settings, True
        )
        problem.remember(part.fit.bandwidth, probe, reading)
        yield problem, *expand_fit(problem, part.fit)


def _recount(part: Solution, probe: Probe, model: Model, batch: Batch, rows: Rows) -> list[Any]:
    moments = Moments.of(batch, batch.rows())
    return [moments, read_block([probe], part.fit.bandwidth, model.settings, 0, batch, rows)]


def _guess(view: _View, frame: Frame, batch: Batch, rows: Rows) -> Floats:
    """A fit to one block, which only saves passes: the answer does not depend on it."""
    settings = view.model.settings._replace(tol=1e-4, max_iter=50, fista=False, penalty="l1")
    moments = Moments.of(batch, batch.rows())
    problem = Problem(batch, rows, moments, frame, settings)
    solver = problem.solver(choose_bandwidth(settings, moments), np.zeros(frame.scale.size))
    Penalty(settings, frame).minimise(solver, max(settings.alpha or 0.0, moments.size**-0.5))
    return solver.coef


def _call(function: Callable[[Any], Any], block: Any) -> Any:
    """Dask inspects what it maps, and a compiled callable has no signature to show."""
    return function(block)
