"""The default method against the manual's formulas, in plain NumPy."""

import numpy as np
import pytest
import reference
from helpers import analyse, stream
from numpy.testing import assert_allclose
from scipy.stats import norm

from fastsvm import SmoothedSVC

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rows(n, p, table=False):
    """Neighbours are correlated. A table has a skewed column and an indicator."""
    rng = np.random.default_rng(n + p)
    X = rng.standard_normal((n, p + 1))
    X = X[:, 1:] + 0.4 * X[:, :-1]
    if table:
        X[:, 1], X[:, 3] = np.exp(X[:, 1] / 2), X[:, 3] > 0.5
    return X, np.where(X[:, :4] @ [1.5, -1, 1, 0.8] + table + rng.logistic(size=n) > 0, 1, -1)


def assert_matches(result, expected):
    assert result.target == expected.target
    for name in "estimate", "stderr", "lower", "upper":
        gap = (getattr(result, name) - getattr(expected, name)) / expected.stderr
        assert np.abs(gap).max() < 0.01, name
    assert_allclose(norm.isf(result.pvalue / 2), np.minimum(abs(expected.z), 37), 1e-3, 0.01)


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize(("n", "p"), [(50, 60), (560, 60), (420, 28), (1500, 8)])
def test_offline(n, p, table):
    X, y = rows(n, p, table)
    assert_matches(analyse(SmoothedSVC(alpha=0.05), X, y), reference.offline(X, y))


@pytest.mark.parametrize(
    ("n", "p", "table", "batch"),
    [(1200, 90, False, 100), (1500, 8, False, 20), (3000, 8, True, 250)],
)
def test_streamed(n, p, table, batch):
    X, y = rows(n, p, table)
    assert_matches(stream(X, y, batch).infer(), reference.streamed(X, y, batch))


def test_weak_features(rng):
    X, y = rng.standard_normal((3000, 8)), rng.choice([-1, 1], 3000)
    assert_matches(analyse(SmoothedSVC(alpha=0.05), X, y), reference.offline(X, y))
    assert_matches(stream(X, y, 250).infer(), reference.streamed(X, y, 250))


def test_a_short_wide_stream_is_the_offline_method():
    X, y = rows(50, 60)
    assert_matches(stream(X, y, 10).infer(), reference.offline(X, y))
