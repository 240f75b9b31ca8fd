"""Each job, on fastsvm and on its peers. Every side is checked for the same accuracy."""

import itertools
import subprocess
import sys
from functools import cache, partial

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg.blas import dsyrk
from scipy.special import ndtr
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import LinearSVC

import fastsvm
from benchmarks.programmes import clime_column, hinge_lasso, textbook_clime_column
from benchmarks.speed.peers import kkt_violation, skglm_path, smoothed_loss
from examples.corpora import count_words, read_reviews
from fastsvm._core.rows import RowMajor

X, y, TRUTH = fastsvm.datasets.make_simulation(2000, 600, covariance="II", random_state=0)
X, y = X / X.std(axis=0), y * 1.0
FORTRAN = np.asfortranarray(X)
H = (5 * np.log(600) / 2000) ** 0.25
DELTA = 0.056


def sides(*names):
    return pytest.mark.parametrize("side", names)


def fit(X, y, alpha, **params):
    model = fastsvm.SmoothedSVC(alpha=alpha, n_jobs=1, **params).fit(X, y)
    return np.append(model.coef_, model.intercept_)


def skglm_fits(X, y, alpha, h, first_sets=(10, 100)):
    return [lambda size=size: skglm_path(X, y, [alpha], h, size)[0] for size in first_sets]


@sides("fastsvm", "skglm", "fastsvm FISTA")
@pytest.mark.parametrize(("job", "alpha"), [("dense 15", 0.042), ("dense 300", 0.009)])
def test_dense_fit(measure, side, job, alpha):
    solver = "fista" if "FISTA" in side else "newton"
    ours = [partial(fit, layout, y, alpha, solver=solver) for layout in (X, FORTRAN)]
    point = measure(job, side, *(skglm_fits(FORTRAN, y, alpha, H) if side == "skglm" else ours))
    assert kkt_violation(X, y, point, alpha, H) <= 1e-6
    assert np.count_nonzero(point) == pytest.approx(int(job.split()[1]), rel=0.2)


def test_exact_hinge(measure):
    point = measure("dense 15", "HiGHS", partial(hinge_lasso, X, y, 0.042))
    assert np.corrcoef(point[:-1], TRUTH)[0, 1] > 0.9


@cache
def reviews(path):
    texts, labels = read_reviews(path)
    counts = count_words(texts, 5000)[0]
    deviation = np.sqrt(counts.power(2).mean(0) - np.square(counts.mean(0)))
    return sparse.csr_matrix(counts.multiply(1 / deviation)), labels * 1.0


@sides("fastsvm", "skglm", "liblinear")
def test_sparse_fit(measure, side, pytestconfig):
    if not (path := pytestconfig.getoption("reviews")):
        pytest.skip("needs --reviews")
    rows, labels = reviews(path)
    columns, alpha, h = rows.tocsc(), 0.0085, (5 * np.log(5000) / 50_000) ** 0.25
    if side == "liblinear":  # another loss, at its own default tolerance
        peer = LinearSVC(penalty="l1", dual=False, C=1 / (50_000 * 2.14 * alpha), random_state=0)
        nonzeros = np.count_nonzero(measure("sparse", side, partial(peer.fit, rows, labels)).coef_)
        assert nonzeros == pytest.approx(np.count_nonzero(fit(columns, labels, alpha)), rel=0.05)
        return
    calls = (
        skglm_fits(columns, labels, alpha, h, [100, 1000])
        if side == "skglm"
        else [partial(fit, columns, labels, alpha)]
    )
    assert kkt_violation(rows, labels, measure("sparse", side, *calls), alpha, h) <= 1e-6


@sides("fastsvm", "skglm")
def test_cross_validation(measure, side):
    model = fastsvm.SmoothedSVC(standardize=False, n_jobs=1).fit(X, y)
    alphas, expected = model.cv_results_["alpha"], model.cv_results_["mean"]

    def skglm(first_set):
        losses = []
        for train, test in StratifiedKFold(5).split(X, y):
            points = skglm_path(FORTRAN.T[:, train].T.copy("F"), y[train], alphas, H, first_set)
            rows = X[test]
            losses.append([smoothed_loss(rows, y[test], point, H) for point in points])
        curve = np.mean(losses, axis=0)
        skglm_path(FORTRAN, y, [alphas[curve.argmin()]], H, first_set)
        return curve

    ours = [lambda rows=rows: model.fit(rows, y).cv_results_["mean"] for rows in (X, FORTRAN)]
    curve = measure(
        "cv", side, *([partial(skglm, 10), partial(skglm, 100)] if side == "skglm" else ours)
    )
    np.testing.assert_allclose(curve, expected, atol=1e-5)


@sides("fastsvm", "celer")
def test_path(measure, side):
    from celer import celer_path

    if side == "celer":  # the logistic loss, over the same range of its own alpha
        call = partial(celer_path, FORTRAN, y, "logreg", eps=0.01, n_alphas=50, tol=1e-6)
        last = measure("path", side, call)[1][:, -1]
    else:
        last = measure("path", side, partial(fastsvm.svc_path, FORTRAN, y)).coefs[-1]
    assert np.count_nonzero(last) > 400


@cache
def hessian():
    point = fit(X, y, 0.042)
    z = (1 - y * (X @ point[:-1] + point[-1])) / H
    matrix = np.cov(X.T, aweights=np.exp(-z * z / 2))
    matrix = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return (matrix + matrix.T) / 2


@sides("fastsvm", "fastsvm, 2 threads", "HiGHS", "HiGHS, textbook form", "pyprimal")
def test_clime(measure, side):
    matrix, columns = hessian(), range(100, 600, 125)
    if side.startswith("HiGHS"):
        solve, columns = clime_column if side == "HiGHS" else textbook_clime_column, columns[:2]
        theta = measure("clime", side, lambda: [solve(matrix, j, DELTA) for j in columns], per=2)
    elif side == "pyprimal":
        columns = columns[:1]
        theta = [measure("clime", side, partial(dantzig, np.linalg.cholesky(matrix), columns[0]))]
    else:
        call = partial(fastsvm.clime, matrix, DELTA, n_jobs=1 + ("2" in side))
        theta = measure("clime", side, call, per=600).theta.toarray()[columns]
    expected = fastsvm.clime(matrix, DELTA, columns=columns).theta.toarray()
    np.testing.assert_allclose(theta, expected, atol=1e-6)


def dantzig(factor, column):
    """CLIME is the Dantzig selector on a square root of the matrix."""
    from pyprimal import dantzig_solver

    response = np.linalg.solve(factor, np.eye(len(factor))[column])
    path = dantzig_solver(factor.T.copy(), response, max_it=500, lambda_threshold=DELTA)
    return [np.interp(DELTA, path.lambda_[::-1], row[::-1]) for row in np.asarray(path.beta)]


@sides("fastsvm", "hidimstat")
def test_all_intervals(measure, side):
    from hidimstat import DesparsifiedLasso

    def theirs():
        model = DesparsifiedLasso(n_jobs=2, random_state=0)
        model.fit_importance(FORTRAN, y)
        return model.pvalues_

    def ours():
        return fastsvm.SmoothedSVC(n_jobs=2).fit(X, y).infer(X, y).pvalue

    pvalues = measure("intervals", side, ours if side == "fastsvm" else theirs, threads=2)
    assert np.all(pvalues[:5] < 0.01)
    assert np.mean(pvalues[5:] < 0.05) < 0.08


def two_dsyrk(rows):
    outputs = [np.zeros((rows.shape[1],) * 2, order="F") for _ in range(2)]
    return lambda: [dsyrk(1.0, rows.T, 1.0, out, overwrite_c=True) for out in outputs]


@sides("fastsvm", "dsyrk")
def test_gram_matrices(measure, side):
    point = fit(X, y, 0.042)
    z = (1 - y * (X @ point[:-1] + point[-1])) / H
    weights, grams = (np.exp(-z * z / 2), ndtr(z) ** 2), np.zeros((2, 601, 601))

    def ours():
        rows = RowMajor(X)
        for weight, gram in zip(weights, grams, strict=True):
            rows.add_gram(weight, gram)

    measure("gram", side, ours if side == "fastsvm" else two_dsyrk(X))
    grams[:] = 0
    ours()
    np.testing.assert_allclose(grams[0, :600, :600], np.tril((X.T * weights[0]) @ X), atol=1e-9)


def endless(model, size, width, count):
    """Feeds the next `count` batches at each call, since not every update costs the same."""
    rows, labels, truth = fastsvm.datasets.make_simulation(
        20_000, width, covariance="II", random_state=1
    )
    model.partial_fit(rows[:2000], labels[:2000], classes=[-1, 1])
    batches = itertools.cycle(
        [(rows[i : i + size], labels[i : i + size]) for i in range(2000, 20_000, size)]
    )
    return lambda: [model.partial_fit(*next(batches)) for _ in range(count)][-1], truth


@sides("fastsvm", "dsyrk")
def test_batch_update(measure, side):
    update, truth = endless(fastsvm.OnlineSmoothedSVC(n_jobs=1), 100, 600, 10)
    bare = two_dsyrk(X[:100])
    measure(
        "batch", side, update if side == "fastsvm" else lambda: [bare() for _ in range(10)], per=10
    )
    assert np.corrcoef(update().coef_[0], truth)[0, 1] > 0.9


@sides("fastsvm", "SGDClassifier")
def test_row_update(measure, side):
    model = fastsvm.OnlineSmoothedSVC() if side == "fastsvm" else SGDClassifier(alpha=0.1)
    update, truth = endless(model, 1, 100, 100)
    assert np.corrcoef(measure("row", side, update, per=100).coef_[0], truth)[0, 1] > 0.8


@sides("fastsvm", "ndarray.dot")
def test_scoring(measure, side):
    """Each sample is 20 calls, since one takes little longer than reading the clock."""
    model = fastsvm.SmoothedSVC(alpha=0.042).fit(X, y)
    score, coef, rows = model.scorer(), model.coef_[0], list(X[:20])
    ours, theirs = lambda: [score(x) for x in rows], lambda: [x.dot(coef) for x in rows]
    scores = measure("score", side, ours if side == "fastsvm" else theirs, per=20)
    np.testing.assert_allclose(scores, X[:20] @ coef + model.intercept_ * (side == "fastsvm"))


START_UP = {
    "import fastsvm": "import fastsvm",
    "import the scorer": "from fastsvm import Scorer",
    "import and first fit": "import fastsvm, numpy as np;"
    "fastsvm.SmoothedSVC(alpha=0.1).fit(np.eye(4), [0, 1] * 2)",
    "skglm": "from benchmarks.speed.peers import *;"
    "skglm_path(np.eye(4, order='F'), np.array([-1., 1] * 2), [0.1], 1., 10)",
}


@sides(*START_UP)
def test_start_up(benchmark, side):
    benchmark.group, benchmark.extra_info = "start", {"side": side, "per": 1}
    call = partial(subprocess.run, [sys.executable, "-c", START_UP[side]], check=False)
    assert benchmark.pedantic(call, rounds=1 if side == "skglm" else 3).returncode == 0
