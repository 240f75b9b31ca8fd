from enum import IntEnum

from fastsvm._core.arrays import Floats, Indices

class Outcome(IntEnum):
    REACHED = 0
    INFEASIBLE = 1
    FULL = 2
    STOPPED = 3

class Homotopy:
    def __init__(
        self,
        rows: Floats,
        columns: Floats,
        row_scale: Floats,
        column_scale: Floats,
        max_support: int,
    ) -> None: ...
    def solve(self, targets: Indices, delta: Floats) -> tuple[Floats, Floats, Floats, Indices]: ...
