"""Weighted second moments of the design, whether formed or computed from the rows on demand."""

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from fastsvm._core.arrays import Floats, Indices, Mask, Matrix, Sparse
from fastsvm._core.interrupt import checkpoint
from fastsvm._core.products import (
    principal_block,
    recentre,
    sparse_forms,
    sparse_times_dense,
    standardise,
)
from fastsvm._core.rows import Rows, symmetrise
from fastsvm._fitting.design import Standardisation, shifted
from fastsvm._precision.covariance import Covariance
from fastsvm._runtime.memory import fits, require_memory
from fastsvm._runtime.threads import Workers

_CHUNK = 512  # rows of theta
_ALWAYS_FORMED, _FORMED_IF_TALL = 2048, 6000  # features
_NO_CURVATURE = 1e-12


class Gram(Protocol):
    """The sum of w x x' over rows, the column of ones included."""

    @property
    def formed(self) -> bool: ...
    def diagonal(self) -> Floats: ...
    def intercept_column(self) -> Floats: ...
    def block(self, index: Indices) -> Floats:
        """The principal submatrix, as a new array."""

    def times(self, theta: Sparse) -> Floats:
        """theta G, for a CSR array, as a new array."""

    def forms(self, theta: Sparse) -> Floats:
        """The diagonal of theta G theta'."""

    def sandwich_size(self, count: int) -> float:
        """The bytes that a sandwich of this many rows needs."""

    def sandwich(self, theta: Sparse, workers: Workers) -> Covariance:
        """theta G theta'."""


class Formed:
    formed = True

    def __init__(self, lower: Floats) -> None:
        """Takes over `lower`, of which only the lower triangle need be set."""
        symmetrise(lower)
        self.matrix = lower

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def intercept_column(self) -> Floats:
        return self.matrix[-1].copy()  # type: ignore[no-any-return]

    def block(self, index: Indices) -> Floats:
        return principal_block(self.matrix, index)

    def times(self, theta: Sparse) -> Floats:
        if _is_nearly_full(theta):
            return theta.toarray() @ self.matrix  # type: ignore[no-any-return]
        return sparse_times_dense(*_arrays(theta), self.matrix)

    def forms(self, theta: Sparse) -> Floats:
        def of(part: Sparse) -> Floats:
            if _is_nearly_full(part):
                return (part * self.times(part)).sum(axis=1)  # type: ignore[no-any-return]
            return sparse_forms(*_arrays(part), self.matrix)

        return np.concatenate(list(map(of, _chunks(theta))))

    def sandwich_size(self, count: int) -> float:
        return 32 * count * len(self.matrix)

    def sandwich(self, theta: Sparse, workers: Workers) -> Covariance:
        """theta G theta'. For many rows only its diagonal is computed, and it stays factored."""
        if 2 * theta.shape[0] > len(self.matrix) > _CHUNK:
            diagonal = np.concatenate(workers.map(self.forms, _chunks(theta), "variances"))
            return Covariance(diagonal, theta, self.matrix)
        parts = workers.map(lambda part: self.times(part) @ theta.T, _chunks(theta), "variances")
        return Covariance.of(np.vstack(parts))


class OnDemand:
    formed = False

    def __init__(
        self,
        X: Matrix,
        origin: Floats | None,
        rows: Rows,
        weight: Floats,
        constant: Floats | None = None,
    ) -> None:
        """`rows` are X less the origin. Given a `constant`, each row is X's plus that vector, with
        no column of ones; only `form` and `sandwich` allow for it."""
        self._X, self._origin, self._constant = X, origin, constant
        self.rows, self.weight = rows, weight

    @property
    def is_narrow(self) -> bool:
        """Whether the features are few enough to form the whole matrix, check its rank and invert
        it. Raises if they are, but the matrices would not fit in memory."""
        width = self.rows.n_features
        is_narrow = width <= max(_ALWAYS_FORMED, min(_FORMED_IF_TALL, self.rows.n_rows))
        if is_narrow:
            require_memory(
                40 * width**2, f"Inference with {width:,} features", "Use fewer features."
            )
        return is_narrow

    def pays_to_form(self, columns: int) -> bool:
        """Whether a wide matrix is quicker formed than not, for so many columns of its inverse.

        Results agree either way, within the solver's tolerance. Forming costs p^2 operations a row,
        and a column about six products with the rows and four blocks of n / 16 candidates.
        """
        count, width = self.rows.n_rows, self.rows.n_features
        is_cheaper = columns * (12 * width + count**2 / 64) > width**2
        return is_cheaper and not self.has_few_rows and self.can_form(_FORMED_IF_TALL)

    @property
    def has_few_rows(self) -> bool:
        """Whether products with the rows are quicker than reading the formed matrix."""
        return self.rows.n_rows <= _CHUNK

    def can_form(self, widest: int) -> bool:
        return self.rows.n_features <= widest and fits(16 * self.rows.n_features**2)

    @property
    def rows_are_dense(self) -> bool:
        return isinstance(self._X, np.ndarray)

    def restricted(self, members: Mask) -> "OnDemand":
        return OnDemand(self._X, self._origin, self.rows, self.weight * members)

    def form(self) -> Formed:
        gram = Formed(self._lower(self.rows))
        if (constant := self._constant) is None:
            return gram
        half = np.outer(constant, gram.matrix[-1, :-1] + gram.matrix[-1, -1] / 2 * constant)
        return Formed(gram.matrix[:-1, :-1] + half + half.T)

    def form_in_strips(self, workers: Workers) -> Formed:
        """Form the matrix, on threads if the rows are dense."""
        if not self.rows_are_dense:
            return self.form()
        kept = np.flatnonzero(self.weight)
        size = self.rows.n_features + 1
        scaled, lower = np.empty((kept.size, size)), np.empty((size, size))
        scaled[:, -1] = root = np.sqrt(self.weight[kept])

        def scale(start: int) -> None:
            some = slice(start, start + _CHUNK // 16)
            rows = self._X[kept[some]]
            rows = rows if self._origin is None else shifted(rows, self._origin)
            np.multiply(rows, root[some, None], out=scaled[some, :-1])

        def multiply(start: int) -> None:
            own = scaled[:, start : start + _CHUNK]
            np.matmul(own.T, scaled[:, :start], out=lower[start : start + _CHUNK, :start])
            np.matmul(own.T, own, out=lower[start : start + _CHUNK, start : start + _CHUNK])

        workers.map(scale, range(0, kept.size, _CHUNK // 16))
        workers.map(multiply, reversed(range(0, size, _CHUNK)), "sums")
        return Formed(lower)

    def diagonal(self) -> Floats:
        return self._powers[1]  # type: ignore[no-any-return]

    def intercept_column(self) -> Floats:
        return self._powers[0].copy()  # type: ignore[no-any-return]

    def block(self, index: Indices) -> Floats:
        return Formed(self._lower(self.rows.take(index))).matrix[:-1, :-1].copy()

    def times(self, theta: Sparse) -> Floats:
        weighted = self.project(theta)
        weighted *= self.weight
        product = np.empty(theta.shape)
        if isinstance(self._shifted, np.ndarray):
            X = self._shifted  # single precision is widened a strip at a time
            step = X.shape[1] if X.dtype == np.float64 else max(_CHUNK**2 // len(X), 16)
            for start in range(0, X.shape[1], step):
                strip = X[:, start : start + step].astype(np.float64, copy=False)
                np.matmul(weighted, strip, out=product[:, start : start + strip.shape[1]])
        else:
            product[:, :-1] = (self._shifted.T @ np.ascontiguousarray(weighted.T)).T
        product[:, -1] = weighted.sum(axis=1)
        return product

    def forms(self, theta: Sparse) -> Floats:
        return np.concatenate([self.project(part) ** 2 @ self.weight for part in _chunks(theta)])

    def sandwich_size(self, count: int) -> float:
        return 16 * count * self.weight.size

    def sandwich(self, theta: Sparse, workers: Workers) -> Covariance:
        used = np.flatnonzero(self.weight)
        factor, root = np.empty((theta.shape[0], used.size)), np.sqrt(self.weight[used])
        step = max(_CHUNK**2 // self.weight.size, 1)

        def fill(start: int) -> None:
            checkpoint()
            part = theta[start : start + step]
            projected = self.project(part)[:, used]
            if self._constant is not None:
                projected += (part @ self._constant)[:, None]
            np.multiply(projected, root, out=factor[start : start + step])

        workers.map(fill, range(0, len(factor), step), "variances")
        if len(factor) > used.size:
            return Covariance(np.einsum("ij,ij->i", factor, factor), factor, None)
        return Covariance.of(factor @ factor.T)

    @cached_property
    def _powers(self) -> Floats:
        return self.rows.power_sums(self.weight)

    @cached_property
    def _shifted(self) -> Matrix:
        return self._X if self._origin is None else shifted(self._X, self._origin)

    def _lower(self, rows: Rows) -> Floats:
        lower = np.zeros((rows.n_features + 1,) * 2)
        rows.add_gram(self.weight, lower)
        return lower

    def project(self, theta: Sparse) -> Floats:
        """theta X'"""
        return self.rows.combine(*_arrays(theta))


class StandardisedGram:
    """A Gram matrix plus a ridge, in other coordinates: column j becomes gain_j (x_j - centre_j).

    The intercept, last, has a centre of zero. A gain of zero takes a column out of play.
    """

    def __init__(
        self, gram: Gram, ridge: Floats, coupling: Floats, centre: Floats, gain: Floats
    ) -> None:
        """`coupling` is the intercept's column of `gram`."""
        self.formed, self.gram, self.ridge = gram.formed, gram, ridge
        self.centre, self.gain, self._coupling = centre, gain, coupling
        # Centring subtracts centre half' + half centre'.
        self.half = coupling - centre * coupling[-1] / 2

    @classmethod
    def of(
        cls, gram: Gram, scaling: Standardisation, ridge: Floats | float = 0.0, mass: float = 0.0
    ) -> "StandardisedGram":
        """Centred at the weighted mean, and at a unit diagonal. `mass` is that of the rows."""
        coupling, diagonal = gram.intercept_column(), gram.diagonal() + ridge
        centre = np.zeros(coupling.size)
        if not scaling.fixed[-1] and coupling[-1] > 0:
            centre[:-1] = coupling[:-1] / coupling[-1]
        spread = diagonal - centre * coupling
        live = spread > _NO_CURVATURE * np.maximum(diagonal, coupling[-1] * scaling.scale**2)
        live &= ~scaling.fixed & (coupling[-1] > _NO_CURVATURE * mass)
        return cls(
            gram, ridge + 0 * centre, coupling, centre, live / np.sqrt(np.where(live, spread, 1))
        )

    def read_from(self, gram: Gram) -> "StandardisedGram":
        """The same standardisation, over another representation of the same Gram matrix."""
        return StandardisedGram(gram, self.ridge, self._coupling, self.centre, self.gain)

    def without(self, columns: Indices) -> "StandardisedGram":
        gain = self.gain.copy()
        gain[columns] = 0
        return StandardisedGram(self.gram, self.ridge, self._coupling, self.centre, gain)

    def unstandardised(self, origin: Floats) -> "StandardisedGram":
        """The same columns as the user gave them, before `origin` was subtracted."""
        centre, gain = np.append(-origin, 0), np.sign(self.gain)
        return StandardisedGram(self.gram, self.ridge, self._coupling, centre, gain)

    def diagonal(self) -> Floats:
        centred: Floats = self.gram.diagonal() + self.ridge - 2 * self.centre * self.half
        return centred * self.gain * self.gain

    def block(self, index: Indices) -> Floats:
        block = self.gram.block(index)
        parts = self.ridge, self.centre, self.half, self.gain
        standardise(block, *(part[index] for part in parts))
        return block

    def times(self, theta: Sparse) -> Floats:
        restored = self.restore(theta)
        product = self.gram.times(restored)
        if self.ridge.any():
            rows = np.arange(len(product)).repeat(np.diff(restored.indptr))
            product[rows, restored.indices] += restored.data * self.ridge[restored.indices]
        recentre(product, self.centre, self.gain)
        return product

    def restore(self, theta: Sparse) -> Sparse:
        """Rows of coefficients on the new columns, as coefficients on the old."""
        data = theta.data * self.gain[theta.indices]
        theta = csr_array((data, theta.indices, theta.indptr), shape=theta.shape)
        count, size = theta.shape
        last = np.full(count, size - 1), np.arange(count + 1)
        return theta - csr_array((theta @ self.centre, *last), shape=theta.shape)


def _is_nearly_full(theta: Sparse) -> bool:
    """Whether theta is dense enough for BLAS, which is about eight times as fast for each entry."""
    return bool(8 * theta.nnz > theta.shape[0] * theta.shape[1])


def _chunks(theta: Sparse) -> Iterator[Sparse]:
    for start in range(0, max(theta.shape[0], 1), _CHUNK):
        checkpoint()
        yield theta[start : start + _CHUNK]


def _arrays(theta: Sparse) -> tuple[Indices, Indices, Floats]:
    return theta.indptr.astype(np.intp), theta.indices.astype(np.intp), theta.data


def scale_rows(matrix: Sparse, factor: Floats) -> Sparse:
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def compress(dense: Floats, columns: Indices | None = None, size: int | None = None) -> Sparse:
    """A CSR array of the nonzeros. Column k of `dense` becomes `columns[k]` of `size`."""
    where, width = np.flatnonzero(dense != 0), max(dense.shape[1], 1)
    starts = np.searchsorted(where, np.arange(len(dense) + 1) * width)
    index = where % width if columns is None else columns[where % width]
    return csr_array((dense.ravel()[where], index, starts), shape=(len(dense), size or width))
