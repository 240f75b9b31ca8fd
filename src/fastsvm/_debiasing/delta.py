"""Choosing CLIME's delta, by a rule or by cross-validation."""

import math
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.gram import Gram, StandardisedGram, scale_rows
from fastsvm._debiasing.precision import Columns, precision_columns
from fastsvm._debiasing.statistics import Split, Statistics
from fastsvm._fitting.penalty import noise_multiple
from fastsvm._fitting.tuning import Curve
from fastsvm._runtime.threads import Workers

Delta: TypeAlias = float | Literal["auto", "cv"]

_OWN = 0.4  # over the square root of the feature's own rows near the margin
_LARGEST = 0.45  # below the 0.5 at which duplicates become infeasible
_GRID: Floats = np.power(0.8, np.arange(1, 32))


def rule_delta(statistics: Statistics) -> Floats:
    """About the noise in a column's entries, below which CLIME only fits the noise. It fades on
    tall data, where the inverse is well known and any delta is only a source of bias."""
    near = np.maximum(statistics.marginals.near, 1)
    noise = np.maximum(noise_multiple(near.size - 1) / math.sqrt(near[-1]), _OWN / np.sqrt(near))
    sparsity = statistics.at.sparsity if statistics.hessian.formed else 1.0
    rule: Floats = sparsity * np.minimum(noise, _LARGEST)
    return rule


def cross_validate_delta(
    statistics: Statistics,
    coordinates: Callable[[Gram], StandardisedGram],
    targets: Indices,
    exact: bool,
    workers: Workers,
) -> Curve | None:
    """Held-out theta'H theta / 2 - theta_j, summed over the targets; None if there are no folds.

    Columns grow much dearer as delta falls, so the grid is walked from the top until the sum turns.
    """
    folds = []
    for split in statistics.splits():
        train = coordinates(split.train)
        folds.append((split, train, precision_columns(train, workers, None, exact)))
    if not folds or targets.size == 0:
        return None
    unit = coordinates(statistics.hessian).gain[targets] ** -2.0

    def score(split: Split, train: StandardisedGram, columns: Columns) -> float:
        theta = train.restore(scale_rows(columns.theta, train.gain[targets]))
        form = split.ratio * split.test.forms(theta) + theta.power(2) @ train.ridge
        return float(unit @ (form / 2 - theta[np.arange(targets.size), targets]))

    scores: list[list[float]] = []
    for delta in _GRID:
        goal = np.full(targets.size, delta)
        scores.append([score(split, train, solve(targets, goal)) for split, train, solve in folds])
        if len(scores) > 1 and sum(scores[-1]) >= sum(scores[-2]) - 1e-4 * abs(sum(scores[-2])):
            break
    return Curve(_GRID[: len(scores)], np.array(scores))
