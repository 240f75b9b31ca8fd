"""The regularisation path."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsvm._core.arrays import Floats
from fastsvm._estimators.cautions import doubt_weights, warn, warn_unconverged
from fastsvm._estimators.offline import SmoothedSVC
from fastsvm._estimators.parameters import check_parameters
from fastsvm._fitted import Model, Tally
from fastsvm._fitting.blocks import as_problem
from fastsvm._fitting.design import export
from fastsvm._fitting.fit import Fit, null_point
from fastsvm._fitting.multiclass import Coding
from fastsvm._fitting.penalty import Penalty
from fastsvm._fitting.problem import choose_loss
from fastsvm._inputs.data import GivenInPlace
from fastsvm._inputs.kinds import TableLike
from fastsvm._inputs.labels import encode, find_classes
from fastsvm._inputs.matrices import as_numbers
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers
from fastsvm._storage.pickles import public


class _Path(NamedTuple):
    alphas: Floats
    coefs: Floats
    intercepts: Floats


@public()
class Path(_Path):
    """The result of ``svc_path``: the named tuple ``(alphas, coefs, intercepts)``.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
    coefs : ndarray of shape (n_alphas, n_features)
        In the units of X.
    intercepts : ndarray of shape (n_alphas,)
    feature_names : tuple of str or None
        The name of each column of `coefs`, if X had names or levels.
    """

    feature_names: tuple[str, ...] | None = None


@public()
def svc_path(
    X: TableLike,
    y: ArrayLike,
    *,
    alphas: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    **params: Any,
) -> Path:
    """Fit two classes at many alphas, each warm-started from the one before.

    Parameters
    ----------
    X, y, sample_weight
        As for ``SmoothedSVC.fit``.
    alphas : array, optional
        By default 50 values, from the least that zeroes every coefficient to a hundredth of that.
    **params
        Any other parameter of SmoothedSVC.

    Returns
    -------
    Path
        The named tuple ``(alphas, coefs, intercepts)``, in the order of `alphas`.

    Examples
    --------
    >>> import fastsvm
    >>> X, y, _ = fastsvm.datasets.make_simulation(1000, 50, random_state=0)
    >>> alphas, coefs, intercepts = fastsvm.svc_path(X, y, alphas=[1.0, 0.1])
    >>> (coefs != 0).sum(axis=1).tolist()
    [0, 5]
    """
    if "alpha" in params:
        raise TypeError("svc_path takes alphas, not alpha.")
    params = SmoothedSVC(**params)._parameters()
    data = GivenInPlace(X, y, sample_weight, None).first(params).require_rows()
    width, classes = data.columns.width, find_classes(data.live_labels())
    settings = check_parameters(params, data.columns, streaming=False)
    if classes.size > 2:
        raise ValueError(f"svc_path needs two classes, but y has {classes.size}.")
    grid = np.geomspace(1, 0.01, 50) if alphas is None else as_numbers(alphas, "alphas").copy()
    if grid.ndim != 1 or not np.all((grid >= 0) & (grid < np.inf)):
        raise ValueError("alphas must be a 1-D array of finite numbers that are not negative.")
    require_memory(8 * grid.size * width, "The path", "Pass fewer alphas.")
    codes = encode(data.labels, classes, data.weight)
    model = Model(params, settings, Coding(classes, False), data.columns, Tally.of(data, codes, 2))

    points, fits = np.empty((grid.size, width + 1)), []
    with data, Workers(params["n_jobs"], params["verbose"]) as workers:
        problem = as_problem(model.batch((None, 1), data, codes)[0], settings, list, workers)
        loss, origin = choose_loss(settings, problem.moments), problem.scaling.origin
        penalty = Penalty(settings, problem.scaling)
        solver = problem.solver(loss, null_point(problem, loss))
        if alphas is None:
            grid *= penalty.largest_alpha(solver)
        visited = []
        for place in workers.progress(np.argsort(-grid), "alpha"):
            visited.append(grid[place])
            penalty.foresee(solver, visited)
            steps, converged = penalty.minimise(solver, grid[place])
            points[place] = export(solver.coef, origin)
            given = points[place], origin, grid[place], loss.bandwidth
            fits.append(Fit(*given, steps, None, converged))
    warn_unconverged(fits)
    warn(doubt_weights(model))
    path = Path(grid, points[:, :-1], points[:, -1])
    path.feature_names = data.columns.names()
    return path
