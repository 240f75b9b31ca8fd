"""Life among scikit-learn's tools, and more than two classes."""

import numpy as np
import pytest
from helpers import analyse, assert_same
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from fastsvm import OnlineSmoothedSVC, SmoothedSVC


def expected_failures(estimator):
    """The check hands a stream explicit splits, of which it uses only the number."""
    if estimator.probability and isinstance(estimator, OnlineSmoothedSVC):
        reason = "repeated rows fall into other folds than weighted ones"
        return {
            f"check_sample_weight_equivalence_on_{kind}_data": reason
            for kind in ("dense", "sparse")
        }
    return {}


@parametrize_with_checks(
    [
        SmoothedSVC(),
        SmoothedSVC(alpha=0.02, multi_class="ovo"),
        OnlineSmoothedSVC(),
        SmoothedSVC(probability=True),
        OnlineSmoothedSVC(probability=True),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("strategy", "wrapper"), [("ovr", OneVsRestClassifier), ("ovo", OneVsOneClassifier)]
)
def test_many_classes_match_the_wrappers(estimator, strategy, wrapper, three_classes):
    X, y = three_classes
    model = estimator(alpha=0.02, multi_class=strategy)
    results = analyse(model, sparse.csr_array(X), y)
    expected = wrapper(SmoothedSVC(alpha=0.02)).fit(X, y).decision_function(X)
    assert_allclose(model.decision_function(X), expected, atol=1e-4)
    assert_allclose(model.scorer()(X[0]), expected[0], atol=1e-4)
    assert_allclose(model.scorer()(np.arange(8), X[0]), expected[0], atol=1e-4)
    if strategy == "ovr":
        assert_same(results["b"], analyse(estimator(alpha=0.02), X, y == "b"))
    else:
        assert_same(results["a", "c"], analyse(estimator(alpha=0.02), X[y != "b"], y[y != "b"]))


def test_calibrated_probabilities(estimator, data):
    X, y = data
    probability = CalibratedClassifierCV(estimator()).fit(X, y).predict_proba(X)[:, 1]
    assert np.mean(y[probability > 0.7] > 0) > 0.7


def test_words_reach_the_table_from_a_pipeline(rng):
    y = rng.integers(2, size=400)
    chances = [[0.1, 0.3, 0.3, 0.3], [0.3, 0.1, 0.3, 0.3]]
    texts = [
        " ".join(rng.choice(["good", "bad", "film", "plot"], rng.integers(2, 9), p=chances[k]))
        for k in y
    ]
    pipeline = make_pipeline(CountVectorizer(), SmoothedSVC()).fit(texts, y)
    words = pipeline[:-1]
    result = pipeline[-1].infer(
        words.transform(texts),
        y,
        features=["good", "bad"],
        feature_names=words.get_feature_names_out(),
    )
    assert result["good"].lower > 0 > result["bad"].upper
