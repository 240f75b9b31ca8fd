"""Every name and argument that version 0.1 documented. Later releases only add to this file."""

import warnings

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.model_selection import KFold

import fastsvm
from fastsvm.distributed import DaskSmoothedSVC

ESTIMATORS = [fastsvm.SmoothedSVC, fastsvm.OnlineSmoothedSVC, DaskSmoothedSVC]
PARAMETERS = {  # the default, and then other values
    "alpha": ["auto", "cv", 0.02],
    "bandwidth": ["auto", 0.4],
    "method": ["corrected", "published"],
    "kernel": ["gaussian", "logistic", "uniform", "epanechnikov"],
    "penalty": ["l1", "elasticnet", "scad", "mcp"],
    "l1_ratio": [0.5, 0.7],
    "gamma": [None, 4.0],
    "penalty_factor": [None, [0, 1, 1, 1, 1, 2]],
    "standardize": [True, False],
    "fit_intercept": [True, False],
    "class_weight": [None, "balanced", {1: 2}],
    "multi_class": ["ovr", "ovo"],
    "cv": [5, KFold(3), list(KFold(3).split(range(600)))],
    "scoring": ["loss", "hinge", "error", "auc"],
    "selection": ["min", "1se"],
    "solver": ["newton", "fista"],
    "tol": [1e-6, 1e-4],
    "max_iter": [10000, 500],
    "n_jobs": [None, 1],
    "verbose": [False, True],
}
X, y, TRUTH = fastsvm.datasets.make_simulation(
    n_samples=600, n_features=6, case=1, covariance="I", random_state=0
)
NAMES, WEIGHT = list("abcdef"), np.ones(600)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_defaults(kind):
    expected = {name: values[0] for name, values in PARAMETERS.items()}
    expected |= {"forgetting": 1.0} if kind is fastsvm.OnlineSmoothedSVC else {}
    assert kind(**expected).get_params() == kind().get_params()
    assert expected.items() <= kind().get_params().items()


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameter_values(estimator, name):
    for value in PARAMETERS[name][1:]:
        assert estimator(**{name: value}).fit(X, y).score(X, y) > 0.6


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_methods_and_attributes(kind, tmp_path):
    frame = pd.DataFrame(X, columns=NAMES)
    rows = dask.dataframe.from_pandas(frame.assign(y=y), 2) if kind is DaskSmoothedSVC else None
    data = {"X": frame, "y": y} if rows is None else {"X": rows[NAMES], "y": rows["y"]}
    weight = WEIGHT if rows is None else rows["y"] ** 2
    model = kind(alpha="cv").fit(**data, sample_weight=weight)
    assert model.coef_.shape == (1, 6)
    assert model.intercept_.shape == (1,)
    assert model.classes_.tolist() == [-1, 1]
    assert model.alpha_ in model.cv_results_["alpha"]
    assert model.cv_results_.keys() >= {"alpha", "mean", "stderr", "folds"}
    assert min(model.bandwidth_, model.n_iter_) > 0
    assert (model.n_features_in_, model.feature_names_in_.tolist()) == (6, NAMES)
    assert np.array_equal(model.predict(X=frame), np.sign(model.decision_function(X=frame)))
    assert model.score(X=frame, y=y) == np.mean(model.predict(frame) == y)

    model.save(path=tmp_path / "model")
    assert np.array_equal(fastsvm.load(path=tmp_path / "model").coef_, model.coef_)
    for score in model.scorer(), fastsvm.Scorer.load(path=tmp_path / "model"):
        assert (score.classes.tolist(), score.n_features) == ([-1, 1], 6)
        assert score(X[0]) == pytest.approx(score(np.arange(6), X[0])) == score(X)[0]

    options = {"features": ["B", 0], "level": 0.9, "feature_names": list("ABCDEF")}
    if kind is fastsvm.OnlineSmoothedSVC:
        stream = model
    else:
        stream = model.to_online(**data, sample_weight=weight, forgetting=0.9999)
        options |= data | {"sample_weight": weight}
    for delta in "auto", "cv", 0.1:
        assert model.infer(**options, delta=delta).feature_names.tolist() == ["B", "A"]
    stream.partial_fit(X=frame, y=y, classes=[-1, 1], sample_weight=WEIGHT)
    assert stream.partial_fit(frame, y, [-1, 1], WEIGHT).n_samples_seen_ == 1800


def test_inference():
    result = fastsvm.SmoothedSVC().fit(X, y, WEIGHT).infer(X, y, delta="cv")
    assert isinstance(result, fastsvm.Inference)
    assert result["x1"] == result[1] == list(result)[1]
    name, *numbers, status = result[1]
    assert (name, status) == (result.feature_names[1], result.status[1]) == ("x1", "ok")
    for field, value in zip(
        ("estimate", "stderr", "lower", "upper", "pvalue"), numbers, strict=True
    ):
        assert value == getattr(result[1], field) == getattr(result, field)[1]
        assert value == result.to_frame().loc["x1", field]
    assert result.intercept.lower < result.intercept.upper
    assert (result.level, result.n_samples, result.warnings) == (0.95, 600, ())
    assert result.delta[0] in result.cv_results["delta"]
    for method in "holm", "bh", "by":
        assert np.all(result.adjusted_pvalue(method=method) >= result.pvalue)
    assert set(result.select(fwer=0.05)) <= set(result.select(fdr=0.05))
    assert result.covariance(features=[0, 1]).shape == (2, 2)
    statistic, df, pvalue = test = result.wald_test(features=[0, 1])
    assert (test.statistic, test.df, test.pvalue) == (statistic, df, pvalue)
    assert result.contrast(weights={"x1": 2}).estimate == pytest.approx(2 * result[1].estimate)
    for wider in result.simultaneous(random_state=1), result.sequential(planned_rows=500):
        assert np.all(wider.upper > result.upper)
    with warnings.catch_warnings(action="error"), pytest.raises(fastsvm.InferenceWarning):
        fastsvm.SmoothedSVC(alpha=0.1).fit(X[:20], y[:20]).infer(X[:20], y[:20])


def test_functions_and_plots():
    path = fastsvm.svc_path(X=X, y=y, alphas=[0.1, 0.01], sample_weight=WEIGHT, penalty="mcp")
    alphas, coefs, intercepts = path
    assert (path.alphas, path.coefs, path.intercepts) == (alphas, coefs, intercepts)
    found = fastsvm.clime(matrix=np.eye(3), delta=0.25, columns=[1], n_jobs=1)
    assert found.theta.toarray().tolist() == [[0, 0.75, 0]]
    assert (found.delta.tolist(), found.feasible.tolist()) == ([0.25], [True])
    simulation = fastsvm.datasets.make_simulation()
    assert simulation.X.shape == (simulation.y.size, simulation.coef.size) == (1000, 150)

    model = fastsvm.SmoothedSVC().fit(X, y)
    result, plot, ax = model.infer(X, y), fastsvm.plot, pyplot.subplots()[1]
    assert plot.intervals(result=result, features=None, top=3, ax=ax) is ax
    assert plot.trajectories(results=[result], features=[0], times=[1], ax=ax) is ax
    assert plot.loss(bandwidths=[0.5], kernel="uniform", ax=ax) is ax
    assert plot.coefficient_path(path=path, feature_names=NAMES, ax=ax) is ax
    assert plot.cv_curve(results=model.cv_results_, ax=ax) is ax
    pyplot.close("all")
