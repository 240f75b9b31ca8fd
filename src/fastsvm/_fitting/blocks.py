"""Rows in memory as a problem: whole, or if they are tall, in blocks for threads to share.

Where the blocks are cut depends on the data alone, and their sums are added in order, so the
result does not depend on the number of threads.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._fitting.design import Batch, Moments, Standardisation
from fastsvm._fitting.folds import Fold, Roles, as_roles
from fastsvm._fitting.passes import ROOM, Known, PassProblem
from fastsvm._fitting.problem import Block, Problem, Settings, Solvable, add
from fastsvm._runtime.threads import Workers

_BLOCK = 2**19  # cells
_TALL = 40  # rows for each feature
_SHORT_ROW = 32  # entries
_HESSIANS = 8  # a block has roughly this many times a Hessian's cells, or more


def as_problem(
    batch: Batch,
    settings: Settings,
    folds: Callable[[], Sequence[Fold]],
    workers: Workers,
    origin: Floats | None = None,
) -> Solvable:
    """A Problem, or for tall rows a PassProblem over blocks. An `origin` means that the rows were
    fitted before, and that the problem is for debiasing."""
    count, width = batch.X.shape
    cells, is_dense = batch.X.size, isinstance(batch.X, np.ndarray)  # the cells that are stored
    tall = count >= _TALL * width and cells >= _BLOCK
    # For such rows the Hessian adds little to a pass, and a Newton step costs less than a pass.
    tall &= is_dense or width**2 <= cells <= _SHORT_ROW * count
    # A variance needs whole groups, and an AUC all of a fold's rows at once.
    whole = batch.group is not None if origin is not None else settings.scoring == "auc"
    if whole or settings.fista or not tall:
        return Problem.of(batch, settings, origin, folds)

    pairs = (cells // max(_BLOCK, _HESSIANS * width**2) + 3) // 2
    edges = np.linspace(0, count, 2 * pairs + 1).astype(np.intp)
    cuts = list(map(slice, edges[:-1], edges[1:]))

    def cut(rows: slice) -> tuple[Block, Moments]:
        part = batch.subset(rows)
        block = Block(part, part.rows())
        return block, Moments.of(part, block.rows)

    blocks, each = zip(*workers.map(cut, cuts), strict=True)
    moments = reduce(add, each)
    scaling = Standardisation.of(moments, settings.fit_intercept, origin)
    for block in blocks:
        block.rows.set_origin(scaling.origin)

    @cache
    def folded() -> list[Block]:
        roles: Roles = as_roles(folds()).reshape(-1, count)
        each = zip(blocks, cuts, strict=True)
        return [block._replace(roles=roles[:, rows].copy()) for block, rows in each]

    def total(function: Callable[[Block], Any], folds: bool = False) -> Any:
        return reduce(add, workers.map(function, folded() if folds else blocks))

    step = count // (_TALL * max(width, 50))
    sample = batch.subset(np.arange(0, count, step)).live() if step > 1 else None
    room = ROOM if is_dense and origin is None else width + 1  # its point is mostly nonzero
    options = origin is not None, Known(sample), room, workers
    return PassProblem(total, moments, scaling, settings, False, *options)
