"""Debiased estimates: the paper's formulas, coverage, and what must not change them."""

import numpy as np
import pytest
from helpers import analyse, assert_same, stream
from numpy.testing import assert_allclose
from oracles import clime_lp, debiased, point_of, sums
from scipy import sparse
from scipy.stats import norm
from sklearn.model_selection import StratifiedKFold

from fastsvm import InferenceWarning, SmoothedSVC
from fastsvm._precision import gram
from fastsvm.datasets import make_simulation


@pytest.mark.parametrize("standardize", [True, False])
def test_the_published_method_is_algorithm_1(standardize, data):
    X, y = data
    X = X * np.linspace(0.5, 2, 12) + 9 * (np.arange(12) == 3)
    model = SmoothedSVC(alpha=0.03, method="published", standardize=standardize).fit(X, y)
    result = model.infer(X, y, delta=0.07, level=0.9)
    point = point_of(model)
    estimate, stderr = debiased(point, *sums(X, y, point, model.bandwidth_), len(y), 0.07)
    assert_allclose([*result.estimate, result.intercept.estimate], estimate, atol=1e-8)
    assert_allclose([*result.stderr, result.intercept.stderr], stderr, atol=1e-8)
    assert_allclose(result.upper, (estimate + norm.ppf(0.95) * stderr)[:-1], atol=1e-8)
    assert_allclose(result.pvalue, 2 * norm.sf(abs(estimate / stderr))[:-1], atol=1e-8)


def test_the_curve_for_delta_matches_highs(data):
    X, y = data
    model = SmoothedSVC(alpha=0.03, method="published", cv=StratifiedKFold(5)).fit(X, y)
    result = model.infer(X, y, features=[1, 7])
    curve = result.cv_results
    assert result.delta.tolist() == [curve["delta"][curve["mean"].argmin()]] * 2
    split = next(StratifiedKFold(5).split(X, y))
    train, test = (sums(X[i], y[i], point_of(model), model.bandwidth_)[1] / i.size for i in split)
    thetas = {j: clime_lp(train, j, curve["delta"][5]) for j in (1, 7, 12)}
    expected = sum(theta @ test @ theta / 2 - theta[j] for j, theta in thetas.items())
    assert curve["folds"][5, 0] / 400 == pytest.approx(expected / 400**2)


@pytest.mark.parametrize("online", [False, True])
def test_intervals_cover_the_truth(online):
    hits, intercepts = [], []
    for seed in range(150):
        X, y, coef = make_simulation(1000, 60, random_state=seed)
        X += 0.5
        if online:
            result = stream(X, y).infer(features=range(12))
        else:
            result = SmoothedSVC(alpha=0.05).fit(X, y).infer(X, y, features=range(12))
        hits.append((result.lower <= coef[:12]) & (coef[:12] <= result.upper))
        intercepts.append(result.intercept.lower <= -0.5 * coef.sum() <= result.intercept.upper)
    assert 0.92 <= np.mean(np.array(hits)[:, :5]) <= 0.98
    assert 0.92 <= np.mean(np.array(hits)[:, 5:]) <= 0.98
    assert np.mean(intercepts) >= 0.9


@pytest.mark.parametrize("seed", range(4))
class TestInvariance:
    @pytest.fixture(autouse=True)
    def problem(self, seed, estimator):
        self.rng = np.random.default_rng(seed)
        self.X = self.rng.poisson(self.rng.uniform(0.2, 2, 20), (500, 20)).astype(float)
        self.y = self.X[:, 0] - self.X[:, 1] + 2 * self.rng.normal(size=500) > 0
        self.y[::2] = self.X[::2, 2] + self.rng.normal(size=250) > self.X[:, 2].mean()
        self.model = estimator(alpha=0.02)
        self.result = analyse(self.model, self.X, self.y)

    def test_row_order(self):
        order = self.rng.permutation(500)
        assert_same(self.result, analyse(self.model, self.X[order], self.y[order]))

    def test_column_order(self):
        order = self.rng.permutation(20)
        assert_same(
            self.result, analyse(self.model, self.X[:, order], self.y), order=order.argsort()
        )

    @pytest.mark.parametrize("layout", [np.array, np.asfortranarray, sparse.csr_array])
    def test_units_and_origin(self, layout):
        unit = 10.0 ** self.rng.integers(-30, 30, 20)
        X = (self.X + self.rng.choice([0, -3, 1e9], 20)) * unit
        assert_same(self.result, analyse(self.model, layout(X), self.y), unit=unit)

    def test_integer_weights_are_repeated_rows(self):
        weight = self.rng.integers(0, 4, 500)
        repeated = analyse(self.model, self.X.repeat(weight, 0), self.y.repeat(weight))
        assert_same(repeated, analyse(self.model, self.X, self.y, weight))

    def test_swapped_classes(self):
        swapped = analyse(self.model, self.X, ~self.y)
        assert_allclose(swapped.lower, -self.result.upper, atol=1e-9)

    def test_threads(self, estimator):
        one, many = (
            analyse(estimator(alpha="cv", n_jobs=k), self.X, self.y, delta="cv") for k in (1, 3)
        )
        assert_same(one, many, within=0)


@pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("method", "delta"), [("corrected", "auto"), ("corrected", 0.03), ("published", "cv")]
)
def test_a_hessian_on_demand_gives_the_formed_result(layout, method, delta, monkeypatch, rng):
    X, y, _ = make_simulation(150, 220, covariance="II", random_state=0)
    X = layout(X * (rng.random(X.shape) < 0.7))
    model = SmoothedSVC(alpha=0.1, method=method).fit(X, y)
    formed = model.infer(X, y, features=range(8), delta=delta)
    monkeypatch.setattr(gram, "_ALWAYS_FORMED", 0)
    on_demand = model.infer(X, y, features=range(8), delta=delta)
    assert_same(formed, on_demand, within=1e-5)
    assert_allclose(formed.delta, on_demand.delta, rtol=1e-5)
    assert_allclose(formed.covariance(), on_demand.covariance(), atol=1e-6)


def test_a_subset_of_features_gives_the_same_rows(data):
    model = SmoothedSVC().fit(*data)
    whole, part = model.infer(*data), model.infer(*data, features=[7, "x2", -1])
    assert part.feature_names.tolist() == ["x7", "x2", "x11"]
    assert_same(part, whole, within=1e-12, order=[7, 2, 11])
    assert model.infer(*data, features=[]).intercept.stderr == pytest.approx(whole.intercept.stderr)


def test_other_data_is_refused(data):
    X, y = data
    model = SmoothedSVC().fit(X, y)
    changed, swapped = X.copy(), y.copy()
    changed[3, 9] += 0.01
    swapped[[y.argmin(), y.argmax()]] *= -1
    for other, message in [
        ((X[1:], y[1:]), "total weight"),
        ((changed, y), "column 9"),
        ((X, swapped), "labels"),
        ((X[::-1], y), "labels"),
    ]:
        with pytest.raises(ValueError, match=f"not the data.*{message}"):
            model.infer(*other)
    assert_same(model.infer(X, y), model.infer(sparse.csr_array(X[::-1]), y[::-1]))


def test_unidentified_columns_are_flagged_and_spoil_nothing(estimator, data, rng):
    X, y = data
    one_hot = np.eye(3)[rng.choice(3, len(y), p=[0.68, 0.3, 0.02])]
    word = np.arange(len(y)) < 2
    result = analyse(
        estimator(), np.column_stack([X, np.full(len(y), 0.1), -2 * X[:, 0], one_hot, word]), y
    )
    assert result.status.tolist() == [
        "collinear",
        *["ok"] * 11,
        "constant",
        *["collinear"] * 4,
        "rare",
    ]
    assert result.intercept.status == "collinear"
    assert (result["x0"].lower, result["x0"].upper, result["x0"].pvalue) == (-np.inf, np.inf, 1)
    plain = analyse(estimator(), X, y)
    assert np.max(np.abs(result.estimate[1:12] - plain.estimate[1:]) / plain.stderr[1:]) < 0.6
    assert "5 collinear (x0, x13," in str(result)


def test_duplicates_are_flagged_with_fewer_rows_than_features(estimator):
    X, y, _ = make_simulation(40, 300, random_state=0)
    X[:, 20] = X[:, 10]
    with pytest.warns(InferenceWarning, match="near the margin"):
        result = analyse(estimator(), X, y)
    assert np.flatnonzero(result.status == "collinear").tolist() == [10, 20]
    assert np.isfinite(result.estimate).all()


@pytest.mark.parametrize("width", [400, 2200])
def test_few_rows_of_correlated_features_get_a_delta_that_is_feasible(width, rng):
    X = rng.normal(size=(50, 3)) @ rng.normal(size=(3, width)) + 0.5 * rng.normal(size=(50, width))
    X *= rng.lognormal(size=(50, 1))
    y = rng.choice([-1, 1], 50)
    model = SmoothedSVC(alpha=0.2).fit(X, y)
    with pytest.warns(InferenceWarning):
        default, forced = (model.infer(X, y, features=range(8), delta=d) for d in ("auto", 0.25))
    assert "unreached" in forced.status
    assert set(default.status) <= {"ok", "rare"}
    assert np.all(default.delta < 0.5)


def test_an_unreachable_delta_is_reported_once():
    X, y, _ = make_simulation(120, 300, random_state=0)
    with pytest.warns(InferenceWarning, match="delta for 4 of 4") as seen:
        result = analyse(SmoothedSVC(), X, y, features=range(4), delta=0.001)
    assert len(seen) == 1
    assert set(result.status) == {"unreached"}
    assert result.delta.min() > 0.001


@pytest.mark.parametrize("method", ["corrected", "published"])
def test_separable_data_gets_a_finite_fit_and_a_warning(estimator, method, data):
    X, y = data
    X[:, 0] += 5 * y
    model = estimator(method=method)
    with pytest.warns(InferenceWarning, match="separable"):
        result = analyse(model, X, y)
    assert model.score(X, y) == 1
    assert np.isfinite(result.estimate).all()
    assert "separable" in str(result)


@pytest.mark.parametrize("width", [1, 40])
def test_pure_noise(estimator, width, rng):
    result = analyse(estimator(), rng.normal(size=(400, width)), rng.integers(2, size=400))
    assert np.isfinite(result.stderr).all()
    assert result.select(fwer=0.01).size == 0


def test_no_intercept(estimator):
    X, y, coef = make_simulation(2000, 10, random_state=0)
    result = analyse(estimator(fit_intercept=False), np.column_stack([X, np.full(len(y), 2.0)]), y)
    assert set(result.status) == {"ok"}
    assert np.max(np.abs(result.estimate - [*coef, 0]) / result.stderr) < 3.5
    assert (result.intercept.estimate, result.intercept.status) == (0, "constant")
