"""The point at which the loss is expanded for debiasing, and each row's terms there.

docs/method.md derives the rules, and docs/intervals.md has the measurements behind the constants.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.rows import Rows
from fastsvm._core.vector import smoothed_hinge
from fastsvm._fitting.design import Batch, Moments, Standardisation
from fastsvm._fitting.penalty import rule_alpha, scad_slope
from fastsvm._fitting.problem import Past, Solvable, choose_bandwidth

_ROUNDS = 4  # of reweighting, when nothing is known beforehand
_SCAD_GAMMA, _SCAD_FLOOR = 3.7, 0.3
# A point that leans on the rows at hand has overfitted them, which offsets some of its shrinkage.
_BLUR_IN_SAMPLE, _BLUR_ON_NEW_ROWS, _MAX_BLUR = 2.0, 3.25, 1.0
_STRONG = 1.5  # in penalties
_KERNEL_VARIANCE = {"gaussian": 1, "logistic": np.pi**2 / 3, "uniform": 1 / 3, "epanechnikov": 0.2}
_MAX_LEVERAGE_FEATURES = 3000
_LEAST = 1e-6  # keeps the rules finite on separable data


class Expansion(NamedTuple):
    """A point, and how the rows lie around it."""

    point: Floats
    bandwidth: float  # of the loss that is expanded
    smoothing: float  # the part of it whose bias is to be removed; 0 for none
    curvature: float = 1.0  # mean
    square_score: float = 1.0  # mean
    freedom: float = 0.0  # the number of features that carry weight

    def load(self, moments: Moments) -> float:
        """Features that carry weight, for each row inside the margin."""
        return self.freedom / (moments.size * self.square_score)


def find_expansion(
    problem: Solvable, start: Floats, previous: Expansion | None = None
) -> tuple[Expansion, bool]:
    """A lightly shrunken fit that owes nothing to the user's penalty, and whether it converged.

    Each round solves a lasso whose level, SCAD weights and bandwidth come from the round before.
    The bandwidth is widened by the error expected in a fitted margin: averaged over that error,
    the hinge at the true margin is the smoothed hinge at the fitted one. When the rows at hand
    are a small part of the whole, one round from the `previous` expansion keeps up with them.
    """
    moments, scaling, settings = problem.moments, problem.scaling, problem.settings
    smoothing = choose_bandwidth(settings, moments)
    weight = scaling.scale.copy()
    weight[-1] = 0
    if settings.penalty_factor is not None:
        weight[:-1] *= settings.penalty_factor > 0
    weight[scaling.fixed] = np.inf
    no_ridge = np.zeros(weight.size)

    at = previous or Expansion(no_ridge, smoothing, smoothing)
    rounds, factor = (1, _BLUR_ON_NEW_ROWS) if previous else (_ROUNDS, _BLUR_IN_SAMPLE)
    for _ in range(rounds):
        alpha = rule_alpha(moments, at.square_score)
        size = np.abs(at.point) * scaling.scale * (at.curvature / alpha)
        freedom = float(np.minimum(size[:-1], 1).sum())
        blur = min(factor * freedom * at.square_score / (moments.size * at.curvature**2), _MAX_BLUR)
        bandwidth = math.sqrt(smoothing**2 + blur / _KERNEL_VARIANCE[settings.kernel])
        solver = problem.solver(bandwidth, start)
        l1 = alpha * weight * scad_slope(size, _SCAD_GAMMA, _SCAD_FLOOR)
        tol = 1e-4 * alpha
        violation, _ = solver.solve(l1, no_ridge, tol, 1000)
        start = solver.coef
        curvature = max(solver.mean_curvature, _LEAST)
        square_score = max(problem.mean_square_score(solver), _LEAST, 1 / (1 + moments.size))
        at = Expansion(start, bandwidth, smoothing, curvature, square_score, freedom)
    return at, violation <= tol


class Terms(NamedTuple):
    """Each row's weight in the gradient, the Hessian and the variance of the gradient."""

    slope: Floats
    curvature: Floats
    variance: Floats
    curvature_variance: Floats


def leverage_features(at: Expansion, scaling: Standardisation, least: float = 0.0) -> Indices:
    """The features whose standardised coefficients exceed `least`, or the largest of very many."""
    strength = np.abs(at.point[:-1]) * scaling.scale[:-1]
    support = (strength > least).nonzero()[0]
    if support.size > _MAX_LEVERAGE_FEATURES:
        support = np.sort(support[strength[support].argsort()[-_MAX_LEVERAGE_FEATURES:]])
    return support


def strong_features(at: Expansion, scaling: Standardisation, moments: Moments) -> Indices:
    """Those that stand well clear of the penalty, and so would be selected again."""
    return leverage_features(
        at, scaling, _STRONG * rule_alpha(moments, at.square_score) / at.curvature
    )


def invert_block(block: Floats, scaling: Standardisation) -> Floats:
    """The inverse of a Hessian on the support and the intercept, in lower triangles."""
    if scaling.fixed[-1]:
        block[-1, -1] = 1e100  # an intercept that cannot move
    diagonal = block.reshape(-1)[:: len(block) + 1]
    diagonal *= 1 + 1e-9  # duplicated features leave it singular
    diagonal += 1e-200
    inverse: Floats = dpotri(dpotrf(block.T, overwrite_a=True)[0], overwrite_c=True)[0].T
    return inverse


def leverages(
    rows: Rows, at: Expansion, scaling: Standardisation, past: Past | None, curvature: Floats
) -> Floats:
    """x'Mx for each row, where M inverts the Hessian of these rows and the past on the support."""
    support = leverage_features(at, scaling)
    chosen, block = rows.take(support), np.zeros((support.size + 1,) * 2)
    if past:
        index = np.append(support, rows.n_features)
        block += past.decay * past.hessian[index[:, None], index]
    chosen.add_gram(curvature, block)
    return chosen.quadratic_forms(invert_block(block, scaling))


def row_terms(
    batch: Batch,
    rows: Rows,
    at: Expansion,
    kernel: str,
    leverage_of: Callable[[Floats], Floats] | None,
) -> tuple[Terms, Floats]:
    """The terms at an expansion, and the decision values there.

    The corrected method takes the bias of smoothing out of the score, and for the variance moves
    each margin to where it would lie had its row been left out. `leverage_of` maps the rows'
    curvatures to their leverages, and is None if the point was fitted without these rows.
    """
    decision = rows.dot(at.point)
    margin, weight = batch.sign * decision, batch.weight
    _, plain, density = smoothed_hinge(margin, at.bandwidth, kernel)
    curvature = weight * density
    share = 0.5 * (at.smoothing / at.bandwidth) ** 2
    score = held_out = plain + share * (1 - margin) * density
    if at.smoothing and leverage_of:
        leverage = batch.importance * leverage_of(curvature)
        left_out = margin - leverage * plain / np.maximum(1 - leverage * density, 0.05)
        _, held_out, other_density = smoothed_hinge(left_out, at.bandwidth, kernel)
        held_out = held_out + share * (1 - left_out) * other_density
    square = weight * batch.importance
    terms = Terms(
        -batch.sign * weight * score, curvature, square * held_out**2, square * density**2
    )
    return terms, decision
