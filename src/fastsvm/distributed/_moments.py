"""The first passes: what the columns are, and the moments of each class."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Labels, Matrix
from fastsvm._estimators.parameters import check_parameters
from fastsvm._fitted import Model, Tally
from fastsvm._fitting.design import Moments, stack_rows
from fastsvm._fitting.multiclass import Coding
from fastsvm._fitting.problem import Settings, add
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.data import Data, Given
from fastsvm._inputs.groups import join_samples
from fastsvm._inputs.labels import as_weights, encode
from fastsvm._inputs.learning import Recipe, learn_columns
from fastsvm._inputs.tables import Table, as_table, plain_label
from fastsvm.distributed._blocks import Blocks, is_array

OWNER = "DaskSmoothedSVC"
_SAMPLE_ROWS, _SAMPLE_CELLS, _LEAST_STEP = 50_000, 2**23, 8  # of the sample that the driver gets


def first_passes(
    X: Any, blocks: Blocks, params: dict[str, Any]
) -> tuple[Columns, Settings, "ClassMoments"]:
    """Learn the columns and each class's moments. Numeric data with no gaps takes one pass. Levels
    need another, and fill values or knots one more."""
    labels = None if is_array(X) else tuple(map(plain_label, X.columns))
    recipe, summary = Recipe.of(params, X.shape[1], labels), None
    numeric = is_array(X) or all(kind.kind in "biuf" for kind in X.dtypes)
    if numeric and not (recipe.chosen or recipe.formula):
        columns = Columns.plain(X.shape[1], labels)
        settings = check_parameters(
            params | {"penalty_factor": None, "bounds": None}, columns, streaming=False
        )
        summary = blocks.reduce(
            partial(_unless_gaps, columns, settings, blocks.count), _merge_unless_gaps
        )
    if not isinstance(summary, ClassMoments):
        columns, summary = learn_columns(recipe, partial(_scan, blocks)), None
    settings = check_parameters(params, columns, streaming=False)
    return columns, settings, summary or summarise(blocks, columns, settings)


def summarise(blocks: Blocks, columns: Columns, settings: Settings) -> "ClassMoments":
    return summarise_with(blocks, columns, settings, lambda data: ())[0]


def summarise_with(
    blocks: Blocks, columns: Columns, settings: Settings, more: Callable[[Data], Any]
) -> tuple["ClassMoments", Any]:
    """Like `summarise`, and also sum `more` over the blocks in the same pass."""
    found = blocks.reduce(
        partial(_moments_and_more, columns, settings, blocks.count, more), _merge_with_more
    )
    if found is None:
        raise ValueError("X has no rows, or sample_weight is zero for all of them.")
    return found  # type: ignore[no-any-return]


def _moments_and_more(
    columns: Columns, settings: Settings, n_blocks: int, more: Callable[[Data], Any], given: Given
) -> Any:
    summary = ClassMoments.of(settings, n_blocks, data := given.again(columns, OWNER))
    return None if summary is None else (summary, more(data))


def _merge_with_more(first: Any, second: Any) -> Any:
    return first[0].merged(second[0]), add(first[1], second[1])


def _unless_gaps(columns: Columns, settings: Settings, n_blocks: int, given: Given) -> Any:
    """A block's ClassMoments, or "gaps" if it has any, since they must be learned first."""
    if (table := as_table(given.X)).unusual(range(columns.n_columns)):
        return "gaps"
    return ClassMoments.of(settings, n_blocks, given._replace(X=table).again(columns, OWNER))


def _merge_unless_gaps(first: Any, second: Any) -> Any:
    return "gaps" if isinstance(first, str) or isinstance(second, str) else first.merged(second)


def _scan(
    blocks: Blocks, function: Callable[[Table, Floats], Any], merge: Callable[[Any, Any], Any]
) -> Any:
    return blocks.reduce(partial(_on_table, function), merge)


def _on_table(function: Callable[[Table, Floats], Any], given: Given) -> Any:
    table = as_table(given.X)
    return function(table, as_weights(given.sample_weight, table.shape[0]))


def _sample(data: Data, n_blocks: int) -> tuple[Matrix, Labels, Floats]:
    live = np.flatnonzero(data.weight)
    cells = data.X.size * live.size / data.weight.size  # those that are stored
    step = int(
        max(live.size * n_blocks / _SAMPLE_ROWS, cells * n_blocks / _SAMPLE_CELLS, _LEAST_STEP)
    )
    rows = live[min(step, live.size) // 2 :: step]
    return data.X[rows], data.labels[rows], data.weight[rows] * (live.size / rows.size)


class ClassMoments(NamedTuple):
    """Each class's moments and row count, by label and before class weights, with a sample of
    rows."""

    labels: Labels
    moments: dict[Any, Moments]
    rows: dict[Any, float]
    fractional: bool
    groups: Floats
    samples: list[tuple[Matrix, Labels, Floats]]  # evenly spaced rows, weighted to stand for all

    @classmethod
    def of(cls, settings: Settings, n_blocks: int, data: Data) -> Self | None:
        if (labels := np.unique(data.live_labels())).size == 0:
            return None
        codes = encode(data.labels, labels, data.weight)
        tally, moments = Tally.of(data, codes, labels.size), {}
        model = Model({"class_weight": None}, settings, Coding(labels, False), data.columns, tally)
        batch = model.batch((None, 0), data, codes)[0]
        with data:
            for code, label in enumerate(labels.tolist()):
                own = batch._replace(frequency=batch.frequency * (codes == code))
                moments[label] = Moments.of(own, batch.rows())
        rows = dict(zip(labels.tolist(), tally.rows.tolist(), strict=True))
        return cls(labels, moments, rows, *tally[2:], [_sample(data, n_blocks)])

    def merged(self, other: Self) -> Self:
        if (self.labels.dtype.kind in "UO") != (other.labels.dtype.kind in "UO"):
            raise ValueError(
                "Unknown label type: y has strings in some blocks and numbers in others."
            )
        moments, rows = dict(self.moments), dict(self.rows)
        for label, own in other.moments.items():
            moments[label] = moments[label].merged(own) if label in moments else own
            rows[label] = rows.get(label, 0) + other.rows[label]
        return type(self)(
            np.union1d(self.labels, other.labels),
            moments,
            rows,
            self.fractional or other.fractional,
            join_samples(self.groups, other.groups, "block"),
            self.samples + other.samples,
        )

    def sample(self, columns: Columns) -> Data:
        matrices, labels, weights = zip(*self.samples, strict=True)
        X = stack_rows(matrices)
        return Data(
            X, np.concatenate(labels), np.concatenate(weights), True, None, columns, None, None
        )

    def tally(self) -> Tally:
        labels = self.labels.tolist()
        rows, weight = [self.rows[x] for x in labels], [self.moments[x].mass for x in labels]
        return Tally(np.array(rows), np.array(weight), self.fractional, self.groups)
