"""The estimator for a stream."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from operator import is_
from typing import Any, Literal, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from fastsvm._core.arrays import Indices
from fastsvm._core.update import commit
from fastsvm._debiasing.methods import method_of
from fastsvm._debiasing.statistics import Statistics
from fastsvm._estimators import cautions
from fastsvm._estimators.base import BaseSmoothedSVC
from fastsvm._estimators.merging import check_alike, merge_models
from fastsvm._estimators.parameters import check_parameters
from fastsvm._estimators.relearning import grow, hold, with_columns
from fastsvm._estimators.report import Query
from fastsvm._estimators.shortcut import Shortcut
from fastsvm._estimators.solving import solve_problems
from fastsvm._estimators.splits import calibrate, calibrate_on_folds, make_folds
from fastsvm._fitted import Model, Tally
from fastsvm._fitting.calibration import Calibration
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.multiclass import Coding
from fastsvm._inputs.data import Data, Given
from fastsvm._inputs.kinds import Features, Splits, TableLike
from fastsvm._inputs.labels import as_labels, as_weights, encode, find_classes
from fastsvm._inputs.learning import chosen_columns
from fastsvm._inputs.selection import name_columns
from fastsvm._inputs.tables import as_table
from fastsvm._results.inference import Inferences
from fastsvm._results.scorer import Scorer
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers
from fastsvm._storage.pickles import public
from fastsvm._storage.schema import linear_part
from fastsvm._streaming.plan import Plan
from fastsvm._streaming.stream import Stream
from fastsvm._streaming.warmup import WarmUp

_STRUCTURAL = (
    "method", "kernel", "fit_intercept", "multi_class", "target", "target_ridge", "weight_type",
    "formula", "loss",
)  # fmt: skip
_WRITERS: "WeakKeyDictionary[Any, threading.RLock]" = WeakKeyDictionary()


@public()
class OnlineSmoothedSVC(BaseSmoothedSVC):
    """SmoothedSVC for rows that arrive in batches and cannot be kept.

    The model holds a few matrices of (n_features + 1)^2 numbers, however many rows have passed.
    Only the first 500 to 2,000 rows are buffered, as a warm-up. They decide the target of the
    intervals, and the columns' levels, fill values for missing data, and spline knots.

    Parameters
    ----------
    alpha : float, "auto" or "cv", default="auto"
        "cv" cross-validates within each batch, with the past held fixed. "auto" is a rule that
        shrinks with the rows seen, or "cv" under ``method="published"``.
    forgetting : float, default=1.0
        Each new row multiplies the weight of earlier batches by this. The stream then remembers
        about ``2 / (1 - forgetting)`` rows.
    new_levels : {"error", "add"}, default="error"
        What to do if a new level, or a numeric column's first missing value, comes after the
        warm-up. "add" gives it a feature, up to 2,000 levels in a column.
    cv : int, default=5
        The number of folds. If a splitter is given, only its ``n_splits`` is used, or else 5.

    Notes
    -----
    The other parameters are those of SmoothedSVC.

    Examples
    --------
    >>> import fastsvm
    >>> X, y, _ = fastsvm.datasets.make_simulation(3000, 50, random_state=0)
    >>> stream = fastsvm.OnlineSmoothedSVC()
    >>> for start in range(0, 3000, 100):
    ...     rows = slice(start, start + 100)
    ...     _ = stream.partial_fit(X[rows], y[rows], classes=[-1, 1])
    >>> stream.infer().select(fwer=0.01).tolist()
    ['x0', 'x1', 'x2', 'x3', 'x4']
    """

    _shortcut: Shortcut | None = None

    def __init__(
        self,
        *,
        alpha: float | str = "auto",
        loss: str = "hinge",
        bandwidth: float | str = "auto",
        method: str = "corrected",
        target: str = "auto",
        target_ridge: float = 0.0,
        kernel: str = "gaussian",
        penalty: str = "l1",
        l1_ratio: float = 0.5,
        gamma: float | None = None,
        penalty_factor: ArrayLike | Mapping[Any, float] | None = None,
        bounds: Mapping[Any, tuple[float | None, float | None]] | None = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        class_weight: Mapping[Any, float] | str | None = None,
        weight_type: str = "frequency",
        categorical: Features | None = None,
        formula: str | None = None,
        probability: bool = False,
        multi_class: str = "ovr",
        forgetting: float = 1.0,
        new_levels: str = "error",
        cv: Splits = 5,
        scoring: str = "loss",
        selection: str = "min",
        solver: str = "newton",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        # scikit-learn reads the parameters from this signature, so it has to be spelled out.
        for name, value in dict(locals()).items():
            if name != "self":
                setattr(self, name, value)

    def fit(
        self,
        X: TableLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Start afresh, with these rows as the first batch.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in ``partial_fit``.

        Returns
        -------
        self
        """
        data = Given(X, y, sample_weight, groups).first(self._parameters(), False).require_rows()
        with self._writing():
            self._update(self._start(data, None), data, afresh=True)
        return self

    def partial_fit(
        self,
        X: TableLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Take in one batch of any size, all or nothing.

        After an error or Ctrl-C the model is as it was, and other threads see the old model or the
        new, never a mixture.

        Parameters
        ----------
        X : array, sparse array or data frame of shape (n_samples, n_features)
            The warm-up fixes the levels of text columns, and which columns may have missing
            values. Declare any categories that may come later, or set ``new_levels="add"``.
        y : array of shape (n_samples,)
            Labels.
        classes : array, optional
            Every label. The first call needs it, unless its batch has them all.
        sample_weight : array of shape (n_samples,), optional
            Counts of repeats, or survey weights; see `weight_type`.
        groups : array of shape (n_samples,), optional
            A label for each row, in every batch or in none. A group must lie within one batch.

        Returns
        -------
        self
        """
        with self._writing():
            if (model := self._model) is not None:
                if classes is not None:
                    _check_classes(model, classes)
                classes = model.coding.classes
            if model is not None and np.count_nonzero(model.tally.rows):
                model = self._resume(model)
                if sample_weight is None and groups is None and self._learn_row(model, X, y):
                    return self
            given = Given(X, y, sample_weight, groups)
            if model is None or not np.count_nonzero(model.tally.rows):
                data = given.first(self._parameters(), whole=False)
                self._update(self._start(data, classes), data)
            elif model.held is None:
                if self.new_levels == "add" and model.columns.encode_few(X) is None:
                    model = _with_new_features(model, given)
                self._update(model, given.again(model.columns, type(self).__name__))
            else:
                data = given.further(model.params, model.columns, model.held, type(self).__name__)
                self._update(model, data)
        return self

    def merge(self, other: "OnlineSmoothedSVC") -> Self:
        """Take in a stream that saw other rows of the same population, all or nothing.

        Streams can be merged in any order, even if their levels or fill values differ. They must
        have the same columns, classes, loss and target, ``forgetting=1`` and the default `method`.
        With groups, no group may have rows in both.

        Parameters
        ----------
        other : OnlineSmoothedSVC
            It is not changed.

        Returns
        -------
        self
        """
        if not isinstance(other, OnlineSmoothedSVC):
            raise TypeError(f"merge takes an OnlineSmoothedSVC, not {type(other).__name__}.")
        if other is self:
            raise ValueError("A stream cannot merge with itself, which would count its rows twice.")
        if not other.__sklearn_is_fitted__():
            return self
        second = other._snapshot()
        with self._writing(), self._workers() as workers:
            if self._model is None or not self.__sklearn_is_fitted__():
                check_alike(second._replace(params=self._parameters()), second)
                self._publish(self._resume(second))
                return self
            check_alike(first := self._resume(self._model), second)
            plan = Plan(first.settings, fold_count(first.params["cv"]), 1.0, workers, [])
            model = merge_models(first, second, plan)
            cautions.warn_unconverged([part.fit for part in model.parts])
            commit(plan.pending, self.__dict__, "_model", model)
        return self

    def infer(
        self,
        *,
        features: Features | None = None,
        level: float = 0.95,
        delta: float | Literal["auto", "cv"] = "auto",
        precision: Literal["auto", "clime"] = "auto",
        feature_names: ArrayLike | None = None,
    ) -> Inferences:
        """Estimate each coefficient from all rows so far, with a confidence interval.

        For intervals that stay valid under repeated looks, use the result's ``sequential()``.

        Parameters
        ----------
        features, level, delta, precision, feature_names
            As in ``SmoothedSVC.infer``.

        Returns
        -------
        Inference
            With more than two classes, a dict of them by label, or by pair of labels.
        """
        model = self._snapshot()

        def gather(workers: Workers) -> Iterator[Statistics]:
            for stream in model.parts:
                yield stream.statistics(model.settings, fold_count(model.params["cv"]), workers)

        query = Query.of(model, features, level, delta, precision, feature_names)
        return query.answer(gather, self._workers())

    @property
    def n_samples_seen_(self) -> float:
        """The rows so far, each counted by its frequency weight."""
        model = self._fitted()
        return float((model.tally.rows if model.settings.sampling else model.tally.weight).sum())

    def _snapshot(self) -> Model:
        with self._writing():
            return self._fitted().detached()

    def _writing(self) -> "threading.RLock":
        """The lock that serialises updates. It is kept outside the estimator, as locks do not
        pickle."""
        return _WRITERS.get(self) or _WRITERS.setdefault(self, threading.RLock())

    def _start(self, data: Data, classes: ArrayLike | None) -> Model:
        params = self._parameters()
        settings = check_parameters(params, data.columns, streaming=True)
        if classes is None:
            labels = find_classes(data.live_labels(), "Without classes=, the first y")
        else:
            labels = find_classes(as_labels(classes, None, "classes"), "classes")
        coding = Coding(labels, self.multi_class == "ovo")
        parts = (WarmUp.empty(data.columns.width),) * len(coding.problems())
        model = Model(
            params, settings, coding, data.columns, Tally(*np.zeros((2, labels.size))), parts
        )
        require_stream_memory(model, fold_count(params["cv"]))
        return model

    def _resume(self, model: Model) -> Model:
        """Apply any parameters changed since the last batch, or raise if they may not change. The
        check is skipped if every parameter is still the same object."""
        checked, values = self.__dict__.get("_checked", (None, ()))
        if checked is model.params and all(map(is_, map(self.__dict__.get, checked), values)):
            return model
        params = self._parameters()
        settings = check_parameters(params, model.columns, streaming=True)
        changed = [name for name in _STRUCTURAL if params[name] != model.params[name]]
        layout = model.columns.n_columns, model.columns.labels
        if len({chosen_columns(own, *layout) for own in (params, model.params)}) > 1:
            changed.append("categorical")
        if changed or fold_count(params["cv"]) != fold_count(model.params["cv"]):
            raise ValueError(
                f"{[*changed, 'cv'][0]} cannot change in mid-stream. fit starts afresh."
            )
        self._checked = params, list(map(self.__dict__.get, params))
        return model._replace(params=params, settings=settings)

    def _learn_row(self, model: Model, X: Any, y: Any) -> bool:
        shortcut = self._shortcut
        if not (shortcut and shortcut.params is model.params and shortcut.columns is model.columns):
            shortcut = self._shortcut = Shortcut(model, fold_count(model.params["cv"]))
        return shortcut.learn(self.__dict__, model, X, y)

    def _update(self, old: Model, data: Data, afresh: bool = False) -> None:
        if is_recoded := old.held is not None and data.columns is not old.columns:
            old = with_columns(old, data.columns)
            require_stream_memory(old, fold_count(old.params["cv"]))
        params, settings, coding, _, tally, before, calibration, held = old
        columns = data.columns
        codes = encode(data.labels, coding.classes, data.weight)
        alike = (data.group is None) == (tally.groups.size == 0)
        if not alike and tally.rows.any() and data.weight.any():
            raise ValueError("A stream takes groups= with every batch, or with none.")
        tally = tally.plus(Tally.of(data, codes, coding.classes.size), "batch")
        model = Model(params, settings, coding, columns, tally, before, calibration)
        with data, self._workers() as workers:
            plan = Plan(settings, fold_count(params["cv"]), float(self.forgetting), workers, [])
            parts = [
                stream.learn(model.batch(pair, data, codes)[0], plan)
                for stream, pair in zip(before, coding.problems(), strict=True)
            ]
            if is_recoded:
                parts = [
                    x.refitted(plan) if x is was else x
                    for x, was in zip(parts, before, strict=True)
                ]
            held = None if data.table is None else hold(held, data, codes, coding, parts)
            model = Model(params, settings, coding, columns, tally, tuple(parts), calibration, held)
            if settings.probability and data.weight.any():
                model = model._replace(calibration=_recalibrate(old, model, data, codes, plan))
            _warn_of_changes(old, model)
            if afresh:
                given = partial(cautions.labels_given, Scorer._of(linear_part(model)), data)
                cautions.warn(cautions.doubt_use(model, given))
            self.__dict__.setdefault("_latest", [None])
            commit(plan.pending, self.__dict__, "_model", model)


def _with_new_features(model: Model, given: Given) -> Model:
    """The model, with features added for this batch's new levels and first missing values."""
    table = as_table(given.X)
    if model.columns.is_plain and table.labels is None:
        return model
    columns = grow(model, table, as_weights(given.sample_weight, table.shape[0]))
    if columns is not model.columns:
        require_stream_memory(model._replace(columns=columns), fold_count(model.params["cv"]))
    return with_columns(model, columns)


def _check_classes(model: Model, classes: ArrayLike | None) -> None:
    known = model.coding.classes
    if classes is not None and set(np.ravel(classes).tolist()) != set(known.tolist()):
        raise ValueError(f"classes is {classes!r}, but the stream began with {known.tolist()}.")


def _recalibrate(old: Model, new: Model, data: Data, codes: Indices, plan: Plan) -> Calibration:
    """Update the calibration with out-of-sample scores, which the old model gives for this batch.
    If the batch has more rows than came before, the old model is much worse than the new one, so
    the scores come from cross-validation within the batch instead."""
    rows = new.tally.rows.sum() - old.tally.rows.sum()
    decay = plan.forgetting ** float(rows if new.settings.sampling else data.weight.sum())
    if rows <= old.tally.rows.sum():
        scores = Scorer._of(linear_part(old))._score_features(data.X)
        return calibrate(new, [(scores, codes, data.weight)], decay)
    has_every_class = np.unique(codes).size == new.tally.rows.size
    if not (has_every_class and (folds := make_folds(plan.folds, data, codes))):
        return calibrate_on_folds(new, [], [], data, codes, decay)
    alpha = float(np.mean([part.fit.alpha for part in new.parts]))
    fixed = new._replace(settings=new.settings._replace(alpha=alpha, cross_validate=False))
    fitted, points, _ = solve_problems(fixed, data, codes, folds, plan.workers)
    return calibrate_on_folds(fitted, points, folds, data, codes, decay)


def _warn_of_changes(old: Model, new: Model) -> None:
    for before, after in zip(old.parts, new.parts, strict=True):
        usual = type(before) is Stream and after.wild is before.wild
        if not (usual and after.fit.converged and not after.fit.unconverged_folds):
            cautions.warn(_changes(old.parts, new.parts, new))
            pairs = zip(old.parts, new.parts, strict=True)
            cautions.warn_unconverged([now.fit for then, now in pairs if now is not then])
            break
    if new.tally.fractional and not old.tally.fractional:
        cautions.warn(cautions.doubt_weights(new))


def _changes(before: Sequence[Any], after: Sequence[Any], model: Model) -> Iterator[str]:
    pairs = list(zip(before, after, strict=True))
    if any(isinstance(new, WarmUp) and new.skipped and not old.skipped for old, new in pairs):
        yield (
            "The stream began with more than 1,000 rows of one class. Only the latest 1,000 "
            "are kept until the other class appears. If the rows are sorted, shuffle them."
        )
    limits = [np.minimum(getattr(old, "wild", 0), CONSTANTS.few + 1) for old, _ in pairs]
    wild = [
        np.minimum(new.wild, CONSTANTS.few + 1) > limit
        for (_, new), limit in zip(pairs, limits, strict=True)
        if isinstance(new, Stream)
    ]
    if wild and (features := np.flatnonzero(np.any(wild, axis=0))).size:
        yield (
            f"The stream met an outlier in {name_columns(features, model.columns.names())}. Its "
            f"intervals leave out a column's first {CONSTANTS.few} such rows; more will crush it."
        )


def fold_count(cv: Any) -> int:
    """The number of folds in `cv`. A stream makes its own folds, and ignores a splitter's."""
    if type(cv) is int or isinstance(cv, Integral):
        return int(cv)
    count = len(cv) if hasattr(cv, "__len__") else getattr(cv, "n_splits", 5)
    return max(int(count), 2)


def require_stream_memory(model: Model, folds: int) -> None:
    """Raise unless two copies of the stream's matrices fit in memory. Reading them, or adding a
    large batch, makes the second."""
    width = model.columns.width
    matrices = 2 * len(model.parts) * (2 + method_of(model.settings).kept_folds(folds))
    require_memory(
        8 * matrices * (width + 1) ** 2,
        f"A stream of {width:,} features",
        "Keep fewer features, or use SmoothedSVC, which takes any width.",
    )
