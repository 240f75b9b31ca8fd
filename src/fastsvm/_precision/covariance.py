"""The joint distribution of the debiased estimates."""

from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Matrix
from fastsvm._fitting.design import as_dense

_STRIP = 512  # rows


class Covariance(NamedTuple):
    """A covariance matrix F M F' whose diagonal is replaced by `diagonal`. A factor F or middle M
    of None is the identity.

    That diagonal is at least the product's. The excess is noise that no two estimates share.
    """

    diagonal: Floats
    factor: Matrix | None
    middle: Floats | None

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        return cls(np.maximum(matrix.diagonal(), 0), None, matrix)

    def scaled(self, by: Floats) -> Self:
        """The covariance of the estimates after each is multiplied by its entry of `by`."""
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

    def shared(self, index: Indices) -> Floats:
        """A principal submatrix of F M F', without the diagonal's excess."""
        if self.factor is None:
            assert self.middle is not None
            block = self.middle[index[:, None], index]
        else:
            part = as_dense(self.factor[index])
            strips = np.array_split(part, len(part) // _STRIP + 1)  # so that Ctrl-C is heard
            middle = self.middle
            block = np.vstack([(x if middle is None else x @ middle) @ part.T for x in strips])
        symmetric: Floats = (block + block.T) / 2
        return symmetric
