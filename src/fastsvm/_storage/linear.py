"""The schema of what scoring needs. It is the top of every model's document, and needs no SciPy."""

import math
from typing import NamedTuple

import numpy as np

from fastsvm._core.arrays import Floats, Labels
from fastsvm._inputs.columns import Columns
from fastsvm._storage.document import Document, Node
from fastsvm._storage.encoders import read_columns, write_columns
from fastsvm._storage.migration import FORMAT_VERSION


class LinearModel(NamedTuple):
    coef: Floats  # a row for each binary problem
    intercept: Floats
    classes: Labels
    pairwise: bool
    columns: Columns
    softmax: Floats | None = None  # the slope, and each class's offset
    logistic: bool = False


def write_linear(model: LinearModel) -> Document:
    kind = model.classes.dtype
    return {
        "version": FORMAT_VERSION,
        "coef": model.coef,
        "intercept": model.intercept,
        "classes": model.classes.tolist(),
        "class_dtype": kind.kind if kind.kind in "UO" else kind.name,
        "pairwise": model.pairwise,
        **write_columns(model.columns),
        "softmax": model.softmax,
        "loss": "logistic" if model.logistic else "hinge",
    }


def read_linear(document: Document) -> LinearModel:
    node, kind = Node(document), document["class_dtype"]
    if kind not in ("U", "O") and np.dtype(kind).kind not in "biuf":
        raise ValueError(f"classes of dtype {kind!r}")
    classes, pairwise = np.array(document["classes"], dtype=kind), bool(document["pairwise"])
    if classes.ndim != 1 or classes.size < 2 or not np.array_equal(classes, np.unique(classes)):
        raise ValueError("the classes are not distinct and sorted")
    count = math.comb(classes.size, 2) if pairwise or classes.size == 2 else classes.size
    columns = read_columns(node)
    return LinearModel(
        coef=node.array("coef", count, columns.width),
        intercept=node.array("intercept", count),
        classes=classes,
        pairwise=pairwise,
        columns=columns,
        softmax=node.array("softmax", classes.size + 1) if node.has("softmax") else None,
        logistic=node.word("loss", "hinge", "logistic") == "logistic",
    )
