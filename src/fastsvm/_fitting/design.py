"""Labelled rows, and the moments that standardise them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, vstack

from fastsvm._core.arrays import Floats, Indices, Mask, Matrix
from fastsvm._core.dense import ColumnMajor, RowMajor, Single
from fastsvm._core.interrupt import checkpoint
from fastsvm._core.moments import measure, merge, scales
from fastsvm._core.rows import Rows
from fastsvm._core.sparse import Coded, SparseColumns

_FAR = 4  # standard deviations from zero; a sparse column that far out is nearly full anyway
_COLUMNS_AT_ONCE = 4096
_WORTH_CODING = 1000  # rows


class Batch(NamedTuple):
    """The rows of one binary problem.

    `frequency` counts copies of a row. `importance` reweighs its loss, as
    class weights, sampling weights and forgetting do, so it enters a variance squared. Rows with
    the same number in `group` may depend on one another.
    """

    X: Matrix
    sign: Floats
    frequency: Floats
    importance: Floats
    group: Floats | None = None

    @property
    def weight(self) -> Floats:
        return self.frequency * self.importance

    def subset(self, rows: Indices | slice) -> Self:
        X = self.X[rows] if isinstance(self.X, np.ndarray) else self.X[rows].sorted_indices()
        group = None if self.group is None else self.group[rows]
        return type(self)(X, self.sign[rows], self.frequency[rows], self.importance[rows], group)

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        """Stack the batches' rows in one new batch."""
        matrices, *vectors = zip(*batches, strict=True)
        X = stack_rows(matrices)
        return cls(X, *(None if own[-1] is None else np.concatenate(own) for own in vectors))  # type: ignore[arg-type]

    def live(self) -> Self:
        """Without the rows that have no weight."""
        return self if self.frequency.all() else self.subset(np.flatnonzero(self.frequency))

    def group_codes(self) -> tuple[Indices, Floats]:
        """Each row's place among the groups, and each group's mass."""
        assert self.group is not None
        codes = np.unique(self.group, return_inverse=True)[1]
        return codes, np.bincount(codes, self.weight).astype(np.float64, copy=False)

    def rows(self) -> Rows:
        return as_rows(self.X)


def as_rows(X: Matrix) -> Rows:
    if isinstance(X, np.ndarray):
        if not (X.flags.c_contiguous or X.strides[0] == X.itemsize):
            X = np.asfortranarray(X)
        if X.dtype == np.float32:
            return Single(X)
        return RowMajor(X) if X.flags.c_contiguous else ColumnMajor(X)
    indices, starts = np.asarray(X.indices, np.int32), np.asarray(X.indptr, np.int64)
    is_tall = X.shape[0] >= max(_WORTH_CODING, X.shape[1])
    return (Coded if is_tall else SparseColumns)(X.data, indices, starts, X.shape[0])


def stack_rows(matrices: Sequence[Matrix]) -> Matrix:
    """One new matrix, which is sparse only if they all are."""
    if any(isinstance(X, np.ndarray) for X in matrices):
        return np.concatenate(list(map(as_dense, matrices)))
    return vstack(matrices, "csc").sorted_indices()


def as_dense(X: Matrix) -> Floats:
    dense: Floats = X if isinstance(X, np.ndarray) else X.toarray(order="C")
    return dense


def shifted(X: Matrix, origin: Floats) -> Matrix:
    """X less the origin in every row; X itself if the origin is zero."""
    if not origin.any():
        return X
    if isinstance(X, np.ndarray):
        return X - origin
    return X - csc_array(np.ones((X.shape[0], 1))) @ csc_array(origin[None])


def row_products(X: Matrix, origin: Floats, centre: Floats, gain: Floats) -> Floats:
    """A A' for A = (X - origin - centre) * gain, which is never formed."""
    products, lean = np.zeros((X.shape[0],) * 2), np.zeros(X.shape[0])
    for start in range(0, X.shape[1], _COLUMNS_AT_ONCE):
        checkpoint()
        some = slice(start, start + _COLUMNS_AT_ONCE)
        part = shifted(X[:, some], origin[some]) * gain[some]
        products += as_dense(part @ part.T)
        lean += part @ (centre * gain)[some]
    half = lean - (centre * gain) @ (centre * gain) / 2
    return products - half - half[:, None]


class Moments(NamedTuple):
    """Weighted sums over rows, which merge without loss of digits, and the features' ranges."""

    mass: float  # the sum of frequency * importance
    square_mass: float  # the sum of frequency * importance^2
    table: Floats  # the four properties below

    @classmethod
    def empty(cls, n_features: int) -> Self:
        return cls(0.0, 0.0, np.zeros((4, n_features)))

    @classmethod
    def of(cls, batch: Batch, rows: Rows, side: float = 0) -> Self:
        """The moments of all rows, or of the class with sign `side`. Raises if a value is not
        finite, which is checked only in this pass."""
        return cls(*measure(rows, batch.sign, batch.frequency, batch.importance, side))

    @property
    def mean(self) -> Floats:
        return self.table[0]  # type: ignore[no-any-return]

    @property
    def squares(self) -> Floats:
        """The weighted sum of squared deviations from the mean."""
        return self.table[1]  # type: ignore[no-any-return]

    @property
    def low(self) -> Floats:
        return self.table[2]  # type: ignore[no-any-return]

    @property
    def high(self) -> Floats:
        return self.table[3]  # type: ignore[no-any-return]

    def reweighted(self, factor: float) -> Self:
        if factor == 1:
            return self
        table = self.table.copy()
        table[1] *= factor
        return type(self)(factor * self.mass, factor**2 * self.square_mass, table)

    def merged(self, other: Self) -> Self:
        (mass, square_mass, table), (more, more_square, others) = self, other
        if not (mass and more):
            return self if mass else other
        return type(self)(mass + more, square_mass + more_square, merge(mass, table, more, others))

    def two_valued(self) -> Mask:
        """Features with at most two values: only they attain the Bhatia-Davis variance bound."""
        bound = (self.high - self.mean) * (self.mean - self.low)
        return self.squares >= (1 - 1e-5) * self.mass * bound

    def piled(self) -> Mask:
        """Features that vary, and whose minimum or maximum is within a standard deviation of the
        mean. Their values pile up there, as those of indicators, counts and amounts do."""
        reach = np.minimum(self.high - self.mean, self.mean - self.low)
        variance = self.squares / self.mass
        return (reach**2 <= (1 + 1e-5) * variance) & (variance > 0)

    @property
    def size(self) -> float:
        """The effective number of rows."""
        return self.mass / self.square_mass * self.mass if self.square_mass else 0.0


class Classes(NamedTuple):
    """The moments of each class."""

    negative: Moments
    positive: Moments

    @classmethod
    def empty(cls, n_features: int) -> Self:
        return cls(*[Moments.empty(n_features)] * 2)

    @classmethod
    def of(cls, batch: Batch, rows: Rows | None = None) -> Self:
        """`rows` must not have been given an origin."""
        rows = rows or batch.rows()
        return cls(Moments.of(batch, rows, -1), Moments.of(batch, rows, 1))

    def reweighted(self, factor: float) -> Self:
        if factor == 1:
            return self
        return type(self)(self.negative.reweighted(factor), self.positive.reweighted(factor))

    def merged(self, other: Self) -> Self:
        return type(self)(self[0].merged(other[0]), self[1].merged(other[1]))

    @property
    def mass(self) -> float:
        return self.negative.mass + self.positive.mass

    def pooled(self) -> Moments:
        return self.negative.merged(self.positive)

    def sides(self, intercept: bool) -> tuple[Floats, Floats]:
        """For each feature, 1 or -1 if a threshold on it alone has no row on the wrong side, and
        else 0; and that threshold. Without an intercept it can only be zero."""
        negative, positive = self
        if not (negative.mass and positive.mass):
            return np.zeros(negative.mean.size), np.zeros(negative.mean.size)
        side = 1.0 * (negative.high <= positive.low) - (positive.high <= negative.low)
        below = np.minimum(negative.high, positive.high)
        above = np.maximum(negative.low, positive.low)
        if intercept:
            return side, (below + above) / 2
        return side * (below <= 0) * (above >= 0), 0 * below


class Standardisation(NamedTuple):
    """The coordinates that a problem is solved in. Vectors end with the intercept's entry."""

    origin: Floats  # subtracted from features far from zero; no entry for the intercept
    scale: Floats  # standard deviations, or 1 where there is none
    fixed: Mask  # coefficients that stay zero: constant features, and an unwanted intercept

    @classmethod
    def of(cls, moments: Moments, intercept: bool, origin: Floats | None = None) -> Self:
        scale, fixed = scales(moments.mass, moments.table, intercept)
        if origin is None:
            far = np.abs(moments.mean) > _FAR * scale[:-1] * ~fixed[:-1]
            origin = moments.mean * (far & intercept)
        return cls(origin, scale, fixed)


def export(point: Floats, origin: Floats) -> Floats:
    """The same hyperplane, with its intercept at the origin of X."""
    coef = point.copy()
    coef[-1] -= origin.dot(point[:-1])
    return coef
