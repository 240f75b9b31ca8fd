"""The estimator for a data set in memory."""

import warnings
from collections.abc import Iterator
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import StratifiedKFold, check_cv

from fastsvm._core.arrays import Indices, Mask
from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.gather import expand_fit, gather_statistics
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums, kept_folds
from fastsvm._estimators.base import BaseSmoothedSVC, warn_unconverged
from fastsvm._estimators.online import OnlineSmoothedSVC, fold_count, require_stream_memory
from fastsvm._estimators.parameters import check_parameters
from fastsvm._fitted import Model
from fastsvm._fitting.design import Batch
from fastsvm._fitting.fit import TYPICAL_SQUARE_SCORE, fit_rows, revisit
from fastsvm._fitting.multiclass import Coding
from fastsvm._fitting.problem import Fold, Problem
from fastsvm._inputs.data import Data
from fastsvm._inputs.labels import encode, find_classes
from fastsvm._inputs.matrices import Columns
from fastsvm._runtime.threads import Workers
from fastsvm._storage.pickles import public
from fastsvm._streaming.stream import Stream

UNSETTLED = "The search for the expansion point did not converge."


@public()
class SmoothedSVC(BaseSmoothedSVC):
    """A sparse linear SVM with a smoothed hinge loss, and confidence intervals for its weights.

    Parameters
    ----------
    alpha : float, "auto" or "cv", default="auto"
        The strength of the penalty, the paper's lambda. Both words mean cross-validation.
    bandwidth : float or "auto", default="auto"
        The smoothing bandwidth h; "auto" is ``(5 log(p) / n) ** 0.25``.
    method : {"corrected", "published"}, default="corrected"
        How ``infer`` works: with intervals that hold their level, or as in the paper.
    kernel : {"gaussian", "logistic", "uniform", "epanechnikov"}, default="gaussian"
    penalty : {"l1", "elasticnet", "scad", "mcp"}, default="l1"
    l1_ratio : float, default=0.5
        The lasso's share of the elastic net.
    gamma : float, optional
        The concavity of SCAD (3.7 by default) or MCP (3).
    penalty_factor : array of shape (n_features,), optional
        Multiplies each feature's penalty. Zero keeps a feature in the model.
    standardize : bool, default=True
        Penalise each feature in units of its standard deviation.
    fit_intercept : bool, default=True
    class_weight : dict or "balanced", optional
    multi_class : {"ovr", "ovo"}, default="ovr"
        One-versus-rest or one-versus-one, for more than two classes.
    cv : int, splitter or list of splits, default=5
    scoring : {"loss", "hinge", "error", "auc"}, default="loss"
        The held-out score that chooses alpha; "loss" is the smoothed hinge.
    selection : {"min", "1se"}, default="min"
        The best alpha, or the largest within one standard error of it.
    solver : {"newton", "fista"}, default="newton"
    tol : float, default=1e-6
        The bound on the largest violation of the KKT conditions.
    max_iter : int, default=10000
        The most Newton or FISTA steps in one solve.
    n_jobs : int, optional
        Threads; every usable core by default. The result does not depend on it.
    verbose : bool, default=False
        Show progress bars.
    """

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to dense or sparse rows. `sample_weight` counts repeats of a row."""
        data = Data.of(X, y, sample_weight)
        data.require_rows()
        params, width = self._parameters(), data.X.shape[1]
        settings = check_parameters(params, width, streaming=False)
        coding = Coding(find_classes(data.labels[data.frequency > 0]), self.multi_class == "ovo")
        codes = encode(data.labels, coding.classes, data.frequency)
        counts = np.bincount(codes, data.frequency, coding.classes.size).astype(np.float64)
        model = Model(params, settings, coding, Columns(width, data.names), counts, ())

        parts, start = [], np.zeros(width + 1)
        with data.naming_bad_values(), Workers(self.n_jobs, self.verbose) as workers:
            folds = _folds(self.cv, data, codes) if settings.cross_validate else []
            for batch, members in _batches(model, data, codes):
                problem, own = Problem.of(batch, settings), _restrict(folds, members)
                parts.append(fit_rows(problem, start, TYPICAL_SQUARE_SCORE, own, workers))
        warn_unconverged([part.fit for part in parts])
        self._model = model._replace(parts=tuple(parts))
        return self

    def infer(
        self,
        X: Any,
        y: ArrayLike,
        *,
        features: Any = None,
        level: float = 0.95,
        delta: float | str = "auto",
        sample_weight: ArrayLike | None = None,
        feature_names: Any = None,
    ) -> Any:
        """Debiased estimates and confidence intervals.

        Parameters
        ----------
        X, y, sample_weight
            The training data again, since a model keeps no rows. Other data is refused.
        features : sequence of int or str, optional
            The features to report; all by default. The cost is per feature.
        level : float, default=0.95
        delta : float, "auto" or "cv", default="auto"
            CLIME's bound. "auto" is a rule, or cross-validation under ``method="published"``.
        feature_names : sequence of str, optional
            A name for every column, such as a vectoriser's ``get_feature_names_out()``.

        Returns
        -------
        Inference
            With more than two classes, a dict of them by label, or by pair of labels.
        """
        model = self._fitted()
        gather = partial(self._statistics, model, X, y, sample_weight)
        return self._report(model, gather, features, level, delta, feature_names)

    def to_online(
        self,
        X: Any,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        forgetting: float = 1.0,
    ) -> OnlineSmoothedSVC:
        """A stream that starts from this fit, given the training data again to summarise."""
        model = self._fitted()
        params = {**model.params, "forgetting": forgetting}
        settings = check_parameters(params, model.columns.width, streaming=True)
        folds = fold_count(params["cv"])
        require_stream_memory(model, folds)
        with Workers(self.n_jobs, self.verbose):
            parts = tuple(self._streams(model, X, y, sample_weight, folds))
        online = OnlineSmoothedSVC(**params)
        online._model = model._replace(params=params, settings=settings, parts=parts)
        return online

    def _statistics(
        self, model: Model, X: Any, y: Any, sample_weight: Any, workers: Workers
    ) -> Iterator[tuple[Statistics, list[str]]]:
        data, codes = self._recall(model, X, y, sample_weight)
        for problem, members, at, settled in _expansions(model, data, codes):

            def folds(members: Indices | slice = members) -> list[Fold]:
                return _restrict(_folds(model.params["cv"], data, codes), members)

            yield gather_statistics(problem, at, folds, workers), [] if settled else [UNSETTLED]

    def _streams(
        self, model: Model, X: Any, y: Any, sample_weight: Any, folds: int
    ) -> Iterator[Stream]:
        empty = Sums.empty(model.columns.width + 1, kept_folds(model.settings, folds))
        expansions = _expansions(model, *self._recall(model, X, y, sample_weight))
        for part, (problem, _, at, _) in zip(model.parts, expansions, strict=True):
            yield Stream(part.fit, at, part.moments).absorb(problem, empty, folds)

    def _recall(self, model: Model, X: Any, y: Any, sample_weight: Any) -> tuple[Data, Indices]:
        data = Data.of(X, y, sample_weight)
        model.columns.check(data.X.shape[1], data.names, type(self).__name__)
        data.require_rows()
        return data, encode(data.labels, model.coding.classes, data.frequency)


def _batches(model: Model, data: Data, codes: Indices) -> Iterator[tuple[Batch, Indices | slice]]:
    for pair in model.coding.problems():
        yield model.coding.batch(pair, data.X, codes, data.frequency, model.class_weights())


def _expansions(
    model: Model, data: Data, codes: Indices
) -> Iterator[tuple[Problem, Indices | slice, Expansion, bool]]:
    for part, (batch, members) in zip(model.parts, _batches(model, data, codes), strict=True):
        with data.naming_bad_values():
            problem = revisit(part, batch, model.settings)
        yield problem, members, *expand_fit(problem, part.fit)


def _folds(cv: Any, data: Data, codes: Indices) -> list[Fold]:
    """A number of folds means stratified ones, in order, and no more than the rows allow."""
    rows = np.arange(codes.size)
    if isinstance(cv, Integral):
        rows = rows[data.frequency > 0]
        count = min(int(cv), np.bincount(codes[rows]).max())
        splits = _stratified(codes[rows], count) if count > 1 else []
    else:
        splits = list(check_cv(cv).split(data.X, data.labels))
        if not splits:
            raise ValueError("cv gave no splits. If it is a generator, pass a list of its splits.")

    def mask(members: Any) -> Mask:
        chosen = np.zeros(codes.size, dtype=bool)
        try:
            chosen[rows[members]] = True
        except IndexError as error:
            raise ValueError(f"cv gave a split that does not fit X: {error}") from None
        return chosen

    return [Fold(mask(train), mask(test)) for train, test in splits]


def _stratified(codes: Indices, count: int) -> list[Any]:
    splitter = StratifiedKFold(count)
    counts = np.bincount(codes)
    if counts[counts > 0].min() >= count:
        return list(splitter.split(codes, codes))
    with warnings.catch_warnings():  # a fold that lacks a class does no harm here
        warnings.simplefilter("ignore", UserWarning)
        return list(splitter.split(codes, codes))


def _restrict(folds: list[Fold], members: Indices | slice) -> list[Fold]:
    return [Fold(fold.train[members], fold.test[members]) for fold in folds]
