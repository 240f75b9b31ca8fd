"""Names for the kinds of array that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a SciPy sparse array
Matrix: TypeAlias = Any  # contiguous float64 (offline also float32), or canonical float64 CSC


class NonFiniteError(ValueError):
    """The features hold NaN or infinity, or values that would overflow."""
