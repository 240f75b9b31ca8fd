"""Choosing CLIME's delta, by a rule or by cross-validation."""

import math

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.gram import StandardisedGram, scale_rows, sparse_rows
from fastsvm._debiasing.precision import Columns, solve_gram
from fastsvm._debiasing.statistics import Split, Statistics
from fastsvm._fitting.problem import log_width
from fastsvm._fitting.tuning import Curve
from fastsvm._runtime.threads import Workers

_COMMON = 0.75  # times sqrt(log p / rows near the margin)
_OWN = 0.4  # over the square root of the feature's own rows near the margin
_LARGEST = 0.45  # below the 0.5 at which duplicates become infeasible
_LEAST_SUPPORT, _WIDE_SUPPORT = 10, 200
_GRID: Floats = np.power(0.8, np.arange(1, 32))


def rule_delta(near_margin: Floats) -> Floats:
    """For every column, about the noise in its entries. Below that CLIME only fits the noise."""
    common = _COMMON * math.sqrt(log_width(near_margin.size - 1) / max(near_margin[-1], 1))
    own = _OWN / np.sqrt(np.maximum(near_margin, 1))
    return np.minimum(np.maximum(own, common), _LARGEST)


def rule_support(near_margin: Floats, formed: bool) -> int:
    """The rule's delta is not pursued past this many nonzeros.

    Few rows of correlated features make it infeasible, and on the way there the variance explodes.
    In wide sparse data, thousands of columns that are seen once or twice each pass it by a little.
    """
    limit = max(int(near_margin[-1] / 2), _LEAST_SUPPORT)
    return limit if formed else min(limit, _WIDE_SUPPORT)


def cross_validate_delta(
    statistics: Statistics, targets: Indices, workers: Workers
) -> Curve | None:
    """Held-out theta'H theta / 2 - theta_j, summed over the targets; None if there are no folds.

    CLIME grows much dearer as delta falls, so the grid is walked from the top until the sum turns.
    """
    folds = []
    for split in statistics.splits():
        train = statistics.standardised(split.train)
        folds.append((split, train, solve_gram(train, workers)))
    if not folds or targets.size == 0:
        return None
    unit = statistics.standardised(statistics.hessian).gain[targets] ** -2.0

    def score(split: Split, train: StandardisedGram, columns: Columns) -> float:
        theta = train.restore(scale_rows(columns.theta, train.gain[targets]))
        own = theta[np.arange(targets.size), targets]
        form = [values @ split.test.block(index) @ values for index, values in sparse_rows(theta)]
        return float(unit @ (split.ratio * np.array(form) / 2 - own))

    scores: list[list[float]] = []
    for delta in _GRID:
        goal = np.full(targets.size, delta)
        scores.append([score(split, train, solve(targets, goal)) for split, train, solve in folds])
        if len(scores) > 1 and sum(scores[-1]) >= sum(scores[-2]) - 1e-4 * abs(sum(scores[-2])):
            break
    return Curve(_GRID[: len(scores)], np.array(scores))
