"""A stream whose columns change: in its warm-up they are learned again, and later they grow."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._estimators.parameters import check_parameters
from fastsvm._fitted import Model
from fastsvm._fitting.design import as_dense, export
from fastsvm._fitting.multiclass import BinaryProblem, Coding
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.data import Data
from fastsvm._inputs.growth import grown, knot_fills
from fastsvm._inputs.held import Held
from fastsvm._inputs.tables import Table
from fastsvm._inputs.translation import translate
from fastsvm._streaming.recoding import Recoding, recoded
from fastsvm._streaming.stream import Stream
from fastsvm._streaming.warmup import WarmUp


def hold(
    held: Held | None, data: Data, codes: Indices, coding: Coding, parts: Sequence[WarmUp | Stream]
) -> Held | None:
    """The unencoded rows that the warm-up keeps, including this batch's. None once any binary
    problem has left its warm-up."""
    if data.table is None or not all(isinstance(part, WarmUp) for part in parts):
        return None
    new = Held.of(data.table, data.columns, codes, data.weight, data.formula)
    held = new if held is None else held.plus(new)
    rows = [_waiting(held, *own) for own in zip(coding.problems(), parts, strict=True)]
    return held.subset(np.unique(np.concatenate(rows)))


def with_columns(model: Model, columns: Columns, like: Model | None = None) -> Model:
    """Re-express a stream in these columns and, if `like` is given, centred at that model's
    origins. Unless nothing has changed, the result shares no matrix with `model`."""
    if model.held is not None:
        return _encoded_anew(model, columns)
    if like is None and columns.encoders == model.columns.encoders:
        return model._replace(columns=columns)
    recoding = Recoding.identity(columns.width)
    if columns.encoders != model.columns.encoders:
        recoding = Recoding.of(partial(translate, model.columns, columns), model.columns.width)
    origins = [own.fit.origin for own in like.parts] if like else [None] * len(model.parts)
    parts = [recoded(own, recoding, x) for own, x in zip(model.parts, origins, strict=True)]
    settings = check_parameters(model.params, columns, streaming=True)
    return model._replace(settings=settings, columns=columns, parts=tuple(parts))


def grow(model: Model, table: Table, weight: Floats) -> Columns:
    """Extend the columns with these rows' new levels and first missing values. Those are filled
    with the mean so far, or with the commoner value if the column has only two."""
    columns, part, usual = model.columns, model.parts[0], knot_fills(model.columns)
    columns.check(table.shape[1], table.labels, "the stream")
    if isinstance(part, Stream):
        own = part.classes.pooled()
        commoner = np.where(2 * own.mean > own.low + own.high, own.high, own.low)
        fills = np.where(own.two_valued(), commoner, own.mean)
        usual |= {column: fills[feature] for column, feature in columns.own_features.items()}
    return grown(columns, table, weight, usual) if weight.any() else columns


def _encoded_anew(model: Model, columns: Columns) -> Model:
    """Encode the warm-up's rows again with these columns. Until the next refit, coefficients are
    carried over by feature name, and new features get zero."""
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
    """The indices in `held` of the rows in this problem's warm-up: the latest of its classes."""
    assert isinstance(part, WarmUp)
    own = (
        np.arange(held.codes.size)
        if pair[0] is None
        else np.flatnonzero(np.isin(held.codes, np.array(pair)))
    )
    if own.size < part.waiting.sign.size:
        raise ValueError("The stream's first rows are not all there. Start it again.")
    return own[own.size - part.waiting.sign.size :]
