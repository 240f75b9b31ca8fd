"""Labelled rows, and the moments that standardise them."""

from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Mask, Matrix, NonFiniteError
from fastsvm._core.rows import ColumnMajor, RowMajor, Rows, Sparse

_FAR = 4  # standard deviations from zero; a sparse column that far out is nearly full anyway
_LARGEST, _SMALLEST_VARIANCE = 1e60, 1e-120  # fourth powers must stay in range


class Batch(NamedTuple):
    """The rows of one binary problem.

    `frequency` counts copies of a row, as sample weights do. `importance` reweighs its loss, as
    class weights and forgetting do, so it enters a variance squared.
    """

    X: Matrix
    sign: Floats
    frequency: Floats
    importance: Floats

    @property
    def weight(self) -> Floats:
        return self.frequency * self.importance

    def subset(self, rows: Indices) -> Self:
        X = self.X[rows] if isinstance(self.X, np.ndarray) else self.X[rows].sorted_indices()
        return type(self)(X, self.sign[rows], self.frequency[rows], self.importance[rows])

    def rows(self) -> Rows:
        X = self.X
        if isinstance(X, np.ndarray):
            return RowMajor(X) if X.flags.c_contiguous else ColumnMajor(np.asfortranarray(X))
        indices, starts = np.asarray(X.indices, np.int32), np.asarray(X.indptr, np.int64)
        return Sparse(X.data, indices, starts, X.shape[0])


class Moments(NamedTuple):
    """Weighted sums over rows, which merge without loss of digits."""

    mass: float  # of frequency * importance
    square_mass: float  # of frequency * importance^2
    mean: Floats
    squares: Floats  # of deviations from the mean

    @classmethod
    def of(cls, batch: Batch, rows: Rows) -> Self:
        """Also the one check that every value is finite."""
        weight = batch.weight
        mass, mean, squares, unsound = rows.moments(weight, _LARGEST)
        if unsound >= 0:
            raise NonFiniteError(
                f"Column {unsound} of X holds values too large to work with (beyond "
                f"{_LARGEST:g}), NaN or infinity."
            )
        return cls(mass, float(weight.dot(batch.importance)), mean, squares)

    def reweighted(self, factor: float) -> Self:
        return type(self)(
            factor * self.mass, factor**2 * self.square_mass, self.mean, factor * self.squares
        )

    def merged(self, other: Self) -> Self:
        if self.mass == 0 or other.mass == 0:
            return self if self.mass else other
        mass, gap = self.mass + other.mass, other.mean - self.mean
        shift = gap * (other.mass / mass)
        squares = self.squares + other.squares + self.mass * gap * shift
        return type(self)(mass, self.square_mass + other.square_mass, self.mean + shift, squares)

    @property
    def size(self) -> float:
        """The effective number of rows."""
        return self.mass / self.square_mass * self.mass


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
