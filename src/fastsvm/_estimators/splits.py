"""The folds of rows in memory, and the held-out scores that they give."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from fastsvm._core.arrays import Floats, Indices, Mask
from fastsvm._fitted import Model
from fastsvm._fitting.calibration import Calibration
from fastsvm._fitting.folds import Fold, deal
from fastsvm._inputs.data import Data
from fastsvm._results.scorer import Scorer
from fastsvm._storage.linear import LinearModel


def make_folds(cv: Any, data: Data, codes: Indices, groups: Any = None) -> list[Fold]:
    """Turn `cv` into folds. An integer gives that many stratified, shuffled folds that keep groups
    whole, or fewer if rows are scarce. `groups` are the user's labels, passed on to a splitter."""
    if isinstance(cv, Integral):
        return _shuffled(int(cv), data, codes)
    splitter = check_cv(cv)
    if type(splitter).__module__.startswith("sklearn.") and not wants_groups(splitter):
        groups = None
    splits = list(splitter.split(data.X, data.labels, *([] if groups is None else [groups])))
    if not splits:
        raise ValueError("cv gave no splits. If it is a generator, it may have been used up.")

    def mask(members: Any) -> Mask:
        chosen = np.zeros(codes.size, dtype=bool)
        try:
            chosen[np.asarray(members) if len(members) else []] = True
        except IndexError as error:
            raise ValueError(f"cv gave a split that does not fit X: {error}") from None
        return chosen

    return [Fold(mask(train), mask(test)) for train, test in splits]


def wants_groups(splitter: Any) -> bool:
    routing = getattr(splitter, "get_metadata_routing", None)
    return bool(routing and routing().consumes("split", ["groups"]))


def _shuffled(count: int, data: Data, codes: Indices) -> list[Fold]:
    """Classes are ranked by their first rows, so that renaming them leaves the folds alone."""
    live = np.flatnonzero(data.weight) if data.weighted else slice(None)
    codes, group = codes[live], None if data.group is None else data.group[live]
    sizes = np.bincount(codes)
    count = min(count, sizes.max() if group is None else np.unique(group).size)
    rank = np.argsort([(codes == code).argmax() for code in range(sizes.size)]).argsort()
    order = np.random.default_rng(0).permutation(codes.size)
    folds = deal(rank.astype(np.min_scalar_type(rank.size))[codes], order, group, count)
    if data.weighted:
        everywhere = np.zeros((count, 2, data.weight.size), bool)
        everywhere[:, :, live] = folds
        folds = [Fold(*sides) for sides in everywhere]
    return folds if count > 1 else []


def fold_scorers(model: Model, points: Sequence[dict[int, Floats]], count: int) -> list[Scorer]:
    """A Scorer for each fold. `points[k][fold]` is binary problem k's fit on that fold's training
    rows; where it is missing, the fit on all the rows is used."""
    each = (model.weights([own.get(fold) for own in points]) for fold in range(count))
    return [Scorer._of(LinearModel(*weights, *model.coding, model.columns)) for weights in each]


def held_out(
    scorers: Sequence[Scorer], folds: Sequence[Fold], data: Data, codes: Indices
) -> Iterator[tuple[Floats, Indices, Floats]]:
    """Each fold's scores, classes and weights."""
    for scorer, fold in zip(scorers, folds, strict=True):
        rows = np.flatnonzero(fold.test & (data.weight > 0))
        yield scorer._score_features(data.X[rows]), codes[rows], data.weight[rows]


def calibrate(
    model: Model, parts: Sequence[tuple[Floats, Indices, Floats]], decay: float = 1.0
) -> Calibration:
    """The model's calibration, with these scores added."""
    scores, codes, weight = map(np.concatenate, zip(*parts, strict=True))
    if model.settings.sampling:
        weight = weight * (model.tally.rows.sum() / model.tally.weight.sum())
    before = model.calibration or Calibration.empty(model.coding.classes.size)
    return before.learn(scores, codes, weight, decay) if weight.any() else before


def calibrate_on_folds(
    model: Model,
    points: Sequence[dict[int, Floats]],
    folds: Sequence[Fold],
    data: Data,
    codes: Indices,
    decay: float = 1.0,
) -> Calibration:
    """Calibrate on held-out scores, or on the model's in-sample scores if there are no folds."""
    folds = folds or [Fold(*[np.ones(codes.size, bool)] * 2)]
    scorers = fold_scorers(model, points, len(folds))
    return calibrate(model, list(held_out(scorers, folds, data, codes)), decay)
