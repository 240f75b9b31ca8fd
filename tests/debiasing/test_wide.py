"""Few rows of many features: what is found, and that every view of a result tells one story."""

from unittest.mock import patch

import numpy as np
import pytest
from helpers import analyse, assert_same, stream
from numpy.testing import assert_allclose
from scipy import sparse

from fastsvm import SmoothedSVC
from fastsvm._fitting.design import Batch
from fastsvm._fitting.problem import Problem, Settings
from fastsvm._precision.basis import cholesky
from fastsvm._precision.columns import ColumnSolver
from fastsvm._precision.gram import OnDemand, StandardisedGram
from fastsvm._runtime.threads import Workers
from fastsvm.datasets import make_simulation

pytestmark = pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")


def wide(n=100, p=300, seed=0, gap=1.4):
    X, y = np.random.default_rng(seed).standard_normal((n, p)), np.arange(n) % 2
    X[:, :3] += gap * y[:, None]
    return X, y


@pytest.fixture(scope="module")
def result():
    return analyse(SmoothedSVC(alpha=0.1), *wide())


def test_strong_features_are_found_and_nulls_are_rejected_at_the_level():
    results = [analyse(SmoothedSVC(alpha=0.1), *wide(seed=seed)) for seed in range(20)]
    found = np.array([result.adjusted_pvalue("bh") < 0.1 for result in results])
    assert found[:, :3].mean() > 0.85
    assert found[:, 3:].sum() < 0.2 * found.sum()
    assert 0.035 < np.mean([result.pvalue[3:] < 0.05 for result in results]) < 0.06


def test_columns_that_share_a_factor_with_a_true_feature_are_not_found():
    false = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((100, 200)) + rng.standard_normal((100, 4)).repeat(50, axis=1)
        result = analyse(SmoothedSVC(alpha=0.1), X, 2 * X[:, 0] + rng.logistic(size=100) > 0)
        assert result.pvalue[0] < 0.01
        false.append(result.pvalue[1:50] < 0.05)
    assert np.mean(false) < 0.08


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_an_interval_leaves_out_zero_exactly_when_the_test_rejects(level):
    pointwise = analyse(SmoothedSVC(alpha=0.1), *wide(), level=level)
    for result in pointwise, pointwise.simultaneous(), pointwise.sequential(planned_rows=100):
        assert np.array_equal(result.lower * result.upper > 0, result.pvalue < 1 - level)
        assert np.all((result.lower <= pointwise.lower) & (pointwise.upper <= result.upper))
        assert np.all((result.lower <= result.estimate) & (result.estimate <= result.upper))


def test_every_test_of_one_feature_is_its_own(result):
    terms = result.terms()
    for name in "x0", "x7":
        row = result[name]
        assert_allclose([terms[name].pvalue, result.wald_test([name]).pvalue], row.pvalue)
        assert_allclose(result.contrast({name: 1})[1:6], row[1:6])


def test_joint_tests_find_what_single_tests_find_and_hold_their_size(result):
    assert result.wald_test([0, 1, 2]).pvalue < result.pvalue[:3].min()
    assert result.contrast({0: 1, 1: 1}).pvalue < result.pvalue[:2].max()
    nulls = [result.wald_test(range(start, start + 3)).pvalue for start in range(3, 300, 3)]
    assert 0.35 < np.median(nulls) < 0.65


def test_a_feature_has_one_result_however_the_rows_arrive(result):
    X, y = wide()
    model = SmoothedSVC(alpha=0.1).fit(X, y)
    for other in (
        analyse(SmoothedSVC(alpha=0.1), sparse.csr_array(X), y),
        stream(X, y, 30).infer(),
        model.to_online(X, y).infer(),
    ):
        assert_same(result, other, 0.02)
        assert_allclose(np.log(other.pvalue), np.log(result.pvalue), 0.02, 0.02)
    assert_allclose(model.infer(X, y, features=[9, 1]).pvalue, result.pvalue[[9, 1]], 0.01)


def words(seed):
    """Rare counts, of which the first four all but settle the label where they occur."""
    rng = np.random.default_rng(seed)
    X = rng.poisson(0.04, (400, 150)) * 1.0
    return X, X[:, :4] @ [4, -4, 4, -4] + rng.logistic(size=400) > 0


@pytest.mark.parametrize("level", [0.95, 0.999, 0.99999])
def test_one_sided_features_take_the_score_test_and_their_bounds_follow(level):
    results = [analyse(SmoothedSVC(alpha=0.1), *words(seed), level=level) for seed in range(4)]
    rows = [row for result in results for row in result if row.status == "one-sided"]
    assert len(rows) > 5
    assert np.median([row.pvalue for row in rows]) < 0.001
    for row in rows:
        assert (row.lower > 0 or row.upper < 0) == (row.pvalue < 1 - level)
        assert row.lower <= row.estimate <= row.upper


@pytest.mark.parametrize("n", [600, 2000])
def test_many_columns_from_a_formed_hessian_are_those_of_a_few_from_the_rows(n):
    X, y, _ = make_simulation(n, 2100, covariance="II", random_state=0)
    model = SmoothedSVC(alpha=0.05).fit(X, y)
    own = OnDemand.form_in_strips
    with patch.object(OnDemand, "form_in_strips", autospec=True, side_effect=own) as form:
        few = model.infer(X, y, features=range(10))
        assert not form.called
        many = model.infer(X, y, features=range(200))
        assert form.called
    for field in "lower", "upper", "pvalue":
        assert_allclose(getattr(many, field)[:10], getattr(few, field), atol=1e-6)


@pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")
@pytest.mark.parametrize("n", [60, 520])
@patch("fastsvm._precision.gram._FORMED_IF_TALL", 0)
def test_a_hessian_is_formed_once_the_first_columns_prove_dear(n):
    X, y, _ = make_simulation(n, 2100, random_state=0)
    model, own = SmoothedSVC(alpha=0.1).fit(X, y), OnDemand.form_in_strips
    with patch.object(OnDemand, "form_in_strips", autospec=True, side_effect=own) as form:
        cheap = model.infer(X, y)
        assert not form.called
        with patch("fastsvm._precision.columns._REPAID", 0):
            dear = model.infer(X, y)
        assert form.called
    assert_allclose(dear.pvalue, cheap.pvalue, atol=1e-6)
    assert_allclose(dear.stderr, cheap.stderr, rtol=1e-6)


def test_a_large_cholesky_factor_is_lapacks():
    A = np.random.default_rng(0).normal(size=(2300, 2200))
    with Workers(2) as workers:
        upper, failed = cholesky(A.T @ A, workers)
        assert cholesky(A.T @ A - 100 * np.eye(2200), workers)[1]
    assert not failed
    assert_allclose(np.triu(upper), np.linalg.cholesky(A.T @ A).T, atol=1e-9)


def test_columns_with_many_nonzeros_meet_their_delta_on_long_rows():
    """Their blocks are worked out in single precision."""
    X = np.random.default_rng(0).normal(size=(1500, 700)) + 3
    problem = Problem.of(Batch(X, *np.ones((3, 1500))), Settings())
    lazy = OnDemand(X, problem.scaling.origin, problem.rows, np.ones(1500))
    solve = ColumnSolver(StandardisedGram.of(lazy, problem.scaling), Workers(), None, False)
    theta = solve(np.arange(4), np.full(4, 0.02)).theta.toarray()[:, :-1]
    residual = theta @ np.corrcoef(X.T) - np.eye(4, 700)
    assert np.count_nonzero(theta, axis=1).min() > 128
    assert np.abs(residual).max() <= 0.02 + 1e-9
    assert_allclose(residual[theta != 0], -0.02 * np.sign(theta[theta != 0]), rtol=0.02)
