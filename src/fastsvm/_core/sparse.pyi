import numpy as np
from numpy.typing import NDArray

from fastsvm._core.arrays import Floats
from fastsvm._core.rows import Rows

class SparseColumns(Rows):
    def __init__(
        self, data: Floats, rows: NDArray[np.int32], starts: NDArray[np.int64], n_rows: int
    ) -> None: ...

class Coded(SparseColumns): ...
