"""The second-order bias of an unpenalised fit, which grows with the features for each row."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from fastsvm._core.arrays import Floats
from fastsvm._debiasing.expansion import margin_noise
from fastsvm._debiasing.gram import StandardisedGram
from fastsvm._debiasing.statistics import Statistics


class Bias(NamedTuple):
    """It is nearly a multiple of the coefficients, so its removal shrinks their noise too."""

    slope: Floats  # the bias times the Hessian
    shrinkage: float

    @classmethod
    def of(cls, statistics: Statistics, hessian: StandardisedGram) -> Self:
        at, given = statistics.at, (statistics.settings, statistics.scaling, statistics.marginals)
        noise, leverage = margin_noise(*given, statistics.classes.mass)
        slope = np.array([noise, (1 - at.sparsity) * leverage, 1]) @ statistics.overfit
        if not slope.any():
            return cls(slope, 1.0)
        centred = np.append(at.point[:-1], -at.point @ hessian.centre)
        size = hessian.gram.forms(csr_array(centred[None]))[0] + statistics.ridge @ centred**2
        # Coefficients smaller than their own error give no direction to measure along.
        size = max(size, noise * statistics.marginals.hessian[-1], 1e-300)
        return cls(slope, max(float(1 - centred @ slope / size), 0.5))
