"""What the estimators share: parameters, fitted attributes, prediction and saving."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from inspect import signature
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from fastsvm._inference import Inference, InferenceWarning
from fastsvm._labels import Labels, as_labels, as_weights
from fastsvm._matrices import as_matrix, column_names, reject_non_finite
from fastsvm._model import Model, write_model
from fastsvm._parameters import check_delta, check_parameters, number
from fastsvm._scorer import Scorer
from fastsvm._selection import default_names, select_features
from fastsvm._stats.arrays import Floats, Matrix
from fastsvm._stats.debias import debias
from fastsvm._stats.design import NonFiniteError
from fastsvm._stats.diagnosis import diagnose
from fastsvm._stats.evidence import Evidence
from fastsvm._stats.offline import Fit
from fastsvm._stats.threads import Workers


class Data(NamedTuple):
    """Rows as they were passed, in plain forms."""

    X: Matrix
    labels: Labels
    repeats: Floats
    names: tuple[str, ...] | None

    @classmethod
    def of(cls, X: Any, y: Any, sample_weight: Any) -> "Data":
        matrix = as_matrix(X)
        rows, names = matrix.shape[0], None if matrix is X else column_names(X)
        return cls(matrix, as_labels(y, rows), as_weights(sample_weight, rows), names)

    def require_rows(self) -> None:
        if self.repeats.size == 0:
            raise ValueError(f"X has 0 sample(s) (shape={self.X.shape}); at least 2 are needed.")
        if not self.repeats.any():
            raise ValueError("sample_weight is zero for every row; some weights must be positive.")

    @contextmanager
    def naming_bad_values(self) -> Iterator[None]:
        """The pass for the moments finds bad values at no cost; only then are they looked for."""
        try:
            yield
        except NonFiniteError:
            reject_non_finite(self.X, self.names)
            raise


class BaseSmoothedSVC(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """All that is fitted lives in one immutable Model, which a fit replaces in one assignment."""

    _model: Model | None = None
    _file_kind: ClassVar[str]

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
        return self._fitted().scorer()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly this path, atomically. ``fastsvm.load`` reads it."""
        model, params = self._fitted(), self._parameters()
        check_parameters(params, model.columns.width, streaming=False)  # or it would not load
        write_model(path, self._file_kind, params, model)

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
        scores: Floats = model.scorer()(matrix)
        return scores

    def _report(
        self,
        model: Model,
        gather: Callable[[Workers], Iterable[tuple[Evidence, list[str]]]],
        features: Any,
        level: float,
        delta: Any,
        feature_names: Any,
    ) -> Any:
        """Debias each binary problem. `gather` yields its evidence, and any doubts about that."""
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
            for evidence, doubts in gather(workers):
                debiased = debias(evidence, asked, delta, workers)
                doubts += diagnose(evidence)
                if unreached := np.count_nonzero(debiased.status[:-1] == "unreached"):
                    doubts.append(
                        f"CLIME did not reach its delta for {unreached} of {asked.size} features; "
                        "their status is 'unreached'."
                    )
                size = evidence.moments.size
                results.append(
                    Inference(debiased, shown, float(level), size, tuple(doubts), forgets)
                )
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
