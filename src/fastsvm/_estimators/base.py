"""What the estimators share: parameters, fitted attributes, prediction and saving."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from fastsvm._core.arrays import Floats, Labels
from fastsvm._debiasing.debias import debias
from fastsvm._debiasing.diagnosis import diagnose
from fastsvm._debiasing.statistics import Statistics
from fastsvm._estimators.parameters import check_delta, check_parameters
from fastsvm._fitted import Findings, Model
from fastsvm._fitting.fit import Fit
from fastsvm._inputs.matrices import as_matrix, column_names
from fastsvm._inputs.scalars import number
from fastsvm._inputs.selection import default_names, select_features
from fastsvm._results.inference import Inference, InferenceWarning
from fastsvm._results.scorer import Scorer
from fastsvm._runtime.threads import Workers
from fastsvm._storage.archive import write_archive
from fastsvm._storage.document import take_apart
from fastsvm._storage.pickles import model_document
from fastsvm._storage.plain import write_parameters
from fastsvm._storage.schema import linear_part, read_model, write_model


class BaseSmoothedSVC(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """All that is fitted lives in one immutable Model, which a fit replaces in one assignment."""

    _model: Model | None = None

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
        cv: Any = 5,
        scoring: str = "loss",
        selection: str = "min",
        solver: str = "newton",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.alpha = alpha
        self.bandwidth = bandwidth
        self.method = method
        self.kernel = kernel
        self.penalty = penalty
        self.l1_ratio = l1_ratio
        self.gamma = gamma
        self.penalty_factor = penalty_factor
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.multi_class = multi_class
        self.cv = cv
        self.scoring = scoring
        self.selection = selection
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def decision_function(self, X: Any) -> Floats:
        """A score for each row, positive for ``classes_[1]``; with more classes, one for each."""
        return self._scores(self._fitted(), X)

    def predict(self, X: Any) -> Labels:
        """The class of each row."""
        model = self._fitted()
        return winners(model.coding.classes, self._scores(model, X))

    def scorer(self) -> Scorer:
        """A fast, immutable ``decision_function`` of the model as it is now."""
        return Scorer._of(linear_part(self._fitted()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly this path, atomically. ``fastsvm.load`` reads it."""
        model, params = self._fitted(), self._parameters()
        check_parameters(params, model.columns.width, streaming=False)  # or it would not load
        both = {"params": write_parameters(params), "fitted_params": write_parameters(model.params)}
        write_archive(path, *take_apart(write_model(model) | both))

    @property
    def coef_(self) -> Floats:
        """The penalised coefficients in the units of X, a row for each binary problem."""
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
        """The width of X."""
        return self._fitted().columns.width

    @property
    def feature_names_in_(self) -> Labels:
        """The column names of X, if it had any."""
        if (names := self._fitted().columns.names) is None:
            raise AttributeError("feature_names_in_ exists only after a fit on named columns.")
        return np.array(names, dtype=object)

    @property
    def alpha_(self) -> Any:
        """The penalty used; an array when there are several binary problems."""
        return self._each(lambda fit: fit.alpha, np.array)

    @property
    def bandwidth_(self) -> Any:
        """The bandwidth used; an array when there are several binary problems."""
        return self._each(lambda fit: fit.bandwidth, np.array)

    @property
    def cv_results_(self) -> Any:
        """The curve for alpha as a dict, or None; a list when there are several binary problems."""
        return self._each(lambda fit: fit.curve and fit.curve.as_dict("alpha"), list)

    @property
    def n_iter_(self) -> int:
        """The most Newton or FISTA steps that a final fit took, counting at least one."""
        return max(1, *(part.fit.steps for part in self._fitted().parts))

    def __getstate__(self) -> dict[str, Any]:
        model = self._model
        return vars(self) | {"_model": None if model is None else write_model(model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(type(self)()) | state)  # older pickles lack newer parameters
        if (stored := state.get("_model")) is not None:
            self._model = read_model(model_document(stored), check_parameters)

    def __sklearn_is_fitted__(self) -> bool:
        return self._model is not None and bool(self._model.counts.any())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _parameters(self) -> dict[str, Any]:
        """As `get_params`, without its search of the signature at every call."""
        return {name: getattr(self, name) for name in _parameter_names(type(self).__init__)}

    def _fitted(self) -> Model:
        model = self._model
        if model is None or not model.counts.any():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return model

    def _each(self, read: Callable[[Fit], Any], gather: Callable[[Any], Any]) -> Any:
        values = [read(part.fit) for part in self._fitted().parts]
        return values[0] if len(values) == 1 else gather(values)

    def _scores(self, model: Model, X: Any) -> Floats:
        matrix = as_matrix(X, layout="csr")
        model.columns.check(matrix.shape[1], column_names(X), type(self).__name__)
        scores: Floats = Scorer._of(linear_part(model))(matrix)
        return scores

    def _report(
        self,
        model: Model,
        gather: Callable[[Workers], Iterable[tuple[Statistics, list[str]]]],
        features: Any,
        level: float,
        delta: Any,
        feature_names: Any,
    ) -> Any:
        """Debias each binary problem. `gather` yields its statistics, and any doubts about that."""
        number("level", level, "(0, 1)")
        delta, width, names = check_delta(delta), model.columns.width, model.columns.names
        if feature_names is not None:
            names = tuple(map(str, feature_names))
            if len(names) != width:
                raise ValueError(f"feature_names has {len(names)} names for {width} features.")
        asked = select_features(features, width, names)
        shown = [names[j] for j in asked] if names else default_names(asked)
        forgets = model.params.get("forgetting", 1) < 1

        results = []
        with Workers(self.n_jobs, self.verbose) as workers:
            for statistics, doubts in gather(workers):
                debiased = debias(statistics, asked, delta, workers)
                doubts += diagnose(statistics)
                if unreached := np.count_nonzero(debiased.status[:-1] == "unreached"):
                    doubts.append(
                        f"CLIME did not reach its delta for {unreached} of {asked.size} features; "
                        "their status is 'unreached'."
                    )
                size = statistics.moments.size
                findings = debiased, tuple(shown), float(level), size, tuple(doubts), forgets
                results.append(Inference(Findings(*findings)))
        if doubtful := [result for result in results if result.warnings]:
            share = f" ({len(doubtful)} of {len(results)} binary problems have warnings.)"
            message = " ".join(doubtful[0].warnings) + share * (len(results) > 1)
            warnings.warn(message, InferenceWarning, stacklevel=3)
        if len(results) == 1:
            return results[0]
        return dict(zip(model.coding.keys(), results, strict=True))


def winners(classes: Labels, scores: Floats) -> Labels:
    return classes[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]


@cache
def _parameter_names(initialiser: Any) -> tuple[str, ...]:
    return tuple(signature(initialiser).parameters)[1:]


def warn_unconverged(fits: Sequence[Fit]) -> None:
    """One warning for a whole call."""
    final = sum(not fit.converged for fit in fits)
    folds = sum(fit.unconverged_folds for fit in fits)
    if final or folds:
        warnings.warn(
            f"The solver stopped short of tol in {final} final fit(s) and {folds} cross-validation "
            "fit(s). Raise max_iter, tol, alpha or bandwidth.",
            ConvergenceWarning,
            stacklevel=4,
        )
