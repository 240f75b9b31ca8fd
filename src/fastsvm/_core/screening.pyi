from fastsvm._core.arrays import Floats, Indices
from fastsvm._core.source import Source

class Screening:
    cells: float
    def __init__(
        self,
        source: Source,
        scale: Floats,
        targets: Indices,
        delta: Floats,
        capacity: int,
        budget: int,
        exact: bool,
    ) -> None: ...
    def pending(self) -> tuple[Floats, Indices, Indices]: ...
    def advance(self, product: Floats) -> None: ...
    def result(self) -> tuple[tuple[Floats, Indices, Indices], Floats, Indices]: ...
