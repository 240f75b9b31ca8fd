"""The compiled loss and row operations."""

import mpmath
import numpy as np
import pytest
from helpers import analyse, assert_same, run_python
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import quad
from scipy.stats import norm

from fastsvm import SmoothedSVC
from fastsvm._core import vector
from fastsvm._core.moments import measure
from fastsvm._core.passes import differentiate
from fastsvm._core.products import few_times_dense
from fastsvm._core.terms import marginal_sums
from fastsvm._fitting.design import Batch

DENSITY = {
    "gaussian": (lambda t: np.exp(-t * t / 2) / np.sqrt(2 * np.pi), 12),
    "logistic": (lambda t: 0.25 / np.cosh(t / 2) ** 2, 40),
    "uniform": (lambda t: 0.5 * (abs(t) <= 1), 1),
    "epanechnikov": (lambda t: 0.75 * max(1 - t * t, 0), 1),
}


@pytest.mark.parametrize("kernel", DENSITY)
def test_each_kernel_matches_quadrature(kernel, path):
    density, reach = DENSITY[kernel]
    margins, h = np.linspace(-1.03, 3, 23), 0.7
    expected = []
    for z in (1 - margins) / h:
        top = np.clip(z, -reach, reach)
        loss = quad(lambda t, z=z: h * (z - t) * density(t), -reach, top, epsabs=1e-13)[0]
        expected.append([loss, quad(density, -reach, top, epsabs=1e-13)[0], density(z) / h])
    assert_allclose(vector.smoothed_hinge(margins, h, kernel).T, expected, atol=1e-11)


@pytest.mark.parametrize("kernel", ["gaussian", "logistic"])
def test_relative_accuracy_far_into_the_tails(kernel, path, rng):
    z = np.round(rng.uniform(-1, 1, 400) * (37 if kernel == "gaussian" else 690) * 2**30) / 2**30
    z[:100] /= 16
    with mpmath.workdps(60):
        expected = []
        for t in map(mpmath.mpf, z):
            if kernel == "gaussian":
                row = mpmath.npdf(t) + t * mpmath.ncdf(t), mpmath.ncdf(t), mpmath.npdf(t)
            else:
                odds = mpmath.exp(t)
                row = mpmath.log1p(odds), odds / (1 + odds), odds / (1 + odds) ** 2
            expected.append([float(x) for x in row])
    assert_allclose(vector.smoothed_hinge(1 - z, 1.0, kernel).T, expected, rtol=1e-14)


@pytest.mark.parametrize("kernel", DENSITY)
def test_extreme_margins(kernel, path):
    loss, score, curvature = vector.smoothed_hinge(np.array([-1e300, 1e300, np.nan]), 0.1, kernel)
    assert (loss[:2].tolist(), score[:2].tolist()) == ([1e300, 0], [1, 0])
    assert curvature[:2].tolist() == [0, 0]
    assert np.isnan(loss[2])


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize(("n", "p"), [(1, 1), (7, 33), (531, 70), (300, 170)])
def test_row_operations_match_numpy(layout, n, p, path, rng):
    X = rng.normal(size=(n, p)) * (rng.random((n, p)) < 0.4)
    w, v, coef = rng.random(n), rng.normal(size=n), rng.normal(size=p + 1)
    w[1::5] = 0
    rows = Batch(layout(X), w, w, w).rows()
    sign, lean = np.where(v > 0, 1.0, -1.0), np.zeros(p)
    _, _, (mean, squares, low, high) = measure(rows, sign, w, np.ones(n), 0, lean)
    assert_allclose(lean, (sign * w) @ X, atol=1e-11)
    assert_allclose([low, high], [X[w > 0].min(0), X[w > 0].max(0)], atol=1e-13)
    assert_allclose(mean, w @ X / w.sum(), atol=1e-13)
    assert_allclose(squares, w @ (X - mean) ** 2, atol=1e-11)

    origin = 3.0 * (np.arange(p) % 7 == 0)
    rows.set_origin(origin)
    Z = np.column_stack([X - origin, np.ones(n)])
    gram = np.zeros((p + 1, p + 1))
    rows.add_gram(w, gram)
    assert_allclose(gram, np.tril((Z.T * w) @ Z), atol=1e-10)
    assert_allclose(rows.dot(coef), Z @ coef, atol=1e-12)
    assert_allclose(rows.transposed_dot(v), v @ Z, atol=1e-11)
    assert_allclose(rows.power_sums(w), [w @ Z, w @ Z**2], atol=1e-10)
    score, curvature = rng.random((2, n))
    powers = [(curvature, 1), (curvature, 2), (score**2, 1), (score**2, 2)]
    powers += [(curvature**2, k) for k in (1, 2, 3, 4)]
    found = marginal_sums(rows, w, np.ones(n), score, curvature)
    assert_allclose(found, [w * own @ Z**k for own, k in powers], atol=1e-10)
    forms = np.einsum("ij,jk,ik->i", Z, (Z.T * w) @ Z, Z)
    assert_allclose(rows.quadratic_forms((Z.T * w) @ Z), forms, rtol=1e-10)


def test_every_path_gives_the_portable_result(path, counts):
    result = analyse(SmoothedSVC(), *counts)
    vector.select_path("portable")
    assert_same(result, analyse(SmoothedSVC(), *counts), within=1e-6)


def test_the_environment_chooses_a_path(monkeypatch):
    monkeypatch.setenv("FASTSVM_SIMD", "portable")
    assert (
        run_python("from fastsvm._core import vector; print(vector.current_path())") == "portable\n"
    )
    with pytest.raises(ValueError, match="this CPU offers"):
        vector.select_path("sse9")


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
@pytest.mark.parametrize(("n", "p"), [(1, 1), (3, 40), (40, 3), (131, 37)])
def test_a_few_rows_times_a_matrix(layout, n, p, path, rng):
    X = layout(rng.normal(size=(n, p)))
    for few in (rng.normal(size=(count, n)) for count in range(1, 12)):
        assert_allclose(few_times_dense(few, X), few @ X, atol=1e-12)


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize(("p", "shift"), [(1, 0), (13, 0), (13, 2)])
def test_a_pass_matches_numpy(layout, p, shift, path, rng):
    X, points = rng.normal(size=(261, p)), rng.normal(size=(7, p + 1)) / 4
    sign, w = rng.choice([-1.0, 1], 261), rng.random(261)
    rows = Batch(layout(X), sign, w, w).rows()
    rows.set_origin(np.full(p, float(shift)))
    _, gradient, hessian = differentiate(
        rows, sign, w, None, points, np.arange(p + 1), 0.5, "gaussian"
    )
    Z = np.column_stack([X - shift, np.ones(261)])
    z = (1 - sign * (points @ Z.T)) / 0.5
    assert_allclose(gradient, -sign * w * norm.cdf(z) @ Z, atol=1e-11)
    assert_allclose(hessian, np.tril(Z.T * (w * norm.pdf(z).sum(0) / 0.5) @ Z), atol=1e-3)
