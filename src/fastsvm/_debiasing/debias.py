"""The debiasing step, shared by offline, streaming and distributed fits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from scipy.special import ndtr, ndtri, ndtri_exp, stdtr, stdtrit

from fastsvm._core.arrays import Floats, Indices, Mask, Sparse
from fastsvm._core.homotopy import Outcome
from fastsvm._debiasing.allowances import RARE, OwnRows, with_allowances
from fastsvm._debiasing.bias import Bias
from fastsvm._debiasing.covariance import Covariance
from fastsvm._debiasing.delta import Delta, choose_delta
from fastsvm._debiasing.gram import StandardisedGram, compress, scale_rows
from fastsvm._debiasing.onesided import OneSided
from fastsvm._debiasing.precision import Columns, precision_columns
from fastsvm._debiasing.rank import Basis, Dependences, intercept_target
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.design import export
from fastsvm._fitting.tuning import Curve
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers

_MAX_INTERCEPT_FEATURES = 2000


class Debiased(NamedTuple):
    """One entry for each feature asked, and a last one for the intercept."""

    estimate: Floats
    covariance: Covariance
    status: NDArray[np.str_]
    estimated: Mask  # whether the covariance is known; if collinear, with some of the group at zero
    null: Floats  # rows of coefficients that change no decision value
    one_sided: OneSided
    delta: Floats
    curve: Curve | None
    df: float = np.inf  # of the t distribution that a standardised error follows

    @property
    def identified(self) -> Mask:
        return self.estimated & ~self.null.any(axis=0)

    def stderr(self) -> Floats:
        return np.where(self.identified, np.sqrt(self.covariance.diagonal), np.inf)

    def z(self) -> Floats:
        """Standard normal values as unlikely as each estimate, were its coefficient zero."""
        z = np.abs(self.estimate) / self.stderr()
        if self.df < np.inf:
            z = -ndtri(np.maximum(stdtr(self.df, -z), 1e-300))
        z[self.one_sided.place] = np.maximum(-ndtri_exp(self.one_sided.log_pvalue()), 0)
        return z

    def bounds(self, multiple: float) -> tuple[Floats, Floats]:
        radius = self.radius(multiple) * self.stderr()
        lower, upper = self.estimate - radius, self.estimate + radius
        if (place := self.one_sided.place).size:
            near, rises = self.one_sided.near_bound(multiple), self.one_sided.side > 0
            lower[place[rises]], upper[place[~rises]] = near[rises], near[~rises]
        return lower, upper

    def scaled(self, by: Floats) -> "Debiased":
        """For features divided by these numbers."""
        sided = self.one_sided
        return self._replace(
            estimate=self.estimate * by,
            covariance=self.covariance.scaled(by),
            null=self.null * by,
            one_sided=sided._replace(distance=sided.distance / by[sided.place]),
        )

    def radius(self, multiple: float) -> float:
        """In standard errors, of an interval as sure as a normal one of this radius."""
        return multiple if self.df == np.inf else float(-stdtrit(self.df, ndtr(-multiple)))


def debias(
    statistics: Statistics, features: Indices, delta: Delta, exact: bool, workers: Workers
) -> tuple[Debiased, list[Indices]]:
    """Take one Newton step from the expansion point, with an approximate inverse Hessian whose
    columns meet CLIME's constraint. With `exact` they solve its linear programme.

    Also returns the groups of features, asked or not, that determine one another.
    """
    scaling, corrected = statistics.scaling, statistics.settings.corrected
    last = scaling.origin.size
    asked = np.append(features, last)
    size = statistics.variance.sandwich_size(asked.size)
    require_memory(
        size, f"Inference on {features.size:,} features", "Ask for fewer with features=."
    )

    hessian = statistics.standardised(statistics.hessian)
    with workers.steps(1, "rank") as step:
        dependences = Dependences.of(statistics, hessian)
        step()
    live, hessian = hessian.gain[asked] > 0, hessian.without(dependences.dependent)
    # Only the published method has a CLIME column for the intercept at the origin of X.
    solved = np.flatnonzero((hessian.gain[asked] > 0) & ((asked < last) | (not corrected)))
    targets = asked[solved]

    goal, curve, budget = choose_delta(statistics, delta, targets, dependences, exact, workers)
    solve = precision_columns(hessian, workers, budget, exact, dependences.basis)
    columns = solve(targets, goal[targets])
    theta = _directions(columns, targets, statistics, hessian)
    if corrected and live[-1]:
        row = _intercept_row(statistics, hessian, dependences.basis, goal[last])
        columns, solved = Columns.join([columns, row]), np.append(solved, features.size)
        theta = vstack([theta, row.theta], "csr")

    estimate = dependences.reduce(export(statistics.at.point, scaling.origin))[asked]
    theta = _spread(hessian.restore(theta), solved, asked)
    bias = Bias.of(statistics, hessian)
    estimate -= theta @ (statistics.gradient + statistics.ridge * statistics.at.point + bias.slope)
    theta *= bias.shrinkage
    covariance = statistics.variance.sandwich(theta, workers)
    own = OwnRows.of(statistics, asked, theta[np.arange(asked.size), asked])

    status, reached = _statuses(statistics, asked, solved, columns, covariance, own)
    estimated = (
        (covariance.diagonal > 0) & (reached < 1) & (own.number >= 0.5) & (status != "collinear")
    )
    null = dependences.null[:, asked]
    status[null.any(axis=0)] = "collinear"
    estimated |= np.isin(asked, dependences.dependent)
    one_sided = _one_sided(statistics, features, status)
    status[one_sided.place], estimated[one_sided.place] = "one-sided", False
    if corrected:
        covariance = with_allowances(covariance, estimate, asked, own, statistics)
    df = max(statistics.groups[0] - 1, 1) if statistics.groups[0] else np.inf
    if one_sided.place.size:  # a bound at a level of one half: too large as often as too small
        estimate[one_sided.place] = one_sided.near_bound(0.0)
    debiased = Debiased(
        estimate, covariance, status, estimated, null, one_sided, reached, curve, df
    )
    return debiased, dependences.groups()


def _directions(
    columns: Columns, targets: Indices, statistics: Statistics, hessian: StandardisedGram
) -> Sparse:
    """What multiplies the gradient in each estimate."""
    theta = scale_rows(columns.theta, hessian.gain[targets])
    if statistics.settings.corrected and columns.delta.any():
        # The target's own constraint is tight, so (H theta)_j is 1 - delta. Make it 1.
        return scale_rows(theta, 1 / np.maximum(1 - columns.delta, 1e-12))
    return theta


def _intercept_row(
    statistics: Statistics, hessian: StandardisedGram, basis: Basis | None, delta: float
) -> Columns:
    """The intercept's row of the inverse Hessian.

    Away from the features' mean the intercept involves every coefficient, so its row is not sparse.
    It is solved for directly, on the support and the features that matter most to it.
    """
    target = intercept_target(hessian, statistics.scaling)
    length = np.linalg.norm(target)
    if delta or basis is None:
        priority = np.abs(target) / length + ((statistics.at.point != 0) & (hessian.gain > 0))
        priority[-1] = np.inf
        most = min(statistics.marginals.near[-1] / 2 + 1, _MAX_INTERCEPT_FEATURES)
        count = min(np.sum(priority > delta), int(most))
        basis = Basis(hessian, np.argsort(-priority, kind="stable")[:count])
    row = compress(basis.solve(target[basis.index])[None], basis.index, target.size)
    reached = np.abs(hessian.times(row) - target).max() / length
    outcome = Outcome.REACHED if reached <= 2 * delta + 1e-6 else Outcome.STOPPED
    return Columns(row, np.array([reached]), np.array([outcome]))


def _spread(rows: Sparse, solved: Indices, asked: Indices) -> Sparse:
    """A row for every feature asked, empty where none was solved."""
    lengths = np.zeros(asked.size + 1, np.intp)
    lengths[solved + 1] = np.diff(rows.indptr)
    return csr_array((rows.data, rows.indices, lengths.cumsum()), (asked.size, rows.shape[1]))


def _statuses(
    statistics: Statistics,
    asked: Indices,
    solved: Indices,
    columns: Columns,
    covariance: Covariance,
    own: OwnRows,
) -> tuple[NDArray[np.str_], Floats]:
    """Also the delta that each feature reached. A duplicate is infeasible at exactly one half."""
    status, reached = np.full(asked.size, "rare", dtype="U9"), np.ones(asked.size)
    failed = np.isin(columns.outcome, [Outcome.INFEASIBLE, Outcome.STOPPED])
    failed |= (columns.delta >= 1) | (covariance.diagonal[solved] <= 0)
    duplicated = (columns.outcome == Outcome.INFEASIBLE) & (abs(columns.delta - 0.5) < 1e-6)
    rare = own.number[solved] < RARE + 1
    status[solved] = np.select([duplicated, failed, rare], ["collinear", "unreached", "rare"], "ok")
    status[statistics.scaling.fixed[asked]], reached[solved] = "constant", columns.delta
    return status, reached


def _one_sided(statistics: Statistics, features: Indices, status: NDArray[np.str_]) -> OneSided:
    """A ridge gives every coefficient a finite target."""
    if statistics.settings.target_ridge:
        return OneSided.none()
    at, eligible = statistics.at, np.flatnonzero(status[:-1] != "collinear")
    arguments = statistics.classes, statistics.scaling, statistics.offsets, at.bandwidth
    found = OneSided.among(features[eligible], *arguments)
    count = found.rows
    if statistics.groups[0]:  # at worst, the rows of a group are all alike
        share = min(statistics.moments.square_mass / statistics.groups[1], 1)
        count = np.maximum(share * count, np.minimum(count, 1))
    return found._replace(place=eligible[found.place], rows=count)
