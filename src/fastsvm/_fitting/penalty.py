"""Penalties, each reduced to a sequence of weighted elastic nets for the solver."""

import math
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._core.solver import Solver, elastic_net
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Standardisation
from fastsvm._fitting.problem import Minimiser, Settings, log_width

_MAX_REWEIGHTINGS = 1000
_FINEST_TOL = 1e-12


class Convergence(NamedTuple):
    steps: int
    converged: bool


def noise_multiple(n_features: int) -> float:
    """`noise` sqrt(log p): the noise level of p gradient entries, in standard deviations."""
    return CONSTANTS.noise * math.sqrt(log_width(n_features))


def clear_multiple(n_features: int) -> float:
    """2 log p + 4: a threshold that the largest of p squared null z-scores seldom exceeds."""
    return 2 * log_width(n_features) + 4


def rule_alpha(n_features: int, size: float, square_score: float) -> float:
    """A penalty just above the noise in the gradient of a standardised feature."""
    return noise_multiple(n_features) * math.sqrt(square_score / size)


def scad_slope(size: Floats, gamma: float, floor: float = 0.0) -> Floats:
    """The SCAD penalty's derivative over lambda, at coefficients of `size` lambdas."""
    return np.minimum(np.maximum((gamma - size) / (gamma - 1), floor), 1.0)


def mcp_slope(size: Floats, gamma: float) -> Floats:
    return np.maximum(1 - size / gamma, 0.0)


class Penalty:
    """The user's penalty on one problem, for any alpha."""

    def __init__(self, settings: Settings, scaling: Standardisation) -> None:
        self._settings, self._is_convex = settings, settings.penalty not in ("scad", "mcp")
        self._fixed, self._scale = scaling.fixed, scaling.scale
        self._unit = scaling.scale if settings.standardize else None
        # The solver measures violations in standard deviations, the user in the penalty's units.
        self._tol = settings.tol
        if not settings.standardize:
            self._tol = max(settings.tol / scaling.scale.max(), min(settings.tol, _FINEST_TOL))

    def largest_alpha(self, solver: Minimiser) -> float:
        """The least alpha at which every penalised coefficient is zero. Leaves the solver there."""
        weight = self._vectors(1, 0)[0]
        self._solve(solver, np.where(weight > 0, np.inf, 0), np.zeros(weight.size))
        largest = np.max(np.abs(solver.gradient[weight > 0]) / weight[weight > 0], initial=0)
        return float(largest) / max(self._settings.l1_ratio, 1e-3) or 1.0

    def reach(self, gradient: Floats) -> float:
        """The factor by which the alpha grid must be extended when penalties per standard deviation
        differ, so that the most heavily penalised feature can enter too. It is 1 if they agree."""
        weight = self._vectors(1, 0)[0]
        own = (weight > 0) & ~self._fixed
        pull, unit = np.abs(gradient[own]) / self._scale[own], self._scale[own] / weight[own]
        return max(float((pull * unit).max() / (pull.max() * unit.min())), 1) if pull.any() else 1

    def minimise(self, solver: Minimiser, alpha: float) -> Convergence:
        """SCAD and MCP start from the lasso and reweight it until its weights stop changing."""
        settings = self._settings
        lasso, l2 = self.vectors(alpha)
        if self._is_convex or alpha == 0:
            return self._solve(solver, lasso, l2)

        slope = scad_slope if settings.penalty == "scad" else mcp_slope
        lasso[self._fixed], unit = 0, 1.0 if self._unit is None else self._unit
        l1, steps = lasso, 0
        for _ in range(_MAX_REWEIGHTINGS):
            inner = self._solve(solver, np.where(self._fixed, np.inf, l1), l2, slack=0.5)
            steps += inner.steps
            previous, l1 = l1, lasso * slope(np.abs(solver.coef) * unit / alpha, settings.gamma)
            if not inner.converged or np.all(abs(l1 - previous) <= settings.tol / 2 * unit):
                return Convergence(steps, inner.converged)
        return Convergence(steps, False)

    def foresee(self, solver: Minimiser, alphas: list[float]) -> None:
        """Extrapolate a warm start for the last of `alphas`. Call it before each fit of a path.
        The paths of SCAD and MCP may jump, so they start from the last solution."""
        if self._is_convex:
            solver.foresee(alphas)

    def begin(self, solver: Solver, alpha: float) -> None:
        """Solve the first working set of `minimise`. The caller must then call `set_gradient`."""
        settings = self._settings
        solver.solve(
            *self.vectors(alpha), self._tol, settings.max_iter, settings.fista, settings.box, True
        )

    def vectors(self, alpha: float) -> tuple[Floats, Floats]:
        """Each coefficient's lasso and ridge penalties."""
        return self._vectors(alpha * self._settings.l1_ratio, alpha * (1 - self._settings.l1_ratio))

    def _vectors(self, l1: float, l2: float) -> tuple[Floats, Floats]:
        return elastic_net(self._unit, self._settings.penalty_factor, self._fixed, l1, l2)

    def _solve(self, solver: Minimiser, l1: Floats, l2: Floats, slack: float = 1) -> Convergence:
        tol, settings = slack * self._tol, self._settings
        violation, steps = solver.solve(
            l1, l2, tol, settings.max_iter, settings.fista, settings.box
        )
        return Convergence(steps, violation <= tol)
