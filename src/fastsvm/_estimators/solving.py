"""Rows in memory as a model's binary problems, and their fits."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._fitted import Model
from fastsvm._fitting.blocks import pose
from fastsvm._fitting.fit import default_alpha, fit_penalised, rough_fit
from fastsvm._fitting.folds import Fold, usable_folds
from fastsvm._fitting.outliers import crushed_features
from fastsvm._fitting.passes import PassProblem
from fastsvm._fitting.problem import Solvable
from fastsvm._inputs.data import Data
from fastsvm._runtime.threads import Workers

_ROUGH = 40  # rows for each feature, in the fit that a tall one starts from


def pose_problems(
    model: Model, data: Data, codes: Indices, folds: Callable[[], Sequence[Fold]], workers: Workers
) -> Iterator[Solvable]:
    """The problems that the model was fitted to, for debiasing."""
    for pair, part in zip(model.coding.problems(), model.parts, strict=True):
        batch, members = model.batch(pair, data, codes)
        yield pose(
            batch, model.settings, partial(_restrict, folds, members), workers, part.fit.origin
        )


def solve_problems(
    model: Model, data: Data, codes: Indices, folds: Sequence[Fold], workers: Workers
) -> tuple[Model, list[dict[int, Floats]], Indices]:
    """The fitted model, each problem's points in the folds, and features crushed by outliers."""
    parts, points, crushed = [], [], []
    for pair in model.coding.problems():
        batch, members = model.batch(pair, data, codes)
        own = _restrict(lambda: folds, members)
        problem = pose(batch, model.settings, own.copy, workers)
        count = len(own) if own and usable_folds(batch, own) else 0
        alpha, start = default_alpha(problem), np.zeros(model.columns.width + 1)
        if isinstance(problem, PassProblem) and not (count and model.settings.cross_validate):
            step = max(batch.sign.size // (_ROUGH * max(start.size, 50)), 1)
            some = batch.subset(np.arange(0, batch.sign.size, step))
            if some.frequency.any():
                start = rough_fit(some, model.settings, problem.scaling, alpha)
        solution, fitted = fit_penalised(problem, start, alpha, count, workers)
        parts.append(solution)
        points.append(fitted)
        crushed += crushed_features(problem, solution.fit).tolist()
    return model._replace(parts=tuple(parts)), points, np.array(sorted(set(crushed)), np.intp)


def _restrict(folds: Callable[[], Sequence[Fold]], members: Indices | slice) -> list[Fold]:
    return [Fold(fold.train[members], fold.test[members]) for fold in folds()]
