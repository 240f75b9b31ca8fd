"""The joint distribution of the debiased estimates."""

from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.interrupt import checkpoint

_DRAWS, _DRAWS_AT_ONCE = 10_000, 250


class Covariance(NamedTuple):
    """A covariance matrix C or, for more estimates than rows, a factor with C = F F'.

    `extra` is added to the diagonal.
    """

    array: Floats
    factored: bool
    extra: Floats | float = 0.0

    def diagonal(self) -> Floats:
        own = (
            np.einsum("ij,ij->i", self.array, self.array)
            if self.factored
            else self.array.diagonal()
        )
        diagonal: Floats = np.maximum(own, 0) + self.extra
        return diagonal

    def block(self, index: Indices) -> Floats:
        part = self.array[index]
        block: Floats = part @ part.T if self.factored else part[:, index]
        block = (block + block.T) / 2
        np.fill_diagonal(block, self.diagonal()[index])
        return block

    def draw_maxima(self, index: Indices, rng: np.random.Generator) -> Floats:
        """Draws of the largest standardised error among these estimates."""
        if self.factored:
            factor = self.array[index] / np.sqrt(self.diagonal()[index, None])
        else:
            stderr = np.sqrt(self.diagonal()[index])
            shared = self.array[np.ix_(index, index)] / stderr / stderr[:, None]
            values, vectors = np.linalg.eigh(shared)
            factor = vectors * np.sqrt(np.maximum(values, 0))
        own = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", factor, factor), 0))
        largest = []
        for _ in range(_DRAWS // _DRAWS_AT_ONCE):
            checkpoint()
            draws = rng.standard_normal((_DRAWS_AT_ONCE, factor.shape[1])) @ factor.T
            draws += own * rng.standard_normal(draws.shape)
            largest.append(np.abs(draws).max(axis=1))
        return np.concatenate(largest)
