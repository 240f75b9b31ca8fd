"""Combining two streams that saw different rows."""

from functools import partial
from typing import Any

import numpy as np

from fastsvm._estimators.relearning import grow, with_columns
from fastsvm._fitted import Model
from fastsvm._inputs.data import scan_tables
from fastsvm._inputs.growth import united
from fastsvm._inputs.learning import Recipe, learn_columns
from fastsvm._streaming.plan import Plan
from fastsvm._streaming.stream import Stream
from fastsvm._streaming.warmup import WarmUp

# Parameters that must agree, because they define the target or the meaning of the sums.
_SHARED = (
    "loss", "method", "kernel", "bandwidth", "target", "target_ridge", "fit_intercept", "formula",
    "multi_class", "class_weight", "weight_type", "probability",
)  # fmt: skip


def check_alike(first: Model, second: Model) -> None:
    for name in _SHARED:
        if (ours := first.params[name]) != (theirs := second.params[name]):
            raise ValueError(f"The streams differ in {name}: {ours!r} against {theirs!r}.")
    if (ours := first.coding.classes.tolist()) != (theirs := second.coding.classes.tolist()):
        raise ValueError(f"The streams differ in their classes: {ours} against {theirs}.")
    if min(first.params["forgetting"], second.params["forgetting"]) < 1:
        raise ValueError(
            "Streams with forgetting cannot merge, since their rows have no one order."
        )
    if first.settings.method == "published":
        raise ValueError("Streams under method='published' cannot merge.")
    if bool(first.tally.groups.size) != bool(second.tally.groups.size):
        raise ValueError("One stream was given groups, and the other was not.")
    if len({(own.columns.n_columns, own.columns.labels) for own in (first, second)}) > 1:
        raise ValueError("The streams' columns differ in their number, names or order.")
    for both in zip(first.parts, second.parts, strict=True):
        targets = {own.at.target.name for own in both if isinstance(own, Stream)}
        if len(targets) > 1:
            raise ValueError(
                "The streams differ in their target: one took the hinge, and the other the "
                "smoothed loss. Set target on both."
            )


def merge_models(first: Model, second: Model, plan: Plan) -> Model:
    """Merge two streams under the first's parameters. The first's matrices do not change until the
    caller commits `plan.pending`."""
    tally = first.tally.plus(second.tally, "stream")
    first, second = _in_the_same_columns(first, second._replace(params=first.params))
    plan = plan._replace(settings=first.settings)
    parts = tuple(_merge_parts(*both, plan) for both in zip(first.parts, second.parts, strict=True))
    held = None
    if first.held and second.held and all(isinstance(part, WarmUp) for part in parts):
        held = first.held.plus(second.held)
    calibration = first.calibration or second.calibration
    if first.calibration and second.calibration:
        calibration = first.calibration.merged(second.calibration)
    return first._replace(tally=tally, parts=parts, calibration=calibration, held=held)


def _in_the_same_columns(first: Model, second: Model) -> tuple[Model, Model]:
    """Give both streams one encoding. A stream still in its warm-up takes the other's; if both are,
    the encoding is learned again from all their rows."""
    if first.held and second.held:
        before, formula = first.columns, first.held.formula
        recipe = Recipe.of(first.params, before.n_columns, before.labels, formula)
        tables = [
            (own.held.table(own.columns), own.held.weight) for own in (first, second) if own.held
        ]
        columns = learn_columns(recipe, partial(scan_tables, tables), False, before)
        return with_columns(first, columns), with_columns(second, columns)
    if first.held:
        return _in_the_same_columns(second, first)[::-1]
    if second.held:
        table, weight = second.held.table(second.columns), second.held.weight
        columns = grow(first, table, weight).having_seen(table, weight)
    else:
        columns = united(first.columns, second.columns)
    first = with_columns(first, columns)
    return first, with_columns(second, columns, like=first)


def _merge_parts(first: Any, second: Any, plan: Plan) -> Any:
    if isinstance(second, Stream):
        return (
            first.merged(second, plan)
            if isinstance(first, Stream)
            else _merge_parts(second, first, plan)
        )
    if np.any(second.waiting.frequency):
        return first.learn(second.waiting, plan)
    return first.refitted(plan) if isinstance(first, WarmUp) else first
