"""A binary problem, as the solver and the debiasing step see it."""

import math
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from fastsvm._core.arrays import Floats, Mask
from fastsvm._core.rows import Rows
from fastsvm._core.solver import Solver
from fastsvm._core.vector import smoothed_hinge
from fastsvm._fitting.design import Batch, Moments, Standardisation


class Settings(NamedTuple):
    """The estimators' parameters, checked. None stands for "auto"."""

    alpha: float | None = None
    cross_validate: bool = False
    bandwidth: float | None = None
    kernel: str = "gaussian"
    corrected: bool = True
    penalty: str = "l1"
    l1_ratio: float = 1.0
    gamma: float = 3.7
    penalty_factor: Floats | None = None
    standardize: bool = True
    fit_intercept: bool = True
    scoring: str = "loss"
    one_standard_error: bool = False
    fista: bool = False
    tol: float = 1e-6
    max_iter: int = 10_000


def log_width(n_features: int) -> float:
    """The log p of the paper's rates, kept positive for a single feature."""
    return math.log(max(n_features, 2))


def choose_bandwidth(settings: Settings, moments: Moments) -> float:
    return settings.bandwidth or math.pow(5 * log_width(moments.mean.size) / moments.size, 0.25)


class Past(NamedTuple):
    """Rows that are gone: decay * (b'Hb/2 + slope'b) stands in for their loss."""

    hessian: Floats  # lower triangle
    slope: Floats
    decay: float
    noise: float  # the variance of their summed slope in the intercept, already decayed


class Minimiser(Protocol):
    """What the method needs of a solver; the compiled Solver has the details."""

    coef: Floats
    gradient: Floats
    mean_curvature: float

    def solve(
        self, l1: Floats, l2: Floats, tol: float, max_iter: int, use_fista: bool = False
    ) -> tuple[float, int]: ...


class Solvable(Protocol):
    @property
    def moments(self) -> Moments: ...
    @property
    def scaling(self) -> Standardisation: ...
    @property
    def settings(self) -> Settings: ...
    def solver(self, bandwidth: float, start: Floats) -> Minimiser: ...
    def mean_square_score(self, solver: Any) -> float: ...


class Fold(NamedTuple):
    train: Mask
    test: Mask


class Problem(NamedTuple):
    """Rows in memory, and optionally a past. `moments` cover both."""

    batch: Batch
    rows: Rows
    moments: Moments
    scaling: Standardisation
    settings: Settings
    past: Past | None = None

    @classmethod
    def of(cls, batch: Batch, settings: Settings) -> Self:
        rows = batch.rows()
        moments = Moments.of(batch, rows)
        scaling = Standardisation.of(moments, settings.fit_intercept)
        rows.set_origin(scaling.origin)
        return cls(batch, rows, moments, scaling, settings)

    def solver(self, bandwidth: float, start: Floats, train: Mask | None = None) -> Solver:
        weight, mass = self.batch.weight, self.moments.mass
        if train is not None:
            mass -= weight[~train].sum()
            weight = weight * train
        return Solver(
            self.rows,
            self.batch.sign,
            weight,
            mass,
            bandwidth,
            self.settings.kernel,
            self.scaling.scale,
            np.where(self.scaling.fixed, 0.0, start),
            *(self.past[:3] if self.past else ()),
        )

    def mean_square_score(self, solver: Solver) -> float:
        """At the solver's point. It is close to the share of rows inside the margin."""
        slope = solver.row_slope * self.moments.mass
        noise = slope.dot(slope / np.maximum(self.batch.frequency, 1e-300))
        return float(noise + (self.past.noise if self.past else 0)) / self.moments.square_mass


def row_losses(margin: Floats, scoring: str, bandwidth: float, kernel: str) -> Floats:
    """Each row's part in a cross-validation score that is a mean over rows."""
    if scoring == "hinge":
        return np.maximum(1 - margin, 0)
    if scoring == "error":
        return np.heaviside(-margin, 0.5)
    losses: Floats = smoothed_hinge(margin, bandwidth, kernel)[0]
    return losses


def deal(batch: Batch, count: int) -> list[Fold]:
    """Stratified folds with no randomness: rows go round the folds, one class after the other."""
    turn = np.empty(batch.sign.size, np.intp)
    turn[batch.sign.argsort(kind="stable")] = np.arange(turn.size) % count
    return [Fold(turn != fold, turn == fold) for fold in range(count)]
