"""A binary problem, as the solver and the debiasing step see it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Mask
from fastsvm._core.moments import measure
from fastsvm._core.rows import Rows
from fastsvm._core.solver import Solver
from fastsvm._core.terms import marginal_sums
from fastsvm._fitting.design import Batch, Classes, Moments, Standardisation
from fastsvm._fitting.folds import Fold, Roles, as_roles
from fastsvm._fitting.loss import LOGISTIC, Loss
from fastsvm._fitting.marginals import decayed_marginals


class Settings(NamedTuple):
    """The estimators' parameters, checked. None stands for "auto"."""

    alpha: float | None = None
    cross_validate: bool = False
    bandwidth: float | None = None
    kernel: str = "gaussian"
    method: str = "corrected"
    penalty: str = "l1"
    l1_ratio: float = 1.0
    gamma: float = 3.7
    penalty_factor: Floats | None = None
    box: Floats | None = None  # the bounds: a row for each feature, and one for the intercept
    standardize: bool = True
    fit_intercept: bool = True
    scoring: str = "loss"
    one_standard_error: bool = False
    fista: bool = False
    tol: float = 1e-6
    max_iter: int = 10_000
    target: str = "auto"
    target_ridge: float = 0.0
    sampling: bool = False
    probability: bool = False  # whether to calibrate the scores

    @property
    def is_logistic(self) -> bool:
        return self.kernel == LOGISTIC.kernel


def log_width(n_features: int) -> float:
    """The log p of the paper's rates, kept positive for a single feature."""
    return math.log(max(n_features, 2))


def rule_bandwidth(n_features: int, size: float) -> float:
    return math.pow(5 * log_width(n_features) / size, 0.25)


def choose_loss(settings: Settings, moments: Moments) -> Loss:
    """The fit's loss, at the user's bandwidth or else the paper's (5 log p / n)^(1/4)."""
    bandwidth = settings.bandwidth or rule_bandwidth(moments.table.shape[1], moments.size)
    return Loss(settings.kernel, bandwidth)


class Past(NamedTuple):
    """A stream's earlier rows: decay * (b'Hb/2 + slope'b) stands in for their loss."""

    hessian: Floats  # lower triangle
    slope: Floats
    decay: float
    marginals: Floats  # the power sums of marginal_sums, before the decay
    hold: Floats | None = None  # rows k and a of an added ridge, sum_j k_j (b_j - a_j)^2 / 2


class Minimiser(Protocol):
    """What the method needs of a solver; the compiled Solver has the details."""

    coef: Floats

    @property
    def gradient(self) -> Floats: ...
    @property
    def probe(self) -> tuple[Floats, Floats]: ...

    def foresee(self, alphas: list[float]) -> None: ...

    def solve(
        self,
        l1: Floats,
        l2: Floats,
        tol: float,
        max_iter: int,
        use_fista: bool = False,
        box: Floats | None = None,
    ) -> tuple[float, int]: ...


class Block(NamedTuple):
    """Some of a problem's rows, and their roles in its folds if those were asked for."""

    batch: Batch
    rows: Rows
    roles: Roles | None = None


class Total(Protocol):
    """Applies a function to each block of a problem's rows, and adds up what it returns."""

    def __call__(self, function: Callable[[Block], Any], folds: bool = False) -> Any: ...


class Solvable(Protocol):
    @property
    def moments(self) -> Moments: ...
    @property
    def scaling(self) -> Standardisation: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def total(self) -> Total: ...
    def solver(self, loss: Loss, start: Floats) -> Minimiser: ...
    def classes(self) -> Classes: ...
    def marginals(self, point: Floats, loss: Loss) -> Floats: ...
    def gradient(self, point: Floats, loss: Loss) -> Floats: ...
    def hessian(self, point: Floats, loss: Loss, support: Indices) -> Floats: ...
    def gains(self, point: Floats) -> Floats: ...
    def reweighted(self, change: Callable[[Batch], Batch]) -> Self:
        """The same rows, with the weights that `change` gives them."""


class Problem(NamedTuple):
    """Rows in memory, and optionally a past. `moments` cover both."""

    batch: Batch
    rows: Rows
    moments: Moments
    scaling: Standardisation
    settings: Settings
    folds: Callable[[], Sequence[Fold]] = list
    past: Past | None = None
    lean: Floats | None = None  # the weighted sum of sign * x, from the pass for the moments

    @classmethod
    def of(
        cls,
        batch: Batch,
        settings: Settings,
        origin: Floats | None = None,
        folds: Callable[[], Sequence[Fold]] = list,
    ) -> Self:
        rows, lean = batch.rows(), np.zeros(batch.X.shape[1])
        moments = Moments(*measure(rows, batch.sign, batch.frequency, batch.importance, 0, lean))
        scaling = Standardisation.of(moments, settings.fit_intercept, origin)
        rows.set_origin(scaling.origin)
        return cls(batch, rows, moments, scaling, settings, folds, None, lean)

    def solver(
        self, loss: Loss, start: Floats, train: Mask | None = None, pending: bool = False
    ) -> Solver:
        """A solver on all rows, or those in `train`. If `pending`, it skips its first gradient, and
        the caller must supply that by `set_gradient`."""
        batch, scaling, mass = self.batch, self.scaling, self.moments.mass
        weight, start = batch.weight, np.where(scaling.fixed, 0.0, start)
        options: dict[str, Any] = {"guess": 0 * start} if pending else {}
        if self.past:
            hessian, slope, decay, _, hold = self.past
            options = {"past_hessian": hessian, "past_slope": slope, "decay": decay, "hold": hold}
        if train is not None:
            mass -= float(weight @ ~train)
            weight = weight * train
        elif self.lean is not None and not self.past:
            mean, balance = self.moments.mean - scaling.origin, weight @ batch.sign
            options["norm"] = np.append(np.sqrt(self.moments.squares / mass + mean * mean), 1)
            if not start.any():  # there every score is about 1
                options["guess"] = np.append(self.lean - balance * scaling.origin, balance) / -mass
        given = self.rows, batch.sign, weight, mass, loss.bandwidth, loss.kernel
        return Solver(*given, scaling.scale, start, **options)

    def total(self, function: Callable[[Block], Any], folds: bool = False) -> Any:
        return function(Block(self.batch, self.rows, as_roles(self.folds()) if folds else None))

    def marginals(self, point: Floats, loss: Loss) -> Floats:
        """The power sums of `marginal_sums`: the rows' at this point, plus the past's."""
        sums = marginals_at(point, loss, Block(self.batch, self.rows))
        return sums + decayed_marginals(self.past.marginals, self.past.decay) if self.past else sums

    def classes(self) -> Classes:
        return Classes.of(self.batch)

    def gradient(self, point: Floats, loss: Loss) -> Floats:
        return gradient_at(point, loss, Block(self.batch, self.rows))

    def hessian(self, point: Floats, loss: Loss, support: Indices) -> Floats:
        """The lower triangle of the Hessian on `support` and the intercept, the past included."""
        lower = hessian_at(point, loss, support, Block(self.batch, self.rows))
        if self.past:
            index = np.append(support, point.size - 1)
            lower += self.past.decay * self.past.hessian[index[:, None], index]
        return lower

    def gains(self, point: Floats) -> Floats:
        return gains_at(point, Block(self.batch, self.rows))

    def reweighted(self, change: Callable[[Batch], Batch]) -> Self:
        return self.of(change(self.batch), self.settings, self.scaling.origin, self.folds)


def count_rows(problem: Solvable) -> float:
    """The number of rows, each counted as often as its frequency weight, rounded up."""
    return float(problem.total(_repeats))


def collect_rows(problem: Solvable) -> Problem:
    """Gather the rows of nonzero weight into one Problem in memory. Meant for small data."""
    return Problem.of(Batch.join(problem.total(_live)), problem.settings, problem.scaling.origin)


def _repeats(block: Block) -> float:
    return float(np.ceil(block.batch.frequency).sum())


def _live(block: Block) -> list[Batch]:
    return [block.batch.live()]


def marginals_at(point: Floats, loss: Loss, block: Block) -> Floats:
    batch, rows, _ = block
    score, curvature = loss.derivatives(batch.sign, rows.dot(point))
    return marginal_sums(rows, batch.frequency, batch.importance, score, curvature)


def gradient_at(point: Floats, loss: Loss, block: Block) -> Floats:
    batch, rows, _ = block
    score = loss.derivatives(batch.sign, rows.dot(point))[0]
    return rows.transposed_dot(-batch.sign * batch.weight * score)


def hessian_at(point: Floats, loss: Loss, support: Indices, block: Block) -> Floats:
    """The lower triangle of the Hessian, on `support` and the intercept."""
    batch, rows, _ = block
    curvature = loss.derivatives(batch.sign, rows.dot(point))[1]
    lower = np.zeros((support.size + 1,) * 2)
    rows.take(support).add_gram(batch.weight * curvature, lower)
    return lower


def gains_at(point: Floats, block: Block) -> Floats:
    """The hinge loss that the point saves over the constants -1, 0 and 1, and its variance."""
    batch, rows, _ = block
    saved = 1 - np.outer([-1, 0, 1], batch.sign) - np.maximum(1 - batch.sign * rows.dot(point), 0)
    return np.array([saved @ batch.weight, saved**2 @ (batch.weight * batch.importance)])


def block_classes(block: Block) -> Classes:
    return Classes.of(block.batch)


def block_moments(block: Block) -> Moments:
    return Moments.of(block.batch, block.batch.rows())


def add(first: Any, second: Any) -> Any:
    """What blocks return adds up: moments merge, and tuples add field by field."""
    if isinstance(first, Moments):
        return first.merged(second)
    if isinstance(first, tuple):
        fields = map(add, first, second)
        return tuple(fields) if type(first) is tuple else type(first)(*fields)
    return first + second
