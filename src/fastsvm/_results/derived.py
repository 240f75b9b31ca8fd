"""Tables that are derived from a result: predictions, effects and odds ratios."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, ndtr, stdtrit

from fastsvm._core.arrays import Floats
from fastsvm._fitted import Findings
from fastsvm._inputs.tables import row_index
from fastsvm._precision.joint import Joint
from fastsvm._results import rowwise, tables, wald
from fastsvm._results.rows import Estimates
from fastsvm._results.rowwise import Linearised


def require_logistic(findings: Findings, purpose: str) -> None:
    if findings.target != "logistic":
        raise ValueError(
            f"{purpose} need the logistic loss, since a hinge's scores are not log odds. Fit the "
            "model with loss='logistic'."
        )


def is_probability(findings: Findings, scale: Any) -> bool:
    if not (isinstance(scale, str) and scale in ("score", "probability")):
        raise ValueError(f"scale must be 'score' or 'probability', not {scale!r}.")
    if scale == "probability":
        require_logistic(findings, "Intervals for probabilities")
    return scale == "probability"


def predictions(findings: Findings, X: Any, scale: Any) -> Estimates:
    probability = is_probability(findings, scale)
    joint, design = rowwise.require_joint(findings, "A row's score")
    score, variance, falls, rises = rowwise.row_scores(joint, design, rowwise.encode(design, X))
    numbers = with_bounds(findings, score, variance)
    numbers[2, falls > 0], numbers[3, rises > 0] = -np.inf, np.inf
    is_open = bool(falls.any() or rises.any())
    notes = ["A row that has a one-sided feature has no bound on that side."] * is_open
    if probability:
        numbers[[0, 2, 3]] = expit(numbers[[0, 2, 3]])
        numbers[1, np.isfinite(variance)] *= (numbers[0] * (1 - numbers[0]))[np.isfinite(variance)]
    names = range(score.size) if (index := row_index(X)) is None else index.tolist()
    what = "Probabilities" if probability else "Scores"
    return _estimates(findings, what, "row", names, numbers, [*notes, *_unknown(variance)])


def effects(findings: Findings, X: Any) -> Estimates:
    require_logistic(findings, "Effects on a probability")
    joint, design = rowwise.require_joint(findings, "An average effect")
    found = list(rowwise.Population(joint, design, X).effects())
    numbers = linearised(findings, joint, [own for _, own in found])
    notes = [
        "A numeric column's effect is its mean slope. For a level, or a column of 0s and 1s, it "
        "is the mean difference from the reference.",
        *_unknown(numbers[1]),
        *_notes(findings),
    ]
    names = [name for name, _ in found]
    return _estimates(
        findings, "Average effects on the probability", "column", names, numbers, notes
    )


def odds_ratios(findings: Findings, logs: Floats) -> Estimates:
    """Exponentiate log odds ratios. The rows of `logs` are the estimate, its standard error, and
    the lower and upper bounds."""
    require_logistic(findings, "Odds ratios")
    with np.errstate(over="ignore"):
        numbers = np.exp(logs)
        numbers[1] = np.maximum(numbers[0], 1e-300) * np.maximum(logs[1], 1e-300)
    what = "Odds ratios" + " for one standard deviation" * findings.standardized
    return _estimates(findings, what, "feature", findings.names, numbers, _notes(findings), True)


def linearised(findings: Findings, joint: Joint, found: Sequence[Linearised]) -> Floats:
    gradients = np.reshape([own.gradient for own in found], (len(found), joint.estimate.size))
    return with_bounds(findings, np.array([own.value for own in found]), joint.variances(gradients))


def with_bounds(findings: Findings, estimate: Floats, variance: Floats) -> Floats:
    """The estimates, standard errors and bounds: pointwise, or at every look of a sequence."""
    multiple = wald.single_multiple(findings)
    if groups := findings.sample.groups:
        multiple = -stdtrit(findings.debiased.zero.df[-1], ndtr(-multiple))
    stderr = np.sqrt(variance) if groups != 1 else np.full(variance.size, np.inf)
    return np.array([estimate, stderr, estimate - multiple * stderr, estimate + multiple * stderr])


def _notes(findings: Findings) -> list[str]:
    names = np.array(findings.names, dtype=object)
    return list(tables.explain(findings, names, findings.debiased.status[:-1]))


def _unknown(spread: Floats) -> list[str]:
    text = "An infinite interval rests on a column that was constant or collinear in the fit."
    return [text] * bool(np.isinf(spread).any())


def _estimates(
    findings: Findings,
    what: str,
    heading: str,
    names: Any,
    numbers: Floats,
    notes: Sequence[str],
    keeps_kind: bool = False,
) -> Estimates:
    kind = findings.kind if keeps_kind or findings.kind == "sequential" else "pointwise"
    title = f"{what} under {tables.target_words(findings)}, {tables.level_words(findings, kind)}"
    warnings = [f"Warning: {text}" for text in findings.warnings]
    return Estimates(title, heading, names, numbers, [*warnings, *notes])
