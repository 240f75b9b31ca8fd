"""The rows, labels and weights of one call."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from fastsvm._core.arrays import Floats, Labels, Matrix, NonFiniteError
from fastsvm._inputs.labels import as_labels, as_weights
from fastsvm._inputs.matrices import as_matrix, column_names, reject_non_finite


class Data(NamedTuple):
    """Rows as they were passed, in plain forms."""

    X: Matrix
    labels: Labels
    frequency: Floats
    names: tuple[str, ...] | None

    @classmethod
    def of(cls, X: Any, y: Any, sample_weight: Any) -> "Data":
        matrix = as_matrix(X)
        rows, names = matrix.shape[0], None if matrix is X else column_names(X)
        return cls(matrix, as_labels(y, rows), as_weights(sample_weight, rows), names)

    def require_rows(self) -> None:
        if self.frequency.size == 0:
            raise ValueError(f"X has 0 sample(s) (shape={self.X.shape}); at least 2 are needed.")
        if not self.frequency.any():
            raise ValueError("sample_weight is zero for every row; some weights must be positive.")

    @contextmanager
    def naming_bad_values(self) -> Iterator[None]:
        """The pass for the moments finds bad values at no cost; only then are they looked for."""
        try:
            yield
        except NonFiniteError:
            reject_non_finite(self.X, self.names)
            raise
