"""When the intervals of a whole result should not be believed.

The thresholds come from benchmarks/coverage/limits.py; docs/intervals.md has the measurements.
"""

from fastsvm._debiasing.statistics import Statistics

_MIN_NEAR_MARGIN = 50
_MIN_INSIDE = 0.06  # as a share of the rows


def faults(near: float, inside: float, load: float) -> tuple[bool, bool, bool]:
    """Too few rows, separable classes, too large a model. The better the classes separate, the
    fewer features each row inside the margin can carry."""
    return near < _MIN_NEAR_MARGIN, inside < _MIN_INSIDE, load > inside


def diagnose(statistics: Statistics) -> list[str]:
    """Each reason, in words that say what to do about it."""
    at, near, inside = statistics.at, statistics.rows_near_margin()[-1], statistics.inside
    if statistics.hessian.diagonal()[-1] == 0:
        return ["No row lies near the margin yet, so nothing is known. Add rows of both classes."]
    too_few, separable, too_large = faults(near, inside, statistics.load)
    reasons = []
    if too_few:
        reasons.append(
            f"Only about {near:.0f} rows lie near the margin, and intervals need "
            f"{_MIN_NEAR_MARGIN} or more. Add rows; until then read the table as a ranking."
        )
    if separable:
        reasons.append(
            f"The classes are separable or nearly so: about {inside:.1%} of rows lie inside the "
            "margin. The true coefficients may be far larger than these estimates, or have no "
            "finite value. Trust the signs at most, or drop the features that give the label away."
        )
    if too_large:
        reasons.append(
            f"The model is too large for the data: about {at.freedom:.0f} features carry weight, "
            f"on {inside * statistics.moments.size:.0f} rows inside the margin. Strong "
            "coefficients are likely to be understated. Add rows or use fewer features."
        )
    return reasons
