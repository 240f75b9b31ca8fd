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


def clime_column(matrix, column, delta):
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
