"""The method in plain NumPy and HiGHS, sharing no code with the package."""

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit
from scipy.stats import norm

CDF = {
    "gaussian": norm.cdf,
    "logistic": expit,
    "uniform": lambda z: np.clip((z + 1) / 2, 0, 1),
    "epanechnikov": lambda z: 0.5 + 0.75 * np.clip(z, -1, 1) - 0.25 * np.clip(z, -1, 1) ** 3,
}


def with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


def point_of(model):
    return np.append(model.coef_[0], model.intercept_)


def sums(X, y, point, h):
    """The summed gradient, Hessian and squared-score Gram matrix of the Gaussian smoothed hinge."""
    X = with_ones(X)
    z = (1 - y * (X @ point)) / h
    score = norm.cdf(z)
    return -X.T @ (y * score), (X.T * norm.pdf(z) / h) @ X, (X.T * score**2) @ X


def kkt_violation(model, X, y, weight=None):
    """The largest violation of the optimality conditions, in the penalty's units."""
    weight = np.ones(len(y)) if weight is None else weight
    coef, alpha = model.coef_[0], model.alpha_
    z = (1 - y * (X @ coef + model.intercept_)) / model.bandwidth_
    slope = -weight * y * CDF[model.kernel](z) / weight.sum()
    centred = X - np.average(X, axis=0, weights=weight)
    unit = np.sqrt(np.average(centred**2, axis=0, weights=weight)) if model.standardize else 1
    far = model.fit_intercept * (np.abs(X - centred)[0] > 4 * centred.std(axis=0))
    gradient, size = np.where(far, centred, X).T @ slope / unit, np.abs(coef) * unit
    factor = 1 if model.penalty_factor is None else np.asarray(model.penalty_factor)
    pull = {
        "l1": np.full(coef.size, alpha),
        "elasticnet": alpha * (model.l1_ratio + (1 - model.l1_ratio) * size),
        "scad": np.minimum(alpha, np.maximum(3.7 * alpha - size, 0) / 2.7),
        "mcp": np.maximum(alpha - size / 3, 0),
    }[model.penalty] * factor
    each = np.where(coef == 0, np.abs(gradient) - pull, np.abs(gradient + np.sign(coef) * pull))
    return max(each.max(), abs(slope.sum()) if model.fit_intercept else 0)


def clime_lp(matrix, column, delta):
    """The solution by HiGHS, or None if there is none."""
    size = len(matrix)
    target = np.eye(size)[column]
    result = linprog(
        np.ones(2 * size),
        A_ub=np.block([[matrix, -matrix], [-matrix, matrix]]),
        b_ub=np.concatenate([delta + target, delta - target]),
    )
    assert result.status in (0, 2), result.message
    return result.x[:size] - result.x[size:] if result.status == 0 else None


def least_delta(matrix, column):
    """The least feasible delta, by HiGHS."""
    size = len(matrix)
    target, ones = np.eye(size)[column], np.ones((size, 1))
    return linprog(
        np.eye(size + 1)[-1],
        A_ub=np.block([[matrix, -ones], [-matrix, -ones]]),
        b_ub=np.concatenate([target, -target]),
        bounds=(None, None),
    ).fun


def debiased(point, gradient, hessian, variance, n, delta):
    """Estimates and standard errors from summed statistics, as in the paper."""
    theta = np.array([clime_lp(hessian / n, j, delta) for j in range(point.size)])
    stderr = np.sqrt(np.einsum("ij,jk,ik->i", theta, variance / n, theta) / n)
    return point - theta @ gradient / n, stderr


def algorithm_2(batches, alpha, delta):
    """The paper's online algorithm, by plain proximal gradient."""
    size = batches[0][0].shape[1] + 1
    point, s1, s2, n = np.zeros(size), np.zeros(size), np.zeros(size), 0
    hessian, variance = np.zeros((size, size)), np.zeros((size, size))
    threshold = np.append(np.full(size - 1, alpha), 0)
    for X, y in batches:
        n += len(y)
        h, old = (5 * np.log(size - 1) / n) ** 0.25, point
        step = n / np.linalg.norm(hessian + with_ones(X).T @ with_ones(X) * 0.4 / h, 2)
        for _ in range(100_000):
            moved = point - step * (sums(X, y, point, h)[0] + hessian @ (point - old)) / n
            moved = np.sign(moved) * np.maximum(np.abs(moved) - step * threshold, 0)
            done, point = np.abs(moved - point).max() < 1e-12, moved
            if done:
                break
        g, curvature, squares = sums(X, y, point, h)
        s1, s2, hessian, variance = (
            s1 + g,
            s2 + curvature @ point,
            hessian + curvature,
            variance + squares,
        )
    return point, *debiased(point, s1 - s2 + hessian @ point, hessian, variance, n, delta)


def smoothed_fit(X, y, weight=None, h=0.5, ridge=0.0):
    """The unpenalised minimiser, each row's weighted gradient there, and the Hessian."""
    weight = np.ones(len(y)) if weight is None else weight
    Z, point = with_ones(X), np.zeros(X.shape[1] + 1)
    ridge = np.append(ridge * weight.sum() * X.var(axis=0), 0)
    for step in range(60):
        z = (1 - y * (Z @ point)) / h
        gradients = -(weight * y * norm.cdf(z))[:, None] * Z
        hessian = (Z.T * (weight * norm.pdf(z) / h)) @ Z + np.diag(ridge)
        damping = 0.5**step * (Z.T * weight) @ Z
        point = point - np.linalg.solve(hessian + damping, gradients.sum(0) + ridge * point)
    return point, gradients, hessian


def unbiased_fit(X, y, h=0.5):
    """The smoothed minimiser less its bias of order 1/n (Rilstone, Srivastava and Ullah, 1996)."""
    point, gradients, hessian = smoothed_fit(X, y, h=h)
    Z, inverse = with_ones(X), np.linalg.inv(hessian)
    z = (1 - y * (Z @ point)) / h
    leverage = np.sum(Z @ inverse * Z, axis=1)
    variance = np.sum(Z @ (inverse @ gradients.T @ gradients @ inverse) * Z, axis=1)
    pull = y * norm.pdf(z) / h * (leverage * norm.cdf(z) + variance * z / (2 * h))
    return point + inverse @ (pull @ Z)


def sandwich(gradients, hessian, groups=None):
    """Standard errors, with the rows or else the groups as independent units."""
    if groups is not None:
        gradients = np.array([gradients[groups == own].sum(0) for own in np.unique(groups)])
    return np.linalg.norm(np.linalg.solve(hessian, gradients.T), axis=1)


def penalised_column(matrix, column, delta, budget=np.inf):
    """Minimises theta'H theta / 2 - theta_j + delta |theta|_1, by following delta down from 1 with
    a fresh solve on each piece. It stops early at `budget` nonzeros. Also returns the delta."""
    unit, sign, reached = np.eye(len(matrix))[column], np.eye(len(matrix))[column], 1.0
    while True:
        own, line = sign != 0, np.zeros((2, len(matrix)))  # theta is line[0] - delta * line[1]
        line[:, own] = np.linalg.solve(matrix[own][:, own], np.transpose([unit, sign])[own]).T
        level, slope = unit - line[0] @ matrix, line[1] @ matrix
        with np.errstate(all="ignore"):
            events = np.array([level / (1 - slope), level / (-1 - slope), line[0] / line[1]])
        events[~(np.array([~own, ~own, own]) & (events < reached - 1e-12))] = 0
        kind, place = np.unravel_index(events.argmax(), events.shape)
        reached = max(events.max(), delta)
        if reached == delta or (kind < 2 and own.sum() >= budget):
            return line[0] - reached * line[1], reached
        sign[place] = (1, -1, 0)[kind]
