"""Wild cells: values, such as a sentinel of -9999, that dwarf all the rest of their column.

A column's bulk is the cells within a quarter of its largest deviation from the mean. The others are
wild if that radius exceeds sqrt(n) times a typical deviation in the bulk, which is unlikely under
any tail of finite variance. For a mostly zero feature, the typical deviation is that of its
nonzeros.
"""

from functools import partial
from typing import NamedTuple, Self, TypeVar

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Mask
from fastsvm._core.cells import bulk_sums
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Batch, Moments, as_dense
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.loss import Loss
from fastsvm._fitting.problem import Block, Solvable

Posed = TypeVar("Posed", bound=Solvable)


class Fence(NamedTuple):
    """In each of these features, a cell beyond the radius is wild."""

    features: Indices
    centre: Floats
    radius: Floats

    def part(self, chosen: Mask) -> Self:
        return type(self)(self.features[chosen], self.centre[chosen], self.radius[chosen])

    def cells(self, values: Floats) -> Mask:
        return np.abs(values - self.centre) > self.radius

    def leave_out(self, batch: Batch) -> Batch:
        wild = self.cells(as_dense(batch.X[:, self.features])).any(axis=1)
        return batch._replace(frequency=batch.frequency * ~wild)


class Outliers(NamedTuple):
    fence: Fence
    cells: Floats  # the number of wild cells in each of the fence's features
    bulk_mean: Floats
    bulk_scale: Floats


def find_outliers(problem: Solvable) -> Outliers | None:
    """Find the columns with wild cells. Their moments rule most out, with no pass over the rows."""
    moments = problem.moments
    if moments.size <= CONSTANTS.outlier_gap**3 or (fence := _suspects(moments)).features.size == 0:
        return None
    origin, row = problem.scaling.origin[fence.features], moments.square_mass / moments.mass
    mass, first, *_ = problem.total(partial(_bulk_sums, fence, fence.centre, origin))
    mean = fence.centre + first / np.maximum(mass, 1e-300)
    _, _, squares, below, above, count = problem.total(partial(_bulk_sums, fence, mean, origin))
    wild = (row * fence.radius**2 * 2 * np.minimum(below, above) > squares * mass) & (squares > 0)
    if not wild.any():
        return None
    return Outliers(fence.part(wild), count[wild], mean[wild], np.sqrt(squares[wild] / mass[wild]))


def _suspects(moments: Moments) -> Fence:
    below, above = moments.mean - moments.low, moments.high - moments.mean
    far, near = np.maximum(below, above), np.minimum(below, above)
    variance, row = moments.squares / moments.mass, moments.square_mass / moments.mass
    # Wild cells carry nearly all the variance. If they are few, the largest dominates the sum of
    # squares. If they are many, they pull the mean away from the bulk.
    gap = CONSTANTS.outlier_gap
    few = gap**2 * row * far**2 > moments.squares
    many = (gap * near < far) & (2 * gap * variance > far * near)
    features = np.flatnonzero(few | many)
    if features.size:
        features = features[~moments.two_valued()[features]]
    return Fence(features, moments.mean[features], far[features] / gap)


def _bulk_sums(fence: Fence, pivot: Floats, origin: Floats, block: Block) -> Floats:
    batch, rows = block.batch, block.rows.take(fence.features)
    centres = fence.centre - origin, fence.radius, pivot - origin
    return bulk_sums(rows, batch.weight, batch.frequency, *centres)


def without_outliers(problem: Posed) -> tuple[Posed, Floats]:
    """The problem with no weight on rows that hold a stray wild cell, and each column's count of
    wild cells. Columns with more than a few of them keep their rows."""
    counts = np.zeros(problem.moments.mean.size)
    while found := find_outliers(problem):  # again and again, as a lesser outlier may then show
        features = found.fence.features
        stray = counts[features] + found.cells <= CONSTANTS.few
        if not found.cells[stray].any():
            counts[features] += found.cells
            break
        counts[features[stray]] += found.cells[stray]
        problem = problem.reweighted(found.fence.part(stray).leave_out)
    return problem, counts


def crushed_features(problem: Solvable, fit: Fit) -> Indices:
    """Features whose coefficient is distorted by wild cells, directly or through the penalty's
    scale. The gradient over their bulk violates the KKT condition by over `clear` standard
    errors."""
    if (found := find_outliers(problem)) is None:
        return np.empty(0, np.intp)
    pull, noise = problem.total(partial(_bulk_pull, found, fit.point, fit.loss(problem.settings)))
    unit = found.bulk_scale if problem.settings.standardize else 1.0
    allowed = fit.alpha * unit * problem.moments.mass + CONSTANTS.clear * np.sqrt(noise)
    return np.compress(np.abs(pull) > allowed, found.fence.features)


def _bulk_pull(found: Outliers, point: Floats, loss: Loss, block: Block) -> Floats:
    batch, rows, _ = block
    score = loss.derivatives(batch.sign, rows.dot(point))[0]
    values = as_dense(batch.X[:, found.fence.features])
    bulk = np.where(found.fence.cells(values), 0, values - found.bulk_mean)
    square = batch.weight * batch.importance * score**2
    return np.array([(batch.sign * batch.weight * score) @ bulk, square @ bulk**2])
