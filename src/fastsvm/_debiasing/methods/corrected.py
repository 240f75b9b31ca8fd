"""The default method. docs/method.md has its formulas in the same order, with their reasons."""

import math

import numpy as np
from scipy.sparse import csr_array, vstack

from fastsvm._core.arrays import Floats, Indices
from fastsvm._debiasing.debias import Debiased, Directions, ZeroTest, conclude
from fastsvm._debiasing.delta import Request, rule_delta
from fastsvm._debiasing.expansion import (
    Expanded,
    Expansion,
    find_expansion,
    margin_noise,
    move_expansion,
)
from fastsvm._debiasing.methods.protocol import Refit, Renewal
from fastsvm._debiasing.rank import Dependences, intercept_row
from fastsvm._debiasing.score_test import score_test, score_test_share
from fastsvm._debiasing.statistics import Statistics
from fastsvm._debiasing.sums import Sums
from fastsvm._debiasing.target import Target, may_take_hinge
from fastsvm._debiasing.terms import Leverage
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.design import Classes, export
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.outliers import without_outliers
from fastsvm._fitting.problem import Problem, Solvable, log_width
from fastsvm._precision.columns import ColumnSolver, PrecisionColumns
from fastsvm._precision.gram import Formed, Gram, StandardisedGram, scale_rows
from fastsvm._precision.joint import Joint
from fastsvm._runtime.threads import Workers


class Corrected:
    targets: tuple[str, ...] = ("hinge", "smoothed")
    screens_outliers, tunes_each_batch, keeps_point = True, False, True

    def expand(
        self, problem: Solvable, fit: Fit, target: Target | None, workers: Workers
    ) -> Expanded:
        problem, wild = without_outliers(problem)
        classes = problem.classes()
        with workers.steps(4, "expansion point") as step:
            at, converged = find_expansion(problem, classes, fit.point, target, step)
        return Expanded(problem, classes, at, wild, converged)

    def leverage(self, problem: Solvable, at: Expansion, hessian: Floats | None = None) -> Leverage:
        return Leverage.of(problem, at, hessian)

    def debias(
        self, statistics: Statistics, dependences: Dependences, request: Request
    ) -> Debiased:
        point, asked = statistics.at.point, request.asked
        directions = _directions(statistics, dependences, request)
        gradient = statistics.gradient + statistics.ridge * point
        bias, shrinkage, remainder = _second_order(statistics, gradient)
        gradient += shrinkage * bias
        start = dependences.reduce(export(point, statistics.scaling.origin))
        estimate = start[asked] - directions.theta @ gradient
        sandwich = statistics.variance.sandwich(directions.theta * shrinkage, request.workers)

        debiased = conclude(statistics, dependences, directions, estimate, sandwich)
        at_zero, at_estimate = _variances(statistics, directions, debiased, remainder)
        debiased, df = _decline(statistics, directions, debiased)
        z = estimate / np.sqrt(np.where(at_zero > 0, at_zero, np.inf))
        z[debiased.one_sided.place] = debiased.one_sided.side * debiased.one_sided.z()
        zero = ZeroTest(z, at_zero, df, statistics.thin_levels()[asked])
        zero = _with_score_test(zero, statistics, dependences, request)
        joint = _joint(statistics, dependences, directions, start, gradient, shrinkage, remainder)
        covariance = sandwich._replace(diagonal=at_estimate)
        return debiased._replace(covariance=covariance, zero=zero, joint=joint)

    def needs_rows(self, expanded: Expanded) -> bool:
        return score_test_share(expanded.problem, expanded.at) > 0

    def kept_folds(self, folds: int) -> int:
        return 1  # by default delta comes from a rule, not from cross-validation

    def past_slope(self, sums: Sums, fit: Fit) -> Floats:
        return sums.slope

    def warm_up(
        self, problem: Problem, target: Target | None, examined: int, refit: Refit
    ) -> tuple[Fit, Expanded | None, int]:
        """End the warm-up at 4 `short` rows (docs/method.md, section 7). It may end earlier only if
        the target is the hinge or was set, since other tables may have skewed columns."""
        sign, chosen = problem.batch.sign, problem.settings.target != "auto"
        width = problem.rows.n_features
        # With fewer rows than this the score test is sure to have a share, and it needs the rows.
        least = np.clip(CONSTANTS.tall * width, CONSTANTS.short, 2 * CONSTANTS.short)
        due = sign.size >= max(least, examined * (1 + 2 * CONSTANTS.window))
        early = due and _is_mixed(sign) and (chosen or may_take_hinge(problem))
        if ((full := sign.size >= 4 * CONSTANTS.short) or early) and np.ptp(sign):
            clean, wild = without_outliers(problem)
            classes = clean.classes()
            at, converged = find_expansion(clean, classes, np.zeros(wild.size + 1), target)
            if full or ((chosen or at.target.regular) and not score_test_share(clean, at)):
                return refit(at, converged), Expanded(clean, classes, at, wild), examined
            examined = sign.size
        return refit(), None, examined

    def renew(
        self,
        problem: Problem,
        classes: Classes,
        at: Expansion,
        unseen: float,
        mass: float,
        refit: Refit,
    ) -> Renewal:
        if unseen < CONSTANTS.window:
            return refit(at), at, at, None
        if 2 * unseen < 1:
            moved, converged = move_expansion(problem, classes, at)
        else:
            moved, converged = find_expansion(problem, classes, at.point, at.target)
        fit = refit(moved, converged)
        # Most rows are summarised at a point that was fitted without them. A batch of under half a
        # window is too, which saves the inverse Hessian that its leverages would need.
        if 2 * mass < CONSTANTS.window * problem.moments.mass:
            return fit, moved, at, None
        return fit, moved, moved, Leverage.of(problem, moved)


def _directions(statistics: Statistics, dependences: Dependences, request: Request) -> Directions:
    """CLIME on the centred Hessian at a unit diagonal."""

    def standardised(gram: Gram) -> StandardisedGram:
        return statistics.standardised(gram).without(dependences.dependent)

    asked, near = request.asked, statistics.marginals.near
    hessian = standardised(statistics.hessian)
    solved, budget = np.flatnonzero(hessian.gain[asked[:-1]]), None
    if request.delta == "auto":  # few rows of correlated features can make the rule infeasible
        goal, curve, budget = rule_delta(statistics), None, math.ceil(near[-1] / 2) + 1
    else:
        goal, curve = request.given_delta(statistics, standardised, asked[solved])
    solve = ColumnSolver(hessian, request.workers, budget, request.exact, dependences.basis)
    columns = solve(asked[solved], goal[asked[solved]])
    # The feature's own constraint is tight, so (H theta)_j is 1 - delta. Make it 1.
    theta = scale_rows(
        columns.theta, hessian.gain[asked[solved]] / np.maximum(1 - columns.delta, 1e-12)
    )
    if statistics.standardised(statistics.hessian).gain[-1]:
        row = intercept_row(statistics, hessian, dependences.basis, goal[-1])
        columns, solved = PrecisionColumns.join([columns, row]), np.append(solved, asked.size - 1)
        theta = vstack([theta, row.theta], "csr")
    found = Directions.of(asked, hessian.restore(theta), solved, columns, curve)
    if not goal.any():
        return found
    # Among near copies theta_j overstates the inverse's diagonal, and theta'H theta does not.
    ridge = found.theta.power(2) @ statistics.ridge
    return found._replace(precision=statistics.hessian.forms(found.theta) + ridge)


def _second_order(statistics: Statistics, gradient: Floats) -> tuple[Floats, float, float]:
    """The second-order terms of docs/method.md, sections 3 and 4: the bias a in the gradient, the
    shrinkage factor kappa, and the Newton step's squared relative error."""
    at, marginals = statistics.at, statistics.marginals
    given = statistics.settings, statistics.scaling, marginals, statistics.classes.mass
    noise, leverage = margin_noise(*given)
    bias = np.array([noise, (1 - at.sparsity) * leverage, 1]) @ statistics.overfit
    centred, size = _centred_point(statistics)
    # The floor v n c keeps the ratio stable when the point is smaller than its own error.
    inflation = centred @ bias / max(size, noise * marginals.hessian[-1], 1e-300)
    step = abs(centred @ gradient) / size if size > 0 else 1.0
    missed = 2 * log_width(at.point.size - 1) / (statistics.moments.size * at.square_score)
    remainder = CONSTANTS.remainder * at.sparsity * (min(float(step), 1) ** 2 + missed)
    # Noise deflates the point where the features are weak, and kappa is then above 1.
    return bias, 1 / (1 + max(float(inflation), -0.5)), remainder


def _centred_point(statistics: Statistics) -> tuple[Floats, float]:
    """The point, with the intercept that gives its decision values a mean of zero under the
    curvature; and its squared length under the Hessian."""
    point = statistics.at.point
    centred = np.append(point[:-1], -point @ statistics.marginals.centre)
    size = statistics.hessian.forms(csr_array(centred[None]))[0] + statistics.ridge @ centred**2
    return centred, float(size)


def _variances(
    statistics: Statistics, directions: Directions, debiased: Debiased, remainder: float
) -> tuple[Floats, Floats]:
    """V_0 and V_1 of docs/method.md, section 4: each estimate's variance if its coefficient is
    zero, and if the coefficient equals the estimate."""
    at, asked = statistics.at, directions.asked
    sandwich, square = debiased.covariance.diagonal, debiased.estimate**2
    # The relative variance of a feature's curvature, which is a mean of squares over its own rows.
    doubt = 2 / np.maximum(directions.own_rows(statistics), 2)
    error = (1 - at.sparsity) * doubt * sandwich * ~statistics.indicators[asked]
    half_row = _half_row(statistics, directions) * directions.precision**2
    at_zero = sandwich + half_row + _stale(statistics, asked, error)

    tested = np.minimum(square, CONSTANTS.clear**2 * sandwich)
    at_zero += sandwich * _flat_middle(statistics, asked, tested)
    # The squared move w of each coefficient: in the Newton step, plus, on a stream, since its rows
    # were summarised.
    start = export(at.point, statistics.scaling.origin)[asked]
    move = at.sparsity * (start != 0) * ((debiased.estimate - start) ** 2 + sandwich)
    stale = _stale(statistics, asked, np.minimum(statistics.travel[asked] + move, square))
    return at_zero, at_zero + np.minimum(remainder + doubt**2, 1) * square + stale


def _half_row(statistics: Statistics, directions: Directions) -> Floats:
    """Half the squared gradient of one misclassified row, as in Jeffreys' interval."""
    gradient = statistics.marginals.row_gradient(statistics.moments)[directions.asked]
    inflation, dilution = directions.dilution(statistics)
    return gradient**2 * dilution / inflation / 2


def _flat_middle(statistics: Statistics, asked: Indices, square: Floats) -> Floats:
    """The share of the sandwich that V_0 gains if the hinge is flatter at zero than at the point.

    With weak features and even classes, rows lie between the margins, and noise in the point moves
    them to where the curvature is higher. The Hessian is then too large for a test of zero.
    `square` is each squared estimate. See docs/method.md, section 4.
    """
    marginals, (first, _, last) = statistics.marginals, statistics.overfit
    if statistics.settings.is_logistic or not first.any():
        return 0 * square
    centred, size = _centred_point(statistics)
    unit = max(size, statistics.at.noise * marginals.hessian[-1], 1e-300)
    convexity = max(-centred @ first, 0) / unit / statistics.at.loss.kernel_variance
    # A stream's margins have moved too. The sum ignores correlations, so v_0 bounds it.
    travel = convexity * (statistics.travel @ marginals.mean_square)
    travel = min(travel, max(2 * centred @ last, 0) / unit)
    share: Floats = 2 * (convexity * square * marginals.row_square[asked] / 3 + travel)
    return share


def _stale(statistics: Statistics, asked: Indices, move: Floats) -> Floats:
    """stale(w) of docs/method.md, section 4: the variance added because a long-tailed feature's
    curvature changes as its coefficient moves. `move` is the squared distance w."""
    marginals = statistics.marginals
    excess = np.maximum(marginals.row_square - 3 * marginals.mean_square, 0)[asked]
    return move * np.log1p(move * excess / statistics.at.loss.bandwidth**2)


def _joint(
    statistics: Statistics,
    dependences: Dependences,
    directions: Directions,
    start: Floats,
    gradient: Floats,
    shrinkage: float,
    remainder: float,
) -> Joint | None:
    """The Newton step with the exact inverse Hessian, for linear combinations of all coefficients.
    CLIME leaves a small bias in each coefficient, and in a combination those would add up."""
    asked, basis, near = directions.asked, dependences.basis, statistics.marginals.near[-1]
    if not basis or np.unique(asked).size < start.size or near < CONSTANTS.few * basis.index.size:
        return None
    hessian, origin = statistics.standardised(statistics.hessian), statistics.scaling.origin
    gain, centre, index = hessian.gain, hessian.centre, basis.index
    step, half = np.zeros((2, start.size))
    step[index] = gain[index] * basis.solve((gain * (gradient - centre * gradient[-1]))[index])
    half[asked] = _half_row(statistics, directions)
    centre, variance = centre + np.append(origin, 0), statistics.variance
    assert isinstance(variance, Formed)  # as the Hessian is, since it has a basis
    estimate, sandwich = start - export(step, centre[:-1]), (variance.matrix, half, shrinkage)
    coordinates = origin, centre, gain, index
    return Joint(estimate, *coordinates, basis.upper, *sandwich, remainder, dependences.null)


def _decline(
    statistics: Statistics, directions: Directions, debiased: Debiased
) -> tuple[Debiased, Floats]:
    """Withhold the interval where the sandwich variance fails: under separation, or with too few
    groups. Also returns the degrees of freedom."""
    marginals, status, df = statistics.marginals, debiased.status.copy(), debiased.zero.df
    # If the rows that identify a coefficient all lie beyond the margin, the sandwich is far below
    # the model-based variance, the inverse Hessian times the dispersion. Sampling weights and
    # groups can also lower it, so with them the threshold is squared.
    dispersion = marginals.variance / np.maximum(marginals.hessian, 1e-300)
    expected = directions.precision * np.minimum(dispersion[directions.asked], dispersion[-1])
    uneven = statistics.settings.sampling or statistics.groups[0] > 0
    blind = debiased.covariance.diagonal < CONSTANTS.overlap ** (1 + uneven) * expected
    blind &= debiased.identified & (not statistics.settings.target_ridge)
    status[blind & (status == "ok")] = "separated"
    if statistics.groups[0]:  # Satterthwaite's number of groups, as in Bell and McCaffrey (2002)
        own = statistics.own_groups[directions.asked] / directions.dilution(statistics)[1]
        df, few = np.clip(own - 1, 1, df), (own < CONSTANTS.few) & debiased.identified
        status[few], blind = "rare", blind | few
    return debiased._replace(status=status, estimated=debiased.estimated & ~blind), df


def _with_score_test(
    zero: ZeroTest, statistics: Statistics, dependences: Dependences, request: Request
) -> ZeroTest:
    problem, at = statistics.problem, statistics.at
    if problem is None or not (share := score_test_share(problem, at)):
        return zero
    test, wald = score_test(problem, at, dependences.dependent, request), zero.z[:-1]
    z = wald + share * test.solved * (test.z - wald)
    z = np.where(z * wald > 0, z, np.sign(wald) * np.minimum(np.abs(z), np.abs(wald)))
    return zero._replace(z=np.append(z, zero.z[-1]), share=share, factor=test.factor)


def _is_mixed(sign: Floats) -> bool:
    """Whether the label changes at least half as often as it would in a random order."""
    share = np.mean(sign > 0)
    return bool(np.mean(sign[1:] != sign[:-1]) >= share * (1 - share))
