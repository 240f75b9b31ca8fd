"""Bounded coefficients, against SciPy's bounded minimiser."""

import dask.array
import numpy as np
import pytest
from helpers import analyse, assert_same, customers, logistic_rows, stream
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize
from scipy.stats import norm

import fastsvm
from fastsvm import SmoothedSVC
from fastsvm.distributed import DaskSmoothedSVC

BOUNDS = {0: (None, 0.3), 1: (0, None), 3: (0.1, 0.2), 4: (-np.inf, -0.05), 5: (0, 0)}


def oracle(X, y, alpha, h):
    """Each coefficient is a positive part less a negative one."""
    p, penalty = X.shape[1], alpha * X.std(axis=0)
    low, high = np.array([BOUNDS.get(j, (None, None)) for j in range(p)], float).T
    low, high = np.nan_to_num(low, nan=-np.inf, neginf=-np.inf), np.nan_to_num(high, nan=np.inf)

    def objective(parts):
        z = (1 - y * (X @ (parts[:p] - parts[p:-1]) + parts[-1])) / h
        slope = -y * norm.cdf(z) / y.size
        value = h * np.mean(norm.pdf(z) + z * norm.cdf(z)) + np.tile(penalty, 2) @ parts[:-1]
        return value, np.concatenate([slope @ X + penalty, penalty - slope @ X, [slope.sum()]])

    box = np.maximum(np.r_[np.c_[low, high], np.c_[-high, -low]], 0)
    options = {"ftol": 1e-15, "gtol": 1e-10}
    found = minimize(
        objective, np.zeros(2 * p + 1), jac=True, bounds=[*box, (None, None)], options=options
    )
    return found.x[:p] - found.x[p:-1]


@pytest.mark.parametrize("alpha", [0, 0.02, 2])
@pytest.mark.parametrize("way", ["dense", "sparse", "fista", "tall", "path", "dask", "stream"])
def test_a_bounded_fit_is_scipys(way, alpha):
    X, y = logistic_rows(*((20_000, 30) if way == "tall" else (400, 30)))
    X[:, 6:] += X[:, :1]
    params = {"bounds": BOUNDS, "bandwidth": 0.5, "tol": 1e-8}
    if way == "path":
        coef = fastsvm.svc_path(X, y, alphas=[3, alpha], **params).coefs[1]
    elif way == "dask":
        rows = dask.array.from_array(X, (100, -1))
        coef = DaskSmoothedSVC(alpha=alpha, **params).fit(rows, y).coef_[0]
    elif way == "stream":
        coef = stream(X, y, 100, alpha=alpha, **params).coef_[0]
    else:
        model = SmoothedSVC(alpha=alpha, solver="fista" if way == "fista" else "newton", **params)
        coef = model.fit(sparse.csr_array(X) if way == "sparse" else X, y).coef_[0]
    assert_allclose(coef, oracle(X, y, alpha, 0.5), atol=2e-5)
    assert (coef[0] <= 0.3, coef[1], coef[3] >= 0.1, coef[5]) == (True, 0, True, 0)


@pytest.mark.parametrize("params", [{}, {"penalty": "scad"}, {"loss": "logistic"}])
@pytest.mark.parametrize("size", [600, 70_000])
def test_tuned_fits_keep_their_bounds_and_intervals_do_not_assume_them(size, params):
    X, y = logistic_rows(size)
    result = analyse(model := SmoothedSVC(bounds=BOUNDS, **params), X, y)
    assert_allclose(model.coef_[0, [0, 1, 5]], [0.3, 0, 0], atol=1e-12)
    assert 0.1 - 1e-12 <= model.coef_[0, 3] <= 0.2
    assert model.coef_[0, 4] <= -0.05 + 1e-12
    assert_same(analyse(SmoothedSVC(alpha=0.02, **params), X, y), result, 0.02)


def test_a_long_stream_keeps_its_bounds_by_name_through_a_file(tmp_path):
    frame, y = customers(4100)
    bounds = {"plan": (-0.2, 0.2), "age": (-np.inf, 0.01)}
    stream(frame[:4000], y[:4000], 200, bounds=bounds).save(tmp_path / "model")
    model = stream(frame[4000:], y[4000:], 1, model=fastsvm.load(tmp_path / "model"))
    assert model.bounds == bounds
    assert_allclose(model.coef_[0, :3], [0.01, 0.2, -0.2], rtol=1e-12)


@pytest.mark.parametrize(
    "bounds", [[(0, 1)], {"x9": (0, 1)}, {0: 1}, {0: (1, 0)}, {0: (np.nan, 1)}, {0: (np.inf, None)}]
)
def test_bad_bounds_are_refused(bounds):
    with pytest.raises((ValueError, TypeError), match="bounds"):
        SmoothedSVC(bounds=bounds).fit(*logistic_rows(100))
