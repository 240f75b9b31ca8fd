"""The search for alpha, its folds, and the solver for tall data."""

import numpy as np
import pytest
from helpers import analyse, assert_same, logistic_rows
from numpy.testing import assert_allclose
from oracles import kkt_violation
from scipy import sparse
from scipy.stats import norm
from sklearn.model_selection import KFold

from fastsvm import SmoothedSVC, svc_path
from fastsvm._fitting import blocks

pytestmark = pytest.mark.filterwarnings("ignore:The model gives every")


@pytest.fixture
def tall(monkeypatch):
    """Makes small data tall, in several blocks."""
    monkeypatch.setattr(blocks, "_BLOCK", 5000)


def held_out_losses(model, X, y, alphas):
    """Alphas x folds, by separate fits in the model's own units."""
    losses, h = [], model.bandwidth_
    X = X / X.std(axis=0) if model.standardize else X
    for train, test in model.cv:
        path = svc_path(X[train], y[train], alphas=alphas, bandwidth=h, standardize=False)
        z = (1 - y[test] * (path.coefs @ X[test].T + path.intercepts[:, None])) / h
        losses.append(h * np.mean(norm.pdf(z) + z * norm.cdf(z), axis=1))
    return np.transpose(losses)


def nearly_collinear(n):
    """The signal is in the small difference of two columns, after a long level stretch."""
    X, y = logistic_rows(n)
    X[:, 1] = X[:, 7] + 0.01 * X[:, 1]
    return X, y


@pytest.mark.parametrize(
    "rows",
    [logistic_rows(300, 100), logistic_rows(3000, 20, shift=-3), nearly_collinear(3000),
     logistic_rows(40_000, 15)],
    ids=["wide", "rare", "collinear", "tall"],
)  # fmt: skip
def test_the_chosen_alpha_is_as_good_as_the_whole_grids_best(rows):
    X, y = rows
    model = SmoothedSVC(cv=list(KFold(3).split(X))).fit(X, y)
    alphas = model.cv_results_["alpha"][0] * 10 ** (-np.arange(49 if len(y) > 300 else 20) / 12)
    losses = held_out_losses(model, X, y, alphas)
    mean, chosen = losses.mean(axis=1), np.abs(alphas - model.alpha_).argmin()
    assert mean[chosen] <= mean.min() + 0.1 * losses[mean.argmin()].std() / np.sqrt(2)
    assert model.cv_results_["mean"].min() == pytest.approx(mean[chosen], abs=5e-4)


@pytest.mark.parametrize("unit", [1e3, 1e7])
def test_the_search_passes_a_column_in_larger_units(unit):
    X, y = logistic_rows(4000)
    X[:, 0] *= unit
    assert SmoothedSVC(standardize=False).fit(X, y).coef_[0, :3].all()


def test_the_files_order_does_not_spoil_the_default_folds():
    X, y = logistic_rows(3000)
    shuffled = SmoothedSVC().fit(X, y)
    for order in np.argsort(y), np.argsort(X[:, 0]):
        model = SmoothedSVC().fit(X[order], y[order])
        assert model.cv_results_["mean"].min() == pytest.approx(
            shuffled.cv_results_["mean"].min(), rel=0.01
        )
    assert np.array_equal(SmoothedSVC().fit(X, y).coef_, shuffled.coef_)


def test_splits_may_come_from_a_generator(data, tmp_path):
    X, y = data
    listed = SmoothedSVC(cv=list(KFold(4).split(X))).fit(X, y)
    model = SmoothedSVC(cv=KFold(4).split(X)).fit(X, y).fit(X, y)
    assert_same(listed.infer(X, y, delta="cv"), model.infer(X, y, delta="cv"), within=0)
    model.save(tmp_path / "model")


@pytest.mark.parametrize("layout", [np.array, np.asfortranarray])
@pytest.mark.parametrize(
    "params",
    [{}, {"penalty": "scad"}, {"kernel": "uniform"}, {"fit_intercept": False}, {"bandwidth": 0.02},
     {"class_weight": "balanced", "penalty": "elasticnet"}],
)  # fmt: skip
def test_tall_fits_meet_the_kkt_conditions(layout, params, tall, path):
    X, y = logistic_rows(4000, 80, shift=-1)
    X[:, 3] += 50 * params.get("fit_intercept", True)
    X[:, 4] = np.arange(4000) % 400 == 0
    model = SmoothedSVC(alpha=0.004, **params).fit(layout(X), y)
    weight = (
        np.where(y > 0, 1 / np.mean(y > 0), 1 / np.mean(y < 0))
        if "class_weight" in params
        else None
    )
    assert kkt_violation(model, X, y, weight) < 1e-5


@pytest.mark.parametrize("scoring", ["loss", "hinge", "error"])
def test_blocks_give_the_result_of_the_whole_rows_on_any_threads(scoring, tall):
    X, y = logistic_rows(4000, 10)
    options = {"scoring": scoring, "tol": 1e-9}
    whole = SmoothedSVC(**options)
    expected = analyse(whole, sparse.csr_array(X), y, delta="cv")
    one, three = (SmoothedSVC(n_jobs=k, **options) for k in (1, 3))
    results = [analyse(model, X, y, delta="cv") for model in (one, three)]
    assert_same(*results, within=0)
    assert np.array_equal(one.coef_, three.coef_)
    assert_same(expected, results[0], within=0.02)
    assert_allclose(one.cv_results_["folds"][1:9], whole.cv_results_["folds"][1:9], atol=1e-4)
