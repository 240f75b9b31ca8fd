"""A fitted model reduced to what serving needs."""

import os
from collections.abc import Hashable, Mapping
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastsvm._core.arrays import Floats, Indices, Labels, Matrix
from fastsvm._core.scoring import LinearScorer
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.fields import Levels, Number
from fastsvm._inputs.kinds import TableLike
from fastsvm._inputs.matrices import (
    as_matrix,
    as_numbers,
    is_sparse,
    reject_non_finite,
)
from fastsvm._inputs.messages import warn
from fastsvm._inputs.tables import Frame, Table, as_table, row_index
from fastsvm._storage.linear import LinearModel, read_linear, write_linear
from fastsvm._storage.pickles import public, scorer_document


@public()
class Scorer(LinearScorer):
    """A compiled, immutable and thread-safe ``decision_function``.

    Get one from ``model.scorer()`` or ``Scorer.load(path)``. It never imports scikit-learn, and
    imports no frame library unless it is given a frame.

    - ``score(x)`` takes one dense row and returns a float, positive for ``classes[1]``.
    - ``score(record)`` does the same for a dict of column names. Other keys are ignored.
    - ``score(indices, values)`` does the same for one sparse row of features. Repeats add up.
    - ``score(X)`` takes a dense or sparse batch, a frame or a list of records; it gives an array.

    With more than two classes each row gets one score for each class, and the largest wins.
    Contiguous float64 arrays and dicts take the fast path; other input is converted first. A
    record gives a missing value as None or NaN, and a date as a Python, NumPy or pandas value or
    as ISO text. A numeric array that does not fit the original columns, but has one column for
    each of the model's ``feature_names_``, is read as features that are already encoded.

    Examples
    --------
    >>> import fastsvm
    >>> X, y, _ = fastsvm.datasets.make_simulation(1000, 5, random_state=0)
    >>> score = fastsvm.SmoothedSVC().fit(X, y).scorer()
    >>> score({"x0": 1.0, "x1": 0.5, "x2": 0.0, "x3": 2.0, "x4": 1.0}) > 0
    True
    """

    __slots__ = (
        "_classes",
        "_columns",
        "_keys",
        "_logistic",
        "_pairwise",
        "_softmax",
        "_takes_features",
    )
    _classes: Labels
    _columns: Columns
    _keys: dict[int, Hashable] | None
    _logistic: bool
    _pairwise: bool
    _softmax: Floats | None
    _takes_features: bool

    def __new__(cls, *state: Any) -> Self:
        """Only unpickling calls this."""
        return cls._of(read_linear(scorer_document(*state)))

    @classmethod
    def _of(cls, model: LinearModel) -> Self:
        columns = model.columns
        has_text = any(
            isinstance(level, str)
            for field in columns.fields
            if isinstance(field, Levels)
            for level in field.places
        )
        is_clear = columns.is_plain or columns.width != columns.n_columns
        self = super().__new__(cls, model.coef, model.intercept, columns.is_plain, is_clear)
        takes_features = not columns.is_plain and (is_clear or has_text)
        values = model.classes.copy(), columns, None, model.logistic, model.pairwise, model.softmax
        for name, value in zip(cls.__slots__, (*values, takes_features), strict=True):
            object.__setattr__(self, name, value)
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read the scorer of any model written by ``save``.

        Parameters
        ----------
        path : str or path
            A file from this or any earlier release.

        Returns
        -------
        Scorer
        """
        from fastsvm._storage.archive import read_archive  # a pickled Scorer needs no zipfile

        with read_archive(path) as document:
            return cls._of(read_linear(document))

    @property
    def classes(self) -> Labels:
        """The labels, in the order of the scores."""
        return self._classes.copy()

    @property
    def n_features(self) -> int:
        """The number of columns in a row."""
        return self._columns.n_columns

    def predict_proba(
        self, x: TableLike | Mapping[Any, Any], values: ArrayLike | None = None, /
    ) -> Floats:
        """Estimate the probability of each class, as the model's ``predict_proba`` does.

        Parameters
        ----------
        x, values
            A row, a record or a batch, as for a call.

        Returns
        -------
        ndarray of shape (n_classes,) or (n_samples, n_classes)
            Columns follow ``classes``.
        """
        return np.exp(self._log_chances(self(x, values)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Scorer is immutable.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A Scorer is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        rest = self._classes, self._pairwise, self._columns, self._softmax, self._logistic
        coef, intercept = self._weights()
        model = LinearModel(coef, intercept, *rest)
        return type(self), (write_linear(model),)

    def __repr__(self) -> str:
        return f"<Scorer of {self.n_features} features, classes {self._classes.tolist()}>"

    def _log_chances(self, scores: Any) -> Floats:
        if self._softmax is None and not self._logistic:
            raise ValueError("The model was fitted without probability=True or loss='logistic'.")
        logits: Floats = np.multiply.outer(scores, (0, 1)) if self._classes.size == 2 else scores
        if self._softmax is not None:
            logits = self._softmax[0] * logits + self._softmax[1:]
        elif self._classes.size > 2 and not self._pairwise:  # one-versus-rest: normalise sigmoids
            logits = -np.logaddexp(0, -logits)
        return logits - np.logaddexp.reduce(logits, axis=-1, keepdims=True)

    def _encode(self, X: Any, owner: str) -> Matrix:
        few = self._columns.encode_few(X)
        return self._columns.encode(as_table(X), owner, "csr") if few is None else few

    def _score_any(self, x: Any) -> Any:
        if isinstance(x, Mapping) and not is_sparse(x):
            return self._score_record(x)
        if isinstance(x, list | tuple) and (not x or isinstance(x[0], Mapping)):
            none = np.empty((0, self._columns.width))
            return np.array(list(map(self, x))) if x else self._score_features(none)
        if (few := self._columns.encode_few(x)) is not None:
            return self._score_features(few)
        single = len(np.shape(x) if isinstance(x, list | tuple) else getattr(x, "shape", ())) == 1
        if single:  # a pandas row has its labels for an index
            index = row_index(x)
            cells = x if is_sparse(x) else np.asarray(x, None if self._columns.is_plain else object)
            x = x if isinstance(x, np.ndarray) else cells
            table = Table(x.reshape(1, -1), "X", None if index is None else index.tolist())
        else:
            table = as_table(x)
        if self._holds_features(table):
            matrix = as_matrix(table.matrix("csr"), layout="csr")
        else:
            matrix = self._columns.encode(table, "Scorer", "csr")
        scores = self._score_features(matrix)
        return (float(scores[0]) if scores.ndim == 1 else scores[0]) if single else scores

    def _holds_features(self, table: Table) -> bool:
        columns = self._columns
        unnamed = self._takes_features and table.labels is None
        if not (unnamed and table.shape[1] == columns.width and table.is_numeric()):
            return False
        if columns.width == columns.n_columns:
            warn(
                "X has numbers where the model has text, so it is read as the model's features, "
                "feature_names_. Codes of levels would give wrong scores: pass the levels instead."
            )
        return True

    def _score_record(self, record: Mapping[Any, Any]) -> Any:
        """The slow path for a record: accept other spellings of the keys, such as "0" for 0, and
        read values that the compiled reader declines as a table of one row."""
        keys, labels = self._keys or self._prepare_readers(), self._columns.labels
        fields = {}
        for column, key in keys.items():
            spellings = (key, labels[column], str(labels[column])) if labels else (key,)
            if (found := next((own for own in spellings if own in record), None)) is None:
                raise ValueError(f"The record has no field {key!r}.")
            fields[key] = record[found]
        if (score := self._score_plain_record(fields)) is not None:
            return score
        table = _OneRow(lambda column: [fields[keys[column]]], 1, "X", self._columns.keys())
        copied = [Number(column).read(table) for column in self._columns.copied[0]]
        return self._score_cells(
            np.concatenate([self._columns.cells(table, "the model")[0], *copied])
        )

    def _prepare_readers(self) -> dict[int, Hashable]:
        """Build the record readers, and return the key of each column in use. This waits for the
        first record, since a model may have millions of columns."""
        columns = self._columns
        keys, copied = columns.keys(), columns.copied[0]
        self._set_records(columns.records)
        used = {k: keys[k] for k in sorted({*copied, *(own.column for own in columns.fields)})}
        object.__setattr__(self, "_keys", used)
        return used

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
            reject_non_finite(x, self._columns.names())
            raise ValueError("X holds values so large that a score overflows.")
        if scores.shape[1] == 1:
            scores = scores[:, 0]
        elif self._pairwise:
            scores = _tally(scores, len(self._classes), self._logistic)
        return scores[0] if single else scores


class _OneRow(Frame):
    def place(self, column: int) -> str:
        assert self.labels is not None
        return f"Field {self.labels[column]!r}"


def winners(scores: Floats) -> Indices:
    """Each row's predicted class, as an index into the classes."""
    return (scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)


def _tally(scores: Floats, count: int, logistic: bool) -> Floats:
    """Class scores from one-versus-one scores. Under the hinge they are votes, plus a tie-breaker
    in (-1/3, 1/3). Under the logistic loss they are the least-squares s in s_j - s_k = log odds."""
    votes, total = np.zeros((2, len(scores), count))
    for score, (negative, positive) in zip(scores.T, combinations(range(count), 2), strict=True):
        votes[:, positive] += score > 0
        votes[:, negative] += score <= 0
        total[:, positive] += score
        total[:, negative] -= score
    result: Floats = total / count if logistic else votes + total / (3 * (1 + np.abs(total)))
    return result
