"""The rows, labels and weights of one call."""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Labels, Matrix, NonFiniteError
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.groups import as_groups
from fastsvm._inputs.labels import as_labels, as_weights
from fastsvm._inputs.matrices import as_matrix, reject_non_finite
from fastsvm._inputs.survey import count_levels, settle_columns
from fastsvm._inputs.tables import as_table, row_index


class Given(NamedTuple):
    """The arguments as they were passed."""

    X: Any
    y: Any
    sample_weight: Any
    groups: Any

    def first(self, categorical: Any, whole: bool = True) -> "Data":
        """For a fit, which finds the columns. These may be the `whole` of the rows, or a batch."""
        table = as_table(self.X)
        if categorical is None and not table.text_columns():
            matrix = table.matrix("csc")
            return self._with(matrix, Columns.of(matrix.shape[1], table.labels, {}))
        weight = as_weights(self.sample_weight, table.shape[0])
        counts = count_levels(table, categorical, weight)
        columns = settle_columns(table.shape[1], table.labels, counts, whole)
        return self._with(columns.encode(table, "the model"), columns)

    def again(self, columns: Columns, owner: str) -> "Data":
        """For a model that has its columns."""
        if type(self.X) is np.ndarray and not columns.levels:
            matrix = as_matrix(self.X)
            columns.check(matrix.shape[1], None, owner)
        else:
            table = as_table(self.X)
            weight = as_weights(self.sample_weight, table.shape[0]) if columns.levels else None
            matrix = columns.encode(table, owner, learning=weight)
        return self._with(matrix, columns)

    def _with(self, matrix: Matrix, columns: Columns) -> "Data":
        count = matrix.shape[0]
        labels, weight = as_labels(self.y, count), as_weights(self.sample_weight, count)
        group = None if self.groups is None else as_groups(self.groups, count)
        if matrix is not self.X and (index := row_index(self.X)) is not None:
            self._warn_of_order(index)
        return Data(matrix, labels, weight, self.sample_weight is not None, group, columns)

    def _warn_of_order(self, index: Any) -> None:
        for name, vector in zip(self._fields[1:], self[1:], strict=True):
            own = row_index(vector)
            if own is not None and not own.equals(index) and set(own) == set(index):
                warnings.warn(
                    f"X and {name} have the same index in different orders. Rows are matched by "
                    f"position, not by index; to match them by index, pass {name}.loc[X.index].",
                    stacklevel=5,
                )


class Data(NamedTuple):
    """Rows in plain forms.

    As a context, it names the bad value that a pass for the moments came upon. That pass finds
    them at no cost, so only then are they looked for.
    """

    X: Matrix
    labels: Labels
    weight: Floats
    weighted: bool
    group: Floats | None
    columns: Columns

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
