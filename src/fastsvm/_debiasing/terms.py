"""Each row's part in the gradient, the Hessian and the variance, at an expansion point."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.cells import group_dots, group_sums
from fastsvm._core.products import principal_block
from fastsvm._core.rows import Rows, symmetrise
from fastsvm._core.terms import add_rows, spread
from fastsvm._debiasing.expansion import Expansion
from fastsvm._fitting.design import Batch
from fastsvm._fitting.problem import Solvable
from fastsvm._runtime.memory import require_memory

_MAX_LEVERAGE_FEATURES = 3000
_MAX_HAT = 0.95  # a row that alone fixes a coefficient has no leave-one-out margin
_GROUP_SERIES = 7 / 8, 5 / 6, 3 / 4, 1 / 2  # (1 - x)^(-1/2) - 1 in Horner's form, innermost first


class RowTerms(NamedTuple):
    """Each row's decision value and derivatives at `point`, before its weight is applied."""

    point: Floats
    decision: Floats
    score: Floats  # minus the slope of the loss in the margin
    curvature: Floats
    left_out: Floats  # the score, had the point been fitted without the row or its group

    def summed(
        self, batch: Batch, rows: Rows, at: Expansion, decay: float, sums: Sequence[Floats]
    ) -> tuple[Floats, ...]:
        given = rows, batch.sign, batch.frequency, batch.importance, self
        return add_rows(*given, at.loss, 1 - at.sparsity, at.noise, decay, *sums)


class Leverage(NamedTuple):
    """The inverse Hessian on the intercept and the point's support, from which leverages come. A
    very large support is cut to its largest standardised coefficients."""

    support: Indices
    inverse: Floats

    @classmethod
    def of(cls, problem: Solvable, at: Expansion, hessian: Floats | None = None) -> Self:
        """`hessian` is the lower triangle on all the features, if that is at hand."""
        settings, scaling = problem.settings, problem.scaling
        strength = np.abs(at.point[:-1]) * scaling.scale[:-1]
        support = strength.nonzero()[0]
        if support.size > _MAX_LEVERAGE_FEATURES:
            support = np.sort(support[strength[support].argsort()[-_MAX_LEVERAGE_FEATURES:]])
        if hessian is None:
            block = problem.hessian(at.point, at.loss, support)
        else:
            block = principal_block(hessian, np.append(support, at.point.size - 1))
        diagonal = block.reshape(-1)[:: len(block) + 1]
        if scaling.fixed[-1]:
            diagonal[-1] = 1e100  # an intercept that cannot move
        diagonal[:-1] += settings.target_ridge * problem.moments.mass * scaling.scale[support] ** 2
        diagonal *= 1 + 1e-9  # duplicated features leave it singular
        diagonal += 1e-200
        inverse = dpotri(dpotrf(block.T, overwrite_a=True)[0], overwrite_c=True)[0].T
        symmetrise(inverse)
        return cls(support, inverse)

    def pull(self, batch: Batch, rows: Rows, score: Floats, curvature: Floats) -> Floats:
        """How far a row's own influence raises its fitted margin: l psi / (1 - l c), for leverage
        l, score psi and curvature c. With groups, it is the shift that gives the CR2 variance of
        Bell and McCaffrey (2002)."""
        rows = rows.take(self.support)
        if batch.group is None:
            leverage = batch.importance * rows.quadratic_forms(self.inverse)
            pull: Floats = leverage * score / (1 - np.minimum(leverage * curvature, _MAX_HAT))
            return pull
        codes, mass = batch.group_codes()
        purpose = f"The variance over {mass.size:,} groups"
        require_memory(16 * mass.size * len(self.inverse), purpose, "Use larger groups.")
        shift = np.zeros(score.size)
        for ratio in _GROUP_SERIES:
            force = ratio * batch.weight * (batch.sign * score + curvature * shift)
            shift = group_dots(
                rows, codes, self.inverse @ group_sums(rows, codes, mass.size, force)
            )
        return batch.sign * shift


def row_terms(
    batch: Batch, rows: Rows, at: Expansion, leverage: Leverage | None, lasting: bool = False
) -> RowTerms:
    """Each row's score, curvature and leave-one-out score. With no `leverage`, as when the point
    was fitted without these rows, the two scores are the same.

    A stream keeps `lasting` terms for use at later points. A row whose margin has a standard error
    above 1, as when a feature is huge, is unlikely to stay near the margin, so its curvature is
    reduced (docs/method.md, section 7).
    """
    decision, loss = rows.dot(at.point), at.loss
    score, curvature = loss.derivatives(batch.sign, decision)
    left_out = score
    if leverage:
        plain = (
            loss.unsharpened().derivatives(batch.sign, decision)[0] if loss.sharpening else score
        )
        without = decision - batch.sign * leverage.pull(batch, rows, plain, curvature)
        left_out = loss.derivatives(batch.sign, without)[0]
    if lasting and at.smoothing:
        curvature = spread(rows, curvature, loss.bandwidth, at.centre, at.error)
    return RowTerms(at.point, decision, score, curvature, left_out)
