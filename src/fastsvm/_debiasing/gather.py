"""Statistics from a problem whose rows can still be read."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fastsvm._debiasing.expansion import Expanded, Expansion
from fastsvm._debiasing.methods import method_of
from fastsvm._debiasing.onesided import offset_sums
from fastsvm._debiasing.statistics import Split, Statistics
from fastsvm._debiasing.sums import Sums, summed_statistics
from fastsvm._debiasing.terms import Leverage, row_terms
from fastsvm._debiasing.variance import Ridge, count_groups, gradient_variance
from fastsvm._fitting.design import Classes, Standardisation
from fastsvm._fitting.folds import usable_folds
from fastsvm._fitting.marginals import Marginals
from fastsvm._fitting.passes import PassProblem
from fastsvm._fitting.problem import Block, Problem
from fastsvm._precision.gram import Formed, Gram, OnDemand
from fastsvm._runtime.threads import Workers


def gather_statistics(expanded: Expanded, workers: Workers) -> Statistics:
    problem, classes, at, wild, converged = expanded

    def summarise(kept: int | None) -> Statistics:
        sums = gather_sums(expanded, kept)
        return summed_statistics(sums, problem.settings, at, problem.scaling, classes, wild)

    if isinstance(problem, Problem):
        statistics = _from_rows(problem, expanded, workers)
    else:
        statistics = summarise(0)._replace(splits=lambda: summarise(None).splits())
    return statistics._replace(problem=problem, converged=converged)


def gather_sums(expanded: Expanded, kept: int | None) -> Sums:
    """The sums that a stream keeps of these rows, with the held-out Hessians of the first `kept`
    folds, or of all folds if that is None."""
    problem, classes, at = expanded[:3]
    hessian = None
    if isinstance(problem, PassProblem) and not problem.remote:  # the leverages need the Hessian
        hessian = problem.hessian(at.point, at.loss, np.arange(at.point.size - 1))
    leverage = method_of(problem.settings).leverage(problem, at, hessian)
    given = problem.scaling, classes, leverage, Ridge.of(problem, at.point)
    each = partial(_sum_block, at, *given, kept, hessian is None)
    sums: Sums = problem.total(each, folds=kept != 0)
    return sums if hessian is None else sums._replace(hessian=hessian)


def _sum_block(
    at: Expansion,
    scaling: Standardisation,
    classes: Classes,
    leverage: Leverage | None,
    ridge: Ridge | None,
    kept: int | None,
    with_hessian: bool,
    block: Block,
) -> Sums:
    batch, rows, roles = block
    held_out = np.empty((0, rows.n_rows), bool) if roles is None else roles[:kept] > 1
    terms = row_terms(batch, rows, at, leverage)
    empty = Sums.empty(at.point.size, len(held_out))
    given = scaling, classes, ridge, held_out
    return empty.plus(batch, rows, terms, at, *given, with_hessian=with_hessian)


def _from_rows(problem: Problem, expanded: Expanded, workers: Workers) -> Statistics:
    """Statistics of rows in memory. With many features the Gram matrices are left unformed."""
    batch, rows, scaling = problem.batch, problem.rows, problem.scaling
    _, classes, at, wild, _ = expanded
    terms = row_terms(batch, rows, at, method_of(problem.settings).leverage(problem, at))
    curvature = OnDemand(batch.X, scaling.origin, rows, batch.weight * terms.curvature)
    ridge = Ridge.of(problem, at.point)
    lazy = [curvature, gradient_variance(batch, rows, terms, scaling.origin, ridge)]
    grams: Sequence[Gram] = (
        workers.map(OnDemand.form, lazy, "sums") if curvature.is_narrow else lazy
    )
    hessian, variance = grams

    def splits() -> Iterator[Split]:
        for fold in usable_folds(batch, problem.folds()).values():
            train, test = map(curvature.restricted, fold)
            ratio = float(batch.weight @ fold.train / (batch.weight @ fold.test))
            if isinstance(hessian, Formed):
                held_out = test.form()
                partition = np.all(fold.train != fold.test)
                rest = Formed(hessian.matrix - held_out.matrix) if partition else train.form()
                yield Split(rest, held_out, ratio)
            else:
                yield Split(train, test, ratio)

    zeros = [np.zeros((lines, at.point.size)) for lines in (1, 2, 8, 3)]
    marginals, overfit = terms.summed(batch, rows, at, 1, zeros)[2:4]
    return Statistics(
        settings=problem.settings,
        at=at,
        scaling=scaling,
        classes=classes,
        gradient=rows.transposed_dot(-batch.sign * batch.weight * terms.score),
        hessian=hessian,
        variance=variance,
        marginals=Marginals.of(marginals, scaling),
        overfit=overfit,
        offsets=offset_sums(batch, rows, terms.decision, at.point, classes, scaling),
        wild=wild,
        splits=splits,
        travel=np.zeros(at.point.size),
        groups=count_groups(batch, rows, terms.curvature, at.centre),
    )
