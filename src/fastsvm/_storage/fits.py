"""The schema of what offline models and streams both hold."""

import numpy as np

from fastsvm._fitting.design import Moments
from fastsvm._fitting.fit import Fit
from fastsvm._fitting.tuning import Curve
from fastsvm._storage.document import Document, Node


def write_fit(fit: Fit) -> Document:
    return {
        "point": fit.point,
        "origin": fit.origin,
        "alpha": float(fit.alpha),
        "bandwidth": float(fit.bandwidth),
        "steps": int(fit.steps),
        "curve": write_curve(fit.curve),
        "converged": bool(fit.converged),
        "unconverged_folds": int(fit.unconverged_folds),
    }


def read_fit(node: Node, width: int) -> Fit:
    return Fit(
        point=node.array("point", width + 1),
        origin=node.array("origin", width),
        alpha=node.number("alpha"),
        bandwidth=node.number("bandwidth", 1e-100),
        steps=node.count("steps"),
        curve=read_curve(node),
        converged=bool(node.number("converged")),
        unconverged_folds=node.count("unconverged_folds"),
    )


def write_curve(curve: Curve | None) -> Document | None:
    return None if curve is None else {"values": curve.values, "scores": curve.scores}


def read_curve(parent: Node) -> Curve | None:
    if not parent.has("curve"):
        return None
    node = parent.branch("curve")
    values = node.array("values", None)
    return Curve(values=values, scores=node.array("scores", values.size, None))


def write_moments(moments: Moments) -> Document:
    return {
        "mass": float(moments.mass),
        "square_mass": float(moments.square_mass),
        "mean": moments.mean,
        "squares": moments.squares,
        "low": moments.low,
        "high": moments.high,
    }


def read_moments(node: Node, width: int) -> Moments:
    table = np.array([node.array(name, width) for name in ("mean", "squares", "low", "high")])
    return Moments(node.number("mass"), node.number("square_mass"), table)
