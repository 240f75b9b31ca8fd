"""A model's binary problems, and their fits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._fitted import Model
from fastsvm._fitting.blocks import as_problem
from fastsvm._fitting.fit import default_alpha, fit_penalised
from fastsvm._fitting.folds import Fold, usable_folds
from fastsvm._fitting.multiclass import BinaryProblem
from fastsvm._fitting.outliers import crushed_features
from fastsvm._fitting.problem import Solvable
from fastsvm._inputs.data import Data
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers


class FoldedProblem(NamedTuple):
    problem: Solvable
    folds: int


class Solved(NamedTuple):
    model: Model
    points: list[dict[int, Floats]]  # for each binary problem, its coefficients by fold
    crushed: Indices  # features whose coefficients are held down by outliers


def require_fit_memory(data: Data, problems: int, params: dict[str, Any]) -> None:
    """Raise unless the fit has enough memory. The constants are measured bytes per feature and per
    row."""
    folds = params["cv"] if type(params["cv"]) is int else 5
    folds *= isinstance(params["alpha"], str) or params["probability"] is True
    rows, width = data.X.shape
    size = width * (200 + 80 * problems + 120 * folds) + rows * (80 + 60 * folds)
    require_memory(
        size, f"A fit of {rows:,} rows and {width:,} features", "Use fewer features, or set alpha."
    )


def pose_problems(
    model: Model, data: Data, codes: Indices, folds: Callable[[], Sequence[Fold]], workers: Workers
) -> Iterator[Solvable]:
    """The problems that the model was fitted to, for debiasing."""
    for pair, part in zip(model.coding.problems(), model.parts, strict=True):
        batch, members = model.batch(pair, data, codes)
        yield as_problem(
            batch, model.settings, partial(_restrict, folds, members), workers, part.fit.origin
        )


def solve_problems(
    model: Model, data: Data, codes: Indices, folds: Sequence[Fold], workers: Workers
) -> Solved:
    def task(pair: BinaryProblem) -> FoldedProblem:
        batch, members = model.batch(pair, data, codes)
        own = _restrict(lambda: folds, members)
        problem = as_problem(batch, model.settings, own.copy, workers)
        count = len(own) if own and usable_folds(batch, own) else 0
        return FoldedProblem(problem, count)

    return solve_tasks(model, map(task, model.coding.problems()), workers)


def solve_tasks(model: Model, tasks: Iterable[FoldedProblem], workers: Workers) -> Solved:
    parts, points, crushed = [], [], set()
    for problem, folds in tasks:
        start = np.zeros(model.columns.width + 1)
        solution, own = fit_penalised(problem, start, default_alpha(problem), folds, workers)
        parts.append(solution)
        points.append(own)
        crushed.update(crushed_features(problem, solution.fit).tolist())
    return Solved(model._replace(parts=tuple(parts)), points, np.array(sorted(crushed), np.intp))


def _restrict(folds: Callable[[], Sequence[Fold]], members: Indices | slice) -> list[Fold]:
    return [Fold(fold.train[members], fold.test[members]) for fold in folds()]
