"""Labels of groups, as numbers that are the same in every batch and every process."""

from hashlib import blake2b
from typing import Any

import numpy as np

from fastsvm._core.arrays import Floats
from fastsvm._inputs.inventory import text_twins
from fastsvm._inputs.tables import as_vector
from fastsvm._inputs.values import as_level

_KEPT = 256


def as_groups(groups: Any, n_rows: int) -> Floats:
    """A 52-bit hash of each label, so that the groups' order is a shuffle."""
    if isinstance(groups, str):
        raise TypeError(
            f"groups takes a label for each row, not a column's name. Pass X[{groups!r}], and drop "
            "that column from X unless it is a feature too."
        )
    groups = as_vector(groups)
    labels = (
        np.array(groups, dtype=object) if isinstance(groups, list | tuple) else np.asarray(groups)
    )
    labels = labels[:, 0] if labels.ndim == 2 and labels.shape[1] == 1 else labels
    if labels.ndim == 2 and len(labels) == n_rows:
        raise ValueError(
            f"groups has {labels.shape[1]} columns, but intervals allow for one grouping only. If "
            "one lies within another, as classes lie in schools, pass the outer one. If they "
            "cross, pass the one whose rows are most alike, and make the other a feature."
        )
    if labels.shape != (n_rows,):
        raise ValueError(f"groups has shape {labels.shape}, but X has {n_rows} rows.")
    if labels.dtype.kind in "iub":
        bits = labels.astype(np.uint64)
    else:
        cells = labels.tolist()
        known = {cell: as_level(cell) for cell in dict.fromkeys(cells)}
        if None in known.values():
            row = [known[cell] for cell in cells].index(None)
            raise ValueError(f"groups has a missing label in row {row}.")
        same = text_twins(known.values())
        number = {cell: _bits(same.get(level, level)) for cell, level in known.items()}
        bits = np.fromiter(map(number.__getitem__, cells), np.uint64, n_rows)
    for factor in 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9:
        bits = (bits ^ bits >> np.uint64(31)) * np.uint64(factor)
    return (bits >> np.uint64(12)).astype(np.float64)


def _bits(level: Any) -> int:
    if isinstance(level, int):
        return level % 2**64
    return int.from_bytes(blake2b(str(level).encode(errors="replace"), digest_size=8).digest())


def sample_groups(group: Floats) -> Floats:
    """A sample of group hashes, to detect groups shared between batches: those of the first and
    last rows, then the `_KEPT` smallest."""
    return np.concatenate([group[[0, -1]], np.unique(group)[:_KEPT]]) if group.size else group


def join_samples(earlier: Floats, later: Floats, part: str) -> Floats:
    """Merge two samples of groups. Raise if they show that a group lies in two batches or
    blocks."""
    if not (earlier.size and later.size):
        return earlier if earlier.size else later
    if np.isin(later, earlier).any():
        raise ValueError(
            f"A group has rows in more than one {part}. Each group must lie within one {part}, "
            f"with a label that no other {part} uses."
        )
    return np.concatenate([earlier[:1], later[1:2], np.union1d(earlier[2:], later[2:])[:_KEPT]])
