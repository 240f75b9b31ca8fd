"""Parameter values as JSON, without pickle."""

import inspect
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn import model_selection

from fastsvm._inputs.tables import plain_label

_SPLITTERS = (
    "GroupKFold", "GroupShuffleSplit", "KFold", "LeaveOneGroupOut", "LeaveOneOut",
    "LeavePGroupsOut", "LeavePOut", "PredefinedSplit", "RepeatedKFold", "RepeatedStratifiedKFold",
    "ShuffleSplit", "StratifiedGroupKFold", "StratifiedKFold", "StratifiedShuffleSplit",
    "TimeSeriesSplit",
)  # fmt: skip
_GENERATORS = "MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"


def write_parameters(params: Mapping[str, Any]) -> dict[str, Any]:
    """Convert parameters to JSON values. Each is read back at once, so that what is saved also
    loads."""
    stored = {name: _to_plain(name, value) for name, value in params.items()}
    for name, value in stored.items():
        try:
            _from_plain(json.loads(json.dumps(value, allow_nan=False)))
        except (LookupError, TypeError, ValueError) as error:
            raise TypeError(f"{name} holds a value that a model file cannot: {error}") from None
    return stored


def read_parameters(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _from_plain(value) for name, value in stored.items()}


def _to_plain(name: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isinf(value):
        return {"infinity": value > 0}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {"items": [[_to_plain(name, part) for part in item] for item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_to_plain(name, item) for item in value]}
    if isinstance(value, list | range | set | frozenset):
        return [_to_plain(name, item) for item in value]
    if isinstance(value, slice):
        return {"slice": _to_plain(name, [value.start, value.stop, value.step])}
    if hasattr(value, "__array__"):
        return {"array": np.asarray(value).tolist()}
    if isinstance(value, np.random.RandomState):
        return {"random_state": _to_plain(name, value.get_state(legacy=False))}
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
        items = _from_plain(value["items"])
        return {plain_label(key) if isinstance(key, list) else key: item for key, item in items}
    if "tuple" in value:
        return tuple(_from_plain(list(value["tuple"])))
    if "infinity" in value:
        return math.inf if value["infinity"] else -math.inf
    if "slice" in value:
        return slice(*value["slice"])
    if "array" in value:
        large = any(type(x) is int and x >= 2**63 for x in value["array"])
        return np.array(value["array"], np.uint64 if large else None)
    if "random_state" in value:
        return _random_state(_from_plain(value["random_state"]))
    if value["splitter"] not in _SPLITTERS:
        raise ValueError(f"unknown splitter {value['splitter']!r}")
    arguments = {key: _from_plain(item) for key, item in value["arguments"].items()}
    return getattr(model_selection, value["splitter"])(**arguments)


def _random_state(state: Any) -> np.random.RandomState:
    """Format version 1 stored the tuple that describes a Mersenne Twister."""
    kind = state["bit_generator"] if isinstance(state, dict) else state[0]
    if kind not in _GENERATORS:
        raise ValueError(f"unknown generator {kind!r}")
    generator = np.random.RandomState(getattr(np.random, kind)())
    generator.set_state(state if isinstance(state, dict) else tuple(state))
    return generator
