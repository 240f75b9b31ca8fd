"""Paths and cross-validation against R's glmnet. The jobs are skipped if Rscript is not found."""

import shutil
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse
from sklearn.model_selection import StratifiedKFold

import fastsvm
from benchmarks.speed import data
from benchmarks.speed.process import Process
from benchmarks.speed.timing import Match, job

_SERVE = """
suppressMessages(library(glmnet))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) { eval(parse(text = line)); cat("done\\n") }
"""


class R(Process):
    def __init__(self, X, y):
        super().__init__("Rscript", "-e", _SERVE)
        size = "c({}, {})".format(*X.shape)
        if sparse.issparse(X):
            self.put(i=X.indices, p=X.indptr, x=X.data, y=y > 0)
            self.run(f"X <- sparseMatrix(i = i, p = p, x = x, dims = {size}, index1 = FALSE)")
        else:
            self.put(X=X.ravel("F"), y=y > 0)
            self.run(f"dim(X) <- {size}")

    def put(self, **vectors):
        for name, vector in vectors.items():
            np.asarray(vector, float).tofile(self.folder / "cells")
            self.run(f'{name} <- readBin("cells", "double", {len(vector)})')

    def get(self, expression):
        self.run(f'writeBin(as.numeric({expression}), "cells")')
        return np.fromfile(self.folder / "cells")


def logistic_objective(X, y, points, alphas):
    margins = np.where(y > 0, 1, -1)[:, None] * (X @ points[:, 1:].T + points[:, 0])
    return np.logaddexp(0, -margins).mean(axis=0) + alphas * np.abs(points[:, 1:]).sum(axis=1)


def against_path(rows, loss, tol, paths):
    """X has unit variances. Under the hinge the grids agree as shares of their largest alphas."""
    if not (shutil.which("Rscript") and (given := rows(paths))):
        return None
    X, y = given
    peer, shares = R(X, y), np.geomspace(1, 0.01, 100)
    peer.put(alphas=(theirs := np.abs(X.T @ ((y > 0) - np.mean(y > 0))).max() / y.size * shares))
    alphas = fastsvm.svc_path(X, y, loss=loss).alphas[0] * shares

    def check(path, _):
        points = peer.get("as.matrix(coef(fit))").reshape(100, -1)
        if loss == "logistic":
            ours = logistic_objective(X, y, np.column_stack([path.intercepts, path.coefs]), alphas)
            gap = ours / logistic_objective(X, y, points, theirs) - 1
            assert np.abs(gap).max() < 1e-4
            assert gap.mean() <= 0
        assert np.corrcoef(X @ path.coefs[50], X @ points[50, 1:])[0, 1] > 0.9

    forms = [X] if sparse.issparse(X) else data.layouts(X)
    options = {"alphas": alphas, "loss": loss, "tol": tol, "n_jobs": 1}
    ours = [partial(fastsvm.svc_path, own, y, **options) for own in forms]
    call = 'fit <- glmnet(X, y, "binomial", lambda = alphas, standardize = FALSE)'
    return Match(ours, "glmnet", [partial(peer.run, call)], check)


def posts(paths):
    return paths.wide and data.posts(paths.wide)


def simulated(n, p, paths):
    return data.dense(n, p)[:2]


_GLMNET_TOL = 2.5e-5  # at its default, glmnet leaves KKT violations of 2.5e-5 to 5.4e-5 on these
_SHAPES = (2000, 600), (300, 10_000), (100_000, 50)
_ROWS = {f"{n:,} x {p:,}": partial(simulated, n, p) for n, p in _SHAPES} | {"pcmac": posts}
_ACCURACIES = {"glmnet's accuracy": _GLMNET_TOL, "default tol": 1e-6}
for (name, rows), accuracy, loss in product(_ROWS.items(), _ACCURACIES, ("logistic", "hinge")):
    job(f"path, {name}, {loss}, {accuracy}")(
        partial(against_path, rows, loss, _ACCURACIES[accuracy])
    )


@job("5-fold CV, pcmac")
def cross_validation(paths):
    """Each side has its own default grid, and the same folds."""
    if not (shutil.which("Rscript") and paths.wide):
        return None
    X, y = posts(paths)
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
    (peer := R(X, y)).put(
        fold=sum(k * np.isin(range(y.size), own[1]) for k, own in enumerate(folds, 1))
    )

    def check(model, _):
        theirs = peer.get('predict(fit, X, s = "lambda.min")')
        assert np.mean((model.decision_function(X) > 0) == (theirs > 0)) > 0.9

    call = 'fit <- cv.glmnet(X, y, family = "binomial", foldid = fold)'
    ours = partial(fastsvm.SmoothedSVC(cv=folds, n_jobs=1).fit, X, y)
    return Match([ours], "cv.glmnet", [partial(peer.run, call)], check)
