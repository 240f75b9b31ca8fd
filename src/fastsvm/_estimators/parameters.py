"""Checking the estimators' parameters."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, Literal

import numpy as np

from fastsvm._core.vector import KERNELS
from fastsvm._debiasing.methods import METHODS
from fastsvm._fitting.loss import LOGISTIC
from fastsvm._fitting.problem import Settings
from fastsvm._inputs.cells import is_instance
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.encoders import Call
from fastsvm._inputs.learning import check_formula
from fastsvm._inputs.matrices import as_numbers
from fastsvm._inputs.scalars import number
from fastsvm._inputs.selection import by_name, marked, select_features
from fastsvm._runtime.threads import check_jobs

_CHOICES = {
    "loss": ("hinge", "logistic"),
    "method": tuple(METHODS),
    "new_levels": ("error", "add"),
    "target": ("auto", "hinge", "smoothed"),
    "weight_type": ("frequency", "sampling"),
    "solver": ("newton", "fista"),
    "kernel": KERNELS,
    "penalty": ("l1", "elasticnet", "scad", "mcp"),
    "multi_class": ("ovr", "ovo"),
    "scoring": ("loss", "hinge", "error", "auc"),
    "selection": ("min", "1se"),
}
_EDITABLE = "penalty_factor", "categorical", "class_weight", "bounds"
_HINGE_DEFAULTS = {
    "bandwidth": "auto",
    "kernel": "gaussian",
    "target": "auto",
    "method": "corrected",
}
_DEFAULT_GAMMA = {"scad": 3.7, "mcp": 3.0}


def check_delta(delta: Any) -> float | Literal["auto", "cv"]:
    checked = number("delta", delta, "[0, 1)", ("auto", "cv"))
    return ("cv" if delta == "cv" else "auto") if checked is None else checked


def plain_parameters(params: dict[str, Any]) -> dict[str, Any]:
    """Copy the mutable parameters, and convert each pandas Series to a dict or a list."""
    weights, own = params["class_weight"], {name: params[name] for name in _EDITABLE}
    params = params | deepcopy({name: x for name, x in own.items() if x is not None})
    return params | {
        "penalty_factor": by_name(params["penalty_factor"]),
        "categorical": marked(params["categorical"]),
        "class_weight": weights.to_dict()
        if is_instance(weights, "pandas", "Series")
        else params["class_weight"],
    }


def check_parameters(params: Mapping[str, Any], columns: Columns, streaming: bool) -> Settings:
    for name, choices in _CHOICES.items():
        if name in params and not (isinstance(params[name], str) and params[name] in choices):
            raise ValueError(f"{name} must be one of {choices}, not {params[name]!r}.")
    for name in "standardize", "fit_intercept", "probability":
        if not isinstance(params[name], bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {params[name]!r}.")
    check_jobs(params["n_jobs"])
    check_formula(params["formula"])
    _check_cv(params["cv"])
    _check_class_weight(params["class_weight"])
    number("forgetting", params.get("forgetting", 1), "(0, 1]")
    number("l1_ratio", params["l1_ratio"], "[0, 1]")
    number("tol", params["tol"], "(0, inf)")
    number("max_iter", params["max_iter"], "[1, 1e18]", integer=True)

    penalty, method = params["penalty"], METHODS[params["method"]]
    gamma = _DEFAULT_GAMMA.get(penalty, 3.0) if params["gamma"] is None else params["gamma"]
    number("gamma", gamma, "(2, inf)" if penalty == "scad" else "(1, inf)")
    alpha = number("alpha", params["alpha"], "[0, inf)", ("auto", "cv"))
    target, ridge = params["target"], number("target_ridge", params["target_ridge"], "[0, 1e6]")
    if (ridge or target == "smoothed") and (target == "hinge" or "smoothed" not in method.targets):
        wish = "target_ridge above 0" if ridge else "target='smoothed'"
        fixed = "target='hinge'" if target == "hinge" else f"method={params['method']!r}"
        raise ValueError(f"{wish} asks for the smoothed target, but {fixed} keeps the hinge.")
    settings = Settings(
        target="smoothed" if ridge else target,
        target_ridge=ridge or 0.0,
        alpha=alpha,
        cross_validate=alpha is None
        and (params["alpha"] == "cv" or not streaming or method.tunes_each_batch),
        bandwidth=number("bandwidth", params["bandwidth"], "[1e-6, 1e6]", ("auto",)),
        kernel=params["kernel"],
        method=params["method"],
        penalty=penalty,
        l1_ratio=float(params["l1_ratio"]) if penalty == "elasticnet" else 1.0,
        gamma=float(gamma),
        penalty_factor=_check_factors(params["penalty_factor"], columns),
        box=_check_bounds(params["bounds"], columns),
        standardize=bool(params["standardize"]),
        fit_intercept=bool(params["fit_intercept"]),
        scoring=params["scoring"],
        one_standard_error=params["selection"] == "1se",
        fista=params["solver"] == "fista",
        tol=float(params["tol"]),
        max_iter=int(params["max_iter"]),
        sampling=params["weight_type"] == "sampling",
        probability=bool(params["probability"]),
    )
    return settings if params["loss"] == "hinge" else _logistic(settings, params)


def _logistic(settings: Settings, params: Mapping[str, Any]) -> Settings:
    """The settings for the logistic loss. It refuses the hinge's parameters, and turns calibration
    off because the model gives probabilities itself."""
    own = [name for name, default in _HINGE_DEFAULTS.items() if params[name] != default]
    for name in own + ["scoring"] * (params["scoring"] == "hinge"):
        raise ValueError(
            f"{name}={params[name]!r} belongs to the hinge loss, and cannot be set beside "
            "loss='logistic'."
        )
    return settings._replace(
        kernel=LOGISTIC.kernel, bandwidth=LOGISTIC.bandwidth, probability=False
    )


def _check_cv(cv: Any) -> None:
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        number("cv", cv, "[2, inf)", integer=True)


def _check_class_weight(class_weight: Any) -> None:
    if isinstance(class_weight, Mapping):
        for label, weight in class_weight.items():
            number(f"class_weight[{label!r}]", weight, "(0, 1e50)")
    elif not (
        class_weight is None or (isinstance(class_weight, str) and class_weight == "balanced")
    ):
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, not {class_weight!r}.")


def _check_bounds(given: Any, columns: Columns) -> Any:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise TypeError(f"bounds must map columns or features to (low, high), not be {given!r}.")
    box = np.tile([-np.inf, np.inf], (columns.width + 1, 1))
    names, wholes = columns.names(), columns.wholes()
    for name, pair in given.items():
        if isinstance(pair, str) or not (np.iterable(pair) and len(ends := list(pair)) == 2):
            raise TypeError(f"bounds[{name!r}] must be a pair (low, high), not {pair!r}.")
        low = number(f"bounds[{name!r}][0]", -np.inf if ends[0] is None else ends[0], "[-inf, inf)")
        high = np.inf if ends[1] is None else ends[1]
        number(f"bounds[{name!r}][1]", high, f"{'(['[low != -np.inf]}{low}, inf]")
        name = str(name) if str(name) in wholes else name
        box[select_features([name], columns.width, names, "bounds", wholes)] = low, high
    return box


def _check_factors(given: Any, columns: Columns) -> Any:
    """Expand `penalty_factor` to one number for each feature. It may be given for each feature, for
    each column, or as a dict by name."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        factors, names, wholes = np.ones(columns.width), columns.names(), columns.wholes()
        for name, factor in given.items():
            chosen = select_features([name], columns.width, names, "penalty_factor", wholes, True)
            factors[chosen] = number(f"penalty_factor[{name!r}]", factor, "[0, inf)")
        return factors
    factors = as_numbers(given, "penalty_factor").copy()
    if not columns.is_plain and factors.shape == (columns.n_columns,):
        spans = list(columns.spans())
        if [span.calls for span in spans] == [(Call(k),) for k in range(columns.n_columns)]:
            factors = factors.repeat([len(span.features) for span in spans])
    if factors.shape != (columns.width,):
        more = f", which become {columns.width} features" * (not columns.is_plain)
        raise ValueError(
            f"penalty_factor has shape {factors.shape}, but X has {columns.n_columns} "
            f"columns{more}."
        )
    if not np.all((factors >= 0) & (factors < np.inf)):
        raise ValueError("penalty_factor must be finite and not negative.")
    return factors
