"""The steps of debiasing that every method shares, and their result."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastsvm._core.arrays import Floats, Indices, Mask, Sparse
from fastsvm._core.homotopy import Outcome
from fastsvm._debiasing.onesided import OneSided
from fastsvm._debiasing.rank import Dependences
from fastsvm._debiasing.statistics import Statistics
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.tuning import Curve
from fastsvm._precision.columns import PrecisionColumns
from fastsvm._precision.covariance import Covariance
from fastsvm._precision.joint import Joint

TRUSTED = "ok", "one-sided"  # the statuses whose tests hold


class ZeroTest(NamedTuple):
    """What tests that each coefficient is zero."""

    z: Floats  # with the sign of the estimate
    variance: Floats  # of the estimate, were the coefficient zero
    df: Floats  # of the t distribution that z then follows
    thin: Mask | None = None  # levels with too few rows to count in a joint test
    share: float = 0.0  # of z that is the score test's
    factor: Floats | None = None  # of the score test's correlation


class Debiased(NamedTuple):
    """One entry for each feature asked, and a last one for the intercept."""

    estimate: Floats
    covariance: Covariance
    zero: ZeroTest
    status: NDArray[np.str_]
    estimated: Mask  # whether the covariance is known; if collinear, with some of the group at zero
    null: Floats  # rows of coefficients that change no decision value
    one_sided: OneSided
    delta: Floats
    curve: Curve | None
    joint: Joint | None = None  # if every feature was asked for, and the rows are enough

    @property
    def identified(self) -> Mask:
        return self.estimated & ~self.null.any(axis=0)


class Directions(NamedTuple):
    """Rows of an approximate inverse Hessian, for some features and then the intercept."""

    asked: Indices
    theta: Sparse  # a row for each, which is empty if none was solved
    solved: Indices  # places among those asked
    columns: PrecisionColumns  # how each of those came out
    curve: Curve | None  # of the cross-validation for delta
    precision: Floats  # the diagonal of the inverse

    @classmethod
    def of(
        cls,
        asked: Indices,
        rows: Sparse,
        solved: Indices,
        columns: PrecisionColumns,
        curve: Curve | None,
    ) -> Self:
        lengths = np.zeros(asked.size + 1, np.intp)
        lengths[solved + 1] = np.diff(rows.indptr)
        theta = csr_array((rows.data, rows.indices, lengths.cumsum()), (asked.size, rows.shape[1]))
        return cls(asked, theta, solved, columns, curve, theta[np.arange(asked.size), asked])

    def dilution(self, statistics: Statistics) -> tuple[Floats, Floats]:
        """Each feature's variance inflation factor, and how far that thins out its own rows.

        Others that nearly determine a continuous feature leave a little of it in every row. Of an
        indicator they leave all of it in a few rows, as when two columns seldom differ.
        """
        diagonal = (statistics.marginals.hessian + statistics.ridge)[self.asked]
        inflation = np.maximum(self.precision * diagonal, 1)
        return inflation, np.where(statistics.indicators[self.asked], inflation, 1)

    def own_rows(self, statistics: Statistics) -> Floats:
        """The rows near the margin that tell each feature from the others."""
        return statistics.marginals.near[self.asked] / self.dilution(statistics)[1]


def conclude(
    statistics: Statistics,
    dependences: Dependences,
    directions: Directions,
    estimate: Floats,
    covariance: Covariance,
) -> Debiased:
    """Wald tests, each estimate's status, and one-sided features' own kind of estimate."""
    asked, variance = directions.asked, covariance.diagonal
    own_rows = directions.own_rows(statistics)
    status, delta = _statuses(directions, variance, own_rows)
    status[statistics.scaling.fixed[asked]] = "constant"
    estimated = (variance > 0) & (delta < 1) & (own_rows.round() > 0) & (status != "collinear")
    null = dependences.null[:, asked]
    status[null.any(axis=0)] = "collinear"
    estimated |= np.isin(asked, dependences.dependent)

    one_sided = OneSided.among(asked[:-1], status[:-1] != "collinear", statistics)
    status[one_sided.place], estimated[one_sided.place] = "one-sided", False
    if one_sided.place.size:  # a bound at a level of one half: too large as often as too small
        estimate[one_sided.place] = one_sided.near_bound(0.0)
    df = np.full(asked.size, max(statistics.groups[0] - 1, 1) if statistics.groups[0] else np.inf)
    zero = ZeroTest(estimate / np.sqrt(np.where(variance > 0, variance, np.inf)), variance, df)
    given = status, estimated, null, one_sided, delta, directions.curve
    return Debiased(estimate, covariance, zero, *given)


def _statuses(
    directions: Directions, variance: Floats, own_rows: Floats
) -> tuple[NDArray[np.str_], Floats]:
    """Also the delta that each feature reached. A duplicate is infeasible at exactly one half."""
    solved, columns = directions.solved, directions.columns
    status, delta = np.full(variance.size, "rare", dtype="U9"), np.ones(variance.size)
    duplicated = (columns.outcome == Outcome.INFEASIBLE) & (abs(columns.delta - 0.5) < 1e-6)
    cases = duplicated, columns.failed | (variance[solved] <= 0), own_rows[solved] < CONSTANTS.few
    status[solved] = np.select(cases, ["collinear", "unreached", "rare"], "ok")
    delta[solved] = columns.delta
    return status, delta
