"""The estimator for a stream."""

import threading
import warnings
from collections.abc import Iterator
from numbers import Integral
from operator import is_
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import kept_folds
from fastsvm._estimators.base import BaseSmoothedSVC, warn_unconverged
from fastsvm._estimators.parameters import check_parameters
from fastsvm._fitted import Model
from fastsvm._fitting.multiclass import Coding
from fastsvm._inputs.data import Data
from fastsvm._inputs.labels import as_labels, class_weights, encode, find_classes
from fastsvm._inputs.matrices import Columns
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers
from fastsvm._storage.pickles import public
from fastsvm._streaming.stream import Stream

_STRUCTURAL = ("method", "kernel", "fit_intercept", "multi_class")
_WRITERS: "WeakKeyDictionary[Any, threading.RLock]" = WeakKeyDictionary()


@public()
class OnlineSmoothedSVC(BaseSmoothedSVC):
    """SmoothedSVC for rows that arrive in batches and cannot be kept.

    The model holds a few matrices of (n_features + 1)^2 numbers, however many rows have passed.
    Only the first rows wait in a buffer, until there are enough of both classes: usually 300, and
    fewer than 2,000.

    Parameters
    ----------
    alpha : float, "auto" or "cv", default="auto"
        "cv" cross-validates within each batch, with the past held fixed. "auto" is a rule that
        shrinks with the rows seen, or "cv" under ``method="published"``.
    forgetting : float, default=1.0
        Each new row multiplies the weight of earlier batches by this. The stream then remembers
        about ``2 / (1 - forgetting)`` rows.
    cv : int, default=5
        The number of folds. Of a splitter only its number of splits is used.

    The other parameters are those of SmoothedSVC.
    """

    def __init__(
        self,
        *,
        alpha: float | str = "auto",
        bandwidth: float | str = "auto",
        method: str = "corrected",
        kernel: str = "gaussian",
        penalty: str = "l1",
        l1_ratio: float = 0.5,
        gamma: float | None = None,
        penalty_factor: ArrayLike | None = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        class_weight: Any = None,
        multi_class: str = "ovr",
        forgetting: float = 1.0,
        cv: Any = 5,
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

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Start afresh, with these rows as the first batch."""
        data = Data.of(X, y, sample_weight)
        data.require_rows()
        with self._writing():
            self._model = self._update(self._start(data, None), data)
        return self

    def partial_fit(
        self,
        X: Any,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Take in one batch of any size, all or nothing.

        The first call needs `classes`, unless its batch has them all. After an error or Ctrl-C the
        model is as it was, and other threads see the old model or the new, never a mixture.
        """
        data = Data.of(X, y, sample_weight)
        with self._writing():
            if self._model is None:
                model = self._start(data, classes)
            else:
                model = self._resume(self._model, data, classes)
            self._model = self._update(model, data)
        return self

    def infer(
        self,
        *,
        features: Any = None,
        level: float = 0.95,
        delta: float | str = "auto",
        feature_names: Any = None,
    ) -> Any:
        """Debiased estimates and confidence intervals from all rows so far.

        The arguments and the result are those of ``SmoothedSVC.infer``. To look repeatedly, use
        the result's ``sequential()``.
        """
        model = self._fitted()

        def gather(workers: Workers) -> Iterator[tuple[Statistics, list[str]]]:
            for stream in model.parts:
                yield stream.statistics(model.settings, fold_count(model.params["cv"]), workers), []

        return self._report(model, gather, features, level, delta, feature_names)

    @property
    def n_samples_seen_(self) -> float:
        """The rows so far, each counted by its sample weight."""
        return float(self._fitted().counts.sum())

    def _writing(self) -> "threading.RLock":
        """Updates from several threads take turns. Locks do not pickle, so it is kept outside."""
        return _WRITERS.get(self) or _WRITERS.setdefault(self, threading.RLock())

    def _start(self, data: Data, classes: ArrayLike | None) -> Model:
        params, width = self._parameters(), data.X.shape[1]
        settings = check_parameters(params, width, streaming=True)
        if classes is None:
            labels = find_classes(data.labels[data.frequency > 0], "Without classes=, the first y")
        else:
            labels = find_classes(as_labels(classes, None, "classes"), "classes")
        coding = Coding(labels, self.multi_class == "ovo")
        parts = (Stream.empty(width),) * len(coding.problems())
        model = Model(
            params, settings, coding, Columns(width, data.names), np.zeros(labels.size), parts
        )
        require_stream_memory(model, fold_count(self.cv))
        return model

    def _resume(self, model: Model, data: Data, classes: ArrayLike | None) -> Model:
        model.columns.check(data.X.shape[1], data.names, type(self).__name__)
        known = model.coding.classes
        if classes is not None and set(np.ravel(classes).tolist()) != set(known.tolist()):
            raise ValueError(f"classes is {classes!r}, but the stream began with {known.tolist()}.")
        if all(map(is_, map(self.__dict__.get, model.params), model.params.values())):
            return model
        params = self._parameters()
        settings = check_parameters(params, model.columns.width, streaming=True)
        changed = [name for name in _STRUCTURAL if params[name] != model.params[name]]
        if changed or fold_count(self.cv) != fold_count(model.params["cv"]):
            raise ValueError(
                f"{[*changed, 'cv'][0]} cannot change in mid-stream. fit starts afresh."
            )
        return model._replace(params=params, settings=settings)

    def _update(self, model: Model, data: Data) -> Model:
        params, settings, coding, columns, counts, before = model
        codes = encode(data.labels, coding.classes, data.frequency)
        counts = counts + np.bincount(codes, data.frequency, counts.size)
        importance = class_weights(self.class_weight, coding.classes, counts)
        folds, forgetting, parts = fold_count(self.cv), float(self.forgetting), []
        with data.naming_bad_values(), Workers(self.n_jobs, self.verbose) as workers:
            for stream, pair in zip(before, coding.problems(), strict=True):
                batch, _ = coding.batch(pair, data.X, codes, data.frequency, importance)
                parts.append(stream.update(batch, settings, folds, forgetting, workers))
        changed = [(new, old) for new, old in zip(parts, before, strict=True) if new is not old]
        warn_unconverged([new.fit for new, _ in changed])
        if any(new.skipped and not old.skipped for new, old in changed):
            warnings.warn(
                "The stream began with more than 1,000 rows of one class. Only the latest 1,000 "
                "are kept until the other class appears. If the rows are sorted, shuffle them.",
                stacklevel=3,
            )
        return Model(params, settings, coding, columns, counts, tuple(parts))


def fold_count(cv: Any) -> int:
    """A stream deals its own folds, so it takes only their number from a splitter."""
    if type(cv) is int or isinstance(cv, Integral):
        return int(cv)
    count = len(cv) if hasattr(cv, "__len__") else getattr(cv, "n_splits", 5)
    return max(int(count), 2)


def require_stream_memory(model: Model, folds: int) -> None:
    """Every problem's matrices exist twice during an update."""
    width = model.columns.width
    matrices = 2 * len(model.parts) * (2 + kept_folds(model.settings, folds))
    require_memory(
        8 * matrices * (width + 1) ** 2,
        f"A stream of {width:,} features",
        "Keep fewer features, or use SmoothedSVC, which takes any width.",
    )
