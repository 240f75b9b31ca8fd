"""The debiasing step, shared by offline, streaming and distributed fits."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from fastsvm._core.homotopy import Outcome
from fastsvm._core.interrupt import checkpoint
from fastsvm._stats.arrays import Floats, Indices, Mask, Sparse
from fastsvm._stats.covariance import Covariance
from fastsvm._stats.delta import cross_validate_delta, rule_delta, rule_support
from fastsvm._stats.design import export
from fastsvm._stats.evidence import Evidence
from fastsvm._stats.expansion import strong_features
from fastsvm._stats.gram import Recast, scale_rows, sparse_rows
from fastsvm._stats.memory import require_memory
from fastsvm._stats.precision import solve_gram
from fastsvm._stats.rank import Basis, collinear, intercept_target
from fastsvm._stats.threads import Workers
from fastsvm._stats.tuning import Curve

_ALLOWANCE, _MAX_ALLOWANCE = 14.0, 0.1  # on squared relative errors
_RARE = 3.0  # rows near the margin
_MAX_INTERCEPT_FEATURES = 2000


class Debiased(NamedTuple):
    """One entry for each feature asked, and a last one for the intercept."""

    estimate: Floats
    covariance: Covariance
    status: NDArray[np.str_]
    identified: Mask
    delta: Floats
    curve: Curve | None


def debias(
    evidence: Evidence, features: Indices, delta: float | Literal["auto", "cv"], workers: Workers
) -> Debiased:
    """Take one Newton step from the expansion point, with CLIME for the inverse Hessian."""
    frame, last = evidence.frame, evidence.frame.origin.size
    asked = np.append(features, last)
    size = evidence.variance.sandwich_size(asked.size)
    require_memory(
        size, f"Inference on {features.size:,} features", "Ask for fewer with features=."
    )
    hessian = evidence.recast(evidence.hessian)
    near = evidence.rows_near_margin()

    status = np.full(asked.size, "ok", dtype="U9")
    status[collinear(evidence, near[last])[asked]] = "collinear"
    status[hessian.gain[asked] == 0] = "rare"
    status[frame.fixed[asked]] = "constant"
    # Only the published method has a CLIME column for the intercept at the origin of X.
    solved = np.flatnonzero((status == "ok") & ((asked < last) | (not evidence.corrected)))
    targets = asked[solved]

    goal, curve, limit = rule_delta(near), None, None
    if not isinstance(delta, str):
        goal[:] = delta
    elif delta == "auto" and evidence.corrected:
        limit = rule_support(near, hessian.formed)
    elif (curve := cross_validate_delta(evidence, targets, workers)) is not None:
        goal[:] = curve.best()
    columns = solve_gram(hessian, workers, limit)(targets, goal[targets])
    reached = np.ones(asked.size)
    reached[solved] = columns.delta
    status[solved[np.isin(columns.outcome, [Outcome.INFEASIBLE, Outcome.STOPPED])]] = "unreached"
    duplicated = (columns.outcome == Outcome.INFEASIBLE) & (abs(columns.delta - 0.5) < 1e-6)
    status[solved[duplicated]] = "collinear"

    theta = influence = scale_rows(columns.theta, hessian.gain[targets])
    if evidence.corrected:
        # The target's own constraint is tight, so (H theta)_j is 1 - delta. Make it 1.
        theta = scale_rows(theta, 1 / np.maximum(1 - columns.delta, 1e-12))
        influence = theta + _passed_on(theta, targets, evidence, hessian)
        if status[-1] == "ok":
            row, reached[-1] = _intercept_row(evidence, hessian, goal[last], near[last])
            theta, influence = vstack([theta, row], "csr"), vstack([influence, row], "csr")
            solved = np.append(solved, features.size)
            status[-1] = "ok" if reached[-1] <= 2 * goal[last] else "unreached"

    estimate = export(evidence.at.point, frame.origin)[asked]
    estimate[solved] -= hessian.restore(theta) @ evidence.gradient
    spread = csr_array(
        (np.ones(solved.size), (solved, np.arange(solved.size))), shape=(asked.size, solved.size)
    )
    covariance = evidence.variance.sandwich(csr_array(spread @ hessian.restore(influence)))
    identified = (covariance.diagonal() > 0) & (status != "collinear") & (reached < 1)
    status[(status == "ok") & ~identified] = "unreached"
    status[(status == "ok") & (near[asked] < _RARE)] = "rare"
    # What one Newton step leaves undone is proportional to the coefficient.
    allowance = np.minimum(_ALLOWANCE * evidence.load / np.maximum(near[asked], 1), _MAX_ALLOWANCE)
    covariance = covariance._replace(extra=allowance * estimate**2)
    return Debiased(estimate, covariance, status, identified, reached, curve)


def _passed_on(theta: Sparse, targets: Indices, evidence: Evidence, hessian: Recast) -> Sparse:
    """How the gradient's noise also reaches an estimate through the expansion point.

    The estimate keeps (e_j - H theta)' times the point's error, and on its strong features that
    error is the inverse Hessian times the noise.
    """
    strong = strong_features(evidence.at, evidence.frame, evidence.moments)
    basis = Basis(hessian, strong[hessian.gain[strong] > 0])
    count, width = targets.size, basis.index.size
    if count * width == 0:
        return csr_array(theta.shape)
    residual = (targets[:, None] == basis.index) * hessian.gain[basis.index]
    for row, (index, values) in zip(residual, sparse_rows(theta), strict=True):
        checkpoint()
        row -= hessian.product(index, values)[basis.index]
    layout = np.tile(basis.index, count), width * np.arange(count + 1)
    return csr_array((basis.solve(residual.T).T.ravel(), *layout), shape=theta.shape)


def _intercept_row(
    evidence: Evidence, hessian: Recast, delta: float, near_margin: float
) -> tuple[Sparse, float]:
    """The intercept's row of the inverse Hessian, and the delta that it reaches.

    Away from the features' mean the intercept involves every coefficient, so its row is not sparse.
    It is solved for directly, on the support and the features that matter most to it.
    """
    target = intercept_target(hessian, evidence.frame)
    length = np.linalg.norm(target)
    priority = np.abs(target) / length + ((evidence.at.point != 0) & (hessian.gain > 0))
    priority[-1] = np.inf
    count = min(np.sum(priority > delta), near_margin / 2 + 1, _MAX_INTERCEPT_FEATURES)
    basis = Basis(hessian, np.argsort(-priority, kind="stable")[: int(count)])
    values = basis.solve(target[basis.index])
    reached = np.abs(hessian.product(basis.index, values) - target).max() / length
    row = csr_array((values, basis.index, [0, values.size]), shape=(1, target.size))
    return row, float(reached)
