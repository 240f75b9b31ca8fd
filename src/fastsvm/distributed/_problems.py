"""A model's binary problems over blocks that lie on workers."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.cells import fingerprints
from fastsvm._estimators.online import fold_count
from fastsvm._estimators.splits import held_out
from fastsvm._fitted import Model
from fastsvm._fitting.design import Moments, Standardisation, as_rows
from fastsvm._fitting.fit import default_alpha, rough_fit
from fastsvm._fitting.folds import Fold, as_roles, deal
from fastsvm._fitting.multiclass import BinaryProblem
from fastsvm._fitting.passes import PassProblem
from fastsvm._fitting.problem import Block, Settings, add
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

    def visit(self, function: Callable[[Data, Indices], Any], place: int, given: Given) -> Any:
        data = given.again(self.model.columns, OWNER)
        if not data.weight.any():
            return None
        with data:
            return function(data, encode(data.labels, self.model.coding.classes, data.weight))

    def deal(self, data: Data, codes: Indices) -> list[Fold]:
        """Rows go round the folds in the order of their own values' hashes, since a block need not
        give them in the same order at each pass."""
        order = np.lexsort((data.weight, fingerprints(as_rows(data.X))))
        return deal(codes, order, data.group, self.folds)

    def problem(
        self, blocks: Blocks, pair: BinaryProblem, moments: Moments, origin: Floats | None = None
    ) -> PassProblem:
        """With an `origin` the rows were fitted before, and the problem is posed for debiasing."""
        settings = self.model.settings
        scaling = Standardisation.of(moments, settings.fit_intercept, origin)
        total = partial(self.total, blocks, pair, scaling.origin)
        return PassProblem(total, moments, scaling, settings, True, trusting=origin is not None)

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

    def pooled(self, summary: ClassMoments, pair: BinaryProblem) -> Moments:
        labels, weights = self.model.coding.classes.tolist(), self.model.class_weights()
        members = range(len(labels)) if pair[0] is None else (pair[0], pair[1])
        factors = np.ones(len(labels)) if weights is None else weights
        return reduce(add, [summary.moments[labels[k]].reweighted(factors[k]) for k in members])

    def start(
        self, blocks: Blocks, place: int, pair: BinaryProblem, problem: PassProblem
    ) -> Floats:
        """A fit to one block."""
        guess = partial(_guess, problem.settings, problem.scaling, default_alpha(problem))
        on_block = partial(self._on_block, pair, problem.scaling.origin, guess, False)
        start: Floats = blocks.apply(place, partial(self.visit, on_block))
        return start

    def held_out(
        self, blocks: Blocks, scorers: list[Scorer]
    ) -> list[tuple[Floats, Indices, Floats]]:
        """Evenly spread over the rows, if there are very many."""
        step = max(int(self.model.tally.rows.sum()) // _CALIBRATING, 1)
        found = blocks.reduce(partial(self.visit, partial(self._held_out, scorers, step)), add)
        return list(found)

    def _held_out(self, scorers: list[Scorer], step: int, data: Data, codes: Indices) -> list[Any]:
        parts = held_out(scorers, self.deal(data, codes), data, codes)
        return [tuple(own[fold % step :: step] for own in part) for fold, part in enumerate(parts)]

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


def _guess(settings: Settings, scaling: Standardisation, alpha: float, block: Block) -> Floats:
    return rough_fit(block.batch, settings, scaling, alpha)
