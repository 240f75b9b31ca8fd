"""The loss of one row, as a function of its margin."""

import math
from typing import NamedTuple, Self

from fastsvm._core.arrays import Floats
from fastsvm._core.terms import evaluate
from fastsvm._core.vector import smoothed_hinge

_KERNEL_VARIANCE = {
    "gaussian": 1,
    "logistic": math.pi**2 / 3,
    "logit": math.pi**2 / 3,
    "uniform": 1 / 3,
    "epanechnikov": 0.2,
}


class Loss(NamedTuple):
    """The hinge, convolved with a kernel at a bandwidth. The kernel "logit" also moves the corner
    from a margin of 1 to 0, which at a bandwidth of 1 gives the logistic loss.

    Its score is minus its slope in the margin, and its curvature the second derivative. Where the
    target is the hinge itself, `sharpening` times (1 - margin) * curvature is added to the score
    to cancel the bias of smoothing. Solvers minimise the loss without that term.
    """

    kernel: str
    bandwidth: float
    sharpening: float = 0.0

    @property
    def kernel_variance(self) -> float:
        return _KERNEL_VARIANCE[self.kernel]

    @property
    def is_logistic(self) -> bool:
        return self.kernel == "logit"

    def square_score(self, loss: float) -> float:
        """Approximate the mean squared score at a minimiser, from its mean `loss`."""
        return loss / 3 if self.is_logistic else loss

    def values(self, margin: Floats) -> Floats:
        return smoothed_hinge(margin, self.bandwidth, self.kernel)[0]  # type: ignore[no-any-return]

    def derivatives(self, sign: Floats, decision: Floats) -> tuple[Floats, Floats]:
        """Each row's score and curvature."""
        return evaluate(sign, decision, self.bandwidth, self.kernel, self.sharpening)[1:]

    def unsharpened(self) -> Self:
        return type(self)(self.kernel, self.bandwidth)

    def widened(self, variance: float) -> Self:
        """The loss at a wider bandwidth, which approximates its expectation when the margin has
        noise of this variance."""
        return type(self)(
            self.kernel, math.sqrt(self.bandwidth**2 + variance / self.kernel_variance)
        )


LOGISTIC = Loss("logit", 1.0)
