"""Precision columns by screening and coordinate descent, against plain NumPy and HiGHS."""

import numpy as np
import pytest
from helpers import analyse, assert_same
from numpy.testing import assert_allclose
from oracles import clime_lp, least_delta

from fastsvm._core.homotopy import Outcome
from fastsvm._debiasing.gram import Formed, OnDemand, StandardisedGram
from fastsvm._debiasing.precision import precision_columns
from fastsvm._fitting.design import as_rows
from fastsvm._runtime.threads import Workers
from fastsvm.datasets import make_simulation


def columns(X, delta, targets, formed=True, exact=False):
    """The solutions for the matrix X'X / n, and that matrix."""
    n, p = X.shape
    gram = OnDemand(X, None, as_rows(X), np.full(n, 1 / n))
    zeros, gain = np.zeros(p + 1), np.append(np.ones(p), 0)
    hessian = StandardisedGram(
        Formed(gram.form().matrix) if formed else gram, zeros, zeros, zeros, gain
    )
    solve = precision_columns(hessian, Workers(), None, exact)
    theta, reached, outcome = solve(np.array(targets), np.full(len(targets), delta))
    return theta.toarray()[:, :p], reached, outcome, X.T @ X / n


def proximal_gradient(matrix, column, delta):
    theta, step = np.zeros(len(matrix)), 1 / np.linalg.norm(matrix, 2)
    for _ in range(3000):
        moved = theta - step * (matrix @ theta - np.eye(len(matrix))[column])
        theta = np.sign(moved) * np.maximum(np.abs(moved) - step * delta, 0)
    return theta


@pytest.mark.parametrize("formed", [True, False])
def test_dear_columns_minimise_the_penalised_quadratic(formed, path, rng):
    delta, targets = 0.02, [0, 57, 149]
    theta, reached, outcome, matrix = columns(rng.normal(size=(400, 150)), delta, targets, formed)
    assert set(outcome) == {Outcome.REACHED}
    assert_allclose(reached, delta)
    for row, j in zip(theta, targets, strict=True):
        residual, support = np.eye(150)[j] - matrix @ row, row != 0
        assert support.sum() > 60
        assert np.abs(residual).max() <= delta * (1 + 1e-9)
        assert_allclose(residual[support], delta * np.sign(row[support]), rtol=0.02)
        assert_allclose(row, proximal_gradient(matrix, j, delta), atol=5e-3)


@pytest.mark.parametrize(("formed", "exact", "delta"), [(True, False, 0.12), (False, True, 0.04)])
def test_cheap_and_exact_columns_solve_the_linear_programme(formed, exact, delta, rng):
    theta, _, _, matrix = columns(rng.normal(size=(200, 90)), delta, [3, 80], formed, exact)
    assert_allclose(theta, [clime_lp(matrix, j, delta) for j in (3, 80)], atol=1e-7)


def test_an_unbounded_descent_falls_back_on_the_least_delta(rng):
    theta, reached, outcome, matrix = columns(rng.normal(size=(60, 150)), 0.01, [0, 1])
    assert set(outcome) == {Outcome.INFEASIBLE}
    assert_allclose(reached, [least_delta(matrix, j) for j in (0, 1)], rtol=1e-6)
    assert_allclose(np.abs(theta @ matrix - np.eye(150)[:2]).max(axis=1), reached, rtol=1e-6)


def test_both_precisions_give_much_the_same_intervals(estimator):
    X, y, _ = make_simulation(1000, 120, covariance="II", random_state=0)
    fast, exact = (
        analyse(estimator(alpha=0.05), X, y, delta=0.02, precision=word)
        for word in ("auto", "clime")
    )
    assert_same(exact, fast, within=0.3)
    assert_allclose(fast.stderr, exact.stderr, rtol=0.03)
    with pytest.raises(ValueError, match="precision"):
        analyse(estimator(), X, y, precision="exact")
