"""The targets and the plain sandwich, in NumPy and HiGHS. Nothing here calls fastsvm."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import expit, ndtr


def class_weights(y, balanced):
    share = np.mean(y > 0)
    return np.where(y > 0, 0.5 / share, 0.5 / (1 - share)) if balanced else np.ones(y.size)


def _signed(X, y):
    """Rows of y (x, 1) with standardised features, and those features' standard deviations."""
    X = X.toarray() if sparse.issparse(X) else X
    scale = np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    return y[:, None] * np.column_stack([(X - X.mean(axis=0)) / scale, np.ones(y.size)]), scale


def _terms(margin, h):
    """The loss, its score and its curvature. With no bandwidth it is the logistic loss."""
    if h is None:
        return np.logaddexp(0, -margin), expit(-margin), expit(margin) * expit(-margin)
    z = (1 - margin) / h
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return h * (density + z * ndtr(z)), ndtr(z), density / h


def _newton(Z, weight, h, ridge):
    ridge = np.append(np.full(Z.shape[1] - 1, ridge), 0) * weight.sum() + 1e-9
    point = np.zeros(Z.shape[1])

    def objective(point):
        return weight @ _terms(Z @ point, h)[0] + ridge @ point**2 / 2

    for _ in range(200):
        _, score, curvature = _terms(Z @ point, h)
        gradient = ridge * point - (weight * score) @ Z
        hessian = (Z.T * (weight * curvature)) @ Z + np.diag(ridge)
        damping = 0.1 * np.abs(gradient).max() * np.eye(point.size)
        step, before = np.linalg.solve(hessian + damping, -gradient), objective(point)
        if -gradient @ step < 1e-11 * before:
            break
        while objective(point + step) > before:
            step /= 2
        point += step
    return point, hessian


def smoothed_minimiser(X, y, weight, h=0.5, ridge=0.0):
    Z, scale = _signed(X, y)
    return _newton(Z, weight, h, ridge)[0][:-1] / scale


def scores(X, y, h):
    """Of each row, at the minimiser."""
    Z = _signed(X, y)[0]
    return y * (Z @ _newton(Z, np.ones(y.size), h, 0.0)[0])


def logistic_minimiser(X, y, weight, ridge=0.0):
    return smoothed_minimiser(X, y, weight, None, ridge)


def hinge_minimiser(X, y, weight):
    """The multipliers of the dual programme. Rows far from a smoothed fit's margin are fixed, and
    the answer is kept once it leaves them all on their side."""
    Z, scale = _signed(X, y)
    gap, reach = 1 - Z @ _newton(Z, weight, 0.05, 0.0)[0], 0.2
    while True:
        free, inside = np.abs(gap) < reach, gap >= reach
        bounds = np.column_stack([0 * weight, weight])[free]
        pull = -weight[inside] @ Z[inside]
        found = linprog(-np.ones(free.sum()), A_eq=Z[free].T, b_eq=pull, bounds=bounds)
        if found.status == 0:
            point = -found.eqlin.marginals
            if np.all(((1 - Z @ point) * gap)[~free] >= 0):
                return point[:-1] / scale
        reach *= 2


def sandwich_stderr(X, y, weight, h=0.5):
    """At the unpenalised minimiser, with an exact inverse and leave-one-out margins."""
    Z, scale = _signed(X, y)
    point, hessian = _newton(Z, weight, h, 0.0)
    influence, margin = Z @ np.linalg.inv(hessian), Z @ point
    leverage = weight * np.sum(influence * Z, axis=1)
    _, score, curvature = _terms(margin, h)
    left_out = margin - leverage * score / np.maximum(1 - leverage * curvature, 0.05)
    return np.sqrt((weight * _terms(left_out, h)[1]) ** 2 @ influence**2)[:-1] / scale
