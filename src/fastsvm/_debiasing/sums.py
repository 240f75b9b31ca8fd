"""Statistics from rows that are gone or elsewhere, as sums that add up over batches."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.rows import Rows
from fastsvm._debiasing.expansion import Expansion, Terms
from fastsvm._debiasing.gram import Formed
from fastsvm._debiasing.statistics import Split, Statistics
from fastsvm._fitting.design import Batch, Moments, Standardisation
from fastsvm._fitting.problem import Settings


class Sums(NamedTuple):
    """What is kept of rows that are gone. Matrices hold their lower triangles."""

    hessian: Floats
    variance: Floats
    slope: Floats  # each row's gradient at zero under its expansion: the paper's S1 - S2
    powers: Floats  # sums of x to x^4, weighted by the squared curvature
    held_out: Floats  # the Hessians of some folds, for choosing delta
    held_out_mass: Floats

    @classmethod
    def empty(cls, size: int, folds: int) -> Self:
        matrix, held_out = np.zeros((size, size)), np.zeros((folds, size, size))
        return cls(matrix, matrix, np.zeros(size), np.zeros((4, size)), held_out, np.zeros(folds))

    def plus(
        self,
        batch: Batch,
        rows: Rows,
        terms: Terms,
        decision: Floats,
        dealt: Indices,
        decay: float = 1.0,
    ) -> Self:
        """These sums decayed, and the rows added. `dealt` has each row's fold."""
        hessian, variance = _decayed(self.hessian, decay), _decayed(self.variance, decay**2)
        rows.add_gram(terms.curvature, hessian)
        rows.add_gram(terms.variance, variance)
        slope = decay * self.slope + rows.transposed_dot(terms.slope - terms.curvature * decision)
        powers = rows.power_sums(terms.curvature_variance)
        powers += decay**2 * self.powers

        held_out, mass = self.held_out, self.held_out_mass
        if decay < 1 or np.count_nonzero(dealt < mass.size):
            held_out, mass = _decayed(held_out, decay), decay * mass
            for fold in range(mass.size):
                rows.add_gram(terms.curvature * (dealt == fold), held_out[fold])
                mass[fold] += batch.weight.dot(dealt == fold)
        return type(self)(hessian, variance, slope, powers, held_out, mass)


def _decayed(matrix: Floats, decay: float) -> Floats:
    return matrix.copy() if decay == 1 else matrix * decay


def kept_folds(settings: Settings, folds: int) -> int:
    """The corrected method has a rule for delta, so it pays for one held-out fold only."""
    return 1 if settings.corrected else folds


def summed_statistics(
    sums: Sums, at: Expansion, scaling: Standardisation, moments: Moments
) -> Statistics:
    hessian, variance = Formed(sums.hessian.copy()), Formed(sums.variance.copy())

    def splits() -> Iterator[Split]:
        for held_out, mass in zip(sums.held_out, sums.held_out_mass, strict=True):
            if 0 < mass < moments.mass:
                rest = Formed(hessian.matrix - held_out)
                yield Split(rest, Formed(held_out.copy()), (moments.mass - mass) / mass)

    gradient = sums.slope + hessian.matrix @ at.point
    return Statistics(at, scaling, moments, gradient, hessian, variance, sums.powers, splits)
