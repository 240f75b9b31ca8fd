"""From a fitted problem to what `hierarchical_test` returns."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from fastsvm._core.arrays import Indices
from fastsvm._debiasing.debias import TRUSTED
from fastsvm._debiasing.gather import gather_statistics
from fastsvm._debiasing.methods import method_of
from fastsvm._estimators.report import Query
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.multiclass import BinaryProblem
from fastsvm._fitting.problem import Problem, Solvable, collect_rows, count_rows
from fastsvm._hierarchy.sets import SetTest, smallest_sets
from fastsvm._hierarchy.tree import grow_tree
from fastsvm._precision.gram import OnDemand, StandardisedGram
from fastsvm._results import intervals, tables, wald
from fastsvm._results.inference import Inference
from fastsvm._results.sets import FeatureSet, FeatureSets
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers


def find_sets(
    query: Query, pair: BinaryProblem, problem: Solvable, fit: Fit, fwer: float, workers: Workers
) -> FeatureSets:
    if not isinstance(problem, Problem):
        size = 24 * count_rows(problem) * query.asked.size
        require_memory(size, "A hierarchical test, which holds all the rows,", "Use fewer rows.")
        problem = collect_rows(problem)
    expanded = method_of(problem.settings).expand(problem, fit, None, workers)
    result = Inference(query.findings(pair, gather_statistics(expanded, workers), workers))
    findings = result._findings
    spans = [span for span in query.model.columns.spans() if span.features]
    terms, tests = [span.features for span in spans], _leaf_tests(result)

    batch, scaling = problem.batch, problem.scaling
    gram = OnDemand(batch.X, scaling.origin, problem.rows, batch.frequency)
    tree = grow_tree(StandardisedGram.of(gram, scaling), terms, workers)
    assert isinstance(expanded.problem, Problem)
    set_test = SetTest(expanded.problem, fit, expanded.at, workers.silent())

    def test(features: Indices) -> float:
        debiased = set_test(features)
        if debiased is None or debiased.status[0] not in TRUSTED:
            return 1.0
        return float(2 * ndtr(-intervals.normal_scores(debiased)[0]))

    found = list(smallest_sets(tree, terms, tests, test, fwer, workers))
    sets = [FeatureSet(tuple(result.feature_names[own.features]), own.pvalue) for own in found]
    title = (
        f"The smallest sets that matter in {tables.target_words(findings)}, at a family-wise "
        f"error of {fwer:g}, {tables.sample_words(findings)}"
    )
    leaves = [str(span.label) for span in spans]
    return FeatureSets(sets, title, result.warnings, (leaves, *tree, [own.node for own in found]))


def _leaf_tests(result: Inference) -> Any:
    """The p-value of each term that has features."""
    single = np.where(result._trusted(), result.pvalue, 1)
    findings, z = result._findings, intervals.normal_scores(result._debiased)
    places = [np.array(term.places) for term in findings.terms if term.places]
    return np.array(
        [wald.term_test(findings, x, z).pvalue if x.size > 1 else single[x[0]] for x in places]
    )
