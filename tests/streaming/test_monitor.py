"""A stream's check on its batches, and its shortcut for one row."""

import pickle

import numpy as np
import pytest
from helpers import analyse, assert_same, logistic_rows, stream
from numpy.testing import assert_allclose

from fastsvm import InferenceWarning, OnlineSmoothedSVC, SmoothedSVC


def doubts(model):
    return " ".join(model.infer().warnings)


@pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")
@pytest.mark.parametrize("params", [{}, {"class_weight": "balanced"}, {"forgetting": 0.999}])
def test_mixed_streams_raise_no_alarm(params):
    alarms = 0
    for seed in range(12):
        X, y = logistic_rows(5000, shift=-1.5, seed=seed)
        X[:, 4], X[:, 5] = X[:, 4] ** 3, X[:, 5] > 2.6
        alarms += "one population" in doubts(stream(X, y, 250, **params))
    assert alarms <= 1


def test_runs_of_one_label_are_warned_of_and_do_little_harm():
    X, y = logistic_rows(9000)
    order = np.r_[:1000, 1000 + np.argsort(y[1000:], kind="stable")]
    with pytest.warns(InferenceWarning, match=r"runs.*Shuffle"):
        result = stream(X[order], y[order], 100).infer()
    assert_same(analyse(SmoothedSVC(), X, y), result, within=2)


def test_drift_is_warned_of_until_it_is_forgotten():
    X, y = logistic_rows(14_000)
    X[:4000, 0] *= -1
    with pytest.warns(InferenceWarning, match=r"drift.*forgetting"):
        stream(X, y, 100).infer()
    assert doubts(stream(X, y, 100, forgetting=0.998)) == ""


@pytest.mark.parametrize("params", [{}, {"alpha": 0.02, "fit_intercept": False}])
def test_the_shortcut_for_one_row_is_the_general_update(params):
    X, y = logistic_rows(2600)
    X[2300, 2] = 1e6
    quick = OnlineSmoothedSVC(**params).fit(X[:2000], y[:2000])
    general = pickle.loads(pickle.dumps(quick))
    with pytest.warns(UserWarning, match="outlier"):
        stream(X[2000:], y[2000:], 1, model=quick)
    with pytest.warns(UserWarning, match="outlier"):
        stream(X[2000:], y[2000:], 1, np.ones(600), model=general)  # weights take the long way
    assert quick.n_samples_seen_ == 2600
    assert_allclose(quick.coef_, general.coef_, atol=1e-12)
    assert_same(general.infer(delta="cv"), quick.infer(delta="cv"), within=1e-9)
    assert quick.set_params(alpha=0.3).partial_fit(X[:1], y[:1]).alpha_ == 0.3
