from typing import Any

from fastsvm._core.arrays import Floats
from fastsvm._core.rows import Rows

def evaluate(
    sign: Floats, decision: Floats, bandwidth: float, kernel: str, share: float
) -> tuple[Floats, Floats, Floats]: ...
def spread(
    rows: Rows, curvature: Floats, bandwidth: float, centre: Floats, error: Floats
) -> Floats: ...
def marginal_sums(
    rows: Rows, frequency: Floats, importance: Floats, score: Floats, curvature: Floats
) -> Floats: ...
def brace(
    marginals: Floats,
    decay: float,
    mass: float,
    scale: Floats,
    lasso: Floats,
    point: Floats,
    bandwidth: float,
) -> Floats: ...
def add_rows(
    rows: Rows,
    sign: Floats,
    frequency: Floats,
    importance: Floats,
    terms: tuple[Floats, Floats, Floats, Floats, Floats],
    loss: Any,
    share: float,
    noise: float,
    decay: float,
    slope: Floats,
    points: Floats,
    marginals: Floats,
    overfit: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]: ...
