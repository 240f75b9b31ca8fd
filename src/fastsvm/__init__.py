"""Sparse linear SVMs with confidence intervals, on a data set or on a stream."""

import sys
from importlib import import_module

from fastsvm import _legacy

TYPE_CHECKING = False  # importing typing would take longer than all the rest
if TYPE_CHECKING:
    from fastsvm import datasets as datasets
    from fastsvm import distributed as distributed
    from fastsvm import plot as plot
    from fastsvm._estimators.clime import ClimeResult as ClimeResult
    from fastsvm._estimators.clime import clime
    from fastsvm._estimators.load import load
    from fastsvm._estimators.offline import SmoothedSVC
    from fastsvm._estimators.online import OnlineSmoothedSVC
    from fastsvm._estimators.path import Path as Path
    from fastsvm._estimators.path import svc_path
    from fastsvm._estimators.pipelines import infer
    from fastsvm._results.inference import Inference, InferenceWarning
    from fastsvm._results.rows import Estimates as Estimates
    from fastsvm._results.rows import Row as Row
    from fastsvm._results.rows import Terms as Terms
    from fastsvm._results.rows import WaldTest as WaldTest
    from fastsvm._results.scorer import Scorer
    from fastsvm._results.sets import FeatureSet as FeatureSet
    from fastsvm._results.sets import FeatureSets as FeatureSets

    __version__: str

__all__ = [
    "Inference",
    "InferenceWarning",
    "OnlineSmoothedSVC",
    "Scorer",
    "SmoothedSVC",
    "clime",
    "infer",
    "load",
    "svc_path",
]

# Each name is imported on first use, so that scoring never waits for scikit-learn. The types of
# results are here too, for annotations and pickles, though `import *` leaves them out.
_HOMES = {
    "ClimeResult": "_estimators.clime",
    "Estimates": "_results.rows",
    "FeatureSet": "_results.sets",
    "FeatureSets": "_results.sets",
    "Inference": "_results.inference",
    "InferenceWarning": "_results.inference",
    "OnlineSmoothedSVC": "_estimators.online",
    "Path": "_estimators.path",
    "Row": "_results.rows",
    "Scorer": "_results.scorer",
    "SmoothedSVC": "_estimators.offline",
    "Terms": "_results.rows",
    "WaldTest": "_results.rows",
    "clime": "_estimators.clime",
    "infer": "_estimators.pipelines",
    "load": "_estimators.load",
    "svc_path": "_estimators.path",
}

sys.meta_path.append(_legacy.Finder)


def __dir__() -> list[str]:
    return [*_HOMES, "datasets"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("datasets", "distributed", "plot"):
            return import_module(f"fastsvm.{name}")
        if name == "__version__":
            return import_module("importlib.metadata").version("fastsvm")
        if name not in _HOMES:
            raise AttributeError(f"module 'fastsvm' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"fastsvm.{_HOMES[name]}"), name)
        return globals()[name]
