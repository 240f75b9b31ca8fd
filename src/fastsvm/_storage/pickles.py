"""Pickles hold documents, under public class names, so that no private name is ever stored."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fastsvm._legacy import Record
from fastsvm._storage.document import Document
from fastsvm._storage.migration import upgrade, upgrade_findings

Public = TypeVar("Public")


def public(module: str = "fastsvm") -> Callable[[Public], Public]:
    """Have pickles and help() name a class or function by the module that exports it."""

    def rename(thing: Any) -> Any:
        thing.__module__ = module
        return thing

    return rename


def _as_plain(value: Any) -> Any:
    """Records as dicts, at any depth."""
    if isinstance(value, Record):
        return dict(zip(value.fields.split(), map(_as_plain, value), strict=False))
    return tuple(map(_as_plain, value)) if type(value) is tuple else value


def model_document(state: Document | Record) -> Document:
    """An estimator's pickled model, in the present version."""
    if not isinstance(state, Record):
        return upgrade(state)
    old = _as_plain(state)
    fits = [part["fit"] for part in old["parts"]]
    coef = np.array([fit["point"][:-1] for fit in fits])
    intercept = np.array([fit["point"][-1] - fit["origin"] @ fit["point"][:-1] for fit in fits])
    linear = coef, intercept, old["coding"]["classes"], old["columns"]["names"]
    return scorer_document(*linear, old["coding"]["pairwise"], {
        "estimator": "online" if "sums" in old["parts"][0] else "offline",
        "fitted_params": old["params"],
        "counts": old["counts"],
        "parts": old["parts"],
    })  # fmt: skip


def scorer_document(*state: Any) -> Document:
    """A pickled Scorer, in the present version. Version 0.1 stored five arguments."""
    if len(state) == 1:
        return upgrade(state[0])
    coef, intercept, classes, names, pairwise, *more = state
    return upgrade({
        "version": 1,
        "coef": coef,
        "intercept": intercept,
        "classes": classes.tolist(),
        "class_dtype": classes.dtype.kind if classes.dtype.kind in "UO" else classes.dtype.name,
        "pairwise": pairwise,
        "feature_names": names,
        **dict(*more),
    })  # fmt: skip


def findings_document(state: Document) -> Document:
    """A pickled Inference, in the present version. Version 0.1 stored its attributes."""
    if "version" in state:
        return upgrade_findings(state)
    old, kind = _as_plain(state["_debiased"]), state["_kind"].strip()
    features = zip(state["upper"], state["estimate"], state["stderr"], strict=True)
    rows = [*features, (state["intercept"].upper, *state["intercept"][1:3])]
    multiple = next(((top - middle) / unit for top, middle, unit in rows if unit < np.inf), 1.0)
    return upgrade_findings(old | {
        "version": 1,
        "covariance": old["covariance"]["array"],
        "factored": old["covariance"]["factored"],
        "extra_variance": old["covariance"]["extra"],
        "names": tuple(state["feature_names"]),
        "level": state["level"],
        "n_samples": state["n_samples"],
        "warnings": state["warnings"],
        "forgets": state["_forgets"],
        "kind": kind or "pointwise",
        "multiple": multiple if kind else None,
        "pvalue": np.append(state["pvalue"], state["intercept"].pvalue) if kind else None,
    })  # fmt: skip
