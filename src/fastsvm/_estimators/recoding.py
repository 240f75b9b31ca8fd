"""A stream in its warm-up, whose columns are learned again with each batch."""

from collections.abc import Sequence

import numpy as np

from fastsvm._core.arrays import Indices
from fastsvm._estimators.parameters import check_parameters
from fastsvm._fitted import Model
from fastsvm._fitting.design import as_dense, export
from fastsvm._fitting.multiclass import BinaryProblem, Coding
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.data import Data
from fastsvm._inputs.held import Held
from fastsvm._streaming.stream import Stream
from fastsvm._streaming.warmup import WarmUp


def hold(
    held: Held | None, data: Data, codes: Indices, coding: Coding, parts: Sequence[WarmUp | Stream]
) -> Held | None:
    """The rows that still wait, with this batch's. None once any problem has left its warm-up."""
    if data.table is None or not all(isinstance(part, WarmUp) for part in parts):
        return None
    new = Held.of(data.table, data.columns, codes, data.weight, data.formula)
    held = new if held is None else held.plus(new)
    rows = [_waiting(held, *own) for own in zip(coding.problems(), parts, strict=True)]
    return held.subset(np.unique(np.concatenate(rows)))


def with_columns(model: Model, columns: Columns) -> Model:
    """The model with its waiting rows encoded anew. Until it is refitted, each feature keeps the
    coefficient that went by its name."""
    assert model.held is not None
    table, (_, codes, weight, formula) = model.held.table(model.columns), model.held
    X = as_dense(columns.encode(table, "the model", "csr", weight))
    places = {name: place for place, name in enumerate(model.columns.names() or ())}
    sources = [places.get(name, -1) for name in columns.names() or ()]
    parts = []
    for pair, part in zip(model.coding.problems(), model.parts, strict=True):
        *coef, intercept = export(part.fit.point, part.fit.origin)
        point = np.append(np.append(coef, 0)[sources], intercept)
        waiting = part.waiting._replace(X=X[_waiting(model.held, pair, part)])
        fit = part.fit._replace(point=point, origin=np.zeros(columns.width))
        parts.append(part._replace(fit=fit, waiting=waiting))
    return model._replace(
        settings=check_parameters(model.params, columns, streaming=True),
        columns=columns,
        parts=tuple(parts),
        held=Held.of(table, columns, codes, weight, formula),
    )


def _waiting(held: Held, pair: BinaryProblem, part: WarmUp | Stream) -> Indices:
    """A warm-up keeps the latest of its problem's rows."""
    assert isinstance(part, WarmUp)
    own = (
        np.arange(held.codes.size)
        if pair[0] is None
        else np.flatnonzero(np.isin(held.codes, np.array(pair)))
    )
    if own.size < part.waiting.sign.size:
        raise ValueError("The stream's first rows are not all there. Start it again.")
    return own[own.size - part.waiting.sign.size :]
