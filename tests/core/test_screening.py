"""Precision columns by screening, against plain NumPy and HiGHS."""

import numpy as np
import pytest
from helpers import analyse, assert_same
from numpy.testing import assert_allclose
from oracles import clime_lp, least_delta, penalised_column
from scipy import sparse

from fastsvm._core.homotopy import Outcome
from fastsvm._fitting.design import as_rows
from fastsvm._precision.columns import ColumnSolver
from fastsvm._precision.gram import Formed, OnDemand, StandardisedGram
from fastsvm._runtime.threads import Workers
from fastsvm.datasets import make_simulation


def columns(X, delta, targets, formed=True, exact=False, budget=None):
    """The solutions for the matrix X'X / n, and that matrix."""
    n, p = X.shape
    gram = OnDemand(X, None, as_rows(X), np.full(n, 1 / n))
    zeros, gain = np.zeros(p + 1), np.append(np.ones(p), 0)
    hessian = StandardisedGram(
        Formed(gram.form().matrix) if formed else gram, zeros, zeros, zeros, gain
    )
    solve = ColumnSolver(hessian, Workers(), budget, exact)
    theta, reached, outcome = solve(np.array(targets), np.full(len(targets), delta))
    return theta.toarray()[:, :p], reached, outcome, X.T @ X / n + np.zeros((p, p))


def proximal_gradient(matrix, column, delta):
    theta, step = np.zeros(len(matrix)), 1 / np.linalg.norm(matrix, 2)
    for _ in range(3000):
        moved = theta - step * (matrix @ theta - np.eye(len(matrix))[column])
        theta = np.sign(moved) * np.maximum(np.abs(moved) - step * delta, 0)
    return theta


@pytest.mark.parametrize("formed", [True, False])
def test_dear_columns_minimise_the_penalised_quadratic(formed, path, rng):
    delta, targets = 0.004, [0, 57, 199]
    theta, reached, outcome, matrix = columns(rng.normal(size=(600, 200)), delta, targets, formed)
    assert set(outcome) == {Outcome.REACHED}
    assert_allclose(reached, delta)
    for row, j in zip(theta, targets, strict=True):
        residual, support = np.eye(200)[j] - matrix @ row, row != 0
        assert support.sum() > 150
        assert np.abs(residual).max() <= delta * (1 + 1e-9)
        assert_allclose(residual[support], delta * np.sign(row[support]), rtol=0.02)
        assert_allclose(row, proximal_gradient(matrix, j, delta), atol=5e-3)


@pytest.mark.parametrize("form", ["formed", "dense", "sparse"])
@pytest.mark.parametrize(("delta", "budget"), [(0.3, None), (0.1, None), (0.02, 20)])
def test_sparse_columns_are_exact(form, delta, budget, path, rng):
    X = (rng.normal(size=(80, 120)) + rng.normal(size=(80, 1))) * (rng.random((80, 120)) < 0.7)
    given = sparse.csc_array(X) if form == "sparse" else X
    theta, reached, outcome, matrix = columns(
        given, delta, [3, 80], form == "formed", False, budget
    )
    assert set(outcome) == {Outcome.FULL if budget else Outcome.REACHED}
    for row, own, j in zip(theta, reached, (3, 80), strict=True):
        assert_allclose(row, penalised_column(matrix, j, own)[0], atol=1e-8)
        assert np.count_nonzero(row) == budget if budget else own == delta


def test_copies_of_other_columns_change_nothing_and_a_copy_of_the_target_is_infeasible(rng):
    X = rng.normal(size=(60, 30)) + rng.normal(size=(60, 1))
    doubled = np.hstack([X, -X[:, 1:], X[:, 1:10] / 2 + X[:, 2:11] / 2])
    theta, reached, outcome, _ = columns(doubled, 0.05, [0, 20])
    assert_allclose(doubled @ theta[0], X @ columns(X, 0.05, [0])[0][0], atol=1e-8)
    assert outcome.tolist() == [Outcome.REACHED, Outcome.INFEASIBLE]
    assert_allclose(reached, [0.05, 0.5])


def test_exact_columns_solve_the_linear_programme(rng):
    theta, _, _, matrix = columns(rng.normal(size=(200, 90)), 0.04, [3, 80], False, True)
    assert_allclose(theta, [clime_lp(matrix, j, 0.04) for j in (3, 80)], atol=1e-7)


def test_an_infeasible_column_ends_at_the_least_delta(rng):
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
