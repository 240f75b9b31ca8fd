"""The rows, labels and weights of one call."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Labels, Matrix, NonFiniteError
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.formula import Formula
from fastsvm._inputs.groups import as_groups
from fastsvm._inputs.held import Held
from fastsvm._inputs.labels import as_labels, as_weights
from fastsvm._inputs.learning import Recipe, learn_columns
from fastsvm._inputs.matrices import as_matrix, reject_non_finite
from fastsvm._inputs.messages import warn
from fastsvm._inputs.tables import Table, as_table, row_index


class Given(NamedTuple):
    """The arguments as they were passed."""

    X: Any
    y: Any
    sample_weight: Any
    groups: Any

    @property
    def single(self) -> bool:
        """Whether a float32 X stays in single precision."""
        return False

    def first(self, params: Mapping[str, Any], whole: bool = True) -> "Data":
        """Learn the columns from these rows, and encode them. `whole` is False if more batches may
        come."""
        table = as_table(self.X)
        if table.labels is None and params["categorical"] is None and params["formula"] is None:
            matrix = table.matrix("csc", self.single)
            return self._with(matrix, Columns.plain(matrix.shape[1], None))
        weight = as_weights(self.sample_weight, table.shape[0])
        recipe = Recipe.of(params, table.shape[1], table.labels)
        columns = learn_columns(recipe, partial(scan_tables, [(table, weight)]), whole)
        matrix = columns.encode(table, "the model", learning=weight, single=self.single)
        return self._with(matrix, columns, table, recipe.formula)

    def further(self, params: Mapping[str, Any], before: Columns, held: Held, owner: str) -> "Data":
        """Encode a batch in a stream's warm-up, after learning the columns again from it and the
        rows held."""
        table = as_table(self.X)
        before.check(table.shape[1], table.labels, owner)
        weight, columns = as_weights(self.sample_weight, table.shape[0]), before
        if weight.any():
            recipe = Recipe.of(params, before.n_columns, before.labels, held.formula)
            scan = partial(scan_tables, [(table, weight), (held.table(before), held.weight)])
            columns = learn_columns(recipe, scan, False, before)
        columns = before if columns == before else columns
        return self._with(
            columns.encode(table, owner, learning=weight), columns, table, held.formula
        )

    def again(self, columns: Columns, owner: str) -> "Data":
        """Encode the rows with columns that were learned before."""
        if type(self.X) is np.ndarray and columns.is_plain:
            matrix = as_matrix(self.X, single=self.single)
            columns.check(matrix.shape[1], None, owner)
            return self._with(matrix, columns)
        if (few := columns.encode_few(self.X)) is not None:
            return self._with(few, columns)
        table = as_table(self.X)
        if columns.is_plain:
            return self._with(columns.encode(table, owner, single=self.single), columns)
        weight = as_weights(self.sample_weight, table.shape[0])
        matrix = columns.encode(table, owner, learning=weight)
        return self._with(matrix, columns.having_seen(table, weight) if columns.absent else columns)

    def _with(
        self,
        matrix: Matrix,
        columns: Columns,
        table: Table | None = None,
        formula: Formula | None = None,
    ) -> "Data":
        count, weighted = matrix.shape[0], self.sample_weight is not None
        labels, weight = as_labels(self.y, count), as_weights(self.sample_weight, count)
        group = None if self.groups is None else as_groups(self.groups, count)
        if matrix is not self.X and (index := row_index(self.X)) is not None:
            self._warn_of_order(index)
        return Data(matrix, labels, weight, weighted, group, columns, table, formula)

    def _warn_of_order(self, index: Any) -> None:
        for name, vector in zip(self._fields[1:], self[1:], strict=True):
            own = row_index(vector)
            if own is not None and not own.equals(index) and set(own) == set(index):
                warn(
                    f"X and {name} have the same index in different orders. Rows are matched by "
                    f"position, not by index; to match them by index, pass {name}.loc[X.index]."
                )


class GivenInPlace(Given):
    """The arguments for a caller that reads float32 directly, so that X is not copied to
    float64."""

    @property
    def single(self) -> bool:
        return True


def scan_tables(
    blocks: Sequence[tuple[Table, Floats]],
    function: Callable[[Table, Floats], Any],
    merge: Callable[[Any, Any], Any],
) -> Any:
    return reduce(merge, [function(*block) for block in blocks])


class Data(NamedTuple):
    """Rows in plain forms.

    As a context manager, it turns a NonFiniteError into a message with the row and the column.
    Computing the moments detects NaN and infinity at no cost, so X is searched only after that.
    """

    X: Matrix
    labels: Labels
    weight: Floats
    weighted: bool
    group: Floats | None
    columns: Columns
    table: Table | None  # if the columns were learned from it
    formula: Formula | None

    def require_rows(self) -> Self:
        if self.weight.size == 0:
            raise ValueError(f"X has 0 sample(s) (shape={self.X.shape}); at least 2 are needed.")
        if self.weighted and not self.weight.any():
            raise ValueError("sample_weight is zero for every row; some weights must be positive.")
        return self

    def live_labels(self) -> Labels:
        return self.labels[self.weight > 0] if self.weighted else self.labels

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, *error: object) -> None:
        if kind is NonFiniteError:
            reject_non_finite(self.X, self.columns.names())
