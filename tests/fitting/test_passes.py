"""Tall rows, which are fitted in passes over blocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

from fastsvm import SmoothedSVC, svc_path
from fastsvm.datasets import make_simulation


@pytest.mark.parametrize(
    "alphas", [np.geomspace(0.3, 0.001, 40), [0.2, 0.1, 0.1, 0.09, 0.01, 0.005, 0.002, 0]]
)
def test_every_fit_of_a_path_meets_its_kkt_conditions(alphas):
    X, y, _ = make_simulation(30_000, 20, covariance="II", random_state=0)
    path = svc_path(X, y, alphas=alphas, loss="logistic", standardize=False)
    for alpha, coef, intercept in zip(*path, strict=True):
        residual = expit(X @ coef + intercept) - (y > 0)
        gradient = residual @ X / y.size
        each = np.where(coef, np.abs(gradient + alpha * np.sign(coef)), np.abs(gradient) - alpha)
        assert max(each.max(), abs(residual.mean())) <= 1e-6


@pytest.mark.parametrize("levels", [60, 300])
def test_levels_in_passes_give_what_the_whole_rows_give(levels):
    """Scoring by AUC keeps the rows whole, as does a group for each row."""
    rng, n = np.random.default_rng(0), 120_000
    codes, numbers = rng.integers([levels, 9], size=(n, 2)), rng.normal(size=(n, 3))
    effects = rng.normal(size=levels) / 2
    y = numbers[:, 0] + effects[codes[:, 0]] + rng.logistic(size=n) > 0
    indicators = [sparse.csc_array((np.ones(n), (np.arange(n), own)))[:, 1:] for own in codes.T]
    X = sparse.hstack([sparse.csc_array(numbers), *indicators], format="csc")
    model = SmoothedSVC(loss="logistic").fit(X, y)
    whole = SmoothedSVC(loss="logistic", alpha=model.alpha_, scoring="auc").fit(X, y)
    assert_allclose(model.coef_, whole.coef_, atol=2e-3)
    assert np.array_equal(model.coef_, SmoothedSVC(loss="logistic", n_jobs=1).fit(X, y).coef_)
    result, expected = model.infer(X, y), whole.infer(X, y, groups=np.arange(n))
    assert np.abs((result.estimate - expected.estimate) / result.stderr).max() < 0.02
    assert_allclose(result.stderr, expected.stderr, rtol=0.01)
