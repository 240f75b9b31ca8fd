"""What a fit warns of."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from fastsvm._core.arrays import Indices
from fastsvm._fitted import Model
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.fit import Fit, Solution
from fastsvm._fitting.penalty import clear_multiple
from fastsvm._inputs import messages
from fastsvm._inputs.data import Data
from fastsvm._inputs.selection import name_columns
from fastsvm._results.scorer import Scorer, winners

_GLANCE = 8  # rows, which are usually enough to see two labels
_STRIP = 2**19  # cells


def warn(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        messages.warn(doubt)


def warn_unconverged(fits: Sequence[Fit]) -> None:
    """One warning for a whole call."""
    final = sum(not fit.converged for fit in fits)
    folds = sum(fit.unconverged_folds for fit in fits)
    if final or folds:
        messages.warn(
            f"The solver stopped short of tol in {final} final fit(s) and {folds} cross-validation "
            "fit(s). Raise max_iter, tol, alpha or bandwidth.",
            ConvergenceWarning,
        )


def doubt_weights(model: Model) -> Iterator[str]:
    if model.tally.fractional and not model.settings.sampling:
        yield (
            f"sample_weight is read as counts of repeated rows, but holds fractions: "
            f"{model.tally.rows.sum():,.0f} rows count as {model.tally.weight.sum():,.6g}. For "
            "survey weights, whose scale should not matter, set weight_type='sampling'."
        )


def doubt_labels(model: Model) -> Iterator[str]:
    rows, weight = model.tally[:2]
    single = (rows == 1) & ((weight <= 1) | model.settings.sampling)
    if single.any() and rows.max() >= CONSTANTS.enough:
        yield (
            f"Only one row has the label {model.coding.classes[single].tolist()[0]!r}, which is "
            "fitted as a class. If that row is a total, a header or a slip, drop it."
        )


def doubt_crushed(model: Model, features: Indices) -> Iterator[str]:
    if features.size:
        named = name_columns(features, model.columns.names())
        yield (
            f"An outlier in {named} has crushed its coefficient: the other rows support a larger "
            "one. Correct or drop the wild values, or transform the column."
        )


def labels_given(scorer: Scorer, data: Data) -> set[int]:
    """The classes that the model predicts for these rows. It stops once it has found two."""
    count, parts = data.labels.size, [slice(None)]
    if isinstance(data.X, np.ndarray):  # a few rows first; then blocks, to bound float64 copies
        step = max(_STRIP // data.X.shape[1], 1)
        parts = [slice(None, None, max(count // _GLANCE, 1))]
        parts += [slice(start, start + step) for start in range(0, count, step)]
    found: set[int] = set()
    for rows in parts:
        given = winners(scorer._score_features(data.X if len(parts) == 1 else data.X[rows]))
        found.update(np.flatnonzero(np.bincount(given, data.weight[rows])).tolist())
        if len(found) > 1:
            break
    return found


def doubt_use(model: Model, given: Callable[[], set[int]]) -> Iterator[str]:
    """Warn if the model predicts one class only, or keeps no feature despite a clear signal.
    `given` returns the classes predicted for the training rows, as `labels_given` does."""
    remedy = (
        "If a class is rare, set class_weight='balanced', or rank rows by decision_function. "
        "Otherwise alpha may be too large, or the features may say little."
    )
    if len(labels := given()) == 1:
        label = model.coding.classes.tolist()[labels.pop()]
        yield f"The model gives every training row one label, {label!r}. {remedy}"
    elif blind := [
        key for key, own in zip(model.coding.keys(), model.parts, strict=True) if _is_blind(own)
    ]:
        yield f"The model keeps no feature for {blind}, although the data hold signal. {remedy}"


def _is_blind(part: object) -> bool:
    """Whether cross-validation kept no feature, though some feature's score test is significant."""
    if not isinstance(part, Solution) or part.fit.curve is None or part.fit.point[:-1].any():
        return False
    moments = part.moments
    noise = moments.squares / moments.mass * part.fit.curve.mean.min() / moments.size
    return bool(np.any(part.gradient[:-1] ** 2 > clear_multiple(noise.size) * noise + 1e-30))
