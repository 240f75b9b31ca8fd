from typing import Any

from fastsvm._core.arrays import Floats
from fastsvm._core.rows import Rows

class GramUpdate:
    def __init__(self, gram: Floats, decay: float, rows: Rows, weight: Floats) -> None: ...

def commit(
    updates: list[GramUpdate], attributes: dict[str, Any], name: str, value: Any
) -> None: ...
