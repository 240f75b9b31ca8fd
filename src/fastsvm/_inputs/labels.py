"""Labels and weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsvm._core.arrays import Floats, Indices, Labels
from fastsvm._inputs.matrices import as_numbers, is_masked
from fastsvm._inputs.messages import warn
from fastsvm._inputs.tables import as_vector
from fastsvm._inputs.values import as_level, is_missing

_ONES = np.ones(128)
_ONES.flags.writeable = False


def as_labels(y: Any, n_rows: int | None, argument: str = "y") -> Labels:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    labels = y if type(y) is np.ndarray else np.asarray(as_vector(y))
    if labels.dtype.kind == "U" and isinstance(y, list | tuple):  # NumPy turns NaN into "nan"
        _reject_missing([is_missing(label) for label in y], argument)
    if labels.ndim == 2 and labels.shape[1] == 1:
        from sklearn.exceptions import DataConversionWarning

        message = f"A column-vector {argument} was passed when a 1d array was expected."
        warn(message, DataConversionWarning)
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(f"{argument} should be a 1d array of labels, not of shape {labels.shape}.")
    if n_rows is not None and labels.size != n_rows:
        raise ValueError(f"X has {n_rows} rows, but {argument} has {labels.size} labels.")
    if labels is not y and is_masked(y):
        _reject_missing(np.ma.getmaskarray(y), argument)
    if labels.dtype.kind in "OT":
        cells = labels.tolist()
        _reject_missing([is_missing(label) for label in cells], argument)
        texts = sum(isinstance(label, str) for label in cells)
        labels = np.array(cells, dtype=object if texts else None)
        if not texts and labels.dtype.kind == "O":  # such as decimals
            labels = np.array(list(map(as_level, cells)))
        if 0 < texts < len(cells) or (not texts and labels.dtype.kind not in "biuf"):
            raise ValueError(f"Unknown label type: {argument} must be all strings or all numbers.")
    if labels.dtype.kind == "f" and not _are_whole(labels):
        _reject_missing(~np.isfinite(labels), argument)
        raise ValueError(f"Unknown label type: {argument} is continuous, and should hold classes.")
    if labels.dtype.kind not in "biufUO":
        raise ValueError(f"Unknown label type: {argument} has dtype {labels.dtype}.")
    return labels


def _are_whole(labels: Labels) -> bool:
    if labels.size < 10:
        return all(map(float.is_integer, map(float, labels.tolist())))
    return bool((np.isfinite(labels) & (labels == labels.round())).all())


def _reject_missing(missing: Any, argument: str) -> None:
    if np.any(missing):
        raise ValueError(
            f"{argument} has a missing label (None, NaN or infinity) in row {np.argmax(missing)}. "
            "Drop such rows; in a file they may be blank lines, notes or totals."
        )


def as_weights(sample_weight: Any, n_rows: int) -> Floats:
    if sample_weight is None:
        return _ONES[:n_rows] if n_rows <= _ONES.size else np.ones(n_rows)
    weight = as_numbers(as_vector(sample_weight), "sample_weight")
    if weight.ndim == 0:
        weight = np.full(n_rows, weight)
    if weight.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weight.shape}, but X has {n_rows} rows.")
    bad = ~((weight >= 0) & (weight < 1e100))
    if bad.any():
        raise ValueError(
            f"sample_weight must be finite and not negative, but row {bad.argmax()} has "
            f"{weight[bad.argmax()]}."
        )
    return weight


def find_classes(labels: Labels, argument: str = "y") -> Labels:
    classes = np.array(sorted(set(labels[:100].tolist())), labels.dtype)
    if classes.size > 8:
        classes = np.unique(labels)
    elif classes.size and (rest := np.all([labels != x for x in classes], axis=0)).any():
        classes = np.union1d(classes, labels[rest])  # comparing is far faster than sorting
    if classes.size < 2:
        raise ValueError(
            f"{argument} must have at least two classes with some weight, but has "
            f"{classes.size} class(es): {classes.tolist()}."
        )
    return classes


def encode(labels: Labels, classes: Labels, weight: Floats) -> Indices:
    """Each label's place in `classes`. A row of no weight may have any label."""
    if labels.size == 1 and (label := labels.item()) in (known := classes.tolist()):
        return np.array([known.index(label)])
    if (labels.dtype.kind in "UO") == (classes.dtype.kind in "UO"):
        codes: Indices
        if classes.size == 2:
            codes = (labels == classes[1]).astype(np.intp)
        else:
            codes = np.minimum(classes.searchsorted(labels), classes.size - 1)
        unknown = classes[codes] != labels
    else:
        codes, unknown = np.zeros(labels.size, np.intp), np.ones(labels.size, bool)
    if np.count_nonzero(unknown) and (unknown := unknown & (weight > 0)).any():
        row = unknown.argmax()
        raise ValueError(
            f"y has the label {labels.tolist()[row]!r} in row {row}, which is not among the "
            f"classes {classes.tolist()}."
        )
    return codes


def class_weights(class_weight: Any, classes: Labels, counts: Floats) -> Floats | None:
    """The weight of each class's loss, given how many rows each has had. A dict may name more
    classes than there are, if it misses none."""
    if class_weight is None:
        return None
    if not isinstance(class_weight, Mapping):
        balanced: Floats = counts.sum() / (classes.size * np.where(counts > 0, counts, 1))
        return balanced
    known = classes.tolist()
    unknown = [label for label in class_weight if label not in known]
    if unknown and not all(label in class_weight for label in known):
        raise ValueError(f"class_weight names {unknown}, which are not among the classes {known}.")
    return np.array([class_weight.get(label, 1) for label in known], dtype=np.float64)
