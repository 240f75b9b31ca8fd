"""Inference through scikit-learn's pipelines and searches."""

from inspect import unwrap
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from fastsvm._estimators.base import BaseSmoothedSVC
from fastsvm._estimators.online import OnlineSmoothedSVC
from fastsvm._estimators.splits import wants_groups
from fastsvm._fitting.fit import OtherDataError
from fastsvm._inputs.messages import warn
from fastsvm._results.inference import Inferences, InferenceWarning
from fastsvm._storage.pickles import public


@public()
def infer(
    model: BaseEstimator, X: Any = None, y: ArrayLike | None = None, **options: Any
) -> Inferences:
    """Call ``infer`` on the model at the end of a fitted pipeline, search or other wrapper.

    The intervals take the transformed columns as given. A step that chose or built them by looking
    at y, such as a feature selector, makes them too short.

    Parameters
    ----------
    model : estimator, Pipeline, search or wrapper
        Fitted, and ending in one of fastsvm's estimators.
    X, y
        The training data, as the pipeline took them. A stream does not need them.
    **options
        Passed on. By default the names come from the transformers' ``get_feature_names_out``.

    Returns
    -------
    Inference
        With more than two classes, a dict of them by label, or by pair of labels.

    Examples
    --------
    >>> import fastsvm
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import PolynomialFeatures
    >>> X, y, _ = fastsvm.datasets.make_simulation(1000, 5, random_state=0)
    >>> squares = PolynomialFeatures(include_bias=False)
    >>> pipeline = make_pipeline(squares, fastsvm.SmoothedSVC()).fit(X, y)
    >>> fastsvm.infer(pipeline, X, y).feature_names[4:7].tolist()
    ['x4', 'x0^2', 'x0 x1']
    """
    steps, inner = _unwrap(model, options.get("groups") is not None)
    if isinstance(inner, OneVsRestClassifier):
        return _each_class(make_pipeline("passthrough", *steps), inner, X, y, options)
    if options.get("feature_names") is None and not inner._fitted().columns.has_names:
        options["feature_names"] = _names(steps)
    if isinstance(inner, OnlineSmoothedSVC):
        return inner.infer(**options)
    if X is None or y is None:
        raise TypeError("infer needs the training data, X and y, unless the model is a stream.")
    for step in steps:
        X = step.transform(X)
    try:
        return inner.infer(X, y, **options)
    except OtherDataError as error:
        if not (suspects := [type(step).__name__ for step in steps if _fits_otherwise(step)]):
            raise
        raise ValueError(
            f"{error} If they are, the cause is a step whose fit_transform differs from its "
            f"transform, by rounding or by cross-fitting: {', '.join(suspects)}. Keep what "
            "fit_transform returns, and fit and infer with the model on that."
        ) from None


def _unwrap(model: Any, has_groups: bool) -> tuple[list[Any], Any]:
    """Return the fitted transformers in order, and the estimator that follows them."""
    steps: list[Any] = []
    is_grouped = False
    while not isinstance(model, BaseSmoothedSVC | OneVsRestClassifier):
        is_grouped |= wants_groups(getattr(model, "cv", None))
        if isinstance(model, Pipeline):
            steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        elif isinstance(model, RFE):
            steps.append(model)
        model = _wrapped(model)
    if is_grouped and not has_groups and not isinstance(model, OnlineSmoothedSVC):
        warn(
            "The model was tuned with a splitter that needs groups, but infer was given none, so "
            "it takes the rows as independent. Pass the same groups= here.",
            InferenceWarning,
        )
    return steps, model


def _wrapped(model: Any) -> Any:
    """The one fitted estimator inside a wrapper."""
    if isinstance(model, Pipeline | FrozenEstimator):
        return model.steps[-1][1] if isinstance(model, Pipeline) else model.estimator
    if hasattr(model, "estimator"):
        check_is_fitted(model)
    if len(calibrated := getattr(model, "calibrated_classifiers_", ())) > 1:
        raise ValueError("CalibratedClassifierCV has a model for each fold. Set ensemble=False.")
    if calibrated:
        return calibrated[0].estimator
    for name in () if hasattr(model, "estimators_") else ("best_estimator_", "estimator_"):
        if hasattr(model, name):
            return getattr(model, name)
    if isinstance(model, FixedThresholdClassifier):
        return model.estimator
    if getattr(model, "refit", True) is False:
        raise ValueError("The search kept no model. Fit it with refit=True.")
    raise TypeError(f"infer needs a model that ends in a SmoothedSVC, not {type(model).__name__}.")


def _each_class(steps: Any, model: Any, X: Any, y: Any, options: dict[str, Any]) -> Inferences:
    check_is_fitted(model)
    signs = [None] * len(model.estimators_)
    if y is not None:
        signs = model.label_binarizer_.transform(y).toarray().T
    results = [
        infer(Pipeline([*steps.steps, ("model", own)]), X, sign, **options)
        for own, sign in zip(model.estimators_, signs, strict=True)
    ]
    return (
        results[0]
        if len(results) == 1
        else dict(zip(model.classes_.tolist(), results, strict=True))
    )


def _fits_otherwise(step: Any) -> bool:
    """Whether the step has a fit_transform of its own, and not fit followed by transform."""
    own = getattr(type(step), "fit_transform", None)
    return own is not None and unwrap(own) is not unwrap(TransformerMixin.fit_transform)


def _names(steps: list[Any]) -> Any:
    """The names of the transformed columns, or None if the last step cannot give them."""
    names = None
    for step in steps:
        try:
            names = step.get_feature_names_out(names)
        except AttributeError:
            names = None
    return names
