"""Statistics from rows that are all at hand."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from fastsvm._debiasing.expansion import Expansion, find_expansion, leverages, row_terms
from fastsvm._debiasing.gram import Formed, Gram, OnDemand
from fastsvm._debiasing.statistics import Split, Statistics
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.problem import Fold, Problem, Solvable
from fastsvm._fitting.tuning import usable_folds
from fastsvm._runtime.threads import Workers

_ALWAYS_FORMED, _FORMED_IF_TALL = 2048, 6000  # features


def expand_fit(problem: Solvable, fit: Fit) -> tuple[Expansion, bool]:
    """Where a fit is expanded for debiasing, and whether the search for that point converged."""
    if problem.settings.corrected:
        return find_expansion(problem, fit.point)
    return Expansion(fit.point, fit.bandwidth, 0.0), True


def gather_statistics(
    problem: Problem, at: Expansion, folds: Callable[[], Sequence[Fold]], workers: Workers
) -> Statistics:
    batch, rows, scaling = problem.batch, problem.rows, problem.scaling
    leverage_of = partial(leverages, rows, at, scaling, None)
    terms, _ = row_terms(batch, rows, at, problem.settings.kernel, leverage_of)
    lazy = [OnDemand(rows, terms.curvature), OnDemand(rows, terms.variance)]
    form = rows.n_features <= max(_ALWAYS_FORMED, min(_FORMED_IF_TALL, rows.n_rows))
    grams: Sequence[Gram] = workers.map(OnDemand.form, lazy) if form else lazy
    hessian, variance = grams

    def splits() -> Iterator[Split]:
        for fold in usable_folds(problem, folds()):
            train, test = (OnDemand(rows, terms.curvature * part) for part in fold)
            ratio = float(batch.weight @ fold.train / (batch.weight @ fold.test))
            if isinstance(hessian, Formed):
                held_out = test.form()
                partition = np.all(fold.train != fold.test)
                rest = Formed(hessian.matrix - held_out.matrix) if partition else train.form()
                yield Split(rest, held_out, ratio)
            else:
                yield Split(train, test, ratio)

    gradient = rows.transposed_dot(terms.slope)
    powers = rows.power_sums(terms.curvature_variance)
    return Statistics(at, scaling, problem.moments, gradient, hessian, variance, powers, splits)
