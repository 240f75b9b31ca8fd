"""The schema of a stream's state."""

import numpy as np

from fastsvm._debiasing.expansion import Expansion
from fastsvm._debiasing.sums import Sums
from fastsvm._debiasing.target import Target
from fastsvm._fitting.design import Batch, Classes
from fastsvm._fitting.loss import Loss
from fastsvm._storage.document import Document, Node
from fastsvm._storage.fits import read_fit, read_moments, write_fit, write_moments
from fastsvm._streaming.monitor import MEMORIES, Monitor
from fastsvm._streaming.stream import Stream
from fastsvm._streaming.warmup import WarmUp


def write_stream(stream: WarmUp | Stream) -> Document:
    if isinstance(stream, WarmUp):
        return {
            "fit": write_fit(stream.fit),
            "sums": None,
            "waiting": _write_batch(stream.waiting),
            "target": stream.target and _write_target(stream.target),
            "examined": stream.examined,
            "skipped": stream.skipped,
        }
    return {
        "fit": write_fit(stream.fit),
        "at": _write_expansion(stream.at),
        "classes": _write_classes(stream.classes),
        "sums": _write_sums(stream.sums),
        "monitor": _write_monitor(stream.monitor),
        "wild": stream.wild,
        "turn": stream.turn,
    }


def read_stream(node: Node, width: int, kernel: str) -> WarmUp | Stream:
    fit = read_fit(node.branch("fit"), width)
    if not node.has("sums"):
        return WarmUp(
            fit=fit,
            waiting=_read_batch(node.branch("waiting"), width),
            target=_read_target(node.branch("target")) if node.has("target") else None,
            examined=node.count("examined"),
            skipped=node.count("skipped"),
        )
    fresh = Monitor.after(Classes.empty(width))
    return Stream(
        fit=fit,
        at=_read_expansion(node.branch("at"), width, kernel),
        classes=_read_classes(node.branch("classes"), width),
        sums=_read_sums(node.branch("sums"), width),
        monitor=_read_monitor(node.branch("monitor"), width) if node.has("monitor") else fresh,
        wild=node.array("wild", width),
        turn=node.count("turn"),
    )


def _write_target(target: Target) -> Document:
    return {"name": target.name, "bandwidth": target.bandwidth, "regular": bool(target.regular)}


def _read_target(node: Node) -> Target:
    name = node.word("name", "hinge", "smoothed", "logistic")
    return Target(name, node.number("bandwidth"), bool(node.number("regular")))


def _write_expansion(at: Expansion) -> Document:
    return {
        "point": at.point,
        "bandwidth": float(at.loss.bandwidth),
        "smoothing": float(at.smoothing),
        "target": _write_target(at.target),
        "centre": at.centre,
        "error": at.error,
        "curvature": float(at.curvature),
        "square_score": float(at.square_score),
        "freedom": float(at.freedom),
        "sparsity": float(at.sparsity),
        "noise": float(at.noise),
    }


def _read_expansion(node: Node, width: int, kernel: str) -> Expansion:
    smoothing, target = node.number("smoothing"), _read_target(node.branch("target"))
    return Expansion(
        point=node.array("point", width + 1),
        loss=target.sharpen(Loss(kernel, node.number("bandwidth", 1e-100)), smoothing),
        smoothing=smoothing,
        target=target,
        centre=node.array("centre", width + 1),
        error=node.array("error", width + 1),
        curvature=node.number("curvature", 1e-100),
        square_score=node.number("square_score", 1e-100),
        freedom=node.number("freedom"),
        sparsity=node.number("sparsity", 0, 1),
        noise=node.number("noise"),
    )


def _write_classes(classes: Classes) -> Document:
    return {"negative": write_moments(classes[0]), "positive": write_moments(classes[1])}


def _read_classes(node: Node, width: int) -> Classes:
    return Classes(*(read_moments(node.branch(name), width) for name in ("negative", "positive")))


def _write_batch(batch: Batch) -> Document:
    return {
        "X": batch.X,
        "sign": batch.sign,
        "frequency": batch.frequency,
        "importance": batch.importance,
        "group": batch.group,
    }


def _read_batch(node: Node, width: int) -> Batch:
    X = node.array("X", None, width)
    return Batch(
        X=X,
        sign=node.array("sign", len(X)),
        frequency=node.array("frequency", len(X)),
        importance=node.array("importance", len(X)),
        group=node.array("group", len(X)) if node.has("group") else None,
    )


def _write_sums(sums: Sums) -> Document:
    return {
        "hessian": sums.hessian,
        "variance": sums.variance,
        "held_out": sums.held_out,
        "held_out_mass": sums.held_out_mass,
        "slope": sums.slope,
        "points": sums.points,
        "marginals": sums.marginals,
        "overfit": sums.overfit,
        "offsets": sums.offsets,
        "groups": sums.groups[:2],
        "group_squares": sums.groups[2:],
    }


def _read_sums(node: Node, width: int) -> Sums:
    size, mass = width + 1, node.array("held_out_mass", None)
    return Sums(
        hessian=node.array("hessian", size, size),
        variance=node.array("variance", size, size),
        held_out=node.array("held_out", mass.size, size, size),
        held_out_mass=mass,
        slope=node.array("slope", size),
        points=node.array("points", 2, size),
        marginals=node.array("marginals", 8, size),
        overfit=node.array("overfit", 3, size),
        offsets=node.array("offsets", width),
        groups=np.append(node.array("groups", 2), node.array("group_squares", size)),
    )


def _write_monitor(monitor: Monitor) -> Document:
    return {
        "earlier": _write_classes(monitor.earlier),
        "recent": _write_classes(monitor.recent),
        "clumps": monitor.clumps,
        "sums": monitor.sums,
        "suspect": monitor.suspect,
        "in_run": monitor.in_run,
    }


def _read_monitor(node: Node, width: int) -> Monitor:
    return Monitor(
        earlier=_read_classes(node.branch("earlier"), width),
        recent=_read_classes(node.branch("recent"), width),
        clumps=node.number("clumps"),
        sums=node.array("sums", MEMORIES.size, 1 + 2 * width),
        suspect=node.array("suspect", 2),
        in_run=bool(node.number("in_run")),
    )
