"""Probabilities from scores: softmax(slope * scores + offsets), which for two classes is Platt's.

On a stream, a quadratic approximation of their log loss stands in for earlier rows.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_softmax

from fastsvm._core.arrays import Floats, Indices

_LEAST_SLOPE = 1e-3  # so that probabilities rank rows as their scores do


class Calibration(NamedTuple):
    theta: Floats  # the slope, and the offset of each class after the first
    hessian: Floats
    mass: float

    @classmethod
    def empty(cls, classes: int) -> Self:
        return cls(np.eye(classes)[0], np.zeros((classes, classes)), 0.0)

    def learn(self, scores: Floats, codes: Indices, weight: Floats, decay: float = 1.0) -> Self:
        """Update by Newton's method on held-out scores: a vector, or a column for each class.

        Early rows were scored by a worse model, so the past fades as the rows grow in number.
        """
        scores = np.column_stack([0 * scores, scores]) if scores.ndim == 1 else scores
        count, mass = self.theta.size, decay * self.mass + float(weight.sum())
        past = self.hessian * (decay**2 * self.mass / mass)
        doubt = 1 / (mass + count)  # Platt's soft labels keep separable scores finite
        labels = doubt + (1 - count * doubt) * (codes[:, None] == np.arange(count))
        # While rows are few, a small ridge holds theta near its previous value.
        hold = past + np.eye(count) * min(1, 10 / mass) ** 3

        def evaluate(theta: Floats) -> tuple[float, Floats]:
            logs = log_softmax(theta[0] * scores + np.append(0, theta[1:]), axis=1)
            gap = theta - self.theta
            return float(gap @ hold @ gap / 2 - weight @ (labels * logs).sum(axis=1)), np.exp(logs)

        theta = self.theta
        value, chance = evaluate(theta)
        for _ in range(100):
            gradient, hessian = _derivatives(scores, chance, labels, weight)
            gradient += hold @ (theta - self.theta)
            step = -np.linalg.lstsq(hessian + hold, gradient, rcond=1e-14)[0]
            if -step @ gradient < 1e-9:
                break
            while (trial := evaluate(theta + step))[0] > value:
                step /= 2
            theta, (value, chance) = theta + step, trial
        return type(self)(theta, past + hessian, mass)

    def merged(self, other: Self) -> Self:
        """Pool two calibrations, by minimising the sum of their quadratic approximations."""
        hessian, pull = self.hessian + other.hessian, other.hessian @ (other.theta - self.theta)
        step = np.linalg.lstsq(hessian, pull, rcond=1e-14)[0]
        return type(self)(self.theta + step, hessian, self.mass + other.mass)

    def weights(self) -> Floats:
        """The slope, and every class's offset.

        Without offsets the likeliest class is the predicted one, so they stay zero unless they earn
        their place by Schwarz's criterion.
        """
        theta, hessian = self.theta, self.hessian + 1e-12 * np.eye(self.theta.size)
        plain = np.zeros(theta.size)
        plain[0] = max(theta[0] + hessian[0, 1:] @ theta[1:] / hessian[0, 0], _LEAST_SLOPE)
        if (theta - plain) @ hessian @ (theta - plain) < (theta.size - 1) * math.log(self.mass + 3):
            theta = plain
        elif (lack := _LEAST_SLOPE - theta[0]) > 0:
            theta = theta + lack * np.append(1, -np.linalg.solve(hessian[1:, 1:], hessian[1:, 0]))
        return np.insert(theta, 1, 0)


def _derivatives(
    scores: Floats, chance: Floats, labels: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """The log loss's gradient and Hessian. Entry 0 is the slope's, as class 0 has no offset."""
    centred = scores - (chance * scores).sum(axis=1, keepdims=True)
    weighted = weight[:, None] * chance
    gradient = weight @ (chance - labels)
    gradient[0] = -weight @ (labels * centred).sum(axis=1)
    hessian = np.diag(weighted.sum(axis=0)) - weighted.T @ chance
    hessian[0] = hessian[:, 0] = (weighted * centred).sum(axis=0)
    hessian[0, 0] = (weighted * centred**2).sum()
    return gradient, hessian
