"""A fitted model reduced to what serving needs."""

import os
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastsvm._core.arrays import Floats
from fastsvm._core.scoring import LinearScorer
from fastsvm._inputs.matrices import (
    Columns,
    as_matrix,
    as_numbers,
    column_names,
    is_sparse,
    reject_non_finite,
)
from fastsvm._storage.linear import LinearModel, read_linear, write_linear
from fastsvm._storage.pickles import public, scorer_document


@public()
class Scorer(LinearScorer):
    """A compiled, immutable and thread-safe ``decision_function``.

    Get one from ``model.scorer()`` or ``Scorer.load(path)``. It never imports scikit-learn.

    - ``score(x)`` takes one dense row and returns a float, positive for ``classes[1]``.
    - ``score(indices, values)`` does the same for one sparse row. Repeated indices add up.
    - ``score(X)`` takes a dense or sparse batch and returns an array.

    With more than two classes each row gets one score for each class, and the largest wins.
    Contiguous float64 arrays take the fast path; other input is converted first.
    """

    __slots__ = ("_classes", "_columns", "_pairwise")
    _classes: Any
    _columns: Columns
    _pairwise: bool

    def __new__(cls, *state: Any) -> Self:
        """Only unpickling calls this."""
        return cls._of(read_linear(scorer_document(*state)))

    @classmethod
    def _of(cls, model: LinearModel) -> Self:
        self = super().__new__(cls, model.coef, model.intercept)
        object.__setattr__(self, "_classes", model.classes.copy())
        object.__setattr__(self, "_columns", model.columns)
        object.__setattr__(self, "_pairwise", model.pairwise)
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read the scorer of any model written by ``save``."""
        from fastsvm._storage.archive import read_archive  # a pickled Scorer needs no zipfile

        with read_archive(path) as document:
            return cls._of(read_linear(document))

    @property
    def classes(self) -> Any:
        """The labels, in the order of the scores."""
        return self._classes.copy()

    @property
    def n_features(self) -> int:
        """The width of a row."""
        return self._columns.width

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Scorer is immutable.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A Scorer is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        model = LinearModel(*self._weights(), self._classes, self._pairwise, self._columns)
        return type(self), (write_linear(model),)

    def __repr__(self) -> str:
        return f"<Scorer of {self.n_features} features, classes {self._classes.tolist()}>"

    def _score_any(self, x: Any) -> Any:
        if is_sparse(x) and x.ndim == 1:
            return self._score_any(x.reshape(1, -1))[0]
        rows = x if is_sparse(x) or hasattr(x, "columns") else as_numbers(x)
        if len(rows.shape) != 1:
            rows = as_matrix(rows, layout="csr")
        self._columns.check(rows.shape[-1], column_names(x), "Scorer")
        if isinstance(rows, np.ndarray):
            return self(np.ascontiguousarray(rows))
        coef, intercept = self._weights()
        return self._finish(rows @ coef.T + intercept, rows, False)

    def _score_entries(self, indices: ArrayLike, values: ArrayLike) -> Any:
        index, value = np.asarray(indices), as_numbers(values, "values")
        if index.size and index.dtype.kind not in "iu":
            raise TypeError(f"indices must be integers, not {index.dtype}.")
        if index.ndim != 1 or index.shape != value.shape:
            raise ValueError(
                f"indices and values must be 1-D and equally long, "
                f"not {index.shape} and {value.shape}."
            )
        return self(index.astype(np.int64), value)

    def _finish(self, scores: Floats, x: Any, single: bool) -> Any:
        """From one score for each binary problem to what the caller gets."""
        if not np.isfinite(scores).all():
            reject_non_finite(x, self._columns.names)
            raise ValueError("X holds values so large that a score overflows.")
        if scores.shape[1] == 1:
            scores = scores[:, 0]
        elif self._pairwise:
            scores = _tally(scores, len(self._classes))
        return scores[0] if single else scores


def _tally(scores: Floats, count: int) -> Floats:
    """One-versus-one votes, plus summed scores squeezed below a third, to break ties only."""
    votes, total = np.zeros((2, len(scores), count))
    for score, (negative, positive) in zip(scores.T, combinations(range(count), 2), strict=True):
        votes[:, positive] += score > 0
        votes[:, negative] += score <= 0
        total[:, positive] += score
        total[:, negative] -= score
    result: Floats = votes + total / (3 * (1 + np.abs(total)))
    return result
