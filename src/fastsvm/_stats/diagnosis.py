"""When the intervals of a whole result should not be believed.

The thresholds come from benchmarks/coverage/limits.py; docs/intervals.md has the measurements.
"""

from fastsvm._stats.evidence import Evidence

_MIN_NEAR_MARGIN = 50
_MIN_INSIDE = 0.06  # as a share of the rows
_MAX_LOAD = 0.15


def diagnose(evidence: Evidence) -> list[str]:
    """Each reason, in words that say what to do about it."""
    at, near, inside = evidence.at, evidence.rows_near_margin()[-1], evidence.inside
    if evidence.hessian.diagonal()[-1] == 0:
        return ["No row lies near the margin yet, so nothing is known. Add rows of both classes."]
    reasons = []
    if near < _MIN_NEAR_MARGIN:
        reasons.append(
            f"Only about {near:.0f} rows lie near the margin, and intervals need "
            f"{_MIN_NEAR_MARGIN} or more. Add rows; until then read the table as a ranking."
        )
    if inside < _MIN_INSIDE:
        reasons.append(
            f"The classes are separable or nearly so: about {inside:.1%} of rows lie inside the "
            "margin. The true coefficients may be far larger than these estimates, or have no "
            "finite value. Trust the signs at most, or drop the features that give the label away."
        )
    if evidence.corrected and evidence.load > _MAX_LOAD:
        reasons.append(
            f"The model is too large for the data: about {at.freedom:.0f} features carry weight, "
            f"on {at.freedom / evidence.load:.0f} rows inside the margin. Strong coefficients are "
            "likely to be understated. Add rows or use fewer features."
        )
    return reasons
