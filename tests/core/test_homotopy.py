"""The homotopy against HiGHS."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import clime_lp, least_delta
from scipy import sparse

from fastsvm import clime


def gram(X):
    return X.T @ X / len(X)


def spectrum(rng, size, condition):
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return (basis * np.geomspace(1, 1 / condition, size)) @ basis.T


MATRICES = {
    "well conditioned": lambda rng, p: gram(rng.normal(size=(5 * p, p))),
    "singular": lambda rng, p: gram(rng.normal(size=(p // 2 + 1, p))),
    "duplicates": lambda rng, p: gram(rng.normal(size=(3 * p, p))[:, rng.integers(p, size=p)]),
    "counts": lambda rng, p: gram(1.0 * rng.poisson(0.3, (p + 2, p))),
    "binary": lambda rng, p: gram(1.0 * (rng.random((p // 2 + 2, p)) < 0.5)),
    "equicorrelated": lambda rng, p: np.eye(p) + rng.choice([1, 3, -1 / p]),
    "banded": lambda rng, p: 2 * np.eye(p) - np.eye(p, k=1) - np.eye(p, k=-1),
    "small integers": lambda rng, p: 1.0 * rng.integers(-1, 2, (p, p)),
    "badly conditioned": lambda rng, p: spectrum(rng, p, 1e6),
    "badly scaled": lambda rng, p: gram(rng.normal(size=(3 * p, p)) * np.geomspace(1e-2, 1e2, p)),
}


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("seed", range(12))
def test_objective_feasibility_and_infeasibility_match_highs(kind, seed):
    rng = np.random.default_rng(seed)
    size, delta = rng.integers(2, 35), [0.5, 0.25, 0.1, 0.02, 1 / 3, 0.0][seed % 6]
    matrix, columns = MATRICES[kind](rng, size), rng.integers(size, size=3)
    result = clime(matrix, delta, columns=columns)
    for j, theta, reached, feasible in zip(
        columns, result.theta.toarray(), *result[1:], strict=True
    ):
        assert np.abs(matrix @ theta - np.eye(size)[j]).max() <= reached + 1e-8
        assert reached == pytest.approx(max(delta, least_delta(matrix, j)), abs=1e-7)
        assert feasible == (reached == delta)
        expected = clime_lp(matrix, j, reached + 1e-10 * (not feasible))
        assert np.abs(theta).sum() == pytest.approx(np.abs(expected).sum(), rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("factor", [1e-100, 1e100])
def test_the_scale_of_the_matrix_does_not_matter(factor, rng):
    matrix = MATRICES["singular"](rng, 20)
    plain, scaled = clime(matrix, 0.1), clime(factor * matrix, 0.1)
    assert_allclose(scaled.delta, plain.delta)
    assert_allclose(factor * scaled.theta.toarray(), plain.theta.toarray(), atol=1e-7)


def test_a_delta_of_zero_inverts(path, rng):
    matrix = spectrum(rng, 60, 1e7)
    inverse = np.linalg.inv(matrix)
    assert_allclose(
        clime(matrix, 0.0).theta.toarray(), inverse.T, atol=1e-7 * np.abs(inverse).max()
    )


def test_edges():
    assert clime(np.ones((2, 2)), 0.1).delta.tolist() == [0.5, 0.5]
    assert clime(np.zeros((3, 3)), 0.1).delta.tolist() == [1, 1, 1]
    assert clime(np.eye(3), 1.5).theta.nnz == 0
    assert clime([[2]], 0.5).theta.toarray().tolist() == [[0.25]]
    assert clime(np.eye(3), 0.1, columns=[]).theta.shape == (0, 3)


def test_containers_and_threads_change_nothing(rng):
    matrix = gram(rng.normal(size=(60, 40)))
    expected = clime(matrix, 0.1, n_jobs=1).theta
    assert isinstance(expected, sparse.csr_array)
    for same in (
        matrix.astype(">f8"),
        np.asfortranarray(matrix),
        matrix.tolist(),
        sparse.coo_array(matrix),
    ):
        assert (clime(same, 0.1, n_jobs=3).theta != expected).nnz == 0
    named = pd.DataFrame(matrix).add_prefix("c")
    assert (clime(named, 0.1, columns=["c7", "c2"]).theta != expected[[7, 2]]).nnz == 0


@pytest.mark.parametrize(
    ("matrix", "delta", "columns", "message"),
    [
        (np.ones((2, 3)), 0.1, None, "square"),
        ([[1, np.nan], [0, 1]], 0.1, None, "row 0, column 1"),
        (np.eye(2), -0.1, None, "delta"),
        (np.eye(2), np.nan, None, "delta"),
        (np.eye(2), 0.1, [2], "out of range"),
        (sparse.eye_array(10**6), 0.1, [0], "GB of memory"),
    ],
)
def test_bad_input(matrix, delta, columns, message):
    with pytest.raises(ValueError, match=message):
        clime(matrix, delta, columns=columns)
