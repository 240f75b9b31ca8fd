"""The joint distribution of the debiased estimates."""

from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Matrix
from fastsvm._core.interrupt import checkpoint
from fastsvm._fitting.design import as_dense

_DRAWS, _DRAWS_AT_ONCE = 10_000, 250


class Covariance(NamedTuple):
    """F M F', in which a missing factor or middle is the identity, with a diagonal of its own.

    That diagonal is at least the product's. The excess is noise that no two estimates share.
    """

    diagonal: Floats
    factor: Matrix | None
    middle: Floats | None

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        return cls(np.maximum(matrix.diagonal(), 0), None, matrix)

    def scaled(self, by: Floats) -> Self:
        """That of the estimates times these numbers."""
        if self.factor is None:
            assert self.middle is not None
            return type(self)(self.diagonal * by**2, None, self.middle * by * by[:, None])
        factor = self.factor * by[:, None]
        factor = factor if isinstance(factor, np.ndarray) else factor.tocsr()
        return type(self)(self.diagonal * by**2, factor, self.middle)

    def block(self, index: Indices) -> Floats:
        block = self.shared(index)
        np.fill_diagonal(block, self.diagonal[index])
        return block

    def draw_maxima(self, index: Indices, more: int, rng: np.random.Generator) -> Floats:
        """Draws of the largest standardised error among these and `more` independent estimates."""
        stderr = np.sqrt(self.diagonal[index])
        if self.factor is not None and self.middle is None:
            factor = self.factor[index] / stderr[:, None]
        else:
            values, vectors = np.linalg.eigh(self.shared(index) / stderr / stderr[:, None])
            factor = vectors * np.sqrt(np.maximum(values, 0))
        own = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", factor, factor), 0))
        largest = []
        for _ in range(_DRAWS // _DRAWS_AT_ONCE):
            checkpoint()
            draws = rng.standard_normal((_DRAWS_AT_ONCE, factor.shape[1])) @ factor.T
            draws += own * rng.standard_normal(draws.shape)
            draws = np.hstack([draws, rng.standard_normal((_DRAWS_AT_ONCE, more))])
            largest.append(np.abs(draws).max(axis=1))
        return np.concatenate(largest)

    def shared(self, index: Indices) -> Floats:
        """A block of the product, without the excess."""
        if self.factor is None:
            assert self.middle is not None
            block = self.middle[index[:, None], index]
        else:
            part = as_dense(self.factor[index])
            block = (part if self.middle is None else part @ self.middle) @ part.T
        symmetric: Floats = (block + block.T) / 2
        return symmetric
