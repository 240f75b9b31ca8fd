"""The regularisation path."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsvm._core.arrays import Floats
from fastsvm._estimators.base import warn_unconverged
from fastsvm._estimators.offline import SmoothedSVC
from fastsvm._estimators.parameters import check_parameters
from fastsvm._fitting.design import export
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.multiclass import Coding
from fastsvm._fitting.penalty import Penalty
from fastsvm._fitting.problem import Problem, choose_bandwidth
from fastsvm._inputs.data import Data
from fastsvm._inputs.labels import class_weights, encode, find_classes
from fastsvm._inputs.matrices import as_numbers
from fastsvm._runtime.memory import require_memory
from fastsvm._runtime.threads import Workers
from fastsvm._storage.pickles import public


@public()
class Path(NamedTuple):
    """One row of `coefs` and one intercept for each alpha, in the units of X."""

    alphas: Floats
    coefs: Floats
    intercepts: Floats


@public()
def svc_path(
    X: Any,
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
    """
    if "alpha" in params:
        raise TypeError("svc_path takes alphas, not alpha.")
    data, params = Data.of(X, y, sample_weight), SmoothedSVC(**params)._parameters()
    data.require_rows()
    width = data.X.shape[1]
    settings = check_parameters(params, width, streaming=False)
    classes = find_classes(data.labels[data.frequency > 0])
    if classes.size > 2:
        raise ValueError(f"svc_path needs two classes, but y has {classes.size}.")
    grid = np.geomspace(1, 0.01, 50) if alphas is None else as_numbers(alphas, "alphas").copy()
    if grid.ndim != 1 or not np.all((grid >= 0) & (grid < np.inf)):
        raise ValueError("alphas must be a 1-D array of finite numbers that are not negative.")
    require_memory(8 * grid.size * width, "The path", "Pass fewer alphas.")
    codes = encode(data.labels, classes, data.frequency)
    counts = np.bincount(codes, data.frequency).astype(np.float64, copy=False)
    importance = class_weights(params["class_weight"], classes, counts)
    batch, _ = Coding(classes, False).batch((None, 1), data.X, codes, data.frequency, importance)

    points, fits = np.empty((grid.size, width + 1)), []
    with data.naming_bad_values(), Workers(verbose=params["verbose"]) as workers:
        problem = Problem.of(batch, settings)
        bandwidth, origin = choose_bandwidth(settings, problem.moments), problem.scaling.origin
        penalty = Penalty(settings, problem.scaling)
        solver = problem.solver(bandwidth, np.zeros(width + 1))
        if alphas is None:
            grid *= penalty.largest_alpha(solver)
        for place in workers.progress(np.argsort(-grid), "alpha"):
            steps, converged = penalty.minimise(solver, grid[place])
            points[place] = export(solver.coef, origin)
            fits.append(Fit(points[place], origin, grid[place], bandwidth, steps, None, converged))
    warn_unconverged(fits)
    return Path(grid, points[:, :-1], points[:, -1])
