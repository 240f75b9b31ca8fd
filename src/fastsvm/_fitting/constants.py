"""Every constant that shapes an interval or a warning. They are the same for all data.

docs/method.md has the formulas that use them, and the derivation of each or its row in the ablation
study, benchmarks/coverage/ablation.py.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    bandwidth: float = 0.5  # of the smoothed target
    noise: float = 0.75  # penalties and delta are this times sqrt(log p) standard errors
    scad: float = 3.7  # the concavity of the expansion point's penalty (Fan and Li, 2001)
    tall: float = 7  # omega reaches 0 at this many rows near the margin per feature
    largest_delta: float = 0.45  # two identical columns make CLIME infeasible below one half
    remainder: float = 0.1  # a Newton step's squared error over its squared length
    short: int = 500  # rows, up to which zero is tested by the score test alone
    test_penalty: float = 1.1  # replaces `noise` in the score test's lasso
    factor_ridge: float = 2.0  # times the largest eigenvalue that independent columns would have
    window: float = 0.04  # the share of a stream's rows that may pass before its point moves
    outlier_gap: float = 4.0  # a column's bulk lies within its largest deviation over this
    few: int = 3  # the fewest rows or groups behind an interval; the most outliers left out
    enough: int = 20  # rows of each class, or groups, for a normal approximation
    overlap: float = 0.1  # classes that overlap less than this count as separated
    clear: float = 3.0  # standard errors, beyond which a difference is not put down to chance


CONSTANTS = Constants()
