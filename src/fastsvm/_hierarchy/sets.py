"""The test of a set of features, and the search for the smallest sets that matter.

A set is replaced by its first principal component, whose coefficient is zero if all the set's are.
That one coefficient gets the usual test. Bonferroni's rule divides the family-wise error between
the terms and the sets, all of which are fixed by X alone. A set's share is in proportion to its
size, as is its chance of holding a feature that matters.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.debias import Debiased
from fastsvm._debiasing.delta import Request
from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.gather import gather_statistics
from fastsvm._debiasing.methods import method_of
from fastsvm._debiasing.rank import Dependences
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import as_dense, export
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.problem import Problem
from fastsvm._hierarchy.tree import Tree
from fastsvm._runtime.threads import Workers

LARGEST = 50  # features in a set
LEAF_SHARE = 0.75  # of the error rate, which is spent on single terms


class Found(NamedTuple):
    node: int
    features: Indices
    pvalue: float  # adjusted


def smallest_sets(
    tree: Tree,
    terms: Sequence[range],
    pvalues: Floats,
    test: Callable[[Indices], float],
    fwer: float,
    workers: Workers,
) -> Iterator[Found]:
    """Yield the smallest significant nodes of the tree, by increasing adjusted p-value. `pvalues`
    are the terms' unadjusted ones. A node is tested only if nothing within it was found."""
    members: list[Indices | None] = [np.array(term) for term in terms]
    for first, second in ((members[a], members[b]) for a, b in tree.children):
        is_small = first is not None and second is not None and first.size + second.size <= LARGEST
        members.append(np.sort(np.append(first, second)) if is_small else None)
    total = sum(own.size for own in members[len(terms) :] if own is not None)
    adjusted = np.append(
        pvalues * len(terms) / (LEAF_SHARE if total else 1), np.ones(len(tree.heights))
    )
    settled = adjusted <= fwer
    for node in workers.progress(range(len(terms), len(members)), "sets"):
        settled[node] = settled[tree.children[node - len(terms)]].any()
        if not settled[node] and (features := members[node]) is not None:
            adjusted[node] = test(features) * total / features.size / (1 - LEAF_SHARE)
            settled[node] = adjusted[node] <= fwer
    for node in sorted(np.flatnonzero(adjusted <= fwer).tolist(), key=adjusted.__getitem__):
        if (features := members[node]) is not None:
            yield Found(node, features, float(adjusted[node]))


class SetTest:
    """Tests sets of one problem's features, given that problem's expansion point."""

    def __init__(self, problem: Problem, fit: Fit, at: Expansion, workers: Workers) -> None:
        self._problem, self._fit, self._at, self._workers = problem, fit, at, workers
        self._decision = problem.rows.dot(at.point)

    def __call__(self, features: Indices) -> Debiased | None:
        """Debias the set's first principal component. Returns None if the point does not use the
        set or its score is weak; skipping a test cannot raise the family-wise error."""
        problem, point = self._problem, self._at.point
        if not point[features].any():
            return None
        values = as_dense(problem.batch.X[:, features]) - problem.moments.mean[features]
        component = self._component(values / problem.scaling.scale[features])
        if not self._is_promising(component, values @ point[features]):
            return None
        reduced = self._reduced(features, component)
        start = np.append(np.delete(export(point, problem.scaling.origin), features), 0)
        start[-2:] = 0, start[-2] + problem.moments.mean[features] @ point[features]
        fit = self._fit._replace(
            point=export(start, -reduced.scaling.origin), origin=reduced.scaling.origin
        )
        method, workers = method_of(problem.settings), self._workers
        statistics = gather_statistics(
            method.expand(reduced, fit, self._at.target, workers), workers
        )
        request = Request(np.arange(start.size - 2, start.size), "auto", False, workers)
        return method.debias(statistics, Dependences.of(statistics, workers), request)

    def _component(self, standardised: Floats) -> Floats:
        weighted = standardised.T * self._problem.batch.frequency
        component: Floats = standardised @ np.linalg.eigh(weighted @ standardised)[1][:, -1]
        return component

    def _is_promising(self, component: Floats, part: Floats) -> bool:
        """Whether the component's score statistic exceeds `clear`, once the set's `part` is
        subtracted from the decision values."""
        batch = self._problem.batch
        score = self._at.loss.derivatives(batch.sign, self._decision - part)[0]
        terms = batch.sign * score * component
        variance = (batch.weight * batch.importance) @ terms**2
        return bool((batch.weight @ terms) ** 2 > CONSTANTS.clear**2 * variance)

    def _reduced(self, features: Indices, component: Floats) -> Problem:
        """The problem with the set's features replaced by their component, as the last column."""
        batch, settings = self._problem.batch, self._problem.settings
        others = np.delete(np.arange(batch.X.shape[1]), features)
        if isinstance(batch.X, np.ndarray):
            X = np.column_stack([batch.X[:, others], component])
        else:
            X = sparse.hstack([batch.X[:, others], sparse.csc_array(component[:, None])], "csc")
        if (factor := settings.penalty_factor) is not None:
            factor = np.append(factor[others], factor[features].max())
        return Problem.of(batch._replace(X=X), settings._replace(penalty_factor=factor, box=None))
