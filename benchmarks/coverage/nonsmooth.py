"""The paper's two baselines, which keep the corner of the hinge.

The offline one is Lian and Fan's (JMLR 2018): the exact hinge lasso, the indicator score, and a
kernel estimate of the Hessian. The online one is a reconstruction: the published stream with those
parts put in. Both borrow the penalties that the published smooth method cross-validates.
"""

from types import SimpleNamespace

import numpy as np
from scipy.stats import norm

import fastsvm
from benchmarks.programmes import hinge_lasso
from fastsvm._core.dense import RowMajor
from fastsvm._core.solver import Solver

PUBLISHED = {"method": "published", "standardize": False, "n_jobs": 1}


def offline(X, y, features):
    point = hinge_lasso(X, y, fastsvm.SmoothedSVC(**PUBLISHED).fit(X, y).alpha_)
    return _debias(point, _summarise(X, y, point), y.size, features)


def online(X, y, features, batches=20):
    tuner, size = fastsvm.OnlineSmoothedSVC(**PUBLISHED), X.shape[1] + 1
    point, sums = np.zeros(size), [np.zeros(size), *np.zeros((2, size, size))]
    for rows in np.array_split(np.arange(y.size), batches):
        alpha = tuner.partial_fit(X[rows], y[rows], classes=[-1, 1]).alpha_
        point = _renew(X[rows], y[rows] * 1.0, alpha, point, sums[1], rows[-1] + 1)
        sums = list(map(np.add, sums, _summarise(X[rows], y[rows], point)))
    return _debias(point, sums, y.size, features)


def _renew(X, y, alpha, previous, hessian, seen):
    """A quadratic programme, solved by letting the bandwidth go towards zero."""
    ones, point = np.ones(previous.size), previous
    l1, past = np.append(alpha * ones[1:], 0), (hessian, -hessian @ previous)
    for bandwidth in 0.1, 0.01, 0.001:
        solver = Solver(
            RowMajor(np.ascontiguousarray(X)),
            y,
            np.abs(y),
            seen,
            bandwidth,
            "gaussian",
            ones,
            point,
            *past,
        )
        solver.solve(l1, 0 * l1, 1e-5, 200)
        point = solver.coef
    return point


def _summarise(X, y, point):
    """The gradient at zero of the expansion at `point`, its Hessian, and its variance."""
    X = np.column_stack([X, np.ones(y.size)])
    gap = 1 - y * (X @ point)
    curvature = norm.pdf(gap, scale=max(1.06 * gap.std() * y.size**-0.2, 1e-3))
    inside = gap > -1e-9
    hessian = (X.T * curvature) @ X
    return -(y * inside) @ X - hessian @ point, hessian, X[inside].T @ X[inside]


def _debias(point, sums, n, features):
    slope, hessian, variance = (total / n for total in sums)
    delta = np.sqrt(np.log(point.size - 1) / n)
    theta = fastsvm.clime(hessian, delta, columns=features, n_jobs=1).theta.toarray()
    estimate = point[features] - theta @ (slope + hessian @ point)
    radius = norm.ppf(0.975) * np.sqrt(np.sum(theta @ variance * theta, axis=1) / n)
    bounds = {"lower": estimate - radius, "upper": estimate + radius}
    none = {"warnings": (), "adjusted_pvalue": lambda: np.ones(0)}
    return SimpleNamespace(estimate=estimate, target="hinge", **bounds, **none)
