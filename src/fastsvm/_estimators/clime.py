"""The CLIME linear programme for any square matrix."""

import warnings
from numbers import Real
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats, Mask, Sparse
from fastsvm._core.homotopy import Outcome
from fastsvm._inputs.kinds import Features, TableLike
from fastsvm._inputs.matrices import reject_non_finite
from fastsvm._inputs.selection import select_features
from fastsvm._inputs.tables import as_table
from fastsvm._precision.columns import aligned, solve_matrix
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers, check_jobs
from fastsvm._storage.pickles import public


@public()
class ClimeResult(NamedTuple):
    """The result of ``clime``, with one row or entry for each column asked, in that order."""

    theta: Sparse
    delta: Floats
    feasible: Mask


@public()
def clime(
    matrix: TableLike, delta: float, *, columns: Features | None = None, n_jobs: int | None = None
) -> ClimeResult:
    """Minimise ``|theta|_1`` subject to ``|matrix @ theta - e_j|_inf <= delta``, for each column j.

    The problem is solved exactly as stated, with no rescaling, ridge or symmetrisation.

    Parameters
    ----------
    matrix : array of shape (p, p)
        Any real square matrix. A sparse one is expanded.
    delta : float
        The bound, at least 0. The cost rises steeply once it is below the noise in the matrix.
    columns : sequence of int or str, optional
        The columns to solve; all by default.
    n_jobs : int, optional
        Threads; every usable core by default.

    Returns
    -------
    theta : csr_array of shape (len(columns), p)
    delta : ndarray
        The bound that each column met. Where the problem is infeasible this is the least feasible
        bound, and ``theta`` is the solution there.
    feasible : ndarray of bool
        Whether each column reached the delta asked.

    Examples
    --------
    >>> import fastsvm
    >>> found = fastsvm.clime([[1, 1], [1, 1]], 0.1)  # duplicate columns
    >>> found.feasible.tolist(), found.delta.tolist()
    ([False, False], [0.5, 0.5])
    """
    if not isinstance(delta, Real):
        raise TypeError(f"delta must be a number, not {delta!r}.")
    if not 0 <= delta < np.inf:
        raise ValueError(f"delta must be finite and at least 0, not {delta}.")
    check_jobs(n_jobs)
    table = as_table(matrix, "matrix")
    rows, names = table.matrix("csc"), table.labels and tuple(map(str, table.labels))
    size = rows.shape[1]
    if rows.shape[0] != size:
        raise ValueError(f"matrix must be square, not of shape {rows.shape}.")
    targets = select_features(columns, size, names, "columns")
    require_memory(24 * size**2, f"CLIME on {size:,} columns", "Pass a smaller matrix.")
    rows = aligned(rows if isinstance(rows, np.ndarray) else rows.toarray())
    scales = _equilibrate(rows, names)
    transposed = rows if np.array_equal(rows, rows.T) else aligned(rows.T)

    with Workers(n_jobs) as workers:
        goal = np.full(targets.size, float(delta))
        theta, reached, outcome = solve_matrix(rows, transposed, scales, targets, goal, workers)
    if stopped := np.count_nonzero(outcome == Outcome.STOPPED):
        warnings.warn(
            f"CLIME could not certify {stopped} of {targets.size} columns as optimal, because the "
            "matrix is too badly conditioned. Each is feasible for its reported delta.",
            RuntimeWarning,
            stacklevel=2,
        )
    return ClimeResult(theta, reached, reached <= delta)


def _equilibrate(matrix: Floats, names: tuple[str, ...] | None) -> tuple[Floats, Floats]:
    """Row and column scales whose products bound the entries. They only set rounding tolerances."""
    size = np.abs(matrix)
    if not size.max() < 1e150:
        reject_non_finite(matrix, names, "matrix")
        raise ValueError("matrix holds values of 1e150 or more. Rescale it.")
    rows = columns = np.sqrt(size.diagonal())
    if not rows.all():
        rows = columns = np.ones(len(size))
    # Near the answer already for a positive semidefinite matrix; Ruiz's iteration does the rest.
    for _ in range(20):
        scaled = size / columns
        scaled /= rows[:, None]
        excess = [np.where(most > 0, most, 1) for most in (scaled.max(axis=1), scaled.max(axis=0))]
        if np.abs(np.log2(excess)).max() < 1:
            break
        rows, columns = rows * np.sqrt(excess[0]), columns * np.sqrt(excess[1])
    return rows, columns
