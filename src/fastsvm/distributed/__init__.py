"""Exact fits and intervals on Dask collections. Needs the ``dask`` extra."""

from fastsvm.distributed._estimator import DaskSmoothedSVC

__all__ = ["DaskSmoothedSVC"]
