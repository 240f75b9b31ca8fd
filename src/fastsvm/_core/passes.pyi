import numpy as np
from numpy.typing import NDArray

from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.rows import Rows

def differentiate(
    rows: Rows,
    sign: Floats,
    weight: Floats,
    roles: NDArray[np.uint8] | None,
    points: Floats,
    active: Indices,
    bandwidth: float,
    kernel: str,
) -> tuple[Floats, Floats, Floats]: ...
