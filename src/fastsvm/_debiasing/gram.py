"""Weighted second moments of the design, whether formed or computed from the rows on demand."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from fastsvm._core.arrays import Floats, Indices, Sparse
from fastsvm._core.interrupt import checkpoint
from fastsvm._core.rows import Rows, symmetrise
from fastsvm._debiasing.covariance import Covariance


class Gram(Protocol):
    """The sum of w x x' over rows, the column of ones included."""

    @property
    def formed(self) -> bool: ...
    def diagonal(self) -> Floats: ...
    def block(self, index: Indices) -> Floats:
        """The principal submatrix, as a new array."""

    def product(self, index: Indices, values: Floats) -> Floats:
        """Times a sparse vector."""

    def sandwich_size(self, count: int) -> float:
        """The bytes that a sandwich of this many rows needs."""

    def sandwich(self, theta: Sparse) -> Covariance:
        """theta G theta', for a CSR array."""


class Formed:
    formed = True

    def __init__(self, lower: Floats) -> None:
        """Takes over `lower`, of which only the lower triangle need be set."""
        symmetrise(lower)
        self.matrix = lower

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def block(self, index: Indices) -> Floats:
        return self.matrix.take(index, 0).take(index, 1)

    def product(self, index: Indices, values: Floats) -> Floats:
        return values @ self.matrix[index]

    def sandwich_size(self, count: int) -> float:
        return 32 * count * len(self.matrix)

    def sandwich(self, theta: Sparse) -> Covariance:
        dense = theta.toarray()
        parts = []
        for start in range(0, len(dense), 256):
            checkpoint()
            parts.append(dense[start : start + 256] @ self.matrix @ dense.T)
        return Covariance(np.concatenate(parts), factored=False)


class OnDemand(NamedTuple):
    rows: Rows
    weight: Floats
    formed: bool = False

    def form(self) -> Formed:
        return Formed(self._lower(self.rows))

    def diagonal(self) -> Floats:
        diagonal: Floats = self.rows.power_sums(self.weight)[1]
        return diagonal

    def block(self, index: Indices) -> Floats:
        return Formed(self._lower(self.rows.take(index))).matrix[:-1, :-1].copy()

    def product(self, index: Indices, values: Floats) -> Floats:
        return self.rows.transposed_dot(self.weight * self._combine(index, values))

    def sandwich_size(self, count: int) -> float:
        return 16 * count * self.weight.size

    def sandwich(self, theta: Sparse) -> Covariance:
        used = np.flatnonzero(self.weight)
        factor, root = np.empty((theta.shape[0], used.size)), np.sqrt(self.weight[used])
        for row, (index, values) in zip(factor, sparse_rows(theta), strict=True):
            checkpoint()
            row[:] = root * self._combine(index, values)[used]
        if len(factor) > used.size:
            return Covariance(factor, factored=True)
        return Covariance(factor @ factor.T, factored=False)

    def _lower(self, rows: Rows) -> Floats:
        lower = np.zeros((rows.n_features + 1,) * 2)
        rows.add_gram(self.weight, lower)
        return lower

    def _combine(self, index: Indices, values: Floats) -> Floats:
        return self.rows.take(index).dot(np.append(values, 0.0))


class StandardisedGram:
    """A Gram matrix in other coordinates: column j becomes gain_j (x_j - centre_j).

    The intercept, last, has a centre of zero. A gain of zero takes a column out of play.
    """

    def __init__(self, gram: Gram, coupling: Floats, centre: Floats, gain: Floats) -> None:
        """`coupling` is the intercept's column of `gram`."""
        self.formed = gram.formed
        self.centre, self.gain, self._gram = centre, gain, gram
        # Centring subtracts centre half' + half centre'.
        self._half = coupling - centre * coupling[-1] / 2

    def diagonal(self) -> Floats:
        centred: Floats = self._gram.diagonal() - 2 * self.centre * self._half
        return centred * self.gain * self.gain

    def block(self, index: Indices) -> Floats:
        block, gain = self._gram.block(index), self.gain[index]
        update = np.outer(self.centre[index], self._half[index])
        block -= update
        block -= update.T
        block *= np.outer(gain, gain, out=update)
        symmetrise(block)
        return block

    def product(self, index: Indices, values: Floats) -> Floats:
        values = values * self.gain[index]
        product = self._gram.product(index, values)
        product -= self.centre * (self._half[index] @ values)
        product -= self._half * (self.centre[index] @ values)
        return product * self.gain

    def restore(self, theta: Sparse) -> Sparse:
        """Rows of coefficients on the new columns, as coefficients on the old."""
        data = theta.data * self.gain[theta.indices]
        theta = csr_array((data, theta.indices, theta.indptr), shape=theta.shape)
        count, size = theta.shape
        last = np.full(count, size - 1), np.arange(count + 1)
        return theta - csr_array((theta @ self.centre, *last), shape=theta.shape)


def scale_rows(matrix: Sparse, factor: Floats) -> Sparse:
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def sparse_rows(matrix: Sparse) -> list[tuple[Indices, Floats]]:
    """The indices and values of each row of a CSR array."""
    cuts = matrix.indptr[1:-1]
    parts = np.split(matrix.indices.astype(np.intp), cuts), np.split(matrix.data, cuts)
    return list(zip(*parts, strict=True))
