"""The debiasing step, shared by offline, streaming and distributed fits."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from fastsvm._core.arrays import Floats, Indices, Mask, Sparse
from fastsvm._core.homotopy import Outcome
from fastsvm._core.interrupt import checkpoint
from fastsvm._debiasing.covariance import Covariance
from fastsvm._debiasing.delta import cross_validate_delta, rule_delta, rule_support
from fastsvm._debiasing.expansion import strong_features
from fastsvm._debiasing.gram import StandardisedGram, scale_rows, sparse_rows
from fastsvm._debiasing.precision import Columns, solve_gram
from fastsvm._debiasing.rank import Basis, collinear, intercept_target
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.design import export
from fastsvm._fitting.tuning import Curve
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers

Delta: TypeAlias = float | Literal["auto", "cv"]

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

    def stderr(self) -> Floats:
        return np.where(self.identified, np.sqrt(self.covariance.diagonal()), np.inf)


def debias(statistics: Statistics, features: Indices, delta: Delta, workers: Workers) -> Debiased:
    """Take one Newton step from the expansion point, with CLIME for the inverse Hessian."""
    last = statistics.scaling.origin.size
    asked = np.append(features, last)
    size = statistics.variance.sandwich_size(asked.size)
    require_memory(
        size, f"Inference on {features.size:,} features", "Ask for fewer with features=."
    )
    hessian, near = statistics.standardised(statistics.hessian), statistics.rows_near_margin()

    status = _screen(statistics, hessian, near, asked)
    # Only the published method has a CLIME column for the intercept at the origin of X.
    solved = np.flatnonzero((status == "ok") & ((asked < last) | (not statistics.corrected)))
    goal, curve, limit = _choose_delta(statistics, delta, near, asked[solved], workers)
    columns = solve_gram(hessian, workers, limit)(asked[solved], goal[asked[solved]])
    reached = np.ones(asked.size)
    reached[solved], status[solved] = columns.delta, _outcomes(columns)
    theta, influence = _directions(columns, asked[solved], statistics, hessian)
    if statistics.corrected and status[-1] == "ok":
        row, reached[-1] = _intercept_row(statistics, hessian, goal[last], near[last])
        theta, influence = vstack([theta, row], "csr"), vstack([influence, row], "csr")
        solved = np.append(solved, features.size)
        status[-1] = "ok" if reached[-1] <= 2 * goal[last] else "unreached"

    estimate = export(statistics.at.point, statistics.scaling.origin)[asked]
    estimate[solved] -= hessian.restore(theta) @ statistics.gradient
    covariance = statistics.variance.sandwich(_spread(hessian.restore(influence), solved, asked))
    identified = (covariance.diagonal() > 0) & (status != "collinear") & (reached < 1)
    status[(status == "ok") & ~identified] = "unreached"
    status[(status == "ok") & (near[asked] < _RARE)] = "rare"
    # What one Newton step leaves undone is proportional to the coefficient.
    allowance = np.minimum(
        _ALLOWANCE * statistics.load / np.maximum(near[asked], 1), _MAX_ALLOWANCE
    )
    covariance = covariance._replace(extra=allowance * estimate**2)
    return Debiased(estimate, covariance, status, identified, reached, curve)


def _screen(
    statistics: Statistics, hessian: StandardisedGram, near: Floats, asked: Indices
) -> NDArray[np.str_]:
    """The statuses that are known before any column is solved."""
    status = np.full(asked.size, "ok", dtype="U9")
    status[collinear(statistics, near[-1])[asked]] = "collinear"
    status[hessian.gain[asked] == 0] = "rare"
    status[statistics.scaling.fixed[asked]] = "constant"
    return status


def _choose_delta(
    statistics: Statistics, delta: Delta, near: Floats, targets: Indices, workers: Workers
) -> tuple[Floats, Curve | None, int | None]:
    """A delta for every column, the curve that chose it, and a limit on a column's nonzeros."""
    goal, curve, limit = rule_delta(near), None, None
    if not isinstance(delta, str):
        goal[:] = delta
    elif delta == "auto" and statistics.corrected:
        limit = rule_support(near, statistics.hessian.formed)
    elif (curve := cross_validate_delta(statistics, targets, workers)) is not None:
        goal[:] = curve.best()
    return goal, curve, limit


def _outcomes(columns: Columns) -> NDArray[np.str_]:
    """A duplicate shows as infeasibility at exactly one half."""
    failed = np.isin(columns.outcome, [Outcome.INFEASIBLE, Outcome.STOPPED])
    duplicated = (columns.outcome == Outcome.INFEASIBLE) & (abs(columns.delta - 0.5) < 1e-6)
    return np.select([duplicated, failed], ["collinear", "unreached"], "ok")


def _directions(
    columns: Columns, targets: Indices, statistics: Statistics, hessian: StandardisedGram
) -> tuple[Sparse, Sparse]:
    """What multiplies the gradient in each estimate, and in its error."""
    theta = scale_rows(columns.theta, hessian.gain[targets])
    if not statistics.corrected:
        return theta, theta
    # The target's own constraint is tight, so (H theta)_j is 1 - delta. Make it 1.
    theta = scale_rows(theta, 1 / np.maximum(1 - columns.delta, 1e-12))
    return theta, theta + _passed_on(theta, targets, statistics, hessian)


def _spread(rows: Sparse, solved: Indices, asked: Indices) -> Sparse:
    """A row for every feature asked, empty where none was solved."""
    places = solved, np.arange(solved.size)
    return csr_array(csr_array((np.ones(solved.size), places), (asked.size, solved.size)) @ rows)


def _passed_on(
    theta: Sparse, targets: Indices, statistics: Statistics, hessian: StandardisedGram
) -> Sparse:
    """How the gradient's noise also reaches an estimate through the expansion point.

    The estimate keeps (e_j - H theta)' times the point's error, and on its strong features that
    error is the inverse Hessian times the noise.
    """
    strong = strong_features(statistics.at, statistics.scaling, statistics.moments)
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
    statistics: Statistics, hessian: StandardisedGram, delta: float, near_margin: float
) -> tuple[Sparse, float]:
    """The intercept's row of the inverse Hessian, and the delta that it reaches.

    Away from the features' mean the intercept involves every coefficient, so its row is not sparse.
    It is solved for directly, on the support and the features that matter most to it.
    """
    target = intercept_target(hessian, statistics.scaling)
    length = np.linalg.norm(target)
    priority = np.abs(target) / length + ((statistics.at.point != 0) & (hessian.gain > 0))
    priority[-1] = np.inf
    count = min(np.sum(priority > delta), near_margin / 2 + 1, _MAX_INTERCEPT_FEATURES)
    basis = Basis(hessian, np.argsort(-priority, kind="stable")[: int(count)])
    values = basis.solve(target[basis.index])
    reached = np.abs(hessian.product(basis.index, values) - target).max() / length
    row = csr_array((values, basis.index, [0, values.size]), shape=(1, target.size))
    return row, float(reached)
