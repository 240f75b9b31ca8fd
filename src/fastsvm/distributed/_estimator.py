"""The estimator for Dask collections."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._core.rows import Rows
from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.gather import expand_fit
from fastsvm._debiasing.statistics import Split, Statistics
from fastsvm._debiasing.sums import kept_folds, summed_statistics
from fastsvm._estimators.base import warn_unconverged, winners
from fastsvm._estimators.offline import UNSETTLED, SmoothedSVC
from fastsvm._estimators.online import fold_count
from fastsvm._estimators.parameters import check_parameters
from fastsvm._fitted import Model
from fastsvm._fitting.design import Batch, Moments, Standardisation
from fastsvm._fitting.fit import Solution, fit_penalised
from fastsvm._fitting.multiclass import BinaryProblem, Coding
from fastsvm._fitting.penalty import Penalty
from fastsvm._fitting.problem import Problem, choose_bandwidth
from fastsvm._inputs.data import Data
from fastsvm._inputs.labels import encode, find_classes
from fastsvm._inputs.matrices import column_names
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers
from fastsvm._storage.pickles import public
from fastsvm._streaming.stream import Stream
from fastsvm.distributed._blocks import Blocks, ClassMoments, add, whole_rows
from fastsvm.distributed._passes import Iterate, differentiate_block
from fastsvm.distributed._problem import RemoteProblem, first_iterate


@public("fastsvm.distributed")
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
        summary = blocks.reduce(ClassMoments.of, ClassMoments.merged)
        if summary is None:
            raise ValueError("X has no rows, or sample_weight is zero for all of them.")
        coding = Coding(find_classes(summary.labels), self.multi_class == "ovo")
        counts = np.array([summary.moments[label].mass for label in coding.classes.tolist()])
        model = Model(params, settings, coding, summary.columns, counts, ())
        with Workers(self.n_jobs, self.verbose) as workers:
            parts = [_solve(model, pair, blocks, summary, workers) for pair in coding.problems()]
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
            return X.map_partitions(partial(_call, self.scorer()), meta=meta)
        layout = {"drop_axis": 1} if count == 2 else {"chunks": (X.chunks[0], (count,))}
        return X.map_blocks(partial(_call, self.scorer()), meta=meta, **layout)

    def predict(self, X: Any) -> Any:
        """As for SmoothedSVC. A Dask collection gives a lazy Dask array."""
        if not hasattr(X, "to_delayed"):
            return super().predict(X)
        scores, classes = self.decision_function(X), self.classes_
        layout = {"drop_axis": 1} if scores.ndim == 2 else {}
        return scores.map_blocks(partial(winners, classes), meta=classes[:0], **layout)

    def _statistics(
        self, model: Model, X: Any, y: Any, sample_weight: Any, workers: Workers
    ) -> Iterator[tuple[Statistics, list[str]]]:
        width, folds = model.columns.width, fold_count(model.params["cv"])
        require_memory(
            8 * 20 * (width + 1) ** 2,
            f"Distributed inference on {width:,} features",
            "Keep fewer features, or save the model and infer with SmoothedSVC on one machine.",
        )
        for problem, at, settled in _expansions(model, Blocks(X, y, sample_weight)):
            summarise = partial(
                summed_statistics, at=at, scaling=problem.scaling, moments=problem.moments
            )

            def splits(
                problem: RemoteProblem = problem, at: Expansion = at, summarise: Any = summarise
            ) -> Iterator[Split]:
                yield from summarise(problem.sums(at, folds, folds)).splits()

            statistics = summarise(problem.sums(at, 0, folds))._replace(splits=splits)
            yield statistics, [] if settled else [UNSETTLED]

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
    pair: BinaryProblem
    origin: Floats

    @classmethod
    def of(cls, model: Model, pair: BinaryProblem, origin: Floats) -> Self:
        """Only as much of the model as a worker needs is sent."""
        light = model._replace(params={"class_weight": model.params["class_weight"]}, parts=())
        return cls(light, pair, origin)

    def total(self, blocks: Blocks, function: Callable[[Batch, Rows], Any]) -> Any:
        return blocks.reduce(partial(self.visit, function), add)

    def visit(self, function: Callable[[Batch, Rows], Any], place: int, data: Data) -> Any:
        model = self.model
        model.columns.check(data.X.shape[1], data.names, "DaskSmoothedSVC")
        codes = encode(data.labels, model.coding.classes, data.frequency)
        batch, _ = model.coding.batch(
            self.pair, data.X, codes, data.frequency, model.class_weights()
        )
        if not batch.frequency.any():
            return None
        rows = batch.rows()
        rows.set_origin(self.origin)
        return function(batch, rows)


def _solve(
    model: Model, pair: BinaryProblem, blocks: Blocks, summary: ClassMoments, workers: Workers
) -> Solution:
    settings, labels, importance = (
        model.settings,
        model.coding.classes.tolist(),
        model.class_weights(),
    )
    negative, positive = pair
    members = range(len(labels)) if negative is None else (negative, positive)
    each = [summary.moments[labels[k]].reweighted(importance[k]) for k in members]
    moments = reduce(Moments.merged, each)
    scaling = Standardisation.of(moments, settings.fit_intercept)
    view = _View.of(model, pair, scaling.origin)
    problem = RemoteProblem(partial(view.total, blocks), moments, scaling, settings)

    start, scorer = np.zeros(scaling.scale.size), None
    classes, _, place = summary.richest
    if settings.cross_validate:
        scorer = partial(problem.fold_scorer, int(model.params["cv"]))
    elif classes == len(labels):
        guess = blocks.apply(place, partial(view.visit, partial(_guess, view, scaling)))
        start = start if guess is None else guess
    return fit_penalised(problem, start, settings.alpha or 0.0, scorer, workers)


def _expansions(model: Model, blocks: Blocks) -> Iterator[tuple[RemoteProblem, Expansion, bool]]:
    """The pass that recognises the data is also the first of the search for the expansion point."""
    for part, pair in zip(model.parts, model.coding.problems(), strict=True):
        view, iterate = _View.of(model, pair, part.fit.origin), first_iterate(part.fit.point)
        found = view.total(blocks, partial(_recount, part, iterate, view.model))
        if found is None:
            raise ValueError("X has none of the rows that the model was fitted on.")
        moments, [derivatives] = found
        part.recognise(moments, derivatives.gradient / derivatives.mass)
        scaling = part.scaling(model.settings)
        problem = RemoteProblem(
            partial(view.total, blocks), part.moments, scaling, model.settings, True
        )
        problem.remember(part.fit.bandwidth, iterate, derivatives)
        yield problem, *expand_fit(problem, part.fit)


def _recount(part: Solution, iterate: Iterate, model: Model, batch: Batch, rows: Rows) -> list[Any]:
    moments = Moments.of(batch, batch.rows())
    return [
        moments,
        differentiate_block([iterate], part.fit.bandwidth, model.settings, 0, batch, rows),
    ]


def _guess(view: _View, scaling: Standardisation, batch: Batch, rows: Rows) -> Floats:
    """A fit to one block, which only saves passes: the answer does not depend on it."""
    settings = view.model.settings._replace(tol=1e-4, max_iter=50, fista=False, penalty="l1")
    moments = Moments.of(batch, batch.rows())
    problem = Problem(batch, rows, moments, scaling, settings)
    solver = problem.solver(choose_bandwidth(settings, moments), np.zeros(scaling.scale.size))
    Penalty(settings, scaling).minimise(solver, max(settings.alpha or 0.0, moments.size**-0.5))
    return solver.coef


def _call(function: Callable[[Any], Any], block: Any) -> Any:
    """Dask inspects what it maps, and a compiled callable has no signature to show."""
    return function(block)
