"""Estimates of any combination of all the coefficients, where the Hessian has an inverse."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from fastsvm._core.arrays import Floats, Indices


class Joint(NamedTuple):
    """The Newton step with the exact inverse Hessian, and the parts of its sandwich variance.

    Vectors end with the intercept. `upper` is for the columns in `basis`, after each has been
    measured from its `centre` and multiplied by its `gain`.
    """

    estimate: Floats  # with the intercept at the origin of X
    origin: Floats  # from which `middle` measures the features
    centre: Floats
    gain: Floats  # zero for a column of which nothing is known
    basis: Indices
    upper: Floats  # the Hessian's Cholesky factor
    middle: Floats  # the variance of the gradient, which the result's covariance may share
    half_row: Floats  # half a misclassified row's squared gradient, added to that diagonal
    shrinkage: float  # kappa, which multiplies the standard errors
    remainder: float  # the squared relative error of one Newton step
    null: Floats  # a basis of the design's null space, one vector a row

    def variances(self, weights: Floats) -> Floats:
        """The variances of `weights @ estimate`; infinite where that is not estimable."""
        moves = weights - weights[:, -1:] * self.centre
        right = (moves[:, self.basis] * self.gain[self.basis]).T
        theta = np.zeros(weights.shape)
        theta[:, self.basis] = cho_solve((self.upper, False), right, check_finite=False).T
        theta *= self.gain
        variance: Floats = theta**2 @ self.half_row
        theta[:, -1] -= theta[:, :-1] @ (self.centre[:-1] - self.origin)
        variance += np.einsum("ij,ij->i", theta, theta @ self.middle)
        variance *= self.shrinkage**2
        variance += self.remainder * (moves[:, :-1] @ self.estimate[:-1]) ** 2

        fixed = np.flatnonzero(self.gain[:-1] == 0)
        known = np.all(np.abs(moves[:, fixed]) <= 1e-6 * np.abs(weights[:, fixed]), axis=1)
        balance, terms = weights @ self.null.T, np.abs(weights) @ np.abs(self.null.T)
        known &= np.all(np.abs(balance) <= 1e-6 * terms, axis=1)
        return np.where(known, np.maximum(variance, 0), np.inf)
