"""The exact hinge lasso and CLIME as linear programmes, for HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def hinge_lasso(X, y, alpha):
    """The minimiser, intercept last. It is read off the dual, which HiGHS solves faster."""
    n, p = X.shape
    signed = sparse.csr_array(X.T * y)
    result = linprog(
        np.append(-np.ones(n), np.zeros(p)),
        A_eq=sparse.block_array(
            [[signed, -sparse.eye_array(p)], [sparse.csr_array(y[None] * 1.0), None]]
        ),
        b_eq=np.zeros(p + 1),
        bounds=[(0, 1)] * n + [(-n * alpha, n * alpha)] * p,
    )
    return -result.eqlin.marginals


def textbook_clime_column(matrix, column, delta):
    """With the two inequalities for each row, as the programme is usually written."""
    size = len(matrix)
    target, both = np.eye(size)[column], np.hstack([matrix, -matrix])
    limits = np.append(delta + target, delta - target)
    result = linprog(np.ones(2 * size), A_ub=np.vstack([both, -both]), b_ub=limits)
    return result.x[:size] - result.x[size:]


def clime_column(matrix, column, delta):
    """With a bounded slack for each row and no presolve, which suits HiGHS best."""
    size = len(matrix)
    target = np.eye(size)[column]
    result = linprog(
        np.append(np.ones(2 * size), np.zeros(size)),
        A_eq=np.hstack([matrix, -matrix, -np.eye(size)]),
        b_eq=target,
        bounds=[(0, None)] * (2 * size) + [(-delta, delta)] * size,
        options={"presolve": False},
    )
    return result.x[:size] - result.x[size : 2 * size]
