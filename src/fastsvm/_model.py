"""A fitted model as one immutable value, and its layout in a file."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsvm._archive import Archive, write_archive
from fastsvm._labels import Coding, class_emphasis
from fastsvm._matrices import Columns
from fastsvm._parameters import check_parameters
from fastsvm._plain import from_plain, to_plain
from fastsvm._scorer import Scorer
from fastsvm._stats.arrays import Floats
from fastsvm._stats.design import Batch, Moments, export
from fastsvm._stats.expansion import Expansion
from fastsvm._stats.offline import Fit, Solution
from fastsvm._stats.problem import Settings
from fastsvm._stats.stream import Stream, Sums
from fastsvm._stats.tuning import Curve


class Model(NamedTuple):
    params: dict[str, Any]  # as they were at the last fit
    settings: Settings
    coding: Coding
    columns: Columns
    counts: Floats  # the summed sample weights of each class
    parts: tuple[Any, ...]  # a Solution or a Stream for each binary problem

    def weights(self) -> tuple[Floats, Floats]:
        """The coefficients and the intercepts."""
        rows = np.array([export(part.fit.point, part.fit.origin) for part in self.parts])
        return np.ascontiguousarray(rows[:, :-1]), rows[:, -1].copy()

    def emphasis(self) -> Floats:
        """The weight of each class's loss."""
        return class_emphasis(self.params["class_weight"], self.coding.classes, self.counts)

    def scorer(self) -> Scorer:
        return Scorer(
            *self.weights(), self.coding.classes, self.columns.names, self.coding.pairwise
        )


def write_model(
    path: str | os.PathLike[str], kind: str, params: Mapping[str, Any], model: Model
) -> None:
    coef, intercept = model.weights()
    arrays = {"coef": coef, "intercept": intercept, "counts": model.counts}
    classes = model.coding.classes
    header = {
        "estimator": kind,
        "params": {name: to_plain(name, value) for name, value in params.items()},
        "fitted_params": {name: to_plain(name, value) for name, value in model.params.items()},
        "classes": classes.tolist(),
        "class_dtype": classes.dtype.kind if classes.dtype.kind in "UO" else classes.dtype.name,
        "pairwise": model.coding.pairwise,
        "feature_names": model.columns.names,
        "parts": [_flatten(part, str(place), arrays) for place, part in enumerate(model.parts)],
    }
    write_archive(path, header, arrays)


def _flatten(record: Any, path: str, arrays: dict[str, Floats]) -> dict[str, Any]:
    """A record's scalars. Its arrays go to `arrays`, under their dotted paths."""
    scalars = {}
    for field, value in record._asdict().items():
        if isinstance(value, np.ndarray):
            arrays[f"{path}.{field}"] = value
        elif isinstance(value, tuple):
            scalars[field] = _flatten(value, f"{path}.{field}", arrays)
        else:
            scalars[field] = to_plain(field, value)
    return scalars


def read_model(archive: Archive, streaming: bool) -> Model:
    coef, _, classes, names, pairwise = archive.linear_model()
    params = {name: from_plain(value) for name, value in archive.header["fitted_params"].items()}
    width = coef.shape[1]
    readers = [
        _Reader(archive, str(k), archive.header["parts"][k], width) for k in range(len(coef))
    ]
    return Model(
        params,
        check_parameters(params, width, streaming),
        Coding(classes, pairwise),
        Columns(width, names),
        archive.array("counts", classes.size),
        tuple(reader.stream() if streaming else reader.solution() for reader in readers),
    )


class _Reader(NamedTuple):
    """Undoes `_flatten` for one record, checking every shape and number."""

    archive: Archive
    path: str
    scalars: dict[str, Any]
    width: int

    def inside(self, field: str) -> "_Reader":
        return self._replace(path=f"{self.path}.{field}", scalars=self.scalars[field])

    def array(self, field: str, *shape: int | None) -> Floats:
        return self.archive.array(f"{self.path}.{field}", *shape)

    def number(self, field: str, least: float = 0.0) -> float:
        if not least <= (value := float(self.scalars[field])) < np.inf:
            raise ValueError(f"{self.path}.{field} is {value}")
        return value

    def solution(self) -> Solution:
        gradient = self.array("gradient", self.width + 1)
        return Solution(self.inside("fit").fit(), self.inside("moments").moments(), gradient)

    def stream(self) -> Stream:
        warming = self.scalars["sums"] is None
        return Stream(
            self.inside("fit").fit(),
            self.inside("at").expansion(),
            self.inside("moments").moments(),
            self.inside("waiting").batch() if warming else None,
            None if warming else self.inside("sums").sums(),
            int(self.number("turn")),
            int(self.number("skipped")),
            self.number("past_load"),
        )

    def fit(self) -> Fit:
        curve = None
        if self.scalars["curve"] is not None:
            values = self.array("curve.values", None)
            curve = Curve(values, self.array("curve.scores", values.size, None))
        return Fit(
            self.array("point", self.width + 1),
            self.array("origin", self.width),
            self.number("alpha"),
            self.number("bandwidth", 1e-100),
            int(self.number("steps")),
            curve,
            bool(self.number("converged")),
            int(self.number("unconverged_folds")),
        )

    def moments(self) -> Moments:
        vectors = self.array("mean", self.width), self.array("squares", self.width)
        return Moments(self.number("mass"), self.number("square_mass"), *vectors)

    def expansion(self) -> Expansion:
        return Expansion(
            self.array("point", self.width + 1),
            self.number("bandwidth", 1e-100),
            self.number("smoothing"),
            self.number("curvature", 1e-100),
            self.number("square_score", 1e-100),
            self.number("freedom"),
        )

    def batch(self) -> Batch:
        X = self.array("X", None, self.width)
        return Batch(X, *(self.array(field, len(X)) for field in Batch._fields[1:]))

    def sums(self) -> Sums:
        size, mass = self.width + 1, self.array("held_out_mass", None)
        return Sums(
            self.array("hessian", size, size),
            self.array("variance", size, size),
            self.array("slope", size),
            self.array("powers", 4, size),
            self.array("held_out", mass.size, size, size),
            mass,
        )
