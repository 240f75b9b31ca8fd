import numpy as np
from numpy.typing import NDArray

from fastsvm._core.arrays import Floats
from fastsvm._core.rows import Rows

class RowMajor(Rows):
    def __init__(self, X: Floats) -> None: ...

class ColumnMajor(Rows):
    def __init__(self, X: Floats) -> None: ...

class Single(Rows):
    def __init__(self, X: NDArray[np.float32]) -> None: ...
