"""How a batch is taken in, during a stream's warm-up and after it."""

from typing import NamedTuple

from fastsvm._core.arrays import Floats
from fastsvm._core.terms import brace
from fastsvm._core.update import GramUpdate
from fastsvm._debiasing.expansion import Expansion
from fastsvm._fitting.design import Batch
from fastsvm._fitting.fit import Fit, default_alpha, fit_penalised
from fastsvm._fitting.folds import Fold, deal_in_order, usable_folds
from fastsvm._fitting.penalty import Penalty
from fastsvm._fitting.problem import Problem, Settings
from fastsvm._runtime.threads import Workers


class Plan(NamedTuple):
    settings: Settings
    folds: int
    forgetting: float
    workers: Workers
    pending: list[GramUpdate]  # changes to the matrices, for the caller to commit

    def decay(self, batch: Batch) -> float:
        """The factor by which this batch discounts earlier rows: forgetting ^ (its row count)."""
        return self.forgetting ** float(batch.frequency.sum()) if self.forgetting < 1 else 1.0

    def refit(
        self, problem: Problem, start: Floats, at: Expansion | None = None, converged: bool = True
    ) -> Fit:
        """The penalised fit behind `coef_`. `converged` is whether the expansion's search did; if
        not, the fit is marked unconverged too."""
        if at is None or not at.smoothing:
            alpha = default_alpha(problem)
        else:
            alpha = default_alpha(problem, at.square_score)
            problem = _braced(problem, at, alpha)
        tuned = problem.settings.cross_validate and problem.rows.n_rows >= self.folds
        folds = len(problem.folds()) if tuned else 0
        fit = fit_penalised(problem, start, alpha, folds, self.workers)[0].fit
        return fit if converged else fit._replace(converged=False)


def batch_folds(batch: Batch, count: int) -> list[Fold]:
    return list(usable_folds(batch, deal_in_order(batch, count)).values())


def _braced(problem: Problem, at: Expansion, alpha: float) -> Problem:
    if (past := problem.past) is None:
        return problem
    lasso = Penalty(problem.settings, problem.scaling).vectors(alpha)[0]
    given = problem.moments.mass, problem.scaling.scale, lasso, at.point, at.loss.bandwidth
    return problem._replace(past=past._replace(hold=brace(past.marginals, past.decay, *given)))
