"""Groups and sampling weights: what counts as one independent unit."""

import numpy as np
import pytest
import sklearn
from helpers import analyse, assert_same, logistic_rows, stream
from numpy.testing import assert_allclose
from oracles import sandwich, smoothed_fit
from scipy import sparse, stats
from sklearn.model_selection import GridSearchCV, GroupKFold

from fastsvm import InferenceWarning, SmoothedSVC
from fastsvm._estimators.splits import make_folds
from fastsvm._inputs.data import Given


def clustered(count, size=10, seed=0):
    rng, groups = np.random.default_rng(seed), np.arange(count).repeat(size)
    X = rng.normal(size=(count, 5))[groups] + rng.normal(size=(groups.size, 5))
    noise = 1.5 * rng.normal(size=count)[groups] + rng.logistic(size=groups.size)
    return X, np.where(0.6 * X[:, 0] + noise > 0, 1, -1), groups


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
def test_the_cluster_variance_is_the_plain_sandwich(estimator, layout):
    X, y, groups = clustered(600)
    result = analyse(estimator(target="smoothed"), layout(X), y, groups=groups.astype(str))
    _, *parts = smoothed_fit(X, y)
    assert_allclose(result.stderr, sandwich(*parts, groups)[:-1], rtol=0.03)
    assert np.all(result.stderr > 1.2 * sandwich(*parts)[:-1])
    assert "600 groups" in str(result)


def test_a_stream_of_groups_ends_near_the_offline_result():
    X, y, groups = clustered(800)
    offline = analyse(model := SmoothedSVC(target="smoothed"), X, y, groups=groups)
    online = stream(X, y, 200, groups=groups, target="smoothed").infer()
    assert_same(offline, online, within=0.3)
    assert_allclose(online.stderr, offline.stderr, rtol=0.05)
    assert_same(offline, model.to_online(X, y, groups=groups).infer(), within=1e-6)


def test_few_groups_get_a_t_reference_and_a_warning():
    X, y, groups = clustered(12, 100)
    with pytest.warns(InferenceWarning, match="too few groups: 12"):
        result = analyse(SmoothedSVC(), X, y, groups=groups)
    # Each feature has Satterthwaite's degrees of freedom: at most 11, and here most of those.
    z, radius = abs(result.estimate / result.stderr), (result.upper - result.lower) / 2
    assert np.all(radius > stats.t.ppf(0.975, 11) * result.stderr * 0.999)
    assert np.all(radius < stats.t.ppf(0.975, 4) * result.stderr)
    assert np.all(result.pvalue[1:] > 2 * stats.t.sf(z[1:], 11) * 0.999)
    test = result.wald_test([1, 2, 3])
    least, most = (stats.f.sf(test.statistic * (df - 2) / (3 * df), 3, df - 2) for df in (11, 10))
    assert least <= test.pvalue < most
    assert result.contrast({1: 1})[1:6] == pytest.approx(result[1][1:6])
    band = result.simultaneous()
    assert np.all(band.upper - band.estimate > stats.t.ppf(0.99, 11) * result.stderr)


def test_tests_hold_their_size_with_thirty_groups():
    rejected = []
    for seed in range(100):
        X, y, groups = clustered(30, 30, seed)
        rejected.append(analyse(SmoothedSVC(alpha=0.02), X, y, groups=groups).pvalue[1:] < 0.05)
    assert 0.015 < np.mean(rejected) < 0.085


def test_groups_cannot_be_forgotten_or_split():
    X, y, groups = clustered(100)
    model = SmoothedSVC().fit(X, y, groups=groups)
    for call in model.infer, model.to_online:
        with pytest.raises(ValueError, match="fitted with groups"):
            call(X, y)
    first = SmoothedSVC().fit(X[:505], y[:505])
    with pytest.raises(ValueError, match="more than one batch"):
        stream(
            X, y, 505, groups=groups, model=first.to_online(X[:505], y[:505], groups=groups[:505])
        )
    online = stream(X[:505], y[:505], 505, groups=groups)
    for given, message in (groups[505:], "more than one batch"), (None, "every batch"):
        with pytest.raises(ValueError, match=message):
            online.partial_fit(X[505:], y[505:], groups=given)
    assert online.n_samples_seen_ == 505
    for bad, message in (groups[1:], "shape"), ([*groups[1:], None], "missing label in row 999"):
        with pytest.raises(ValueError, match=message):
            model.fit(X, y, groups=bad)


def test_default_folds_keep_groups_whole():
    X, y, groups = clustered(53)
    folds = make_folds(5, Given(X, y, None, groups).first(SmoothedSVC().get_params()), (y > 0) * 1)
    assert np.all(sum(fold.test for fold in folds) == 1)
    assert all(set(groups[fold.test]).isdisjoint(groups[fold.train]) for fold in folds)


def test_groups_reach_a_splitter_and_are_routed():
    X, y, groups = clustered(100)
    listed = SmoothedSVC(cv=list(GroupKFold(4).split(X, y, groups))).fit(X, y)
    model = SmoothedSVC(cv=GroupKFold(4)).fit(X, y, groups=groups)
    assert_allclose(model.cv_results_["folds"], listed.cv_results_["folds"])
    with sklearn.config_context(enable_metadata_routing=True):
        routed = SmoothedSVC().set_fit_request(groups=True)
        search = GridSearchCV(routed, {"alpha": [0.02]}, cv=GroupKFold(2)).fit(X, y, groups=groups)
    with pytest.raises(ValueError, match="fitted with groups"):
        search.best_estimator_.infer(X, y)


def test_the_sampling_variance_is_the_plain_sandwich_at_any_scale(estimator, rng):
    X, y = logistic_rows(5000)
    weight = rng.lognormal(size=5000) * np.where(y > 0, 1, 2)
    models = [estimator(weight_type="sampling", target="smoothed") for _ in range(3)]
    results = [analyse(m, X, y, weight * k) for m, k in zip(models, (1, 1e-4, 1e6), strict=True)]
    assert_allclose(results[0].stderr, sandwich(*smoothed_fit(X, y, weight)[1:])[:-1], rtol=0.06)
    for model, result in zip(models, results, strict=True):
        assert_same(results[0], result, within=1e-4)
        assert result.n_samples == pytest.approx(weight.sum() ** 2 / (weight @ weight))
        assert (model.alpha_, model.bandwidth_) == pytest.approx(
            (models[0].alpha_, models[0].bandwidth_)
        )
    assert f"5,000 rows of total weight {weight.sum():,.0f}" in str(results[0])


@pytest.mark.parametrize("weight", [np.full(500, 0.002), np.linspace(0.5, 3, 500)])
def test_frequency_weights_that_are_no_counts_are_warned_of(estimator, weight, data):
    with pytest.warns(UserWarning, match="sample_weight.*weight_type"):
        result = analyse(estimator(), *data, weight)
    assert "weight_type" in result.warnings[-1]
