"""Penalised fits, alone and under cross-validation."""

from functools import partial

import numpy as np
from scipy import sparse
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import LinearSVC

import fastsvm
from benchmarks.programmes import hinge_lasso
from benchmarks.speed import data
from benchmarks.speed.peers import adelie_cv, kkt_violation, skglm_path, smoothed_loss
from benchmarks.speed.timing import Match, job
from examples.tables import read_matrix


def fit(X, y, alpha, n_jobs=1):
    model = fastsvm.SmoothedSVC(alpha=alpha, n_jobs=n_jobs).fit(X, y)
    return np.append(model.coef_, model.intercept_)


def bandwidth(X):
    return (5 * np.log(X.shape[1]) / X.shape[0]) ** 0.25


def both_solve(X, y, alpha, *points):
    assert max(kkt_violation(X, y, point, alpha, bandwidth(X)) for point in points) <= 1e-6


def against_skglm(alpha, nonzeros, paths):
    X, y, _ = data.dense()
    rows, columns = data.layouts(X)
    assert abs(np.count_nonzero(fit(X, y, alpha)) / nonzeros - 1) < 0.25
    ours = [partial(fit, layout, y, alpha) for layout in (rows, columns)]
    theirs = [lambda k=k: skglm_path(columns, y, [alpha], bandwidth(X), k)[0] for k in (10, 100)]
    return Match(ours, "skglm", theirs, partial(both_solve, X, y, alpha))


job("dense fit, about 15 nonzeros")(partial(against_skglm, 0.042, 15))
job("dense fit, about 300 nonzeros")(partial(against_skglm, 0.009, 300))


@job("dense fit against the exact hinge")
def exact_hinge(paths):
    X, y, _ = data.dense()

    def check(ours, theirs):
        assert np.corrcoef(ours, theirs)[0, 1] > 0.95

    return Match([partial(fit, X, y, 0.042)], "HiGHS", [partial(hinge_lasso, X, y, 0.042)], check)


@job("sparse fit, reviews")
def sparse_fit(paths):
    """liblinear has another loss, and runs at its own tolerance to the same sparsity."""
    if not paths.reviews:
        return None
    counts, y = data.reviews(paths.reviews)
    deviation = np.sqrt(counts.power(2).mean(0) - np.square(counts.mean(0)))
    rows, alpha = sparse.csr_matrix(counts.multiply(1 / deviation)), 0.0085
    peer = LinearSVC(penalty="l1", dual=False, C=1 / (y.size * 2.14 * alpha), random_state=0)

    def check(ours, theirs):
        both_solve(rows, y, alpha, ours)
        assert abs(np.count_nonzero(ours) / np.count_nonzero(theirs.coef_) - 1) < 0.05

    return Match(
        [partial(fit, rows.tocsc(), y, alpha)], "liblinear", [partial(peer.fit, rows, y)], check
    )


@job("one fit at 500,000 x 50, on two threads")
def second_thread(paths):
    X, y, _ = data.dense(500_000, 50)

    def check(two, one):
        both_solve(X, y, 0.003, two)
        assert np.array_equal(two, one)

    return Match(
        [partial(fit, X, y, 0.003, 2)], "one thread", [partial(fit, X, y, 0.003)], check, 2
    )


def against_adelie(X, y):
    """Our alpha must be as good as the best of the whole grid, to a tenth of a standard error."""
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
    model, columns = fastsvm.SmoothedSVC(cv=folds, n_jobs=1), np.asfortranarray(X)
    alphas = model.fit(X, y).cv_results_["alpha"]

    def check(ours, theirs):
        assert np.corrcoef(X @ ours.coef_[0], X @ theirs)[0, 1] > 0.9
        grid, h = (
            alphas[0] * 10 ** (-np.arange(49 if len(X) > 10_000 else 25) / 12),
            ours.bandwidth_,
        )
        losses = []
        for train, test in folds:
            _, coefs, intercepts = fastsvm.svc_path(X[train], y[train], alphas=grid, bandwidth=h)
            points, rows = np.column_stack([coefs, intercepts]), X[test]
            losses.append([smoothed_loss(rows, y[test], point, h) for point in points])
        mean, stderr = np.mean(losses, axis=0), np.std(losses, axis=0) / 2
        assert mean[np.abs(grid - ours.alpha_).argmin()] <= mean.min() + stderr[mean.argmin()] / 10

    ours = [partial(model.fit, layout, y) for layout in data.layouts(X)]
    return Match(
        ours, "adelie", [partial(adelie_cv, columns, y, alphas / alphas[0], folds, 1)], check
    )


job("5-fold CV, 2,000 x 600")(lambda paths: against_adelie(*data.dense()[:2]))
job("5-fold CV, 100,000 x 50")(lambda paths: against_adelie(*data.dense(100_000, 50)[:2]))
job("5-fold CV, adult")(
    lambda paths: paths.tables and against_adelie(*read_matrix(paths.tables, "adult"))
)
