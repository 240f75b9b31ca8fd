"""What a worker computes from its block in one pass. Every result adds up over blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.rows import Rows
from fastsvm._core.vector import smoothed_hinge
from fastsvm._debiasing.expansion import Expansion, leverage_features, row_terms
from fastsvm._debiasing.sums import Sums
from fastsvm._fitting.design import Batch, Standardisation
from fastsvm._fitting.problem import Settings, deal, row_losses


class Iterate(NamedTuple):
    """What a pass is asked: a point, the features wanted in the Hessian, and a fold to hold out."""

    point: Floats
    active: Indices
    fold: int | None = None


class Derivatives(NamedTuple):
    """Sums over the training rows and, last, over the held-out ones."""

    mass: float
    loss: float
    gradient: Floats
    hessian: Floats  # lower triangle, on the active features and the intercept
    noise: float
    held_out: Floats  # mass, smoothed loss, score


def differentiate_block(
    iterates: Sequence[Iterate],
    bandwidth: float,
    settings: Settings,
    folds: int,
    batch: Batch,
    rows: Rows,
) -> list[Derivatives]:
    splits = deal(batch, folds) if folds else []
    evaluated = []
    for point, active, fold in iterates:
        margin = batch.sign * rows.dot(point)
        loss, score, density = smoothed_hinge(margin, bandwidth, settings.kernel)
        weight, held_out = batch.weight, np.zeros(3)
        if fold is not None:
            test = weight * splits[fold].test
            scores = row_losses(margin, settings.scoring, bandwidth, settings.kernel)
            weight, held_out = weight - test, np.array([test.sum(), test @ loss, test @ scores])
        hessian = np.zeros((active.size + 1,) * 2)
        chosen = rows if active.size == rows.n_features else rows.take(active)
        chosen.add_gram(weight * density, hessian)
        gradient = rows.transposed_dot(-batch.sign * weight * score)
        noise = (weight * batch.importance) @ score**2
        evaluated.append(
            Derivatives(weight.sum(), weight @ loss, gradient, hessian, noise, held_out)
        )
    return evaluated


def sum_block(
    at: Expansion,
    kernel: str,
    scaling: Standardisation,
    inverse: Floats,
    kept: int,
    folds: int,
    batch: Batch,
    rows: Rows,
) -> Sums:
    def leverage_of(_: Floats) -> Floats:
        return rows.take(leverage_features(at, scaling)).quadratic_forms(inverse)

    terms, decision = row_terms(batch, rows, at, kernel, leverage_of)
    dealt = np.arange(rows.n_rows) % folds
    return Sums.empty(rows.n_features + 1, kept).plus(batch, rows, terms, decision, dealt)
