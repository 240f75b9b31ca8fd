from typing import Any, Self

from numpy.typing import ArrayLike

from fastsvm._core.arrays import Floats

class LinearScorer:
    def __new__(cls, coef: Floats, intercept: Floats, /) -> Self: ...
    def __call__(self, x: Any, values: ArrayLike | None = None, /) -> Any: ...
    def _weights(self) -> tuple[Floats, Floats]: ...
