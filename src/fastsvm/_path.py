"""The regularisation path."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsvm._base import Data, warn_unconverged
from fastsvm._labels import Coding, class_emphasis, encode, find_classes
from fastsvm._matrices import as_numbers
from fastsvm._offline import SmoothedSVC
from fastsvm._parameters import check_parameters
from fastsvm._stats.arrays import Floats
from fastsvm._stats.design import export
from fastsvm._stats.memory import require_memory
from fastsvm._stats.offline import Fit
from fastsvm._stats.penalty import Penalty
from fastsvm._stats.problem import Problem, choose_bandwidth
from fastsvm._stats.threads import Workers


class Path(NamedTuple):
    """One row of `coefs` and one intercept for each alpha, in the units of X."""

    alphas: Floats
    coefs: Floats
    intercepts: Floats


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
    classes = find_classes(data.labels[data.repeats > 0])
    if classes.size > 2:
        raise ValueError(f"svc_path needs two classes, but y has {classes.size}.")
    grid = np.geomspace(1, 0.01, 50) if alphas is None else as_numbers(alphas, "alphas").copy()
    if grid.ndim != 1 or not np.all((grid >= 0) & (grid < np.inf)):
        raise ValueError("alphas must be a 1-D array of finite numbers that are not negative.")
    require_memory(8 * grid.size * width, "The path", "Pass fewer alphas.")
    codes = encode(data.labels, classes, data.repeats)
    counts = np.bincount(codes, data.repeats).astype(np.float64, copy=False)
    emphasis = class_emphasis(params["class_weight"], classes, counts)
    batch, _ = Coding(classes, False).batch((None, 1), data.X, codes, data.repeats, emphasis)

    points, fits = np.empty((grid.size, width + 1)), []
    with data.naming_bad_values(), Workers(verbose=params["verbose"]) as workers:
        problem = Problem.of(batch, settings)
        bandwidth, origin = choose_bandwidth(settings, problem.moments), problem.frame.origin
        penalty = Penalty(settings, problem.frame)
        solver = problem.solver(bandwidth, np.zeros(width + 1))
        if alphas is None:
            grid *= penalty.largest_alpha(solver)
        for place in workers.progress(np.argsort(-grid), "alpha"):
            steps, converged = penalty.minimise(solver, grid[place])
            points[place] = export(solver.coef, origin)
            fits.append(Fit(points[place], origin, grid[place], bandwidth, steps, None, converged))
    warn_unconverged(fits)
    return Path(grid, points[:, :-1], points[:, -1])
