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
    """The test that each coefficient is zero (docs/method.md, section 5)."""

    z: Floats  # with the sign of the estimate
    variance: Floats  # V_0: the estimate's variance if the coefficient is zero
    df: Floats  # of the t distribution that z then follows
    thin: Mask | None = None  # levels with too few rows to count in a joint test
    share: float = 0.0  # the score test's weight in z; the Wald statistic has the rest
    factor: Floats | None = None  # F, where F F' is the score statistics' correlation


class Debiased(NamedTuple):
    """One entry for each feature asked, and a last one for the intercept."""

    estimate: Floats
    covariance: Covariance
    zero: ZeroTest
    status: NDArray[np.str_]
    estimated: Mask  # whether the variance is known; if collinear, with dependent columns at zero
    null: Floats  # a basis of the design's null space, one vector a row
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
    theta: Sparse  # a row for each of those asked, empty if it was not solved
    solved: Indices  # positions in `asked` of the rows that were solved
    columns: PrecisionColumns  # the solver's result for each of those rows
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
        """Each feature's variance inflation factor f, and the divisor of its effective rows: f for
        an indicator, and otherwise 1 (docs/method.md, section 4).

        Regressed on the other features, a continuous feature has a small residual in every row. An
        indicator has its whole residual in a few rows, as when two columns seldom differ.
        """
        diagonal = (statistics.marginals.hessian + statistics.ridge)[self.asked]
        inflation = np.maximum(self.precision * diagonal, 1)
        return inflation, np.where(statistics.indicators[self.asked], inflation, 1)

    def own_rows(self, statistics: Statistics) -> Floats:
        """The effective rows behind each coefficient: m_j, or m_j / f for an indicator."""
        return statistics.marginals.near[self.asked] / self.dilution(statistics)[1]


def conclude(
    statistics: Statistics,
    dependences: Dependences,
    directions: Directions,
    estimate: Floats,
    covariance: Covariance,
) -> Debiased:
    """Assemble the result: Wald tests, statuses, and the estimates of one-sided features."""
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
    if one_sided.place.size:  # the 50% confidence bound, a median-unbiased estimate
        estimate[one_sided.place] = one_sided.near_bound(0.0)
    df = np.full(asked.size, max(statistics.groups[0] - 1, 1) if statistics.groups[0] else np.inf)
    zero = ZeroTest(estimate / np.sqrt(np.where(variance > 0, variance, np.inf)), variance, df)
    given = status, estimated, null, one_sided, delta, directions.curve
    return Debiased(estimate, covariance, zero, *given)


def _statuses(
    directions: Directions, variance: Floats, own_rows: Floats
) -> tuple[NDArray[np.str_], Floats]:
    """Each feature's status, and the delta that it reached. CLIME becomes infeasible at a delta of
    exactly one half for a duplicated column, which is therefore marked collinear."""
    solved, columns = directions.solved, directions.columns
    status, delta = np.full(variance.size, "rare", dtype="U9"), np.ones(variance.size)
    duplicated = (columns.outcome == Outcome.INFEASIBLE) & (abs(columns.delta - 0.5) < 1e-6)
    cases = duplicated, columns.failed, variance[solved] <= 0, own_rows[solved] < CONSTANTS.few
    status[solved] = np.select(cases, ["collinear", "unreached", "separated", "rare"], "ok")
    delta[solved] = columns.delta
    return status, delta
