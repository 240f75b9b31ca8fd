"""Labelled rows, and the moments that standardise them."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from fastsvm._core.arrays import Floats, Indices, Mask, Matrix, NonFiniteError
from fastsvm._core.rows import ColumnMajor, RowMajor, Rows, Sparse

_FAR = 4  # standard deviations from zero; a sparse column that far out is nearly full anyway
_LARGEST, _SMALLEST_VARIANCE = 1e60, 1e-120  # fourth powers must stay in range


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

    def group_codes(self) -> tuple[Indices, Floats]:
        """Each row's place among the groups, and each group's mass."""
        assert self.group is not None
        codes = np.unique(self.group, return_inverse=True)[1]
        return codes, np.bincount(codes, self.weight).astype(np.float64, copy=False)

    def rows(self) -> Rows:
        return as_rows(self.X)


def as_rows(X: Matrix) -> Rows:
    if isinstance(X, np.ndarray):
        if X.flags.c_contiguous:
            return RowMajor(X)
        return ColumnMajor(X if X.strides[0] == X.itemsize else np.asfortranarray(X))
    indices, starts = np.asarray(X.indices, np.int32), np.asarray(X.indptr, np.int64)
    return Sparse(X.data, indices, starts, X.shape[0])


def shifted(X: Matrix, origin: Floats) -> Matrix:
    """X less the origin in every row; X itself if the origin is zero."""
    if not origin.any():
        return X
    if isinstance(X, np.ndarray):
        return X - origin
    return X - csc_array(np.ones((X.shape[0], 1))) @ csc_array(origin[None])


class Moments(NamedTuple):
    """Weighted sums over rows, which merge without loss of digits, and the features' ranges."""

    mass: float  # of frequency * importance
    square_mass: float  # of frequency * importance^2
    mean: Floats
    squares: Floats  # of deviations from the mean
    low: Floats
    high: Floats

    @classmethod
    def empty(cls, n_features: int) -> Self:
        return cls(0.0, 0.0, *np.zeros((4, n_features)))

    @classmethod
    def of_table(cls, mass: float, square_mass: float, table: ArrayLike) -> Self:
        return cls(mass, square_mass, *np.asarray(table, np.float64))

    @classmethod
    def of(cls, batch: Batch, rows: Rows) -> Self:
        """Also the one check that every value is finite."""
        weight = batch.weight
        mass, vectors, unsound = rows.moments(weight, _LARGEST)
        if unsound >= 0:
            raise NonFiniteError(
                f"Column {unsound} of X holds values too large to work with (beyond "
                f"{_LARGEST:g}), NaN or infinity."
            )
        return cls(mass, float(weight.dot(batch.importance)), *vectors)

    def reweighted(self, factor: float) -> Self:
        if factor == 1:
            return self
        masses = factor * self.mass, factor**2 * self.square_mass
        return type(self)(*masses, self.mean, factor * self.squares, self.low, self.high)

    def merged(self, other: Self) -> Self:
        if self.mass == 0 or other.mass == 0:
            return self if self.mass else other
        mass, gap = self.mass + other.mass, other.mean - self.mean
        shift = gap * (other.mass / mass)
        return type(self)(
            mass,
            self.square_mass + other.square_mass,
            self.mean + shift,
            self.squares + other.squares + self.mass * gap * shift,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    def two_valued(self) -> Mask:
        """Only such a feature attains Bhatia and Davis's bound on the variance."""
        bound = (self.high - self.mean) * (self.mean - self.low)
        return self.squares >= (1 - 1e-5) * self.mass * bound

    def constant_but_for_rounding(self) -> Mask:
        """Within a few roundings in double precision, or in single if its fractions are of that."""
        span, size = self.high - self.low, np.abs(self.mean)
        close = span <= 8 * np.finfo(np.float32).eps * size
        if close.any():
            ends = np.clip([self.low, self.high], -1e30, 1e30)
            single = (ends == ends.astype(np.float32)).all(axis=0) & (ends % 1 != 0).any(axis=0)
            close &= (single & (size < 2**16)) | (span <= 64 * np.finfo(np.float64).eps * size)
        return close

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
    def of(cls, batch: Batch) -> Self:
        rows, own = batch.rows(), (batch.frequency * (batch.sign == sign) for sign in (-1, 1))
        return cls(*(Moments.of(batch._replace(frequency=frequency), rows) for frequency in own))

    def reweighted(self, factor: float) -> Self:
        if factor == 1:
            return self
        return type(self)(self.negative.reweighted(factor), self.positive.reweighted(factor))

    def merged(self, other: Self) -> Self:
        return type(self)(*map(Moments.merged, self, other))

    @property
    def mass(self) -> float:
        return self.negative.mass + self.positive.mass

    def pooled(self) -> Moments:
        return self.negative.merged(self.positive)


class Standardisation(NamedTuple):
    """The coordinates that a problem is solved in. Vectors end with the intercept's entry."""

    origin: Floats  # subtracted from features far from zero; no entry for the intercept
    scale: Floats  # standard deviations, or 1 where there is none
    fixed: Mask  # coefficients that stay zero: constant features, and an unwanted intercept

    @classmethod
    def of(cls, moments: Moments, intercept: bool, origin: Floats | None = None) -> Self:
        scale = np.empty(moments.mean.size + 1)
        np.divide(moments.squares, moments.mass, out=scale[:-1])
        if not intercept:  # then a constant column is a feature like any other
            scale[:-1] = np.where(moments.squares > 0, scale[:-1], moments.mean**2)
        scale[-1] = intercept
        fixed = scale < _SMALLEST_VARIANCE
        if intercept:
            fixed[:-1] |= moments.constant_but_for_rounding()
        np.sqrt(scale, out=scale)
        if origin is None:
            origin = moments.mean * (intercept & (np.abs(moments.mean) > _FAR * scale[:-1]))
        scale[fixed] = 1
        return cls(origin, scale, fixed)


def export(point: Floats, origin: Floats) -> Floats:
    """The same hyperplane, with its intercept at the origin of X."""
    coef = point.copy()
    coef[-1] -= origin.dot(point[:-1])
    return coef
