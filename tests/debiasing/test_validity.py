"""Data on which a sandwich is blind: the result holds its level, or declines."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, logistic_rows, stream
from scipy import sparse

from fastsvm import SmoothedSVC

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def customers(seed):
    """40 customers of 40 rows, each with a leaning of their own."""
    group = np.arange(1600) // 40
    leaning = np.random.default_rng(seed + 1000).standard_normal(40)[group]
    return *logistic_rows(1600, 3, leaning, seed), group


@pytest.mark.parametrize("own", [1, 2, 5])
def test_a_null_feature_of_a_few_groups_is_not_found(own):
    rows, terms = [], []
    for seed in range(40):
        X, y, group = customers(seed)
        result = analyse(SmoothedSVC(alpha=0.02), np.c_[X, group < own], y, groups=group)
        rows.append(result[3])
        terms.append(result.terms()["x3"].pvalue)
        assert result[0].pvalue < 1e-4
    assert max(np.sum([row.pvalue < 0.05 for row in rows]), np.sum(np.less(terms, 0.05))) <= 5
    assert np.mean([row.status == ("ok" if own > 2 else "rare") for row in rows]) > 0.9


def test_one_group_gives_no_interval(estimator):
    result = analyse(estimator(alpha=0.02), *logistic_rows(), groups=np.zeros(2000, int))
    assert np.isinf(result.upper).all()
    assert result.warnings


def test_a_long_tail_of_levels_neither_makes_nor_hides_an_effect():
    town = np.r_[np.arange(300) // 2, 150 + np.arange(1200) % 4]

    def pvalue(seed, effect):
        X, y = logistic_rows(1500, 3, effect * (town == 151) - 1.5, seed)
        frame = pd.DataFrame(X).assign(town=[f"town {k}" for k in town])
        return analyse(SmoothedSVC(alpha=0.02), frame, y).terms()["town"].pvalue

    assert sum(pvalue(seed, 0) < 0.05 for seed in range(20)) <= 3
    assert pvalue(0, 1.2) < 0.001


@pytest.mark.parametrize("weights", [[0, 0, 0, 1], [1, 0, -2, 1]])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("step", [10, 20, 50])
def test_columns_that_separate_together_get_no_interval(weights, form, step, estimator):
    X, y = logistic_rows(4000, 4)
    X = form(np.c_[X, X @ weights + (y == 1) * (np.arange(4000) % step == 0)])
    result = analyse(estimator(alpha=0.02), X, y)
    assert (result[4].status, result[4].upper, result[4].pvalue) == ("separated", np.inf, 1)
    assert result[1].status == "ok"
    assert "separated" in str(result)


def test_a_stratum_with_small_weights_is_not_taken_for_separated():
    X, y = logistic_rows(3000, 4)
    X[:, 3] = X[:, 3] > -0.5
    model = SmoothedSVC(alpha=0.02, weight_type="sampling")
    assert set(analyse(model, X, y, np.where(X[:, 3], 1, 0.04)).status) == {"ok"}


@pytest.mark.parametrize(("n", "p", "runs"), [(1000, 4, 250), (2500, 60, 20), (6000, 40, 30)])
def test_weak_features_of_even_classes_are_tested_at_the_level(n, p, runs):
    """Most rows then lie where the hinge is flat. The longest sample is a stream."""
    pvalues = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((n, p))
        y = np.where(6 / np.sqrt(n) * X[:, 0] + rng.logistic(size=n) > 0, 1, -1)
        result = stream(X, y, 500).infer() if n > 5000 else analyse(SmoothedSVC(alpha=0.02), X, y)
        pvalues.append(result.pvalue)
    rejected = np.array(pvalues) < 0.05
    assert rejected[:, 1:].mean() < 0.068
    assert rejected[:, 0].mean() > 0.7  # the best test has a power of 0.85


def test_every_sample_of_a_table_has_one_target():
    def target(seed):
        X, y = logistic_rows(1500, 5, -0.5, seed)
        X[:, 1], X[:, 4] = np.exp(X[:, 1] / 2), X[:, 4] > 0
        return analyse(SmoothedSVC(alpha=0.02), X, y).target

    assert set(map(target, range(15))) == {"smoothed"}


def test_bands_are_never_narrower_than_pointwise_intervals():
    result = analyse(SmoothedSVC(alpha=0.02), *logistic_rows(), level=0.99999)
    band = result.simultaneous()
    assert np.all((band.lower <= result.lower) & (result.upper <= band.upper))


def test_a_stream_recovers_from_a_level_that_was_one_sided_in_its_warm_up():
    X, y = logistic_rows(8000, 3, -2.5)
    flag = (np.arange(8000) % 30 == 0) & (y < 0)
    flag[np.flatnonzero(y > 0)[-2:]] = True
    X = np.c_[X, flag]
    streamed, offline = stream(X, y, 400).infer()[3], analyse(SmoothedSVC(alpha=0.02), X, y)[3]
    assert abs(streamed.estimate - offline.estimate) < 2 * offline.stderr
