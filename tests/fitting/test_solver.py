"""Penalised fits, paths and cross-validation."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import kkt_violation, point_of
from scipy import sparse
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import ShuffleSplit, StratifiedKFold

from fastsvm import SmoothedSVC, svc_path
from fastsvm.datasets import make_simulation


@pytest.mark.parametrize("solver", ["newton", "fista"])
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"standardize": False},
        {"fit_intercept": False},
        {"kernel": "logistic"},
        {"kernel": "uniform"},
        {"kernel": "epanechnikov"},
        {"penalty": "elasticnet"},
        {"penalty": "elasticnet", "l1_ratio": 0.0},
        {"penalty": "scad"},
        {"penalty": "mcp"},
        {"penalty_factor": np.arange(25) % 3},
    ],
    ids=lambda params: "-".join(map(str, params.items()))[:40],
)
def test_kkt_conditions(solver, layout, params, counts, rng):
    X, y = counts
    weight = rng.integers(0, 4, len(y)).astype(float)
    model = SmoothedSVC(alpha=0.02, solver=solver, tol=1e-8, **params).fit(layout(X), y, weight)
    assert kkt_violation(model, X, y, weight) <= 1.001e-8
    assert model.coef_.any()
    assert model.fit_intercept or model.intercept_ == 0


@pytest.mark.parametrize("seed", range(40))
def test_kkt_conditions_on_hard_problems(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([8, 40, 300]), rng.choice([1, 10, 200])
    X = rng.standard_t(3, (n, p)) + rng.choice([0, 10]) * rng.normal(size=(n, 1))
    X[:, -1] = X[:, 0]
    y = np.where(
        X[:, 0] + rng.choice([0, 3]) * rng.normal(size=n) > np.quantile(X[:, 0], 0.7), 1, -1
    )
    y[:2] = -1, 1
    model = SmoothedSVC(
        alpha=10 ** rng.uniform(-5, -1),
        bandwidth=10 ** rng.uniform(-2, 0),
        kernel=rng.choice(["gaussian", "uniform"]),
    )
    assert kkt_violation(model.fit(sparse.csr_array(X) if seed % 2 else X, y), X, y) <= 1.001e-6


@pytest.mark.parametrize("seed", range(12))
def test_kkt_conditions_where_rows_leave_the_hessian(seed):
    """Tall word counts with rare words, a dominant direction, a full column and odd weights."""
    rng = np.random.default_rng(seed)
    X = rng.poisson(rng.lognormal(size=(3000, 1)) * np.geomspace(1, 1e-3, 150)).astype(float)
    score = X @ rng.normal(size=150) + rng.choice([0.1, 2]) * rng.normal(size=3000)
    X[0] += 1
    X[:, 5] += 100
    y, weight = np.sign(score - np.median(score)), rng.lognormal(sigma=seed % 3, size=3000)
    model = SmoothedSVC(alpha=10 ** rng.uniform(-4, -2), bandwidth=10 ** rng.uniform(-1.5, 0))
    model.set_params(tol=1e-9).fit(sparse.csr_array(X), y, weight)
    assert kkt_violation(model, X, y, weight) <= 2e-7  # tol counts the full column from its mean
    assert model.n_iter_ < 200


def test_both_solvers_agree():
    X, y, _ = make_simulation(300, 400, random_state=0)
    newton, fista = (
        SmoothedSVC(alpha=0.03, solver=s, tol=1e-10).fit(X, y) for s in ("newton", "fista")
    )
    assert_allclose(point_of(newton), point_of(fista), atol=1e-7)
    assert newton.bandwidth_ == pytest.approx((5 * np.log(400) / 300) ** 0.25)


def test_a_zero_factor_keeps_a_feature_in(data):
    model = SmoothedSVC(alpha=5.0, penalty_factor=np.arange(12) != 9).fit(*data)
    assert np.flatnonzero(model.coef_[0]).tolist() == [9]


def test_class_weight_reweighs_the_loss(data):
    X, y = data
    model = SmoothedSVC(alpha=0.02, class_weight={1: 3}).fit(X, y)
    assert kkt_violation(model, X, y, np.where(y > 0, 3.0, 1.0)) <= 1e-6
    y = np.where(np.arange(len(y)) % 3, y, 1)
    balanced = SmoothedSVC(alpha=0.02, class_weight="balanced").fit(X, y)
    assert (
        kkt_violation(balanced, X, y, np.where(y > 0, 1 / np.sum(y > 0), 1 / np.sum(y < 0))) <= 1e-6
    )


def test_the_path_matches_separate_fits(data):
    alphas, coefs, intercepts = svc_path(*data, tol=1e-9)
    assert not coefs[0].any()
    assert coefs[1].any()
    for place in 10, 49:
        model = SmoothedSVC(alpha=alphas[place], tol=1e-9).fit(*data)
        assert_allclose(np.append(coefs[place], intercepts[place]), point_of(model), atol=1e-7)
    assert_allclose(svc_path(*data, alphas=alphas[[49, 10]]).coefs, coefs[[49, 10]], atol=1e-5)


@pytest.mark.parametrize("scoring", ["loss", "hinge", "error", "auc"])
@pytest.mark.parametrize(
    "cv", [StratifiedKFold(5), ShuffleSplit(3, train_size=0.5, test_size=0.2, random_state=0)]
)
def test_the_cv_curve_matches_fits_on_the_folds(scoring, cv, data):
    X, y = data
    model = SmoothedSVC(cv=cv, scoring=scoring, standardize=False, tol=1e-9).fit(X, y)
    curve, h = model.cv_results_, model.bandwidth_
    assert model.alpha_ == curve["alpha"][curve["mean"].argmin()]
    for fold, (train, test) in enumerate(cv.split(X, y)):
        part = SmoothedSVC(alpha=curve["alpha"][4], bandwidth=h, standardize=False, tol=1e-9)
        decision = part.fit(X[train], y[train]).decision_function(X[test])
        z = (1 - y[test] * decision) / h
        expected = {
            "loss": np.mean(h * (norm.pdf(z) + z * norm.cdf(z))),
            "hinge": np.mean(h * np.maximum(z, 0)),
            "error": np.mean(y[test] * decision < 0),
            "auc": 1 - roc_auc_score(y[test], decision),
        }[scoring]
        assert curve["folds"][4, fold] == pytest.approx(expected, abs=1e-7)


def test_the_one_standard_error_rule(data):
    model = SmoothedSVC(selection="1se").fit(*data)
    alpha, mean, stderr = (model.cv_results_[key] for key in ("alpha", "mean", "stderr"))
    assert model.alpha_ == alpha[mean <= mean.min() + stderr[mean.argmin()]].max()
    assert model.alpha_ > SmoothedSVC().fit(*data).alpha_


def test_one_warning_counts_the_unconverged_fits(data):
    with pytest.warns(
        ConvergenceWarning, match=r"1 final fit\(s\) and \d+ cross-validation"
    ) as seen:
        SmoothedSVC(max_iter=1, tol=1e-12).fit(*data)
    assert len(seen) == 1


def test_progress_bars(data, capsys):
    SmoothedSVC().fit(*data).infer(*data)
    assert capsys.readouterr().err == ""
    SmoothedSVC(verbose=True).fit(*data).infer(*data, delta=0.05)
    shown = capsys.readouterr().err
    for stage in "alpha", "expansion point", "sums", "CLIME", "variances":
        assert re.search(rf"{stage}: +\d+%.*\[\d\d:\d\d<", shown)


@pytest.mark.parametrize(
    ("case", "covariance", "expected"),
    [
        (1, "I", [0.3947] * 5),
        (1, "III", [0.5093] * 5),
        (2, "III", [-0.221, 0.442, 0.5525, 0.221, -0.442]),
    ],
)
def test_the_simulations_true_coefficients(case, covariance, expected):
    assert_allclose(
        make_simulation(5, 6, case=case, covariance=covariance).coef, [*expected, 0], atol=1e-4
    )


def test_a_large_sample_finds_the_true_coefficients():
    X, y, coef = make_simulation(200_000, 8, case=2, covariance="II", random_state=0)
    assert_allclose(SmoothedSVC(alpha=0, bandwidth=0.05).fit(X, y).coef_[0], coef, atol=0.025)
    assert_allclose(np.corrcoef(X[y > 0].T)[6, [4, 5, 6, 7]], [0, 0.3, 1, 0.3], atol=0.015)


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
@pytest.mark.parametrize(
    "params", [{}, {"penalty": "elasticnet"}, {"loss": "logistic"}, {"bounds": {0: (0, 0.2)}}]
)
def test_a_path_on_an_uneven_grid_has_the_single_fits(layout, params, rng):
    X = rng.normal(size=(300, 150)) * (rng.random((300, 150)) < 0.1)
    y = X[:, :8].sum(axis=1) + 0.5 * rng.logistic(size=300) > 0
    alphas = [0.05, 0.2, 0.1, 0.1, 0.0499, 0.02, 0.019, 0.005]
    path = svc_path(layout(X), y, alphas=alphas, tol=1e-9, **params)
    single = [SmoothedSVC(alpha=alpha, tol=1e-9, **params).fit(X, y).coef_[0] for alpha in alphas]
    assert_allclose(path.coefs, single, atol=1e-5)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
def test_nearly_collinear_columns_converge_with_many_rows_far_from_the_margin(layout):
    rng = np.random.default_rng(5)
    X = rng.normal(size=(900, 60))
    y = np.where(0.6 * X[:, :6].sum(axis=1) + rng.logistic(size=900) > 0, 1, -1)
    model = SmoothedSVC(alpha=1e-3, fit_intercept=False, max_iter=200).fit(layout(X + 1e4), y)
    assert kkt_violation(model, X + 1e4, y) < 2e-6
