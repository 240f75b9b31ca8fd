"""The schema of a fitted model. Every stored name is spelled out here, and docs/format.md lists
them; the records' own field names are free to change."""

from collections.abc import Callable
from typing import Any

from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.sums import Sums
from fastsvm._fitted import Model
from fastsvm._fitting.design import Batch, Moments
from fastsvm._fitting.fit import Fit, Solution
from fastsvm._fitting.multiclass import Coding
from fastsvm._fitting.problem import Settings
from fastsvm._fitting.tuning import Curve
from fastsvm._storage.document import Document, Node
from fastsvm._storage.linear import LinearModel, read_linear, write_linear
from fastsvm._streaming.stream import Stream


def linear_part(model: Model) -> LinearModel:
    return LinearModel(*model.weights(), model.coding.classes, model.coding.pairwise, model.columns)


def write_model(model: Model) -> Document:
    """The parameters stay as they are; for a file, `plain` converts them."""
    streaming = isinstance(model.parts[0], Stream)
    return write_linear(linear_part(model)) | {
        "estimator": "online" if streaming else "offline",
        "fitted_params": model.params,
        "counts": model.counts,
        "parts": [(_write_stream if streaming else _write_solution)(part) for part in model.parts],
    }


def read_model(document: Document, check: Callable[[dict[str, Any], int, bool], Settings]) -> Model:
    """`check` makes settings of the parameters, the width, and whether this is a stream."""
    node, linear = Node(document), read_linear(document)
    streaming = node.word("estimator", "offline", "online") == "online"
    count, width = linear.coef.shape
    read = _read_stream if streaming else _read_solution
    return Model(
        params=document["fitted_params"],
        settings=check(document["fitted_params"], width, streaming),
        coding=Coding(linear.classes, linear.pairwise),
        columns=linear.columns,
        counts=node.array("counts", linear.classes.size),
        parts=tuple(read(Node(document["parts"][k], f"{k}."), width) for k in range(count)),
    )


def _write_solution(solution: Solution) -> Document:
    return {
        "fit": _write_fit(solution.fit),
        "moments": _write_moments(solution.moments),
        "gradient": solution.gradient,
    }


def _read_solution(node: Node, width: int) -> Solution:
    return Solution(
        fit=_read_fit(node.branch("fit"), width),
        moments=_read_moments(node.branch("moments"), width),
        gradient=node.array("gradient", width + 1),
    )


def _write_stream(stream: Stream) -> Document:
    return {
        "fit": _write_fit(stream.fit),
        "at": _write_expansion(stream.at),
        "moments": _write_moments(stream.moments),
        "waiting": stream.waiting and _write_batch(stream.waiting),
        "sums": stream.sums and _write_sums(stream.sums),
        "turn": stream.turn,
        "skipped": stream.skipped,
        "past_load": stream.past_load,
    }


def _read_stream(node: Node, width: int) -> Stream:
    warm = node.has("sums")
    return Stream(
        fit=_read_fit(node.branch("fit"), width),
        at=_read_expansion(node.branch("at"), width),
        moments=_read_moments(node.branch("moments"), width),
        waiting=None if warm else _read_batch(node.branch("waiting"), width),
        sums=_read_sums(node.branch("sums"), width) if warm else None,
        turn=node.count("turn"),
        skipped=node.count("skipped"),
        past_load=node.number("past_load"),
    )


def _write_fit(fit: Fit) -> Document:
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


def _read_fit(node: Node, width: int) -> Fit:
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


def _write_moments(moments: Moments) -> Document:
    return {
        "mass": float(moments.mass),
        "square_mass": float(moments.square_mass),
        "mean": moments.mean,
        "squares": moments.squares,
    }


def _read_moments(node: Node, width: int) -> Moments:
    return Moments(
        mass=node.number("mass"),
        square_mass=node.number("square_mass"),
        mean=node.array("mean", width),
        squares=node.array("squares", width),
    )


def _write_expansion(at: Expansion) -> Document:
    return {
        "point": at.point,
        "bandwidth": float(at.bandwidth),
        "smoothing": float(at.smoothing),
        "curvature": float(at.curvature),
        "square_score": float(at.square_score),
        "freedom": float(at.freedom),
    }


def _read_expansion(node: Node, width: int) -> Expansion:
    return Expansion(
        point=node.array("point", width + 1),
        bandwidth=node.number("bandwidth", 1e-100),
        smoothing=node.number("smoothing"),
        curvature=node.number("curvature", 1e-100),
        square_score=node.number("square_score", 1e-100),
        freedom=node.number("freedom"),
    )


def _write_batch(batch: Batch) -> Document:
    return {
        "X": batch.X,
        "sign": batch.sign,
        "frequency": batch.frequency,
        "importance": batch.importance,
    }


def _read_batch(node: Node, width: int) -> Batch:
    X = node.array("X", None, width)
    return Batch(
        X=X,
        sign=node.array("sign", len(X)),
        frequency=node.array("frequency", len(X)),
        importance=node.array("importance", len(X)),
    )


def _write_sums(sums: Sums) -> Document:
    return {
        "hessian": sums.hessian,
        "variance": sums.variance,
        "slope": sums.slope,
        "powers": sums.powers,
        "held_out": sums.held_out,
        "held_out_mass": sums.held_out_mass,
    }


def _read_sums(node: Node, width: int) -> Sums:
    size, mass = width + 1, node.array("held_out_mass", None)
    return Sums(
        hessian=node.array("hessian", size, size),
        variance=node.array("variance", size, size),
        slope=node.array("slope", size),
        powers=node.array("powers", 4, size),
        held_out=node.array("held_out", mass.size, size, size),
        held_out_mass=mass,
    )
