"""The logistic loss, against statsmodels and liblinear."""

import pickle

import dask.array
import numpy as np
import pytest
from helpers import analyse, assert_same, logistic_rows, stream
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from statsmodels.api import GLM, Logit, families

import fastsvm
from fastsvm import SmoothedSVC
from fastsvm._core.vector import smoothed_hinge
from fastsvm.distributed import DaskSmoothedSVC


def assert_matches(result, fit, within=0.3):
    assert result.target == "logistic"
    assert np.abs((result.estimate - fit.params[:-1]) / fit.bse[:-1]).max() < within
    assert abs(result.intercept.estimate - fit.params[-1]) < within * fit.bse[-1]
    assert_allclose(result.stderr, fit.bse[:-1], rtol=0.05)


def test_the_kernel_is_the_logistic_loss(path):
    u = np.linspace(-40, 40, 801)
    expected = np.logaddexp(0, -u), expit(-u), expit(u) * expit(-u)
    assert_allclose(smoothed_hinge(u, 1.0, "logit"), expected, rtol=1e-13)


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
@pytest.mark.parametrize("solver", ["newton", "fista"])
def test_coef_is_liblinears(layout, solver):
    X, y = logistic_rows(300, 40)
    params = {"loss": "logistic", "standardize": False, "fit_intercept": False, "tol": 1e-9}
    peer = LogisticRegression(
        C=1 / (300 * 0.02),
        solver="liblinear",
        fit_intercept=False,
        tol=1e-8,
        max_iter=10_000,
        random_state=0,
    )
    peer.set_params(**{"penalty": "l1"} if peer.l1_ratio is None else {"l1_ratio": 1})
    expected = peer.fit(X, y).coef_
    model = SmoothedSVC(alpha=0.02, solver=solver, **params).fit(layout(X), y)
    assert_allclose(model.coef_, expected, atol=1e-6)
    assert_allclose(fastsvm.svc_path(X, y, alphas=[0.02], **params).coefs, expected, atol=1e-6)
    assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("mode", ["offline", "streamed", "dask"])
@pytest.mark.parametrize("grouped", [False, True])
def test_tall_data_give_logit_with_robust_errors(mode, grouped, rng):
    groups = np.arange(6000) // 20
    X, y = logistic_rows(6000, shift=rng.normal(size=300)[groups] - 1)
    X[:, 4] += rng.normal(size=300)[groups]
    kind = (
        {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if grouped else {"cov_type": "HC0"}
    )
    fit = Logit(y > 0, np.c_[X, np.ones(6000)]).fit(disp=False, **kind)
    groups = groups if grouped else None
    if mode == "streamed":
        result = stream(X, y, 200, groups=groups, loss="logistic").infer()
    elif mode == "dask":
        rows = dask.array.from_array(X, (2000, -1))
        result = analyse(DaskSmoothedSVC(loss="logistic"), rows, y, groups=groups)
    else:
        result = analyse(SmoothedSVC(loss="logistic"), X, y, groups=groups)
    assert_matches(result, fit)


def test_weights(estimator, rng):
    (X, y), weight = logistic_rows(5000), rng.integers(1, 4, 5000)
    model = GLM(
        y > 0, np.c_[X, np.ones(5000)], families.Binomial(), var_weights=weight * (1 + (y > 0))
    )
    ours = estimator(loss="logistic", weight_type="sampling", class_weight={1: 2})
    assert_matches(analyse(ours, X, y, weight), model.fit(cov_type="HC0"))


@pytest.mark.parametrize("penalty", ["elasticnet", "scad", "mcp"])
def test_other_penalties_find_the_features_and_leave_the_intervals_alone(penalty, estimator):
    X, y = logistic_rows(2000)
    result = analyse(model := estimator(loss="logistic", penalty=penalty, alpha=0.06), X, y)
    assert np.flatnonzero(model.coef_).tolist() == [0, 1, 2]
    assert_same(analyse(estimator(loss="logistic"), X, y), result, 0.01)


def test_a_ridge_is_part_of_the_target():
    X, y = logistic_rows(4000)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    result = analyse(SmoothedSVC(loss="logistic", target_ridge=0.1), X, y)
    expected = LogisticRegression(C=1 / 400, tol=1e-9).fit(X, y).coef_[0]
    assert np.abs((result.estimate - expected) / result.stderr).max() < 0.1
    assert "the logistic fit (ridge 0.1)" in str(result)


def test_a_one_sided_feature_gets_clopper_and_pearsons_bound(rng):
    y, flag = np.arange(4000) % 2, np.arange(4000) % 200 == 1
    X = np.c_[rng.normal(size=4000), flag]
    row = analyse(SmoothedSVC(alpha=0.01, loss="logistic"), X, y)[1]
    share = 0.025 ** (1 / 20)
    assert (row.status, row.upper) == ("one-sided", np.inf)
    assert row.lower == pytest.approx(np.log(share / (1 - share)), abs=0.05)


@pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")
def test_wide_data_find_strong_features_at_the_level():
    pvalues = []
    for seed in range(15):
        X, y = logistic_rows(300, 400, seed=seed)
        pvalues.append(analyse(SmoothedSVC(alpha=0.05, loss="logistic"), X, y).pvalue)
    assert np.mean(np.array(pvalues)[:, :2] < 0.05 / 400) > 0.8
    assert 0.035 < np.mean(np.array(pvalues)[:, 3:] < 0.05) < 0.06


@pytest.mark.parametrize("multi_class", ["ovr", "ovo"])
def test_probabilities_of_three_classes(multi_class, estimator, three_classes, tmp_path):
    X, y = three_classes
    model = estimator(loss="logistic", alpha=0, multi_class=multi_class).fit(X, y)
    chances, expected = model.predict_proba(X), LogisticRegression(C=1e6).fit(X, y).predict_proba(X)
    assert np.abs(chances - expected).mean() < (0.02 if multi_class == "ovo" else 0.05)
    assert np.array_equal(model.classes_[chances.argmax(axis=1)], model.predict(X))
    model.save(tmp_path / "model")
    for scorer in (
        fastsvm.Scorer.load(tmp_path / "model"),
        pickle.loads(pickle.dumps(model.scorer())),
    ):
        assert_allclose(scorer.predict_proba(X[0]), chances[0])
    assert (
        len(fastsvm.load(tmp_path / "model").infer(*[X, y][: 2 * (estimator is SmoothedSVC)])) == 3
    )


@pytest.mark.parametrize(
    "params",
    [
        {"bandwidth": 1},
        {"kernel": "logistic"},
        {"target": "smoothed"},
        {"method": "published"},
        {"scoring": "hinge"},
    ],
)
def test_what_only_the_hinge_has_is_refused_by_name(params, estimator, data):
    with pytest.raises(ValueError, match=f"{next(iter(params))}=.*hinge"):
        estimator(loss="logistic", **params).fit(*data)


def test_single_rows_take_the_same_steps_as_the_general_update():
    X, y = logistic_rows(2300)
    fast, general = (stream(X[:2000], y[:2000], 2000, loss="logistic") for _ in range(2))
    stream(X[2000:], y[2000:], 1, model=fast)
    stream(X[2000:], y[2000:], 1, np.ones(300), model=general)
    assert_same(fast.infer(), general.infer(), 1e-6)
