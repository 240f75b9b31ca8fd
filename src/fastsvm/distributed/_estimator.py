"""The estimator for Dask collections."""

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Integral
from operator import or_
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if

from fastsvm._core.arrays import Floats, Indices, Labels
from fastsvm._estimators.base import offers_probabilities
from fastsvm._estimators.cautions import labels_given
from fastsvm._estimators.offline import SmoothedSVC
from fastsvm._estimators.solving import FoldedProblem, solve_tasks
from fastsvm._estimators.splits import calibrate, fold_scorers
from fastsvm._fitted import Model
from fastsvm._fitting.multiclass import BinaryProblem, Coding
from fastsvm._fitting.problem import Solvable, add
from fastsvm._inputs.data import Data, Given
from fastsvm._inputs.kinds import TableLike
from fastsvm._inputs.labels import as_labels, as_weights, find_classes
from fastsvm._inputs.matrices import is_lazy
from fastsvm._inputs.tables import plain_label
from fastsvm._results.scorer import Scorer, winners
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers
from fastsvm._storage.pickles import public
from fastsvm.distributed._blocks import Blocks, is_array, whole_rows
from fastsvm.distributed._lazy import map_rows
from fastsvm.distributed._moments import OWNER, first_passes, summarise, summarise_with
from fastsvm.distributed._problems import Reader


@public("fastsvm.distributed")
class DaskSmoothedSVC(SmoothedSVC):
    """SmoothedSVC for a Dask array, with dense or sparse blocks, or a Dask data frame.

    The result is that of a fit on all the rows together. They stay on the workers, except for a
    sample that gives a starting point. The work runs on the current ``distributed.Client``, or
    else on Dask's local scheduler. A saved model loads as a SmoothedSVC, without Dask.

    Notes
    -----
    The parameters are those of SmoothedSVC, except that `cv` must be a number of folds and
    `scoring` cannot be "auc".

    Examples
    --------
    >>> import dask.array, fastsvm
    >>> rows, y, _ = fastsvm.datasets.make_simulation(4000, 20, random_state=0)
    >>> X = dask.array.from_array(rows, chunks=(1000, -1))
    >>> model = fastsvm.distributed.DaskSmoothedSVC(alpha=0.02).fit(X, y)
    >>> model.infer(X, y).select(fwer=0.01).tolist()
    ['x0', 'x1', 'x2', 'x3', 'x4']
    """

    def fit(
        self,
        X: TableLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the penalised model.

        Parameters
        ----------
        X : Dask array or data frame of shape (n_samples, n_features)
            Its blocks are computed anew in every pass, unless they are persisted.
        y, sample_weight, groups
            As in ``SmoothedSVC.fit``, and ideally chunked like X. A group must lie within one
            block.

        Returns
        -------
        self
        """
        blocks, params = Blocks(Given(X, y, sample_weight, groups)), self._parameters()
        calibrates = bool(self.probability) and self.loss != "logistic"
        folded = calibrates or isinstance(self.alpha, str)
        if folded and (not isinstance(self.cv, Integral) or self.scoring == "auc"):
            raise ValueError("On Dask, cv must be a number of folds and scoring cannot be 'auc'.")
        columns, settings, summary = first_passes(X, blocks, params)
        coding = Coding(find_classes(summary.labels), self.multi_class == "ovo")
        model = Model(params, settings, coding, columns, summary.tally())
        reader = Reader.of(model)

        def task(pair: BinaryProblem) -> FoldedProblem:
            return FoldedProblem(reader.problem(blocks, pair, summary), reader.folds * folded)

        with self._workers() as workers:
            model, points, crushed = solve_tasks(model, map(task, coding.problems()), workers)
            if settings.probability:
                scores = reader.held_out(blocks, fold_scorers(model, points, reader.folds))
                model = model._replace(calibration=calibrate(model, scores))

        def given(scorer: Scorer) -> set[int]:
            found = labels_given(scorer, summary.sample(columns))
            visit = partial(reader.visit, partial(_labels_given, scorer))
            return found if len(found) > 1 else blocks.reduce(visit, or_)

        self._finish_fit(model, crushed, given)
        return self

    def decision_function(self, X: TableLike) -> Floats:
        """Score each row, as ``SmoothedSVC.decision_function`` does.

        Parameters
        ----------
        X : Dask collection, or data in memory

        Returns
        -------
        array
            Lazy if X is. With two classes it can be assigned to X's frame.
        """
        return self._rowwise(_scores, X)

    def predict(self, X: TableLike) -> Labels:
        """Classify each row, as ``SmoothedSVC.predict`` does.

        Parameters
        ----------
        X : Dask collection, or data in memory

        Returns
        -------
        array
            Lazy if X is. It can be assigned to X's frame.
        """
        return self._rowwise(_labels, X)

    @available_if(offers_probabilities)  # type: ignore[untyped-decorator]
    def predict_log_proba(self, X: TableLike) -> Floats:
        """Estimate log probabilities, as ``SmoothedSVC.predict_log_proba`` does.

        Parameters
        ----------
        X : Dask collection, or data in memory

        Returns
        -------
        array
            Lazy if X is.
        """
        self._require_probabilities()
        return self._rowwise(_log_chances, X)

    def score(self, X: TableLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Measure the accuracy, in one pass.

        Parameters
        ----------
        X, y, sample_weight
            Dask collections with matching row chunks, or data in memory.

        Returns
        -------
        float
            The weighted share of rows that are predicted rightly.
        """
        if not is_lazy(X):
            return float(super().score(X, y, sample_weight))
        blocks = Blocks(Given(X, y, sample_weight, None))
        right, total = blocks.reduce(partial(_count_right, self.scorer()), add)
        if not total:
            raise ValueError("X has no rows, or sample_weight is zero for all of them.")
        return float(right / total)

    def _rowwise(self, function: Callable[[Scorer, Any], Any], X: Any) -> Floats:
        model, bound = self._fitted(), partial(function, self.scorer())
        if is_lazy(X):
            labels = None if is_array(X) else tuple(map(plain_label, X.columns))
            model.columns.check(whole_rows(X).shape[1], labels, OWNER)
            result = map_rows(bound, X, bound(np.empty((0, model.columns.n_columns))))
        else:
            result = bound(X)
        return cast(Floats, result)

    def _groups(self, model: Model, given: Given) -> Floats:
        return summarise(Blocks(given), model.columns, model.settings).groups

    def _problems(self, model: Model, given: Given, workers: Workers) -> Iterator[Solvable]:
        width, blocks, reader = model.columns.width, Blocks(given), Reader.of(model)
        require_memory(
            8 * 20 * (width + 1) ** 2,
            f"Distributed inference on {width:,} features",
            "Keep fewer features, or save the model and infer with SmoothedSVC on one machine.",
        )
        probes = [(own.fit.origin, own.probe, own.fit.loss(model.settings)) for own in model.parts]
        more = partial(reader.gradients, probes)
        summary, gradients = summarise_with(blocks, model.columns, model.settings, more)
        if summary.labels.tolist() != model.coding.classes.tolist():
            raise ValueError(
                "X and y are not the data that the model was fitted on: the classes differ."
            )
        for pair, part, gradient in zip(
            model.coding.problems(), model.parts, gradients, strict=True
        ):
            yield reader.problem(blocks, pair, summary, part, gradient)


def _labels_given(scorer: Scorer, data: Data, codes: Indices) -> set[int]:
    return labels_given(scorer, data)


def _scores(scorer: Scorer, X: Any) -> Floats:
    return scorer._score_table(X, OWNER)


def _labels(scorer: Scorer, X: Any) -> Any:
    return scorer.classes[winners(_scores(scorer, X))]


def _log_chances(scorer: Scorer, X: Any) -> Floats:
    return scorer._log_chances(_scores(scorer, X))


def _count_right(scorer: Scorer, given: Given) -> Floats:
    predicted = _labels(scorer, given.X)
    weight = as_weights(given.sample_weight, predicted.size)
    return np.array([weight @ (predicted == as_labels(given.y, predicted.size)), weight.sum()])
