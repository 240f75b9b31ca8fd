"""What outlives a call, as immutable values: a fitted model, and the findings of `infer`."""

from typing import Any, NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._debiasing.debias import Debiased
from fastsvm._fitting.design import export
from fastsvm._fitting.multiclass import Coding
from fastsvm._fitting.problem import Settings
from fastsvm._inputs.labels import class_weights
from fastsvm._inputs.matrices import Columns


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

    def class_weights(self) -> Floats:
        """The weight of each class's loss."""
        return class_weights(self.params["class_weight"], self.coding.classes, self.counts)


class Findings(NamedTuple):
    """All that an Inference shows. Arrays end with the intercept's entry."""

    debiased: Debiased
    names: tuple[str, ...]
    level: float
    n_samples: float
    warnings: tuple[str, ...]
    forgets: bool
    kind: str = "pointwise"  # or "simultaneous", or "sequential"
    multiple: float | None = None  # the radius in standard errors, if they are not pointwise
    pvalue: Floats | None = None  # likewise
