from collections.abc import Hashable, Sequence
from typing import Any

from fastsvm._core.arrays import Floats
from fastsvm._core.encoding import Products

class FieldReader:
    def __init__(
        self,
        key: Hashable,
        column: int,
        places: dict[Hashable, int] | None = ...,
        unit: str = ...,
        has_fill: bool = ...,
        floor: float = ...,
    ) -> None: ...

class Records:
    def __init__(
        self, readers: list[FieldReader], copied: Sequence[int], products: Products
    ) -> None: ...
    def encode(self, rows: list[Any]) -> Floats | None: ...
