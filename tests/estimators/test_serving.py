"""What a service does with a fitted model: small frames, copies, files and edited parameters."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import loans, logistic_rows, stream
from numpy.testing import assert_allclose

import fastsvm
from fastsvm import SmoothedSVC


@pytest.mark.parametrize("formula", [None, "bs(age, df=4) + log(income) * plan + opened"])
@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_small_frames_score_as_large_ones(formula, container):
    frame, y = loans(1500)
    model = SmoothedSVC(alpha=0.005, formula=formula).fit(container(frame), y)
    expected = model.decision_function(container(frame))
    for own in model, pickle.loads(pickle.dumps(model)):
        for rows in [slice(k, k + 1) for k in range(40)] + [slice(40, 45)]:
            assert_allclose(
                own.decision_function(container(frame[rows])), expected[rows], atol=1e-9
            )


def test_a_small_frame_is_checked_as_a_large_one_is():
    frame, y = loans(1500)
    model = SmoothedSVC(alpha=0.005).fit(frame, y)
    with pytest.warns(UserWarning, match="tin"):
        model.predict(frame[:1].assign(plan="tin"))
    with pytest.raises(ValueError, match="age"):
        model.predict(frame[:1].assign(age=np.inf))
    with pytest.raises(ValueError, match="order"):
        model.predict(frame.iloc[:1, ::-1])


def test_one_row_frames_update_as_their_features_do():
    X, y = logistic_rows(2200)
    frame = pd.DataFrame(X).add_prefix("x")
    ours, theirs = (
        stream(own[2000:], y[2000:], 1, model=stream(own[:2000], y[:2000], 2000))
        for own in (frame, X)
    )
    assert_allclose(ours.infer().estimate, theirs.infer().estimate, rtol=1e-6)


def test_a_model_keeps_the_parameters_that_it_was_fitted_with():
    (X, y), weight = logistic_rows(), {-1: 1, 1: 2}
    model = SmoothedSVC(alpha=0.02, class_weight=weight).fit(X, y)
    before, weight[1] = model.infer(X, y).estimate, 5
    assert np.array_equal(model.infer(X, y).estimate, before)


def test_tuples_in_parameters_survive_a_file(tmp_path):
    X, y = logistic_rows()
    frame = pd.DataFrame({("a", "x"): X[:, 0], ("a", "code"): np.arange(y.size) % 4})
    SmoothedSVC(alpha=0.02, categorical=[("a", "code")]).fit(frame, y).save(tmp_path / "model")
    assert fastsvm.load(tmp_path / "model").fit(frame, y).coef_.shape == (1, 4)
