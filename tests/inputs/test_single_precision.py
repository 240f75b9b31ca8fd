"""float32 is read in place, and gives what its values give in double precision."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fastsvm import SmoothedSVC, svc_path
from fastsvm.datasets import make_simulation

FORMS = {"by row": np.ascontiguousarray, "by column": np.asfortranarray, "frame": pd.DataFrame}


def rows(n, p):
    X, y, _ = make_simulation(n, p, random_state=1)
    X[:, 1] += 300
    return X.astype(np.float32), y


@pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(500, 20), (30_000, 20), (200, 2100)])
def test_results_are_those_of_double_precision(shape, form):
    X, y = rows(*shape)
    X = X if shape[1] < 100 else X - X.mean(axis=0)  # which lets the folds share their passes
    single, double = FORMS[form](X), FORMS[form](X.astype(float))
    ours, theirs = (SmoothedSVC(probability=True).fit(own, y) for own in (single, double))
    assert_allclose(ours.predict_proba(single), theirs.predict_proba(double), atol=1e-3)
    first, second = ours.infer(single, y, features=range(20)), theirs.infer(double, y)
    for field in "estimate", "stderr":
        gap = getattr(first, field) - getattr(second, field)[:20]
        assert np.abs(gap / first.stderr).max() < 0.01


def test_either_precision_may_follow_the_other():
    X, y = rows(2000, 10)
    model = SmoothedSVC(alpha=0.02).fit(X, y)
    result = model.infer(X.astype(float), y)
    assert_allclose(model.to_online(X, y).infer().estimate, result.estimate, atol=1e-3)
    assert_allclose(svc_path(X, y, alphas=[0.02]).coefs, model.coef_, atol=1e-4)
    assert len(model.hierarchical_test(X, y)) == 5


@pytest.mark.parametrize("form", FORMS)
def test_no_copy_is_made(form):
    X, y = rows(20_000, 200)
    given = FORMS[form](X)
    tracemalloc.start()
    SmoothedSVC(alpha=0.01, n_jobs=1).fit(given, y).infer(given, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes


@pytest.mark.parametrize("form", ["by row", "by column"])
def test_a_value_that_is_not_finite_is_named(form):
    X, y = rows(300, 10)
    X[7, 3] = np.inf
    with pytest.raises(ValueError, match="row 7, column 3"):
        SmoothedSVC().fit(FORMS[form](X), y)
