"""OnlineSmoothedSVC."""

import pickle
import sys
import threading

import numpy as np
import pytest
from helpers import analyse, assert_same, stream
from numpy.testing import assert_allclose
from oracles import algorithm_2, kkt_violation, point_of
from scipy import sparse

from fastsvm import InferenceWarning, OnlineSmoothedSVC, SmoothedSVC
from fastsvm.datasets import make_simulation


@pytest.fixture
def long():
    return make_simulation(3000, 15, random_state=2)


@pytest.mark.parametrize("solver", ["newton", "fista"])
def test_the_published_method_is_algorithm_2(solver):
    X, y, _ = make_simulation(400, 8, random_state=0)
    point, estimate, stderr = algorithm_2(
        list(zip(np.split(X, 5), np.split(y, 5), strict=True)), 0.02, 0.05
    )
    model = stream(
        X, y, 80, method="published", alpha=0.02, standardize=False, tol=1e-11, solver=solver
    )
    result = model.infer(delta=0.05)
    assert_allclose(point_of(model), point, atol=1e-8)
    assert_allclose([*result.estimate, result.intercept.estimate], estimate, atol=1e-8)
    assert_allclose([*result.stderr, result.intercept.stderr], stderr, atol=1e-8)


@pytest.mark.parametrize(("method", "folds"), [("published", 5), ("corrected", 1)])
def test_cross_validation_without_old_rows(method, folds, long):
    model = stream(long.X, long.y, 300, method=method, alpha="cv")
    assert model.alpha_ in model.cv_results_["alpha"]
    result = model.infer(delta="cv")
    assert result.cv_results["folds"].shape[1] == folds
    assert result.delta[0] < 0.15


def test_one_batch_is_the_offline_analysis(data):
    model = OnlineSmoothedSVC(alpha=0.03)
    assert_same(analyse(SmoothedSVC(), *data), analyse(model, *data))
    assert kkt_violation(model, *data) <= 1e-6


@pytest.mark.parametrize("size", [1, 7, 200])
def test_any_batch_size_ends_near_the_offline_result(size, long):
    assert_same(
        analyse(SmoothedSVC(), long.X, long.y), stream(long.X, long.y, size).infer(), within=0.6
    )


@pytest.mark.parametrize(
    "params",
    [
        {"penalty": "scad"},
        {"penalty": "elasticnet"},
        {"kernel": "uniform"},
        {"class_weight": "balanced"},
        {"class_weight": {1: 1.3}},
        {"fit_intercept": False},
        {"penalty_factor": np.arange(15) % 2},
    ],
)
def test_model_options_follow_the_offline_fit(params, long):
    online = stream(long.X, long.y, 100, alpha=0.03, **params)
    offline = SmoothedSVC(alpha=0.03, **params)
    assert_same(analyse(offline, long.X, long.y), online.infer(), within=0.7)
    assert_allclose(online.coef_, offline.coef_, atol=0.05)


def test_the_penalty_does_not_crush_a_skewed_feature(rng):
    X = np.c_[rng.normal(size=(6000, 5)), (rng.random(6000) < 0.1) * rng.lognormal(0, 1.5, 6000)]
    y = np.sign(X[:, 0] + 2 * X[:, 5] - 1 + rng.logistic(size=6000))
    online, offline = stream(X, y, 200, alpha=0.015), SmoothedSVC(alpha=0.015).fit(X, y)
    assert 1 / 3 < online.coef_[0, 5] / offline.coef_[0, 5] < 3


def test_sparse_batches_far_features_and_late_words(long, rng):
    X, y, _ = long
    X[:, 7] = (np.arange(len(y)) > 1500) * rng.poisson(0.3 + 0.2 * y)
    plain = stream(X, y).infer()
    assert plain["x7"].lower > 0
    assert stream(X[:1000], y[:1000]).infer()["x7"].status == "constant"
    X[:, :2] += 1e9
    assert_same(plain, stream(X, y).infer())
    assert_same(plain, stream(sparse.csr_array(X), y).infer())


def test_a_one_sided_start_does_not_last(long):
    X, y, coef = long
    first = np.flatnonzero(y > 0)[:400]
    order = np.concatenate([first, np.setdiff1d(np.arange(len(y)), first)])
    model = OnlineSmoothedSVC().partial_fit(X[order[:1]], y[order[:1]], classes=[-1, 1])
    assert set(model.predict(X)) == {1}
    with pytest.warns(InferenceWarning):
        assert np.isinf(model.infer().stderr).all()
    stream(X[order[1:400]], y[order[1:400]], model=model)
    with pytest.warns(InferenceWarning):
        assert np.isinf(model.infer().stderr).all()
    result = stream(X[order[400:]], y[order[400:]], model=model).infer()
    assert_same(analyse(SmoothedSVC(), X, y), result, within=1)
    assert np.max(np.abs(result.estimate - coef) / result.stderr) < 3.5


def test_the_warm_up_buffer_is_bounded(long):
    model = OnlineSmoothedSVC().partial_fit(long.X[:1000], np.ones(1000), classes=[-1, 1])
    size = len(pickle.dumps(model))
    with pytest.warns(UserWarning, match="rows of one class"):
        model.partial_fit(long.X, np.ones(3000))
    assert len(pickle.dumps(model)) <= size + 100


def test_the_state_does_not_grow_or_share_the_callers_memory(long):
    X, y, _ = long
    early = X[:20].copy()
    model = OnlineSmoothedSVC().partial_fit(early, y[:20])
    early[:] = np.nan
    size = len(pickle.dumps(stream(X[:1000], y[:1000], model=model)))
    assert abs(len(pickle.dumps(stream(X, y, model=model))) - size) < 50
    assert model.n_samples_seen_ == 4020
    assert model.fit(X[:40, :3], y[:40]).n_samples_seen_ == 40


@pytest.mark.parametrize("rows", [100, 500])
def test_empty_weightless_and_bad_batches_change_nothing(rows, data):
    X, y = data
    model = OnlineSmoothedSVC().partial_fit(X[:0], y[:0], classes=[-1, 1])
    assert not hasattr(model, "coef_")
    model.partial_fit(X[:rows], y[:rows])
    before = pickle.dumps(model)
    model.partial_fit(X[:0], []).partial_fit(X[:5], y[:5], sample_weight=np.zeros(5))
    for arguments, message in [
        ((X[:2], [1, 7]), "label 7 in row 1"),
        ((X[:2], ["a", "b"]), "label 'a'"),
        ((X[:2, :5], y[:2]), "5 features"),
        ((X[:2] * [[1], [np.nan]], y[:2]), "row 1, column 0"),
        ((X[:2] * 1e200, y[:2]), "too large"),
        ((X[:1] * 1e200, y[:1]), "too large"),
        ((X[:2], y[:2], [0, 1]), "began with"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(*arguments)
    assert pickle.dumps(model) == before


def test_an_interrupt_at_any_call_leaves_the_old_state_or_the_new(three_classes):
    X, y = three_classes
    model = OnlineSmoothedSVC().fit(X[:800], y[:800])
    before = pickle.dumps(model)
    after = pickle.dumps(pickle.loads(before).partial_fit(X[800:], y[800:]))
    leaving = "__exit__", "_restore"  # which come after the new state is in place
    for countdown in range(1, 10_000, 3):
        left = [countdown]

        def interrupt(frame, event, argument, left=left):
            if "fastsvm" in frame.f_code.co_filename and frame.f_code.co_name not in leaving:
                left[0] -= 1
                if left[0] == 0:
                    raise KeyboardInterrupt

        previous = sys.gettrace()
        sys.settrace(interrupt)
        try:
            model.partial_fit(X[800:], y[800:])
            break
        except KeyboardInterrupt:
            assert pickle.dumps(model) == before
        finally:
            sys.settrace(previous)
    assert countdown > 30
    assert np.array_equal(model.coef_, pickle.loads(after).coef_)


def test_readers_never_see_a_mixture_and_writers_lose_nothing(long):
    X, y, _ = long
    model = OnlineSmoothedSVC().fit(X[:400], y[:400])
    states, seen, done = {model.decision_function(X[:3]).tobytes()}, set(), threading.Event()

    def read():
        while not done.wait(0.0002):
            seen.add(model.decision_function(X[:3]).tobytes())

    reader = threading.Thread(target=read)
    reader.start()
    for row in range(400, 3000, 10):
        states.add(
            model.partial_fit(X[row : row + 10], y[row : row + 10])
            .decision_function(X[:3])
            .tobytes()
        )
    done.set()
    reader.join()
    assert seen
    assert seen <= states

    writers = [threading.Thread(target=stream, args=(X, y, 50, None, model)) for _ in range(3)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert model.n_samples_seen_ == 12_000


def test_parameters_in_mid_stream(data):
    model = stream(*data).set_params(alpha=0.07).partial_fit(*data)
    assert model.alpha_ == 0.07
    with pytest.raises(ValueError, match="method cannot change"):
        model.set_params(method="published").partial_fit(*data)


def test_a_stream_of_well_separated_classes_warns(rng):
    y = rng.choice([-1, 1], 6000)
    X = rng.normal(size=(6000, 10)) + np.outer(y, np.arange(10) < 5)
    with pytest.warns(InferenceWarning, match="separable.*target_ridge"):
        assert stream(X, y, 300).infer(features=range(5)).lower.min() > 0


def test_forgetting_follows_a_change():
    X, y, coef = make_simulation(12_000, 10, random_state=0)
    X[:4000, 0] *= -1
    model = stream(X, y, 20, forgetting=0.999)
    result = model.infer()
    assert result.n_samples == pytest.approx(2000, rel=0.01)
    assert model.bandwidth_ == pytest.approx((5 * np.log(10) / result.n_samples) ** 0.25)
    assert np.max(np.abs(result.estimate - coef) / result.stderr) < 3.5
    assert stream(X, y, 20).infer().upper[0] < coef[0] / 2


def test_an_offline_fit_hands_over(long):
    X, y, _ = long
    offline = SmoothedSVC().fit(X[:2000], y[:2000])
    online = offline.to_online(X[:2000], y[:2000])
    assert np.array_equal(online.coef_, offline.coef_)
    assert_same(offline.infer(X[:2000], y[:2000]), online.infer(), within=1e-9)
    assert_same(
        analyse(SmoothedSVC(), X, y), stream(X[2000:], y[2000:], model=online).infer(), within=0.3
    )
