from fastsvm._core.arrays import Floats
from fastsvm._core.rows import Rows

class Source:
    def __init__(
        self,
        matrix: Floats | None,
        rows: Rows | None,
        weight: Floats | None,
        ridge: Floats,
        centre: Floats,
        half: Floats,
        gain: Floats,
    ) -> None: ...
