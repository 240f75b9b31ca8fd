"""What the estimators share: parameters, fitted attributes, prediction and saving."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from inspect import signature
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if

from fastsvm._core.arrays import Floats, Labels
from fastsvm._estimators.parameters import check_parameters, plain_parameters
from fastsvm._fitted import Model
from fastsvm._fitting.fit import Fit
from fastsvm._inputs.kinds import Features, Splits, TableLike
from fastsvm._inputs.selection import default_names
from fastsvm._results.scorer import Scorer, winners
from fastsvm._runtime.threads import Workers
from fastsvm._storage.archive import write_archive
from fastsvm._storage.document import take_apart
from fastsvm._storage.pickles import model_document
from fastsvm._storage.plain import write_parameters
from fastsvm._storage.schema import linear_part, read_model, write_model

One = TypeVar("One")
All = TypeVar("All")
_CACHES = "_generated", "_latest", "_shortcut", "_checked"


def offers_probabilities(estimator: "BaseSmoothedSVC") -> bool:
    if not (estimator.probability or estimator.loss == "logistic"):
        raise AttributeError("predict_proba needs probability=True, or loss='logistic'.")
    return True


class BaseSmoothedSVC(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """All that is fitted lives in one immutable Model, which a fit replaces in one assignment."""

    _model: Model | None = None
    _latest: list[tuple[Model, Scorer] | None]  # a slot, so that predicting sets no attribute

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
        cv: Splits = 5,
        scoring: str = "loss",
        selection: str = "min",
        solver: str = "newton",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.alpha = alpha
        self.loss = loss
        self.bandwidth = bandwidth
        self.method = method
        self.target = target
        self.target_ridge = target_ridge
        self.kernel = kernel
        self.penalty = penalty
        self.l1_ratio = l1_ratio
        self.gamma = gamma
        self.penalty_factor = penalty_factor
        self.bounds = bounds
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.weight_type = weight_type
        self.categorical = categorical
        self.formula = formula
        self.probability = probability
        self.multi_class = multi_class
        self.cv = cv
        self.scoring = scoring
        self.selection = selection
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def decision_function(self, X: TableLike) -> Floats:
        """Score each row.

        Parameters
        ----------
        X : array, sparse array or data frame of shape (n_samples, n_columns)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, positive for ``classes_[1]``. With more, the largest wins.
        """
        return self._compiled()._score_table(X, type(self).__name__)

    def predict(self, X: TableLike) -> Labels:
        """Classify each row.

        Parameters
        ----------
        X : array, sparse array or data frame of shape (n_samples, n_columns)

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from ``classes_``.
        """
        scorer = self._compiled()
        return scorer._classes.take(winners(scorer._score_table(X, type(self).__name__)))

    @available_if(offers_probabilities)  # type: ignore[untyped-decorator]
    def predict_proba(self, X: TableLike) -> Floats:
        """Estimate the probability of each class, given ``probability=True`` or the logistic loss.

        Under the hinge loss they are calibrated on held-out scores, without class weights,
        so with a rare class the likeliest class need not be the predicted one. Under the logistic
        loss they come directly from the fitted log odds, which ``class_weight`` shifts.

        Parameters
        ----------
        X : array, sparse array or data frame of shape (n_samples, n_columns)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Columns follow ``classes_``.
        """
        return np.exp(self.predict_log_proba(X))  # type: ignore[no-any-return]

    @available_if(offers_probabilities)  # type: ignore[untyped-decorator]
    def predict_log_proba(self, X: TableLike) -> Floats:
        """Estimate the log of each class's probability, as ``predict_proba`` does.

        Parameters
        ----------
        X : array, sparse array or data frame of shape (n_samples, n_columns)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        self._require_probabilities()
        scorer = self._compiled()
        return scorer._log_chances(scorer._score_table(X, type(self).__name__))

    def scorer(self) -> Scorer:
        """Compile the model as it is now, for serving.

        Returns
        -------
        Scorer
            A fast, immutable ``decision_function``.
        """
        return self._compiled()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file, atomically. ``fastsvm.load`` and ``Scorer.load`` read it.

        Parameters
        ----------
        path : str or path
            It is used as it is; no suffix is added.
        """
        model, params = self._snapshot(), self._parameters()
        check_parameters(params, model.columns, streaming=False)  # or it would not load
        both = {"params": write_parameters(params), "fitted_params": write_parameters(model.params)}
        write_archive(path, *take_apart(write_model(model) | both))

    @property
    def coef_(self) -> Floats:
        """The penalised coefficients in the units of X, a row for each binary problem.

        The columns follow ``feature_names_``. It is a copy: writing to it changes nothing.
        """
        return self._fitted().weights()[0]

    @property
    def intercept_(self) -> Floats:
        """The intercept of each binary problem."""
        return self._fitted().weights()[1]

    @property
    def classes_(self) -> Labels:
        """The labels, sorted."""
        return self._fitted().coding.classes.copy()

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X."""
        return self._fitted().columns.n_columns

    @property
    def feature_names_in_(self) -> Labels:
        """The column names of X, if they were all strings."""
        if not (columns := self._fitted().columns).has_names:
            raise AttributeError("feature_names_in_ exists only after a fit on named columns.")
        return np.array(columns.labels, dtype=object)

    @property
    def feature_names_(self) -> Labels:
        """The name of each column of ``coef_``. A level's is ``column[level]``, and the indicator
        of a column's gaps is ``column[(missing)]``.
        """
        columns = self._fitted().columns
        return np.array(columns.names() or default_names(range(columns.width)), dtype=object)

    @property
    def alpha_(self) -> float | Floats:
        """The penalty used; an array when there are several binary problems."""
        return self._each(lambda fit: fit.alpha, np.array)

    @property
    def bandwidth_(self) -> float | Floats:
        """The bandwidth used; an array when there are several binary problems."""
        return self._each(lambda fit: fit.bandwidth, np.array)

    @property
    def cv_results_(self) -> dict[str, Floats] | list[dict[str, Floats] | None] | None:
        """The cross-validation curve for alpha as a dict, or None if there was no cross-validation.
        It is a list when there are several binary problems."""
        return self._each(lambda fit: fit.curve and fit.curve.as_dict("alpha"), list)

    @property
    def n_iter_(self) -> int:
        """The most Newton or FISTA steps that a final fit took, counting at least one."""
        return max(1, *(part.fit.steps for part in self._fitted().parts))

    def __getstate__(self) -> dict[str, Any]:
        model = self._snapshot() if self.__sklearn_is_fitted__() else self._model
        stored = {"cv": self._splits(), "_model": None if model is None else write_model(model)}
        return {name: own for name, own in vars(self).items() if name not in _CACHES} | stored

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(type(self)()) | state)  # older pickles lack newer parameters
        if (stored := state.get("_model")) is not None:
            self._publish(read_model(model_document(stored), check_parameters).detached())

    def __sklearn_is_fitted__(self) -> bool:
        return self._model is not None and bool(self._model.tally.rows.any())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _parameters(self) -> dict[str, Any]:
        """Like `get_params`, but faster, and without the parameters that a user's subclass adds."""
        params = {name: getattr(self, name) for name in _parameter_names(type(self).__mro__)}
        return plain_parameters(params) | {"cv": self._splits()}

    def _splits(self) -> Any:
        """Return `cv`. A generator can be read only once, so its splits are cached as a list."""
        if not isinstance(self.cv, Iterator):
            return self.cv
        if vars(self).get("_generated", [None])[0] is not self.cv:
            self._generated = self.cv, list(self.cv)
        return self._generated[1]

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.verbose)

    def _publish(self, model: Model) -> None:
        self._model, self._latest = model, [None]

    def _fitted(self) -> Model:
        if self._model is None or not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._model

    def _require_probabilities(self) -> None:
        if (model := self._fitted()).calibration is None and not model.settings.is_logistic:
            raise NotFittedError("The model was fitted with probability=False. Fit it again.")

    def _snapshot(self) -> Model:
        """The model, safe to read in full while another thread updates the estimator."""
        return self._fitted()

    def _compiled(self) -> Scorer:
        """The model's scorer, which is made once for each model."""
        latest = vars(self).get("_latest") or [None]
        if (pair := latest[0]) is None or pair[0] is not self._model:
            model = self._fitted()
            pair = latest[0] = model, Scorer._of(linear_part(model))
        scorer: Scorer = pair[1]
        return scorer

    def _each(self, read: Callable[[Fit], One], gather: Callable[[list[One]], All]) -> One | All:
        values = [read(part.fit) for part in self._fitted().parts]
        return values[0] if len(values) == 1 else gather(values)


@cache
def _parameter_names(bases: tuple[type, ...]) -> tuple[str, ...]:
    own: Any = next(base for base in bases if base.__module__.partition(".")[0] == "fastsvm")
    return tuple(signature(own.__init__).parameters)[1:]
