"""skglm on fastsvm's loss, adelie on the same grid, and a check of accuracy that favours none."""

import math

import numpy as np
from numba import float64
from scipy.special import ndtr
from skglm.datafits import BaseDatafit
from skglm.penalties import L1
from skglm.solvers import ProxNewton


class SmoothedHinge(BaseDatafit):
    def __init__(self, h):
        self.h = h

    def get_spec(self):
        return (("h", float64),)

    def params_to_dict(self):
        return {"h": self.h}

    def initialize(self, X, y):
        pass

    def initialize_sparse(self, data, indptr, indices, y):
        pass

    def value(self, y, w, Xw):
        total = 0.0
        for i in range(len(y)):
            z = (1 - y[i] * Xw[i]) / self.h
            total += (
                math.exp(-z * z / 2) / math.sqrt(2 * math.pi) + z * math.erfc(-z / math.sqrt(2)) / 2
            )
        return self.h * total / len(y)

    def raw_grad(self, y, Xw):
        gradient = np.empty(len(y))
        for i in range(len(y)):
            gradient[i] = (
                -y[i] * math.erfc((y[i] * Xw[i] - 1) / (self.h * math.sqrt(2))) / (2 * len(y))
            )
        return gradient

    def raw_hessian(self, y, Xw):
        z = (1 - y * Xw) / self.h
        # Without a floor the first step, from margins of zero, is far too long.
        return np.maximum(np.exp(-z * z / 2) / (self.h * math.sqrt(2 * math.pi)), 1e-2) / len(y)


def skglm_path(X, y, alphas, h, first_set):
    """A warm-started point for each alpha, intercept last."""
    solver = ProxNewton(p0=first_set, tol=1e-6, max_iter=200)
    point, decision, points = np.zeros(X.shape[1] + 1), np.zeros(len(y)), []
    for alpha in alphas:
        solver.solve(X, y, SmoothedHinge(h), L1(alpha), point, decision, run_checks=False)
        points.append(point.copy())
    return points


def smoothed_loss(X, y, point, h):
    z = (1 - y * (X @ point[:-1] + point[-1])) / h
    return h * np.mean(np.exp(-z * z / 2) / math.sqrt(2 * math.pi) + z * ndtr(z))


def kkt_violation(X, y, point, alpha, h):
    slope = -y * ndtr((1 - y * (X @ point[:-1] + point[-1])) / h) / len(y)
    gradient, coef = X.T @ slope, point[:-1]
    each = np.where(coef == 0, np.abs(gradient) - alpha, np.abs(gradient + alpha * np.sign(coef)))
    return max(each.max(), abs(slope.sum()))


def adelie_cv(X, y, ratios, folds, threads):
    """Held-out logistic losses along the same grid, as shares of its own largest alpha, and then
    the path on all rows down to the best. X is standardised and in Fortran order."""
    import adelie

    labels = (y > 0) * 1.0
    alphas = np.abs(X.T @ (labels - labels.mean())).max() / y.size * ratios
    options = {"early_exit": False, "progress_bar": False, "n_threads": threads}
    losses = np.zeros(alphas.size)
    for train, test in folds:
        rows = np.asfortranarray(X.T[:, train].T)
        fit = adelie.grpnet(rows, adelie.glm.binomial(labels[train]), lmda_path=alphas, **options)
        margin = y[test] * (fit.betas.toarray() @ X[test].T + fit.intercepts[:, None])
        losses += np.logaddexp(0, -margin).mean(axis=1)
    best = alphas[: losses.argmin() + 1]
    return (
        adelie.grpnet(X, adelie.glm.binomial(labels), lmda_path=best, **options)
        .betas[-1]
        .toarray()[0]
    )
