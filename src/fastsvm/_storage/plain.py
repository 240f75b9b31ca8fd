"""Parameter values as JSON, without pickle."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn import model_selection

_SPLITTERS = (
    "KFold", "LeaveOneOut", "PredefinedSplit", "RepeatedKFold", "RepeatedStratifiedKFold",
    "ShuffleSplit", "StratifiedKFold", "StratifiedShuffleSplit", "TimeSeriesSplit",
)  # fmt: skip


def write_parameters(params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _to_plain(name, value) for name, value in params.items()}


def read_parameters(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _from_plain(value) for name, value in stored.items()}


def _to_plain(name: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {"items": [[_to_plain(name, part) for part in item] for item in value.items()]}
    if isinstance(value, list | tuple | range):
        return [_to_plain(name, item) for item in value]
    if hasattr(value, "__array__"):
        return {"array": np.asarray(value).tolist()}
    if isinstance(value, np.random.RandomState):
        return {"random_state": _to_plain(name, value.get_state())}
    kind = type(value)
    if kind.__name__ in _SPLITTERS and kind is getattr(model_selection, kind.__name__):
        known = {**vars(value), **getattr(value, "cvargs", {})}
        arguments = {key: _to_plain(name, known[key]) for key in inspect.signature(kind).parameters}
        return {"splitter": kind.__name__, "arguments": arguments}
    raise TypeError(
        f"{name} holds a {kind.__name__}, which a model file cannot. Fit with plain values, one of "
        "scikit-learn's splitters or a list of splits; or pickle the model."
    )


def _from_plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "items" in value:
        return dict(_from_plain(value["items"]))
    if "array" in value:
        return np.array(value["array"])
    if "random_state" in value:
        generator = np.random.RandomState()
        generator.set_state(tuple(_from_plain(value["random_state"])))
        return generator
    if value["splitter"] not in _SPLITTERS:
        raise ValueError(f"unknown splitter {value['splitter']!r}")
    arguments = {key: _from_plain(item) for key, item in value["arguments"].items()}
    return getattr(model_selection, value["splitter"])(**arguments)
