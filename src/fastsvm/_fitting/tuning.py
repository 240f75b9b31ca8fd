"""Choosing alpha by cross-validation along a warm-started path."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._core.solver import Solver
from fastsvm._fitting.penalty import Penalty
from fastsvm._fitting.problem import Fold, Problem, row_losses
from fastsvm._runtime.threads import Workers

_GRID = 10 ** (-np.arange(49) / 12)  # four decades below the largest alpha
_PATIENCE = 3  # alphas without a gain before the curve counts as turned
_GAIN = 1e-4


class Curve(NamedTuple):
    """Held-out scores, lower being better, for each value that was tried."""

    values: Floats
    scores: Floats  # values x folds

    @property
    def mean(self) -> Floats:
        mean: Floats = self.scores.mean(axis=1)
        return mean

    @property
    def stderr(self) -> Floats:
        folds = self.scores.shape[1]
        stderr: Floats = self.scores.std(axis=1) / np.sqrt(max(folds - 1, 1))
        return stderr

    def best(self, one_standard_error: bool = False) -> float:
        """The value with the least score, or the largest within a standard error of that."""
        best = self.mean.argmin()
        if one_standard_error:
            best = np.argmax(self.mean <= self.mean[best] + self.stderr[best])
        return float(self.values[best])

    def as_dict(self, name: str) -> dict[str, Floats]:
        return {name: self.values, "mean": self.mean, "stderr": self.stderr, "folds": self.scores}


# For one alpha, a row for each fold: its held-out smoothed loss, its score, whether it converged.
FoldScores: TypeAlias = Callable[[float], Floats]


def trace_curve(largest: float, score_folds: FoldScores, workers: Workers) -> tuple[Curve, int]:
    """Walk down the grid until both loss and score have turned. Also counts unconverged fits."""
    alphas = largest * _GRID
    rows: list[Floats] = []
    best, idle = np.full(2, np.inf), 0
    for alpha in workers.progress(alphas, "alpha"):
        rows.append(score_folds(alpha))
        mean = rows[-1][:, :2].mean(axis=0)
        # With unequal classes the curve is level at first, so a small rise is not yet a turn.
        level = len(rows) <= _GRID.size // 4 and mean[0] < 1.01 * best[0]
        idle = 0 if np.any(mean < (1 - _GAIN) * best) else idle + 1
        best = np.minimum(best, mean)
        # The last alphas are by far the dearest, so a rise that every fold agrees on ends it.
        clear = idle and np.all(mean > 1.02 * best) and np.all(rows[-1][:, 0] > rows[-2][:, 0])
        if clear or (idle >= _PATIENCE and not level):
            break
    table = np.array(rows)
    return Curve(alphas[: len(rows)], table[:, :, 1]), int(np.sum(table[:, :, 2] == 0))


def fold_scorer(
    problem: Problem,
    penalty: Penalty,
    bandwidth: float,
    start: Floats,
    folds: Sequence[Fold],
    workers: Workers,
) -> FoldScores:
    """One solver for each fold. They share the rows, and leave theirs out by a weight of zero."""
    batch, settings = problem.batch, problem.settings

    def prepare(fold: Fold) -> tuple[Solver, Floats]:
        weight = batch.weight * fold.test
        return problem.solver(bandwidth, start, fold.train), weight / weight.sum()

    def score(solver: Solver, weight: Floats, alpha: float) -> tuple[float, float, float]:
        converged = penalty.minimise(solver, alpha).converged
        margin = batch.sign * solver.decision
        loss = score = float(weight @ row_losses(margin, "loss", bandwidth, settings.kernel))
        if settings.scoring == "auc":
            score = _misranked(solver.decision, batch.sign > 0, weight)
        elif settings.scoring != "loss":
            score = float(weight @ row_losses(margin, settings.scoring, bandwidth, settings.kernel))
        return loss, score, converged

    prepared = workers.map(prepare, folds)
    return lambda alpha: np.array(workers.map(lambda fold: score(*fold, alpha), prepared))


def usable_folds(problem: Problem, folds: Sequence[Fold]) -> list[Fold]:
    """Those with some weight on both sides."""
    live = problem.batch.weight > 0
    return [fold for fold in folds if live[fold.train].any() and live[fold.test].any()]


def _misranked(decision: Floats, positive: np.ndarray, weight: Floats) -> float:
    """One minus the area under the ROC curve; a half if a class is missing."""
    rank = np.unique(decision, return_inverse=True)[1]
    ups, downs = np.bincount(rank, weight * positive), np.bincount(rank, weight * ~positive)
    pairs = ups.sum() * downs.sum()
    return float(downs @ (ups.cumsum() - ups / 2) / pairs) if pairs else 0.5
