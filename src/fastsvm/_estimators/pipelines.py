"""Inference through scikit-learn's pipelines and searches."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from fastsvm._estimators.base import BaseSmoothedSVC
from fastsvm._estimators.offline import SmoothedSVC
from fastsvm._estimators.online import OnlineSmoothedSVC
from fastsvm._results.inference import Inferences
from fastsvm._storage.pickles import public


@public()
def infer(
    model: BaseEstimator, X: Any = None, y: ArrayLike | None = None, **options: Any
) -> Inferences:
    """Call ``infer`` on the model at the end of a fitted pipeline or search.

    The intervals take the transformed columns as given. A step that chose or built them by looking
    at y, such as a feature selector, makes them too short.

    Parameters
    ----------
    model : estimator, Pipeline or search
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
    steps, final = _unwrap(model)
    if options.get("feature_names") is None and not final._fitted().columns.has_names:
        options["feature_names"] = _names(steps)
    if isinstance(final, OnlineSmoothedSVC):
        return final.infer(**options)
    if X is None or y is None:
        raise TypeError("infer needs the training data, X and y, unless the model is a stream.")
    for step in steps:
        X = step.transform(X)
    assert isinstance(final, SmoothedSVC)
    return final.infer(X, y, **options)


def _unwrap(model: Any) -> tuple[list[Any], BaseSmoothedSVC]:
    """The transformers, and the estimator."""
    steps: list[Any] = []
    while not isinstance(model, BaseSmoothedSVC):
        if isinstance(model, Pipeline):
            steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
            model = model.steps[-1][1]
        elif isinstance(model, FrozenEstimator):
            model = model.estimator
        elif hasattr(model, "refit"):
            check_is_fitted(model)
            if not hasattr(model, "best_estimator_"):
                raise ValueError("The search kept no model. Fit it with refit=True.")
            model = model.best_estimator_
        else:
            raise TypeError(
                f"infer needs a model that ends in a SmoothedSVC, not {type(model).__name__}."
            )
    return steps, model


def _names(steps: list[Any]) -> Any:
    """As far as the steps pass them on."""
    names = None
    for step in steps:
        try:
            names = step.get_feature_names_out(names)
        except AttributeError:
            names = None
    return names
