"""Which minimiser the intervals cover, and the data on which that is in doubt."""

import numpy as np
import pytest
from helpers import analyse, assert_same, logistic_rows, stream
from numpy.testing import assert_allclose
from oracles import sandwich, smoothed_fit, unbiased_fit
from scipy import sparse

from fastsvm import InferenceWarning, OnlineSmoothedSVC, SmoothedSVC
from fastsvm.datasets import make_simulation

pytestmark = pytest.mark.filterwarnings("ignore:The model gives every")


def flags(n, seed=0):
    rng = np.random.default_rng(seed)
    X = 1.0 * (rng.random((n, 6)) < [0.5, 0.3, 0.2, 0.4, 0.1, 0.3])
    return X, np.where(X[:, :3] @ [1.5, -1, 1] - 1 + rng.logistic(size=n) > 0, 1, -1)


def test_the_hinge_is_kept_where_it_is_regular(estimator):
    result = analyse(estimator(), *make_simulation(1000, 100, random_state=0)[:2])
    assert (result.target, result.bandwidth) == ("hinge", 0.0)
    assert "hinge minimiser" in str(result).splitlines()[0]


@pytest.mark.parametrize(
    "rows", [flags(5000), logistic_rows(8000, shift=-4)], ids=["flags", "rare"]
)
def test_degenerate_data_get_the_plain_smoothed_estimate(estimator, rows):
    result = analyse(estimator(), *rows)
    assert (result.target, result.bandwidth, result.warnings) == ("smoothed", 0.5, ())
    assert "smoothed minimiser (bandwidth 0.5)" in str(result).splitlines()[0]
    assert not result.delta.any()
    assert np.max(np.abs(result.estimate - unbiased_fit(*rows)[:-1]) / result.stderr) < 0.1
    assert_allclose(result.stderr, sandwich(*smoothed_fit(*rows)[1:])[:-1], rtol=0.06)
    with pytest.warns(InferenceWarning, match="degenerate.*target='smoothed'"):
        assert analyse(estimator(target="hinge"), *rows).target == "hinge"


@pytest.mark.parametrize(("strength", "shift"), [(0.4, -0.5), (1.1, -2.2), (0, 0)])
def test_the_hinge_is_not_kept_where_its_minimiser_is_a_constant(estimator, strength, shift):
    for rng in map(np.random.default_rng, range(10)):
        X = rng.normal(size=(1000, 20))
        y = np.sign(strength * (X[:, 0] - X[:, 1]) + shift + rng.logistic(size=1000))
        assert analyse(estimator(alpha=0.02), X, y).target == "smoothed"


def test_a_given_bandwidth_is_the_smoothed_targets():
    X, y = logistic_rows(4000)
    result = analyse(SmoothedSVC(target="smoothed", bandwidth=0.8), X, y)
    assert result.bandwidth == 0.8
    assert_allclose(result.estimate, unbiased_fit(X, y, h=0.8)[:-1], atol=1e-3)


@pytest.mark.parametrize("online", [False, True])
def test_many_features_do_not_inflate_a_rare_classes_coefficients(online):
    """The plain minimiser is about a fifth too large here."""
    truth = smoothed_fit(*logistic_rows(200_000, 3, shift=-3.6, seed=100))[0][:3]
    ratios = []
    for seed in range(8):
        rows = logistic_rows(6000, 100, shift=-3.6, seed=seed)
        result = stream(*rows, 500).infer() if online else analyse(SmoothedSVC(alpha=0.02), *rows)
        ratios.append(result.estimate[:3] / truth)
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("online", [False, True])
def test_intervals_cover_the_smoothed_target_on_indicators(online):
    truth, hits = smoothed_fit(*flags(100_000, seed=1000))[0][:-1], []
    for seed in range(60):
        rows = flags(3000, seed)
        result = stream(*rows, 1000).infer() if online else analyse(SmoothedSVC(alpha=0.02), *rows)
        hits.append((result.lower <= truth) & (truth <= result.upper))
    assert 0.9 <= np.mean(hits) <= 0.99


def test_a_stream_keeps_the_target_that_its_warm_up_chose():
    X, y = flags(2000)
    for model in stream(X, y, 500), SmoothedSVC(alpha=0.02).fit(X, y).to_online(X, y):
        with pytest.warns(InferenceWarning, match="one population"):
            assert stream(*logistic_rows(8000, 6), 500, model=model).infer().target == "smoothed"


def test_delta_falls_to_zero_without_a_cliff():
    X, y, _ = make_simulation(2000, 60, random_state=0)
    sizes = range(300, 1001, 20)
    deltas = [analyse(SmoothedSVC(alpha=0.05), X[:n], y[:n], features=[9]).delta[0] for n in sizes]
    assert deltas[0] > 0.05
    assert deltas[-1] == 0
    assert np.abs(np.diff(deltas)).max() < deltas[0] / 3


@pytest.mark.parametrize("value", [1e5, -9999])
@pytest.mark.parametrize("mode", ["dense", "sparse", "stream"])
def test_a_wild_cell_spoils_no_interval(mode, value):
    X, y = logistic_rows(4000)
    clean = analyse(SmoothedSVC(), X, y)
    X[3000 + y[3000:].argmax(), 0] = value
    with pytest.warns(UserWarning, match=r"outlier in column 0"):  # noqa: PT031
        if mode == "stream":
            result = stream(X, y, 200).infer()
        else:
            result = analyse(SmoothedSVC(), X if mode == "dense" else sparse.csr_array(X), y)
    assert_same(clean, result, within=0.5)
    assert "1 row(s) with an outlier" in str(result)


@pytest.mark.filterwarnings("ignore:An outlier")
def test_a_code_for_missing_values_is_warned_of():
    X, y = logistic_rows(4000)
    X[::100, 1] = -9999
    with pytest.warns(InferenceWarning, match=r"Repeated outliers.*column 1"):
        analyse(SmoothedSVC(), X, y)


@pytest.mark.parametrize("side", [1, -1])
def test_a_one_sided_feature_has_a_finite_near_bound(estimator, side):
    X, y = logistic_rows(3000)
    rows = np.arange(3000)
    result = analyse(estimator(), np.c_[X, (y == side) & (rows % 25 == 0), rows == y.argmax()], y)
    many, single = result[8], result[9]
    assert many.status == single.status == "one-sided"
    near, far = sorted([side * many.lower, side * many.upper])
    assert 0 < near < side * many.estimate < far == np.inf
    assert -np.inf < single.lower < 0
    assert {"x8", "x9"} & set(result.select(fwer=0.05)) == {"x8"}


def test_two_flags_that_differ_in_one_class_only_are_not_trusted(estimator):
    X, y = flags(4000)
    twin = X[:, 1].copy()
    twin[np.flatnonzero((y < 0) & (X[:, :3].sum(axis=1) == 0))[:3]] = 1
    result = analyse(estimator(), np.c_[X, twin], y)
    assert result.status[1] == result.status[6] == "rare"
    assert result.stderr[6] > 2


def test_a_ridge_makes_the_target_of_separable_data_finite(estimator, data):
    X, y = data
    X[:, 0] += 4 * y
    with pytest.warns(InferenceWarning, match=r"separable.*target_ridge"):
        analyse(plain := estimator(alpha=0.02), X, y)
    result = analyse(ridged := estimator(alpha=0.02, target_ridge=0.3), X, y)
    assert (result.target, result.warnings) == ("smoothed", ())
    assert_allclose(result.estimate, smoothed_fit(X, y, ridge=0.3)[0][:-1], atol=2e-3)
    assert_allclose(ridged.coef_, plain.coef_, atol=1e-6)


def test_the_ridge_variance_allows_for_estimated_scales():
    results = [
        analyse(
            SmoothedSVC(alpha=0.1, target_ridge=1.0),
            *make_simulation(600, 5, random_state=seed)[:2],
        )
        for seed in range(150)
    ]
    spread = np.std([result.estimate for result in results], axis=0).mean()
    assert np.mean([result.stderr for result in results]) == pytest.approx(spread, rel=0.1)


def test_a_model_of_one_label_names_the_remedy(estimator, recwarn):
    X, y = logistic_rows(5000, shift=-4)
    with pytest.warns(UserWarning, match=r"every training row one label, -1.*class_weight"):
        estimator().fit(X, y)
    assert set(estimator(class_weight="balanced").fit(X, y).predict(X)) == {-1, 1}
    assert not recwarn


@pytest.mark.parametrize(
    "params",
    [{"target": "logit"}, {"target": "hinge", "target_ridge": 1}, {"target_ridge": -1},
     {"target": "smoothed", "method": "published"}],
)  # fmt: skip
def test_targets_that_make_no_sense_are_refused(params, data):
    with pytest.raises(ValueError, match="target"):
        OnlineSmoothedSVC(**params).fit(*data)
