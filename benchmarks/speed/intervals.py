"""Intervals, against peers and against the linear algebra that bounds them."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri

import fastsvm
from benchmarks.coverage.wide import read_wide
from benchmarks.programmes import clime_column
from benchmarks.speed import data
from benchmarks.speed.timing import Match, job
from examples.corpora import read_expression
from examples.tables import read_matrix


def analyse(X, y):
    return fastsvm.SmoothedSVC(n_jobs=2).fit(X, y).infer(X, y)


def intervals(X, y, alpha="auto", **options):
    return partial(fastsvm.SmoothedSVC(alpha=alpha, n_jobs=2).fit(X, y).infer, X, y, **options)


def mostly_finite(result, _):
    assert np.isfinite(result.stderr).mean() > 0.6
    assert np.mean(result.status == "unreached") < 0.01  # as are columns that vary in two rows


def against_logit(X, y):
    from statsmodels.api import Logit

    def theirs(design):
        # A one-sided level never converges, and the rest have long done so by the tenth step.
        fit = Logit(y > 0, design).fit(disp=False, maxiter=10, warn_convergence=False)
        return (fit.params / fit.bse)[:-1]

    def check(result, z):
        assert np.corrcoef(result.estimate / result.stderr, z)[0, 1] > 0.9

    forms = [partial(theirs, own) for own in data.layouts(np.column_stack([X, np.ones(y.size)]))]
    return Match(
        [partial(analyse, own, y) for own in data.layouts(X)], "statsmodels Logit", forms, check, 2
    )


job("tuned fit and all intervals, adult")(
    lambda paths: paths.tables and against_logit(*read_matrix(paths.tables, "adult"))
)
job("tuned fit and all intervals, 500,000 x 50")(
    lambda paths: against_logit(*data.dense(500_000, 50)[:2])
)


@job("tuned fit and all intervals, 200,000 x 200 in float32")
def single_precision(paths):
    X, y, _ = data.dense(200_000, 200)
    X = X.astype(np.float32)

    def check(single, double):
        assert np.abs((single.estimate - double.estimate) / double.stderr).max() < 0.01

    ours, theirs = (
        [partial(analyse, form, y) for form in data.layouts(own)] for own in (X, X.astype(float))
    )
    return Match(ours, "the same in float64", theirs, check, 2)


@job("tuned fit and all intervals, 2,000 x 600")
def against_hidimstat(paths):
    from hidimstat import DesparsifiedLasso

    X, y, _ = data.dense()

    def theirs():
        model = DesparsifiedLasso(n_jobs=2, random_state=0)
        model.fit_importance(np.asfortranarray(X), y)
        return model.pvalues_

    def check(result, pvalues):
        for own in result.pvalue, pvalues:
            assert np.all(own[:5] < 0.01)
            assert np.mean(own[5:] < 0.05) < 0.08

    return Match([partial(analyse, X, y)], "hidimstat", [theirs], check, 2)


@job("tuned fit and all intervals, 500,000 rows with 1,100 levels")
def against_glum(paths):
    """glum's fit has no penalty and no tuning."""
    if not find_spec("glum"):
        return None
    from glum import GeneralizedLinearRegressor

    frame, y = data.many_levels()

    def theirs():
        model = GeneralizedLinearRegressor(family="binomial", alpha=0, drop_first=True)
        return model.fit(frame, y).coef_table(frame, y)

    def check(result, table):
        assert np.corrcoef(result.estimate, table["coef"][1:])[0, 1] > 0.9

    return Match([partial(analyse, frame, y)], "glum", [theirs], check, 2)


def against_inverse(X, y, alpha):
    matrix = np.asfortranarray((X.T @ X).toarray() + np.eye(X.shape[1]))
    invert = [lambda: dpotri(dpotrf(matrix)[0], overwrite_c=True)]
    return Match([intervals(X.tocsc(), y, alpha)], "dpotrf and dpotri", invert, mostly_finite, 2)


job("all 5,000 intervals, reviews")(
    lambda paths: paths.reviews and against_inverse(*data.reviews(paths.reviews), 0.002)
)
job("all 2,000 intervals, Reuters")(
    lambda paths: paths.stories and against_inverse(*data.stories(paths.stories), 0.002)
)


def against_gram(X, y):
    dense = X.toarray() if sparse.issparse(X) else np.asarray(X, float)
    return Match([intervals(X, y)], "one X'X", [lambda: dense.T @ dense], mostly_finite, 2)


def on_real_columns(name, paths):
    return paths.wide and against_gram(*read_wide(paths.wide, name))


job("all 7,129 intervals, leukemia")(
    lambda paths: paths.leukemia and against_gram(*read_expression(paths.leukemia))
)
job("all 5,966 intervals, prostate")(partial(on_real_columns, "prostate"))
job("all 10,000 intervals, arcene")(partial(on_real_columns, "arcene"))
job("all 3,289 intervals, pcmac")(
    lambda paths: paths.wide and against_gram(*data.posts(paths.wide))
)
job("all intervals, 100 x 10,000 with common factors")(
    lambda paths: against_gram(*data.factors(100, 10_000))
)


@job("100 intervals at 4,000 x 6,000")
def ten_times_wider(paths):
    wide, narrow = (intervals(*data.dense(4000, p)[:2], features=range(100)) for p in (6000, 600))
    return Match([wide], "the same at 4,000 x 600", [narrow], mostly_finite, 2)


@job("CLIME, a column at p = 600")
def one_column(paths):
    matrix, delta, columns = np.corrcoef(data.dense()[0][:800].T), 0.056, [100, 225]
    matrix = (matrix + matrix.T) / 2

    def check(ours, theirs):
        np.testing.assert_allclose(ours.theta.toarray()[columns], theirs, atol=1e-6)

    theirs = [lambda: [clime_column(matrix, j, delta) for j in columns]]
    return Match(
        [partial(fastsvm.clime, matrix, delta, n_jobs=1)], "HiGHS", theirs, check, 1, (600, 2)
    )
