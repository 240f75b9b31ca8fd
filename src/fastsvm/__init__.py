"""Sparse linear SVMs with confidence intervals, on a data set or on a stream."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastsvm import datasets as datasets
    from fastsvm import distributed as distributed
    from fastsvm import plot as plot
    from fastsvm._clime import clime
    from fastsvm._inference import Inference, InferenceWarning
    from fastsvm._load import load
    from fastsvm._offline import SmoothedSVC
    from fastsvm._online import OnlineSmoothedSVC
    from fastsvm._path import svc_path
    from fastsvm._scorer import Scorer

    __version__: str

__all__ = [
    "Inference",
    "InferenceWarning",
    "OnlineSmoothedSVC",
    "Scorer",
    "SmoothedSVC",
    "clime",
    "load",
    "svc_path",
]

# Each name is imported on first use, so that scoring never waits for scikit-learn.
_HOMES = {
    "Inference": "_inference",
    "InferenceWarning": "_inference",
    "OnlineSmoothedSVC": "_online",
    "Scorer": "_scorer",
    "SmoothedSVC": "_offline",
    "clime": "_clime",
    "load": "_load",
    "svc_path": "_path",
}


def __dir__() -> list[str]:
    return [*__all__, "datasets"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("datasets", "distributed", "plot"):
            return import_module(f"fastsvm.{name}")
        if name == "__version__":
            return import_module("importlib.metadata").version("fastsvm")
        if name not in _HOMES:
            raise AttributeError(f"module 'fastsvm' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"fastsvm.{_HOMES[name]}"), name)
        return globals()[name]
