"""What an interval method must provide."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from fastsvm._core.arrays import Floats
from fastsvm._debiasing.debias import Debiased
from fastsvm._debiasing.delta import Request
from fastsvm._debiasing.expansion import Expanded, Expansion
from fastsvm._debiasing.rank import Dependences
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums
from fastsvm._debiasing.target import Target
from fastsvm._debiasing.terms import Leverage
from fastsvm._fitting.design import Classes
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.problem import Problem, Solvable
from fastsvm._runtime.threads import Workers

# Fits a stream's `coef_`. Its optional arguments are the expansion and whether that converged.
Refit: TypeAlias = Callable[..., Fit]
# The fit, the expansion from now on, and the expansion and leverage that summarise the batch.
Renewal: TypeAlias = tuple[Fit, Expansion, Expansion, Leverage | None]


class Method(Protocol):
    targets: tuple[str, ...]
    screens_outliers: bool
    tunes_each_batch: bool  # whether a stream's alpha="auto" means cross-validation
    keeps_point: bool  # whether a stream's expansion point stays while few rows pass

    def expand(
        self, problem: Solvable, fit: Fit, target: Target | None, workers: Workers
    ) -> Expanded:
        """Choose the point at which the loss is expanded, and the target unless it is given."""

    def leverage(
        self, problem: Solvable, at: Expansion, hessian: Floats | None = None
    ) -> Leverage | None:
        """For leave-one-out scores in the variance; None to take the scores as they are."""

    def debias(
        self, statistics: Statistics, dependences: Dependences, request: Request
    ) -> Debiased:
        """Estimate the coefficients, with their variances and tests."""

    def needs_rows(self, expanded: Expanded) -> bool:
        """Whether these rows are so few that `debias` makes use of more than their sums."""

    def kept_folds(self, folds: int) -> int:
        """How many held-out Hessians a stream keeps, to cross-validate delta."""

    def past_slope(self, sums: Sums, fit: Fit) -> Floats:
        """The linear term of the quadratic that stands for a stream's past."""

    def warm_up(
        self, problem: Problem, target: Target | None, examined: int, refit: Refit
    ) -> tuple[Fit, Expanded | None, int]:
        """Fit a stream's first rows, and expand them if they need be kept no longer. Takes and
        returns the number of rows at the last attempt."""

    def renew(
        self,
        problem: Problem,
        classes: Classes,
        at: Expansion,
        unseen: float,
        mass: float,
        refit: Refit,
    ) -> Renewal:
        """Update the fit and the expansion for a batch of total weight `mass`. `unseen` is the
        share of all rows that the expansion point has not yet been fitted to."""
