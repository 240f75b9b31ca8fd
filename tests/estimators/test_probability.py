"""Calibrated probabilities, and inference through pipelines."""

import numpy as np
import pytest
from helpers import analyse, assert_same, customers, logistic_rows, stream
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import fastsvm
from fastsvm import OnlineSmoothedSVC, SmoothedSVC

pytestmark = pytest.mark.filterwarnings("ignore:The model gives every")


def test_it_is_logistic_regression_on_the_held_out_scores():
    X, y = logistic_rows(3000, shift=-1.5)
    params = {"alpha": 0.01, "class_weight": {1: 3}, "bandwidth": 0.3}
    scores = cross_val_predict(SmoothedSVC(**params), X, y, cv=KFold(4), method="decision_function")
    platt = LogisticRegression(C=1e9).fit(scores[:, None], y)
    model = SmoothedSVC(probability=True, cv=KFold(4), **params).fit(X, y)
    assert_allclose(
        model.predict_proba(X), platt.predict_proba(model.decision_function(X)[:, None]), atol=3e-3
    )
    assert_allclose(model.coef_, SmoothedSVC(**params).fit(X, y).coef_)


@pytest.mark.parametrize("shift", [0, -3])
@pytest.mark.parametrize("size", [None, 1, 200])
def test_log_loss_is_that_of_a_calibrated_classifier(size, shift):
    (X, y), (new, labels) = (
        logistic_rows(3000 if size != 1 else 1200, shift=shift, seed=k) for k in (0, 1)
    )
    params = {"class_weight": "balanced", "probability": True}
    model = stream(X, y, size, **params) if size else SmoothedSVC(**params).fit(X, y)
    peer = CalibratedClassifierCV(SmoothedSVC(class_weight="balanced")).fit(X, y)
    assert log_loss(labels, model.predict_proba(new)) < 1.04 * log_loss(
        labels, peer.predict_proba(new)
    )


@pytest.mark.parametrize("strategy", ["ovr", "ovo"])
def test_many_classes_are_calibrated_and_saved(estimator, strategy, three_classes, tmp_path):
    X, y = three_classes
    estimator(probability=True, multi_class=strategy).fit(X, y).save(tmp_path / "model")
    chances = fastsvm.load(tmp_path / "model").predict_proba(X)
    assert_allclose(chances.sum(axis=1), 1)
    assert chances.max(axis=1).mean() == pytest.approx(
        np.mean(np.unique(y)[chances.argmax(1)] == y), abs=0.04
    )
    assert_allclose(fastsvm.Scorer.load(tmp_path / "model").predict_proba(X), chances)


def test_probabilities_must_be_asked_for(data):
    model = SmoothedSVC(alpha=0.02).fit(*data)
    assert not hasattr(model, "predict_proba")
    with pytest.raises(ValueError, match="probability=True"):
        model.scorer().predict_proba(data[0])
    with pytest.raises(NotFittedError, match="Fit it again"):
        model.set_params(probability=True).predict_proba(data[0])


def test_infer_goes_through_pipelines_and_searches():
    frame, y = customers()
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["plan"]),
        (StandardScaler(), ["age"]),
        verbose_feature_names_out=False,
    )
    pipeline = make_pipeline(columns, "passthrough", make_pipeline(StandardScaler(), SmoothedSVC()))
    search = GridSearchCV(pipeline, {"pipeline__smoothedsvc__alpha": [0.01, 0.05]}, cv=2).fit(
        frame, y
    )
    result = fastsvm.infer(search, frame, y, level=0.9)
    assert (result.feature_names.tolist(), result.level) == (
        ["plan_gold", "plan_silver", "age"],
        0.9,
    )
    X = StandardScaler().fit_transform(columns.fit_transform(frame))
    assert_same(analyse(SmoothedSVC(), X, y), result)
    online = make_pipeline(columns, OnlineSmoothedSVC()).fit(frame, y)
    assert fastsvm.infer(online, frame, y)["age"].lower > 0
    assert "plan" in fastsvm.infer(SmoothedSVC().fit(frame, y), frame, y).terms()
    with pytest.raises(TypeError, match="LogisticRegression"):
        fastsvm.infer(LogisticRegression(), X, y)
