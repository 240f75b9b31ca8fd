from fastsvm._core.arrays import Floats, Mask
from fastsvm._core.rows import Rows

class Solver:
    coef: Floats
    gradient: Floats
    probe: tuple[Floats, Floats]
    decision: Floats
    row_slope: Floats
    def __init__(
        self,
        rows: Rows,
        sign: Floats,
        weight: Floats,
        mass: float,
        bandwidth: float,
        kernel: str,
        scale: Floats,
        start: Floats,
        past_hessian: Floats | None = None,
        past_slope: Floats | None = None,
        decay: float = 1,
        hold: Floats | None = None,
        guess: Floats | None = None,
        norm: Floats | None = None,
    ) -> None: ...
    def foresee(self, alphas: list[float]) -> None: ...
    def set_gradient(self, gradient: Floats) -> None: ...
    def solve(
        self,
        l1: Floats,
        l2: Floats,
        tol: float,
        max_iter: int,
        use_fista: bool = False,
        box: Floats | None = None,
        pending: bool = False,
    ) -> tuple[float, int]: ...

def violations(
    point: Floats, gradient: Floats, lasso: Floats, ridge: Floats, box: Floats | None
) -> Floats: ...
def elastic_net(
    unit: Floats | None, factor: Floats | None, fixed: Mask, l1: float, l2: float
) -> tuple[Floats, Floats]: ...
