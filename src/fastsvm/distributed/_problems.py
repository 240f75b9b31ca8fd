"""A model's binary problems over blocks that lie on workers."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.cells import fingerprints
from fastsvm._estimators.online import fold_count
from fastsvm._estimators.splits import held_out
from fastsvm._fitted import Model
from fastsvm._fitting.design import Classes, Standardisation, as_rows
from fastsvm._fitting.fit import Solution
from fastsvm._fitting.folds import Fold, as_roles, deal
from fastsvm._fitting.loss import Loss
from fastsvm._fitting.multiclass import BinaryProblem
from fastsvm._fitting.passes import ROOM, Known, PassProblem
from fastsvm._fitting.problem import Block, add, gradient_at
from fastsvm._inputs.data import Data, Given
from fastsvm._inputs.labels import encode
from fastsvm._results.scorer import Scorer
from fastsvm.distributed._blocks import Blocks
from fastsvm.distributed._moments import OWNER, ClassMoments

_CALIBRATING = 100_000  # held-out scores that come to the driver


class Reader(NamedTuple):
    """How a worker reads its block. Only as much of the model as that needs is sent."""

    model: Model
    folds: int

    @classmethod
    def of(cls, model: Model) -> Self:
        light = model._replace(params={"class_weight": model.params["class_weight"]}, parts=())
        return cls(light, fold_count(model.params["cv"]))

    def visit(self, function: Callable[[Data, Indices], Any], given: Given) -> Any:
        data = given.again(self.model.columns, OWNER)
        if not data.weight.any():
            return None
        with data:
            return function(data, self.codes(data))

    def deal(self, data: Data, codes: Indices) -> list[Fold]:
        """Assign rows to folds in the order of a hash of their values, since a block's rows may
        come in another order at each pass."""
        order = np.lexsort((data.weight, fingerprints(as_rows(data.X))))
        return deal(codes, order, data.group, self.folds)

    def problem(
        self,
        blocks: Blocks,
        pair: BinaryProblem,
        summary: ClassMoments,
        part: Solution | None = None,
        gradient: Floats | None = None,
    ) -> PassProblem:
        """One binary problem, solved in passes over the blocks. For debiasing, pass the earlier fit
        as `part`, and these rows' `gradient` at `part.probe`."""
        settings, classes = self.model.settings, self._classes(summary, pair)
        moments, origin = classes.pooled(), None if part is None else part.fit.origin
        scaling = Standardisation.of(moments, settings.fit_intercept, origin)
        total = partial(self.total, blocks, pair, scaling.origin)
        some = summary.sample(self.model.columns)
        sample = self.model.batch(pair, some, self.codes(some))[0]
        probe = None if part is None or gradient is None else (part.probe, gradient)
        known = Known(sample, classes, probe)
        room = 4 * ROOM  # a pass costs far more than a larger Hessian
        return PassProblem(total, moments, scaling, settings, True, part is not None, known, room)

    def gradients(
        self, parts: Sequence[tuple[Floats, Floats, Loss]], data: Data
    ) -> tuple[Floats, ...]:
        """This block's gradient for each binary problem. `parts` has each one's (origin, point,
        loss)."""
        codes, found = self.codes(data), []
        for pair, (origin, point, loss) in zip(self.model.coding.problems(), parts, strict=True):
            own = self._on_block(
                pair, origin, partial(gradient_at, point, loss), False, data, codes
            )
            found.append(0 * point if own is None else own)
        return tuple(found)

    def codes(self, data: Data) -> Indices:
        return encode(data.labels, self.model.coding.classes, data.weight)

    def total(
        self,
        blocks: Blocks,
        pair: BinaryProblem,
        origin: Floats,
        function: Callable[[Block], Any],
        folds: bool = False,
    ) -> Any:
        on_block = partial(self._on_block, pair, origin, function, folds)
        if (found := blocks.reduce(partial(self.visit, on_block), add)) is None:
            raise ValueError("X has none of the rows that the model was fitted on.")
        return found

    def held_out(
        self, blocks: Blocks, scorers: list[Scorer]
    ) -> list[tuple[Floats, Indices, Floats]]:
        """Held-out scores, classes and weights, for calibration. A large class is thinned to evenly
        spaced quantiles of its scores, which are reweighted to stand for all its rows."""
        steps = np.maximum(self.model.tally.rows * self.model.tally.rows.size // _CALIBRATING, 1)
        visit = partial(self.visit, partial(self._held_out, scorers, steps.astype(int).tolist()))
        return list(blocks.reduce(visit, add))

    def _classes(self, summary: ClassMoments, pair: BinaryProblem) -> Classes:
        labels, weights = self.model.coding.classes.tolist(), self.model.class_weights()
        factors = np.ones(len(labels)) if weights is None else weights
        each = [
            summary.moments[x].reweighted(factor) for x, factor in zip(labels, factors, strict=True)
        ]
        rest = each[: pair[1]] + each[pair[1] + 1 :] if pair[0] is None else [each[pair[0]]]
        return Classes(reduce(add, rest), each[pair[1]])

    def _held_out(
        self, scorers: list[Scorer], steps: list[int], data: Data, codes: Indices
    ) -> list[Any]:
        parts = held_out(scorers, self.deal(data, codes), data, codes)
        scores, codes, weight = map(np.concatenate, zip(*parts, strict=True))
        found = []
        for code, step in enumerate(steps):
            if (own := np.flatnonzero(codes == code)).size:
                own = own[np.argsort(scores[own] if scores.ndim == 1 else scores[own, code])]
                kept = own[min(step, own.size) // 2 :: step]
                share = weight[own].sum() / weight[kept].sum()
                found.append((scores[kept], codes[kept], weight[kept] * share))
        return found

    def _on_block(
        self,
        pair: BinaryProblem,
        origin: Floats,
        function: Callable[[Block], Any],
        folds: bool,
        data: Data,
        codes: Indices,
    ) -> Any:
        batch, members = self.model.batch(pair, data, codes)
        if not batch.frequency.any():
            return None
        rows = batch.rows()
        rows.set_origin(origin)
        roles = (
            np.ascontiguousarray(as_roles(self.deal(data, codes))[:, members]) if folds else None
        )
        return function(Block(batch, rows, roles))
