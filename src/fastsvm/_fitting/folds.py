"""Folds for cross-validation."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastsvm._core.arrays import Indices, Mask
from fastsvm._fitting.design import Batch

Roles: TypeAlias = NDArray[np.uint8]  # folds x rows: 1 for training, plus 2 for testing


class Fold(NamedTuple):
    train: Mask
    test: Mask


def deal(
    labels: NDArray[Any], order: Indices, group: NDArray[Any] | None, count: int
) -> list[Fold]:
    """Stratified folds: each label's rows are dealt to the folds in turn, in the given `order`.

    Groups are dealt whole instead, sorted by their mean label and then by their number.
    """
    if group is None:
        member: Indices | slice = slice(None)
        order = order[labels[order].argsort(kind="stable")]
    else:
        member = np.unique(group, return_inverse=True)[1]
        order = (np.bincount(member, labels) / np.bincount(member)).argsort(kind="stable")
    turn = np.empty(order.size, np.min_scalar_type(count))
    turn[order] = np.resize(np.arange(count, dtype=turn.dtype), order.size)
    turn = turn[member]
    return [Fold(turn != fold, turn == fold) for fold in range(count)]


def deal_in_order(batch: Batch, count: int) -> list[Fold]:
    return deal(batch.sign, np.arange(batch.sign.size), batch.group, count)


def usable_folds(batch: Batch, folds: Sequence[Fold]) -> dict[int, Fold]:
    """The folds that have weight in both their training and test rows, keyed by position."""
    live = batch.frequency > 0
    return {k: fold for k, fold in enumerate(folds) if all((live & side).any() for side in fold)}


def as_roles(folds: Sequence[Fold]) -> Roles:
    return np.array([fold.train.view(np.uint8) + 2 * fold.test.view(np.uint8) for fold in folds])
