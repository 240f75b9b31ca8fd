"""What a worker computes from its block in one pass. Every result adds up over blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsvm._core.rows import Rows
from fastsvm._core.vector import smoothed_hinge
from fastsvm._stats.arrays import Floats, Indices
from fastsvm._stats.design import Batch, Frame
from fastsvm._stats.expansion import Expansion, leverage_features, row_terms
from fastsvm._stats.problem import Settings, deal, row_losses
from fastsvm._stats.stream import Sums


class Probe(NamedTuple):
    """What a pass is asked: a point, the features wanted in the Hessian, and a fold to hold out."""

    point: Floats
    active: Indices
    fold: int | None = None


class Reading(NamedTuple):
    """Sums over the training rows and, last, over the held-out ones."""

    mass: float
    loss: float
    gradient: Floats
    hessian: Floats  # lower triangle, on the active features and the intercept
    noise: float
    held_out: Floats  # mass, smoothed loss, score


def read_block(
    probes: Sequence[Probe],
    bandwidth: float,
    settings: Settings,
    folds: int,
    batch: Batch,
    rows: Rows,
) -> list[Reading]:
    splits = deal(batch, folds) if folds else []
    readings = []
    for point, active, fold in probes:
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
        noise = (weight * batch.emphasis) @ score**2
        readings.append(Reading(weight.sum(), weight @ loss, gradient, hessian, noise, held_out))
    return readings


def sum_block(
    at: Expansion,
    kernel: str,
    frame: Frame,
    inverse: Floats,
    kept: int,
    folds: int,
    batch: Batch,
    rows: Rows,
) -> Sums:
    def leverage_of(_: Floats) -> Floats:
        return rows.take(leverage_features(at, frame)).quadratic_forms(inverse)

    terms, decision = row_terms(batch, rows, at, kernel, leverage_of)
    dealt = np.arange(rows.n_rows) % folds
    return Sums.empty(rows.n_features + 1, kept).plus(batch, rows, terms, decision, dealt)
