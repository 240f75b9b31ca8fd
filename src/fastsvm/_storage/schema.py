"""The schema of a fitted model. Every stored name is spelled out in this folder, and
docs/format.md lists them; the records' own field names are free to change."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastsvm._fitted import Model, Tally
from fastsvm._fitting.calibration import Calibration
from fastsvm._fitting.fit import Solution
from fastsvm._fitting.multiclass import Coding
from fastsvm._fitting.problem import Settings
from fastsvm._inputs.columns import Columns
from fastsvm._inputs.fields import Levels
from fastsvm._inputs.formula import Formula
from fastsvm._inputs.held import Held
from fastsvm._storage.document import Document, Node
from fastsvm._storage.encoders import read_term, write_term
from fastsvm._storage.fits import read_fit, read_moments, write_fit, write_moments
from fastsvm._storage.linear import LinearModel, read_linear, write_linear
from fastsvm._storage.streams import read_stream, write_stream


def linear_part(model: Model) -> LinearModel:
    softmax = None if model.calibration is None else model.calibration.weights()
    return LinearModel(
        *model.weights(), *model.coding, model.columns, softmax, model.settings.is_logistic
    )


def write_model(model: Model) -> Document:
    """The model as a document. Its parameters are not converted; for a file, `write_parameters`
    does that."""
    offline = isinstance(model.parts[0], Solution)
    return write_linear(linear_part(model)) | {
        "estimator": "offline" if offline else "online",
        "fitted_params": model.params,
        "rows": model.tally.rows,
        "counts": model.tally.weight,
        "fractional": model.tally.fractional,
        "groups": model.tally.groups,
        "calibration": model.calibration and _write_calibration(model.calibration),
        "held": model.held and _write_held(model.held),
        "parts": [_write_solution(own) if offline else write_stream(own) for own in model.parts],
    }


def read_model(
    document: Document, check: Callable[[dict[str, Any], Columns, bool], Settings]
) -> Model:
    """Rebuild a model. `check(params, columns, streaming)` validates its parameters and returns
    Settings."""
    node, linear = Node(document), read_linear(document)
    streaming = node.word("estimator", "offline", "online") == "online"
    (count, width), classes = linear.coef.shape, linear.classes.size
    settings = check(document["fitted_params"], linear.columns, streaming)
    read = partial(read_stream, kernel=settings.kernel) if streaming else _read_solution
    calibrated = node.has("calibration")
    return Model(
        params=document["fitted_params"],
        settings=settings,
        coding=Coding(linear.classes, linear.pairwise),
        columns=linear.columns,
        tally=Tally(
            rows=node.array("rows", classes),
            weight=node.array("counts", classes),
            fractional=bool(node.number("fractional")),
            groups=node.array("groups", None),
        ),
        parts=tuple(read(Node(document["parts"][k], f"{k}."), width) for k in range(count)),
        calibration=_read_calibration(node.branch("calibration"), classes) if calibrated else None,
        held=_read_held(node.branch("held"), linear.columns) if node.has("held") else None,
    )


def _write_held(held: Held) -> Document:
    return {
        "cells": held.cells,
        "codes": held.codes.astype(np.float64),
        "weight": held.weight,
        "terms": held.formula and list(map(write_term, held.formula.terms)),
        "intercept": held.formula is None or held.formula.intercept,
    }


def _read_held(node: Node, columns: Columns) -> Held:
    cells, formula = node.array("cells", None, columns.n_columns, finite=False), None
    for field in (own for own in columns.fields if isinstance(own, Levels)):
        if not set(cells[:, field.column]) <= set(field.places.values()):
            raise ValueError(f"the rows that are held have no level of column {field.column}")
    if node.has("terms"):
        terms = tuple(read_term(own, columns.n_columns) for own in node.fields["terms"])
        formula = Formula(terms, bool(node.number("intercept")))
    codes = node.array("codes", len(cells)).astype(np.intp)
    return Held(cells, codes, node.array("weight", len(cells)), formula)


def _write_solution(solution: Solution) -> Document:
    return {
        "fit": write_fit(solution.fit),
        "moments": write_moments(solution.moments),
        "probe": solution.probe,
        "gradient": solution.gradient,
    }


def _read_solution(node: Node, width: int) -> Solution:
    return Solution(
        fit=read_fit(node.branch("fit"), width),
        moments=read_moments(node.branch("moments"), width),
        probe=node.array("probe", width + 1),
        gradient=node.array("gradient", width + 1),
    )


def _write_calibration(calibration: Calibration) -> Document:
    return {"theta": calibration.theta, "hessian": calibration.hessian, "mass": calibration.mass}


def _read_calibration(node: Node, classes: int) -> Calibration:
    theta, hessian = node.array("theta", classes), node.array("hessian", classes, classes)
    return Calibration(theta, hessian, node.number("mass"))
