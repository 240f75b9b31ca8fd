"""Pickles of version 0.1, which name private modules and records that have since moved.

Importing one of those modules gives a stand-in. Its public classes are today's, and its records
unpickle as the dicts of format version 1, which the ordinary migration then takes up.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# A record's fields, in order. None marks a class that fastsvm still exports.
_MODULES: dict[str, dict[str, str | None]] = {
    "_clime": {"ClimeResult": None},
    "_inference": {"Inference": None, "InferenceWarning": None, "Row": None, "WaldTest": None},
    "_labels": {"Coding": "classes pairwise"},
    "_load": {"load": None},
    "_matrices": {"Columns": "width names"},
    "_model": {"Model": "params settings coding columns counts parts"},
    "_offline": {"SmoothedSVC": None},
    "_online": {"OnlineSmoothedSVC": None},
    "_path": {"Path": None, "svc_path": None},
    "_scorer": {"Scorer": None},
    "_stats": {},
    "_stats.covariance": {"Covariance": "array factored extra"},
    "_stats.debias": {"Debiased": "estimate covariance status identified delta curve"},
    "_stats.design": {
        "Batch": "X sign repeats emphasis",
        "Moments": "mass square_mass mean squares",
    },
    "_stats.expansion": {"Expansion": "point bandwidth smoothing curvature square_score freedom"},
    "_stats.offline": {
        "Fit": "point origin alpha bandwidth steps curve converged unconverged_folds",
        "Solution": "fit moments gradient",
    },
    "_stats.problem": {"Settings": ""},  # made anew from the parameters
    "_stats.stream": {
        "Stream": "fit at moments waiting sums turn skipped past_load",
        "Sums": "hessian variance slope powers held_out held_out_mass",
    },
    "_stats.tuning": {"Curve": "values scores"},
}


class Record(tuple[object, ...]):
    """Stands in for a named tuple."""

    fields: str

    def __new__(cls, *values: object) -> "Record":
        return super().__new__(cls, values)


class Finder:
    """Last on sys.meta_path, so it hears only of imports that would fail."""

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        known = name.startswith("fastsvm.") and name.removeprefix("fastsvm.") in _MODULES
        return ModuleSpec(name, cls, is_package=True) if known else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        for name, fields in _MODULES[module.__name__.removeprefix("fastsvm.")].items():
            if fields is None:
                setattr(module, name, getattr(sys.modules["fastsvm"], name))
            else:
                setattr(module, name, type(name, (Record,), {"fields": fields}))
