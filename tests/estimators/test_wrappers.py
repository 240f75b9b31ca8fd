"""fastsvm.infer through scikit-learn's wrappers."""

import numpy as np
import pytest
from helpers import analyse, assert_same, logistic_rows
from sklearn.calibration import CalibratedClassifierCV
from sklearn.decomposition import PCA
from sklearn.ensemble import BaggingClassifier
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    TunedThresholdClassifierCV,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

import fastsvm
from fastsvm import SmoothedSVC


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: TunedThresholdClassifierCV(model, cv=2),
        lambda model: CalibratedClassifierCV(model, cv=2, ensemble=False),
        lambda model: RFE(model, n_features_to_select=8),
        FixedThresholdClassifier,
        OneVsRestClassifier,
        SelectFromModel,
    ],
)
def test_infer_reaches_the_one_model(wrap):
    X, y = logistic_rows(500)
    expected = analyse(SmoothedSVC(alpha=0.02), X, y)
    assert_same(expected, fastsvm.infer(wrap(SmoothedSVC(alpha=0.02)).fit(X, y), X, y))


def test_one_versus_rest_gives_a_result_for_each_class(three_classes):
    X, y = three_classes
    results = fastsvm.infer(OneVsRestClassifier(SmoothedSVC(alpha=0.02)).fit(X, y), X, y)
    for label, expected in analyse(SmoothedSVC(alpha=0.02), X, y).items():
        assert_same(expected, results[label])


def test_ensembles_are_refused():
    X, y = logistic_rows(300)
    with pytest.raises(ValueError, match="ensemble=False"):
        fastsvm.infer(CalibratedClassifierCV(SmoothedSVC(alpha=0.02), cv=2).fit(X, y), X, y)
    with pytest.raises(TypeError, match="BaggingClassifier"):
        fastsvm.infer(BaggingClassifier(SmoothedSVC(alpha=0.02), 2).fit(X, y), X, y)


@pytest.mark.parametrize("step", [TargetEncoder(), PCA(5, svd_solver="randomized", random_state=0)])
def test_a_step_that_fits_otherwise_than_it_transforms_is_named(step):
    X, y = logistic_rows(600, 100)
    pipeline = make_pipeline(step, SmoothedSVC(alpha=0.002)).fit(X.round(), y)
    with pytest.raises(ValueError, match=f"fit_transform.*{type(step).__name__}"):
        fastsvm.infer(pipeline, X.round(), y)


def test_a_search_does_not_lose_its_groups_in_silence():
    (X, y), groups = logistic_rows(600), np.arange(600) // 5
    search = GridSearchCV(SmoothedSVC(), {"alpha": [0.02]}, cv=GroupKFold(2)).fit(
        X, y, groups=groups
    )
    with pytest.warns(fastsvm.InferenceWarning, match="groups"):
        fastsvm.infer(search, X, y)
    assert "120 groups" in str(fastsvm.infer(search, X, y, groups=groups))
