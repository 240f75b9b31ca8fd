"""The middle of the sandwich: the sum of the outer products of independent units' gradients."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from fastsvm._core.arrays import Floats, Matrix
from fastsvm._core.cells import group_squares
from fastsvm._core.rows import Rows
from fastsvm._debiasing.terms import RowTerms
from fastsvm._fitting.design import Batch, as_rows, shifted
from fastsvm._fitting.problem import Solvable
from fastsvm._precision.gram import OnDemand


class Ridge(NamedTuple):
    """The target's ridge, as a term in each row's gradient: pull * (x - mean)^2. The ridge is
    scaled by the features' sample variances, so it adds to the gradient's variance."""

    pull: Floats
    mean: Floats  # measured from the origin

    @classmethod
    def of(cls, problem: Solvable, point: Floats) -> Self | None:
        if not (ridge := problem.settings.target_ridge):
            return None
        return cls(ridge * point[:-1], problem.moments.mean - problem.scaling.origin)


def gradient_variance(
    batch: Batch, rows: Rows, terms: RowTerms, origin: Floats, ridge: Ridge | None
) -> OnDemand:
    """The sandwich's middle, at leave-one-out scores. It is a weighted Gram matrix of X, unless
    there is a ridge or there are groups; it is then the Gram matrix of the units' gradients."""
    square = batch.weight * batch.importance
    if ridge is None and batch.group is None:
        return OnDemand(batch.X, origin, rows, square * terms.left_out**2)
    ridge = ridge or Ridge(0 * origin, 0 * origin)
    units = _gradients(shifted(batch.X, origin), -batch.sign * terms.left_out, *ridge)
    if batch.group is not None:
        codes, mass = batch.group_codes()
        share = batch.weight / np.maximum(mass, 1e-300)[codes]
        layout = codes, np.arange(codes.size + 1)
        units, square = sparse.csc_array((share, *layout), (mass.size, codes.size)) @ units, mass**2
        units = units if isinstance(units, np.ndarray) else units.tocsc().sorted_indices()
    return OnDemand(units, None, as_rows(units), square, np.append(ridge.pull * ridge.mean**2, 0))


def count_groups(batch: Batch, rows: Rows, curvature: Floats, centre: Floats) -> Floats:
    """The number of groups, the sum of their squared weights, and for each diagonal entry of the
    centred Hessian, the sum of the groups' squared contributions. All zero without groups."""
    if batch.group is None:
        return np.zeros(2 + centre.size)
    codes, mass = batch.group_codes()
    squares = group_squares(rows, codes, mass.size, batch.weight * curvature, centre)
    return np.concatenate([[np.count_nonzero(mass), mass @ mass], squares])


def _gradients(X: Matrix, slope: Floats, pull: Floats, mean: Floats) -> Matrix:
    """Each row's gradient, less the constant pull * mean^2. Leaving that out keeps it as sparse as
    X, since (x - mean)^2 = x (x - 2 mean) + mean^2."""
    if isinstance(X, np.ndarray):
        return np.column_stack([X * (slope[:, None] + pull * (X - 2 * mean)), slope])
    column = np.arange(X.shape[1]).repeat(np.diff(X.indptr))
    data = X.data * (slope[X.indices] + pull[column] * (X.data - 2 * mean[column]))
    parts = sparse.csc_array((data, X.indices, X.indptr), X.shape), sparse.csc_array(slope[:, None])
    return sparse.hstack(parts, format="csc")
