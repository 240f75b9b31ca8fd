"""What the sandwich leaves out. Each allowance vanishes as a feature's rows grow in number."""

from typing import NamedTuple, Self

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Mask
from fastsvm._debiasing.covariance import Covariance
from fastsvm._debiasing.statistics import Statistics

RARE = 2.0  # rows near the margin, at which a coefficient's error is as large as itself
_REMAINDER = 10.0  # times the load, over a feature's rows near the margin: a squared relative error


class OwnRows(NamedTuple):
    """The rows near the margin that tell a feature from all the others."""

    number: Floats
    pull: Floats  # what one of them would add to the estimate, were it on the wrong side
    indicator: Mask

    @classmethod
    def of(cls, statistics: Statistics, asked: Indices, precision: Floats) -> Self:
        """`precision` is the diagonal of the inverse Hessian.

        Others that nearly determine a continuous feature leave a little of it in every row. Of an
        indicator they leave all of it in a few rows, as when two columns seldom differ.
        """
        marginals, moments = statistics.marginals, statistics.moments
        inflation = np.maximum(precision * (marginals.hessian + statistics.ridge)[asked], 1)
        indicator = np.append(moments.two_valued(), False)[asked]
        few = np.where(indicator, inflation, 1)
        row = moments.square_mass / moments.mass * np.sqrt(marginals.row_square[asked])
        pull = row * precision * np.sqrt(few / inflation)
        return cls(marginals.near[asked] / few, pull, indicator)


def with_allowances(
    covariance: Covariance, estimate: Floats, asked: Indices, own: OwnRows, statistics: Statistics
) -> Covariance:
    """The sandwich, plus three variances that no estimate shares with another.

    - By chance few of a feature's rows may lie on the wrong side, so it is given half of one more,
      as in Jeffreys' interval for a share.
    - What one Newton step leaves undone is proportional to the coefficient.
    - If a feature is more skewed than a Gaussian, a move in its coefficient carries its large
      values across the bandwidth. Their curvature is then stale and holds the estimate back, the
      more so the farther they were carried. A stream has moved since its rows were expanded. Any
      unpenalised point is off by its own error, which counts where few rows set the curvature.
    """
    at, marginals, count = statistics.at, statistics.marginals, np.maximum(own.number, 1)
    undone = _REMAINDER * at.sparsity * at.load(statistics.moments) / count + (RARE / count) ** 2
    gaussian = 3 * marginals.hessian / max(marginals.hessian[-1], 1e-300)
    error = (1 - at.sparsity) * np.minimum(RARE / count, 1) * covariance.diagonal * ~own.indicator
    moved = np.maximum(np.minimum(statistics.travel[asked], estimate**2), error)
    carried = moved * np.maximum(marginals.row_square - gaussian, 0)[asked] / at.loss.bandwidth**2
    extra = own.pull**2 / 2 + np.minimum(undone, 1) * estimate**2 + moved * np.log1p(carried)
    return covariance._replace(diagonal=covariance.diagonal + extra)
