from typing import Any

from fastsvm._fitted import Model

class Shortcut:
    columns: object
    params: dict[str, Any]
    def __init__(self, model: Model, folds: int) -> None: ...
    def learn(self, attributes: dict[str, Any], model: Model, X: Any, y: Any) -> bool: ...
