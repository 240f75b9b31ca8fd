"""Warm starts along a path of alphas, extrapolated from the earlier solutions."""

from fastsvm._core.solver import Solver
from fastsvm._fitting.passes import PassSolver
from fastsvm._fitting.problem import Minimiser


class Trail:
    """Extrapolates one solver's path. It does nothing under SCAD and MCP, whose paths may jump."""

    def __init__(self, solver: Minimiser, is_convex: bool) -> None:
        self._solver, self._before = solver if is_convex else None, solver.coef
        self._alphas: list[float] = []

    def advance(self, alpha: float) -> None:
        """Call it before each fit."""
        self._alphas.append(alpha)
        if isinstance(self._solver, PassSolver):
            self._solver.foresee(self._alphas)
        elif isinstance(self._solver, Solver):
            self._go_straight(self._solver)

    def _go_straight(self, solver: Solver) -> None:
        """Extrapolate linearly in alpha, by at most the last step. No coefficient crosses zero."""
        point, before, alphas = solver.coef.copy(), self._before, self._alphas
        if len(alphas) > 2 and (stretch := alphas[-3] - alphas[-2]) > 0:
            ahead = point + min((alphas[-2] - alphas[-1]) / stretch, 1) * (point - before)
            solver.move(ahead * (ahead * point > 0))
        self._before = point
