"""Choosing alpha by cross-validation along a warm-started path."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from fastsvm._core.arrays import Floats, Indices, Mask
from fastsvm._core.products import few_times_dense
from fastsvm._core.solver import Solver
from fastsvm._fitting.folds import Fold, usable_folds
from fastsvm._fitting.loss import Loss
from fastsvm._fitting.passes import Curvature, PassProblem
from fastsvm._fitting.penalty import Penalty, clear_multiple
from fastsvm._fitting.problem import Problem, Solvable, choose_loss
from fastsvm._runtime.threads import Workers

_STEPS_A_DECADE, _DECADES = 12, 4
_WORTH = 0.05  # the least gain worth pursuing, in standard errors of the held-out score
_FOLD_TOL = 1e-4
_MANY_ROWS, _SHARE_OF_ALPHA = 10_000, 0.02
_CACHED = 2**17  # cells
_JOINT = 256  # features, up to which a Hessian is cheap


class Curve(NamedTuple):
    """Held-out scores, lower being better, for each value that was tried."""

    values: Floats
    scores: Floats  # values x folds

    @property
    def mean(self) -> Floats:
        mean: Floats = self.scores.mean(axis=1)
        return mean

    @property
    def stderr(self) -> Floats:
        folds = self.scores.shape[1]
        stderr: Floats = self.scores.std(axis=1) / np.sqrt(max(folds - 1, 1))
        return stderr

    def best(self, one_standard_error: bool = False) -> int:
        """The place of the least score, or the first within a standard error of that."""
        best = self.mean.argmin()
        if one_standard_error:
            best = np.argmax(self.mean <= self.mean[best] + self.stderr[best])
        return int(best)

    def as_dict(self, name: str) -> dict[str, Floats]:
        return {name: self.values, "mean": self.mean, "stderr": self.stderr, "folds": self.scores}


class FoldFits(Protocol):
    """A warm-started fit for each fold that has rows on both sides; `kept` lists those folds."""

    kept: list[int]

    def fit(self, alpha: float) -> Floats:
        """A row for each fold: its held-out smoothed loss, its score, whether it converged."""

    def points(self) -> Floats: ...
    def gradient(self) -> Floats:
        """The mean over the folds."""

    def curvature(self) -> Curvature | None: ...


def fold_fits(
    problem: Solvable, count: int, loss: Loss, start: Floats, workers: Workers
) -> FoldFits:
    if isinstance(problem, PassProblem):
        return _SharedPasses(problem, count, loss, start)
    assert isinstance(problem, Problem)
    return _OwnSolvers(problem, loss, start, workers)


def _fold_penalty(problem: Solvable, alpha: float) -> Penalty:
    """The penalty for the folds' fits, with a looser tolerance: 2% of the lasso penalty.

    That moves a held-out loss by about 4% of its excess over the best, which changes no choice. The
    tolerance is at most _FOLD_TOL if the rows are few or there is a `penalty_factor`. It shrinks in
    proportion to a `tol` below _FOLD_TOL / 100.
    """
    settings = problem.settings
    finest = _SHARE_OF_ALPHA * alpha * max(settings.l1_ratio, 1e-3)
    if problem.moments.size < _MANY_ROWS or settings.penalty_factor is not None:
        finest = min(finest, _FOLD_TOL)
    finest *= min(100 * settings.tol / _FOLD_TOL, 1)
    return Penalty(settings._replace(tol=max(settings.tol, finest)), problem.scaling)


def _stride(problem: Solvable) -> int:
    """How many grid steps to take at a time. A coarser grid's best loss is worse by about stride^2
    p / (200 n), which is kept small against a standard error of about 1 / sqrt(n)."""
    size, settings = problem.moments.size, problem.settings
    if size < _MANY_ROWS or settings.one_standard_error or settings.scoring != "loss":
        return 1
    return min(max(round(2 * math.sqrt(math.sqrt(size) / problem.scaling.origin.size)), 1), 4)


def trace_curve(
    problem: Solvable, fits: FoldFits, largest: float, reach: float, workers: Workers
) -> tuple[Curve, list[Callable[[], Floats]], int]:
    """Walk down the grid until nothing more is to be gained. Also returns the folds' points at
    each alpha, and a count of unconverged fits.

    The grid spans four decades, and more by the `reach` of the features' units.
    """
    count, stride = round(_STEPS_A_DECADE * (_DECADES + math.log10(reach))) + 1, _stride(problem)
    alphas = largest * 10 ** (-np.arange(0, count, stride) / _STEPS_A_DECADE)
    rows, points = [], []
    for alpha in workers.progress(alphas, "alpha"):
        rows.append(fits.fit(alpha))
        points.append(_packed(fits.points()))
        table = np.array(rows)
        loss, score = (Curve(alphas[: len(rows)], table[:, :, kind]) for kind in (0, 1))
        if (
            _has_ended(loss)
            and _has_ended(score)
            and not _shows_signal(problem, fits, loss.mean[-1])
        ):
            break
    return score, points, int(np.sum(table[:, :, 2] == 0))


def _packed(points: Floats) -> Callable[[], Floats]:
    """Only the nonzeros are kept, until the points are asked for."""
    shape, places = points.shape, np.flatnonzero(points)
    values = points.ravel()[places]
    return lambda: np.bincount(places, values, math.prod(shape)).reshape(shape).astype(np.float64)


def _has_ended(curve: Curve) -> bool:
    """Whether the curve, extrapolated, would beat its minimum by under _WORTH standard errors.

    Gains shrink at least as fast as alpha does, which bounds the sum of those still to come. On a
    fine grid one step may mislead, so it goes by the better of the last two.
    """
    mean, values = curve.mean, curve.values
    if mean.size < 3:
        return False
    ratio = values[0] / values[1]
    gain = max(mean[-2] - mean[-1], (mean[-3] - mean[-2]) * (ratio < 1.5), 0)
    hope = mean[-1] - gain / (ratio - 1)
    best = mean.argmin()
    return bool(hope >= mean[best] - _WORTH * curve.stderr[best] - 1e-12)


def _shows_signal(problem: Solvable, fits: FoldFits, loss: float) -> bool:
    """Whether a score test, of one feature or of all jointly, still finds signal. This keeps the
    search going where the curve is flat for a while before it falls again."""
    scaling = problem.scaling
    gradient = np.where(scaling.fixed, 0, fits.gradient())
    if (box := problem.settings.box) is not None:  # skip coefficients held at a bound
        limit = np.where(gradient > 0, box[:, 0], box[:, 1])
        gradient[np.isclose(fits.points(), limit, 1e-9, 0).any(axis=0)] = 0
    noise = choose_loss(problem.settings, problem.moments).square_score(loss) / problem.moments.size
    if np.max((gradient / scaling.scale) ** 2) > clear_multiple(gradient.size) * noise:
        return True
    if (curvature := fits.curvature()) is None:
        return False
    index, matrix = curvature
    matrix = matrix / max(matrix[-1, -1], 1e-300) + np.diag(1e-10 * scaling.scale[index] ** 2)
    _, step, failed = dposv(matrix, gradient[index], lower=True)
    return bool(not failed and step @ gradient[index] > (2 * index.size + 4) * noise)


class _SharedPasses:
    """Fold fits that share each pass over the rows. Their paths are not extrapolated, because
    their tolerance is loose and the errors would be extrapolated too."""

    def __init__(self, problem: PassProblem, count: int, loss: Loss, start: Floats) -> None:
        self._problem, self._scoring = problem, problem.settings.scoring
        self._solver = problem.solver(loss, start, count)
        self.kept = [member.fold for member in self._solver.members]

    def fit(self, alpha: float) -> Floats:
        converged = _fold_penalty(self._problem, alpha).minimise(self._solver, alpha).converged
        scores = [member.evaluation.held_out for member in self._solver.members]
        return np.array([(own["loss"], own[self._scoring], converged) for own in scores])

    def points(self) -> Floats:
        points: Floats = self._solver.coef
        return points

    def gradient(self) -> Floats:
        gradient: Floats = self._solver.gradient
        return gradient

    def curvature(self) -> Curvature:
        return self._solver.members[0].curvature


class _OwnSolvers:
    """Fold fits with a solver each. All read the same rows, with weight zero on those held out.

    Reading dense rows takes longer than a product with them, so the folds share the pass that
    checks the KKT conditions after their first working sets, which are usually right.
    """

    def __init__(self, problem: Problem, loss: Loss, start: Floats, workers: Workers) -> None:
        self._problem, self._loss = problem, loss
        self._workers, weight, X = workers, problem.batch.weight, problem.batch.X
        large = isinstance(X, np.ndarray) and X.flags.forc and X.size > _CACHED
        self._shared = large and not (problem.past or problem.scaling.origin.any())

        def prepare(fold: Fold) -> tuple[Solver, Indices, Floats, Floats]:
            share = weight[fold.test] / weight[fold.test].sum()
            solver = problem.solver(loss, start, fold.train, pending=self._shared)
            return solver, np.flatnonzero(fold.test), problem.batch.sign[fold.test], share

        usable = usable_folds(problem.batch, problem.folds())
        self.kept, self._folds = list(usable), workers.map(prepare, usable.values())
        self._alphas: list[float] = []
        if self._shared:
            self._set_gradients()

    def fit(self, alpha: float) -> Floats:
        penalty = _fold_penalty(self._problem, alpha)
        self._alphas.append(alpha)
        for solver, *_ in self._folds:
            penalty.foresee(solver, self._alphas)
        if self._shared:
            self._workers.map(lambda fold: penalty.begin(fold[0], alpha), self._folds)
            self._set_gradients()
        return np.array(
            self._workers.map(lambda fold: self._score(*fold, penalty, alpha), self._folds)
        )

    def points(self) -> Floats:
        return np.array([solver.coef for solver, *_ in self._folds])

    def gradient(self) -> Floats:
        return np.mean([solver.gradient for solver, *_ in self._folds], axis=0)  # type: ignore[no-any-return]

    def curvature(self) -> Curvature | None:
        problem, size = self._problem, self._problem.scaling.scale.size
        if size > min(_JOINT, problem.moments.size / 2):
            return None
        density = self._loss.derivatives(problem.batch.sign, self._folds[0][0].decision)[1]
        past = problem.past
        matrix = past.decay * past.hessian if past else np.zeros((size, size))
        problem.rows.add_gram(problem.batch.weight * density, matrix)
        return Curvature(np.arange(size), matrix)

    def _set_gradients(self) -> None:
        slopes = np.array([solver.row_slope for solver, *_ in self._folds])
        product = few_times_dense(slopes, self._problem.batch.X)
        for (solver, *_), own, total in zip(self._folds, product, slopes.sum(axis=1), strict=True):
            solver.set_gradient(np.append(own, total))

    def _score(
        self,
        solver: Solver,
        test: Indices,
        sign: Floats,
        share: Floats,
        penalty: Penalty,
        alpha: float,
    ) -> tuple[float, float, float]:
        converged, settings = penalty.minimise(solver, alpha).converged, self._problem.settings
        margin = sign * solver.decision[test]
        loss = score = share @ self._loss.values(margin)
        if settings.scoring == "hinge":
            score = share @ np.maximum(1 - margin, 0)
        elif settings.scoring == "error":
            score = share @ np.heaviside(-margin, 0.5)
        elif settings.scoring == "auc":
            return float(loss), _misranked(sign * margin, sign > 0, share), converged
        return float(loss), float(score), converged


def _misranked(decision: Floats, positive: Mask, weight: Floats) -> float:
    """One minus the area under the ROC curve; a half if a class is missing."""
    rank = np.unique(decision, return_inverse=True)[1]
    ups, downs = np.bincount(rank, weight * positive), np.bincount(rank, weight * ~positive)
    pairs = ups.sum() * downs.sum()
    return float(downs @ (ups.cumsum() - ups / 2) / pairs) if pairs else 0.5
