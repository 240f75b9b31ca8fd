"""Every layout of a design against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from fastsvm._core.passes import differentiate
from fastsvm._fitting.design import Batch, Moments, as_rows
from fastsvm._fitting.loss import Loss

N = 2500


def table():
    """Numbers, one far from zero; three columns of levels, of which one is seldom given; a lone
    indicator; and counts. Single precision holds all of them exactly."""
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=(N, 3)) + np.array([0, 1000, 0])).astype(np.float32)
    levels = [np.eye(k)[rng.integers(k, size=N)][:, 1:] for k in (40, 7)]
    seldom = np.eye(60)[rng.integers(60, size=N)][:, :3]
    lone, counts = rng.random((N, 1)) < 0.5, rng.poisson(0.3, (N, 2))
    return np.hstack([numbers[:, :2], levels[0], counts, seldom, lone, levels[1], numbers[:, 2:]])


LAYOUTS = {
    "by row": np.ascontiguousarray,
    "by column": np.asfortranarray,
    "float32 by row": lambda X: np.ascontiguousarray(X, np.float32),
    "float32 by column": lambda X: np.asfortranarray(X, np.float32),
    "float32, some rows by column": lambda X: np.asfortranarray(np.r_[X, X], np.float32)[:N],
    "codes": sparse.csc_array,
}


@pytest.fixture(params=LAYOUTS)
def design(request):
    """The rows, and the matrix that they stand for."""
    X = table()
    rows, origin = as_rows(LAYOUTS[request.param](X)), 1000.0 * (X.mean(axis=0) > 500)
    rows.set_origin(origin)
    return rows, np.c_[X - origin, np.ones(N)]


def test_products(design):
    rows, A = design
    rng = np.random.default_rng(1)
    point, weight, matrix = rng.normal(size=A.shape[1]), rng.random(N), np.cov(A.T) + 1
    assert_allclose(rows.dot(point), A @ point, atol=1e-9)
    assert_allclose(rows.transposed_dot(weight), weight @ A, atol=1e-7)
    assert_allclose(rows.power_sums(weight), [weight @ A, weight @ A**2], atol=1e-9)
    assert_allclose(rows.quadratic_forms(matrix), np.sum(A @ matrix * A, axis=1), atol=1e-9)
    rows.add_gram(weight, gram := np.ones_like(matrix))
    assert_allclose(np.tril(gram), np.tril(1 + A.T * weight @ A), atol=1e-9)
    assert_allclose(
        rows.take(np.array([1, 5, 42])).dot(point[:4]), A[:, [1, 5, 42, -1]] @ point[:4]
    )


@pytest.mark.parametrize("every", [1, 3])
def test_a_pass_at_several_points(design, every):
    rows, A = design
    rng, loss = np.random.default_rng(2), Loss("logit", 1.0)
    points, sign = rng.normal(size=(3, A.shape[1])) / 4, rng.choice([-1.0, 1], N)
    active = np.arange(A.shape[1])[::-every][::-1].copy()
    _, gradients, hessian = differentiate(rows, sign, np.ones(N), None, points, active, 1, "logit")
    score = 1 / (1 + np.exp(sign * (points @ A.T)))
    assert_allclose(gradients, -(sign * score) @ A, atol=1e-8)
    curvature, B = (score * (1 - score)).sum(axis=0), A[:, active]
    assert_allclose(np.tril(hessian), np.tril(B.T * curvature @ B), atol=1e-8)
    assert_allclose(loss.derivatives(sign, rows.dot(points[0]))[0], score[0])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_moments(layout):
    X = table()
    batch = Batch(LAYOUTS[layout](X), *np.ones((3, N)))
    found = Moments.of(batch, batch.rows()).table
    assert_allclose(found, [X.mean(axis=0), N * X.var(axis=0), X.min(axis=0), X.max(axis=0)])
