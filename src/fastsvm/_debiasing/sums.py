"""Statistics as sums that add up over a stream's batches, or over blocks of rows."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Mask
from fastsvm._core.moments import are_parted
from fastsvm._core.rows import Rows
from fastsvm._core.update import GramUpdate
from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.onesided import offset_sums
from fastsvm._debiasing.statistics import Split, Statistics
from fastsvm._debiasing.terms import RowTerms
from fastsvm._debiasing.variance import Ridge, count_groups, gradient_variance
from fastsvm._fitting.design import Batch, Classes, Standardisation
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.problem import Settings
from fastsvm._precision.gram import Formed


class Sums(NamedTuple):
    """The sums that stand in for the rows. Matrices hold their lower triangles."""

    hessian: Floats
    variance: Floats
    held_out: Floats  # the Hessians of some folds, for choosing delta
    held_out_mass: Floats
    slope: Floats  # the gradient at b = 0 of the rows' quadratic expansions: the paper's S1 - S2
    points: Floats  # the sums of c x_j^2 b_j and c x_j^2 b_j^2, at the b where each row was added
    marginals: Floats  # each feature's power sums; see marginal_sums
    overfit: Floats  # the second-order bias terms A, B and C (docs/method.md, section 3)
    offsets: Floats  # for one-sided features; see onesided.offset_sums
    groups: Floats  # the groups' number and sums of squares; see variance.count_groups

    @classmethod
    def empty(cls, size: int, folds: int) -> Self:
        matrices = (size, size), (size, size), (folds, size, size)
        others = (folds,), (size,), (2, size), (8, size), (3, size), (size - 1,), (size + 2,)
        return cls(*(np.zeros(shape) for shape in matrices + others))

    def detached(self) -> Self:
        """A copy whose matrices are safe from later updates in place."""
        hessian, variance, held_out = map(np.array, self[:3])
        return self._replace(hessian=hessian, variance=variance, held_out=held_out)

    def plus(
        self,
        batch: Batch,
        rows: Rows,
        terms: RowTerms,
        at: Expansion,
        scaling: Standardisation,
        classes: Classes,
        ridge: Ridge | None,
        members: Mask,
        decay: float = 1.0,
        pending: list[GramUpdate] | None = None,
        with_hessian: bool = True,
    ) -> Self:
        """Discount these sums by `decay`, and add the rows. `classes` cover the old rows and the
        new. `members` has a mask of the rows for each held-out fold.

        If `pending` is a list, the matrices are not copied: their updates are appended to it, for
        the caller to apply in place. A caller that has the Hessian already can leave it out.
        """
        slope, points, marginals, overfit, curvature, square = terms.summed(
            batch, rows, at, decay, (self.slope, self.points, self.marginals, self.overfit)
        )
        hessian = np.empty((0, 0))
        if with_hessian:
            hessian = _plus_gram(self.hessian, decay, rows, curvature, pending)
        groups, offsets = self.groups, self.offsets if decay == 1 else decay * self.offsets
        if ridge is None and batch.group is None:
            variance = _plus_gram(self.variance, decay**2, rows, square, pending)
        else:
            own = gradient_variance(batch, rows, terms, scaling.origin, ridge)
            variance = decay**2 * self.variance + own.form().matrix
            groups = np.append(decay * groups[0], decay**2 * groups[1:])
            groups += count_groups(batch, rows, terms.curvature, at.centre)
        if are_parted(classes.negative.table, classes.positive.table):
            offsets = offsets + offset_sums(
                batch, rows, terms.decision, terms.point, classes, scaling
            )

        held_out, mass = self.held_out, self.held_out_mass
        if decay < 1 or np.count_nonzero(members):
            each = [
                _plus_gram(held_out[k], decay, rows, curvature * own, pending)
                for k, own in enumerate(members)
            ]
            held_out = np.array(each) if pending is None else held_out
            mass = decay * mass + members.dot(batch.weight)
        return type(self)(
            hessian, variance, held_out, mass, slope, points, marginals, overfit, offsets, groups
        )


def _plus_gram(
    matrix: Floats, decay: float, rows: Rows, weight: Floats, pending: list[GramUpdate] | None
) -> Floats:
    """decay * matrix + X'WX, now or as a `pending` update."""
    if pending is None:
        rows.add_gram(weight, matrix := matrix * decay)
    else:
        pending.append(GramUpdate(matrix, decay, rows, weight))
    return matrix


def summed_statistics(
    sums: Sums,
    settings: Settings,
    at: Expansion,
    scaling: Standardisation,
    classes: Classes,
    wild: Floats,
) -> Statistics:
    """Statistics from `sums`, whose matrices are symmetrised in place and not copied."""
    hessian, total = Formed(sums.hessian), classes.mass

    def splits() -> Iterator[Split]:
        for held_out, mass in zip(sums.held_out, sums.held_out_mass, strict=True):
            if 0 < mass < total:
                test = Formed(held_out)
                yield Split(Formed(hessian.matrix - test.matrix), test, (total - mass) / mass)

    mean, square = sums.points / np.maximum(sums.marginals[1], 1e-300)
    return Statistics(
        settings=settings,
        at=at,
        scaling=scaling,
        classes=classes,
        gradient=sums.slope + hessian.matrix @ at.point,
        hessian=hessian,
        variance=Formed(sums.variance),
        marginals=Marginals.of(sums.marginals, scaling),
        overfit=sums.overfit,
        offsets=sums.offsets,
        wild=wild,
        groups=sums.groups,
        splits=splits,
        travel=np.maximum(square - at.point * (2 * mean - at.point), 0) * (sums.marginals[1] > 0),
    )
