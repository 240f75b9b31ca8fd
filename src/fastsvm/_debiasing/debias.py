"""The steps of debiasing that every method takes, and their result."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri, ndtri_exp, stdtr, stdtrit

from fastsvm._core.arrays import Floats, Indices, Mask, Sparse
from fastsvm._core.homotopy import Outcome
from fastsvm._debiasing.allowances import RARE, OwnRows
from fastsvm._debiasing.covariance import Covariance
from fastsvm._debiasing.onesided import OneSided
from fastsvm._debiasing.precision import Columns
from fastsvm._debiasing.rank import Dependences
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.tuning import Curve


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


class Directions(NamedTuple):
    """Rows of an approximate inverse Hessian, for some features and then the intercept."""

    asked: Indices
    theta: Sparse  # a row for each, which is empty if none was solved
    solved: Indices  # places among those asked
    columns: Columns  # how each of those came out
    curve: Curve | None  # of the cross-validation for delta

    @classmethod
    def of(
        cls, asked: Indices, theta: Sparse, solved: Indices, columns: Columns, curve: Curve | None
    ) -> "Directions":
        """From the rows that were solved."""
        return cls(asked, _spread(theta, solved, asked), solved, columns, curve)

    def diagonal(self) -> Floats:
        return self.theta[np.arange(self.asked.size), self.asked]  # type: ignore[no-any-return]


def conclude(
    statistics: Statistics,
    dependences: Dependences,
    directions: Directions,
    estimate: Floats,
    covariance: Covariance,
) -> Debiased:
    """Give each estimate its status, and one-sided features their own kind of estimate."""
    asked, _, solved, columns, curve = directions
    own = OwnRows.of(statistics, asked, directions.diagonal())
    status, reached = _statuses(statistics, asked, solved, columns, covariance, own)
    estimated = (
        (covariance.diagonal > 0) & (reached < 1) & (own.number >= 0.5) & (status != "collinear")
    )
    null = dependences.null[:, asked]
    status[null.any(axis=0)] = "collinear"
    estimated |= np.isin(asked, dependences.dependent)
    one_sided = _one_sided(statistics, asked[:-1], status)
    status[one_sided.place], estimated[one_sided.place] = "one-sided", False
    df = max(statistics.groups[0] - 1, 1) if statistics.groups[0] else np.inf
    if one_sided.place.size:  # a bound at a level of one half: too large as often as too small
        estimate = estimate.copy()
        estimate[one_sided.place] = one_sided.near_bound(0.0)
    return Debiased(estimate, covariance, status, estimated, null, one_sided, reached, curve, df)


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
    arguments = statistics.classes, statistics.scaling, statistics.offsets, at.loss.bandwidth
    found = OneSided.among(features[eligible], *arguments)
    count = found.rows
    if statistics.groups[0]:  # at worst, the rows of a group are all alike
        share = min(statistics.moments.square_mass / statistics.groups[1], 1)
        count = np.maximum(share * count, np.minimum(count, 1))
    return found._replace(place=eligible[found.place], rows=count)
