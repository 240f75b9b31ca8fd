"""Bringing documents of released format versions up to the present one."""

import numpy as np

from fastsvm._storage.document import Document

FORMAT_VERSION = 3
_HINGE = {"name": "hinge", "bandwidth": 0.0, "regular": True}


class NewerError(ValueError):
    """A document from a later release."""


def require_known(version: int, source: str) -> None:
    if version > FORMAT_VERSION:
        raise NewerError(
            f"{source} has format version {version}, which is newer than this fastsvm reads "
            f"({FORMAT_VERSION}). Upgrade fastsvm."
        )


def upgrade(document: Document) -> Document:
    """A model's or a Scorer's document in the present version. It may be changed in place."""
    require_known(document["version"], "This pickle")
    if document["version"] == 1:
        document |= {"columns": document["coef"].shape[1], "levels": [], "softmax": None}
        document["column_labels"] = document["feature_names"]
        if "parts" in document:
            _model_from_1(document)
    if document["version"] < 3:
        _encoders_from_2(document)
        for key in {"params", "fitted_params"} & document.keys():
            document[key] = document[key] | {"formula": None, "loss": "hinge", "bounds": None}
            document[key] |= {"new_levels": "error"} if "forgetting" in document[key] else {}
        document |= {"held": None, "loss": "hinge"}
        for part in document.get("parts", ()):
            if part.get("sums") is not None:
                _sums_from_2(part["sums"])
    return document


def upgrade_findings(document: Document) -> Document:
    """A pickled Inference's document in the present version."""
    require_known(document["version"], "This pickle")
    if document["version"] == 1:
        document = _findings_from_1(document)
    if document["version"] < 3:  # every test was Wald's
        variance = document["variance"]
        z = document["estimate"] / np.sqrt(np.where(variance > 0, variance, np.inf))
        zero = {"z": z, "variance": variance, "df": np.full(z.size, document["df"]), "share": 0.0}
        document = document | {"zero": zero, "joint": None, "design": None, "predicts": False}
    return document


def _findings_from_1(document: Document) -> Document:
    array, factored = document["covariance"], document["factored"]
    shared = np.einsum("ij,ij->i", array, array) if factored else array.diagonal()
    size = document["n_samples"]
    return document | {
        "variance": np.maximum(shared, 0) + document["extra_variance"],
        "factor": array if factored else None,
        "middle": None if factored else array,
        "estimated": document["identified"],
        "null": np.empty((0, len(array))),
        "one_sided": None,
        "df": np.inf,
        "terms": [(name, (place,), None) for place, name in enumerate(document["names"])],
        "aliases": (),
        "synonyms": {},
        "scale": None,
        "sample": {"size": size, "rows": size, "weight": size, "groups": 0},
        "remarks": (),
        "target": "hinge",
        "bandwidth": 0.0,
        "ridge": 0.0,
        "standardized": False,
        "information": _information(document),
    }


def _information(document: Document) -> float:
    """Recover a sequential result's `information` from its critical value, which is all that
    version 1 stored. There are two solutions, both valid; take the one that the default
    planned_rows=2000 suggests."""
    if document["kind"] != "sequential":
        return 0.0
    grid, surprise = np.geomspace(1e-6, 1e9, 100_000), -2 * np.log(1 - document["level"])
    radius = np.sqrt((surprise + np.log1p(grid)) * (1 + 1 / grid))
    branches = np.array_split(np.arange(grid.size), [radius.argmin()])
    found = [grid[own[np.abs(radius[own] - document["multiple"]).argmin()]] for own in branches]
    return float(found[document["n_samples"] > 2000])


def _encoders_from_2(document: Document) -> None:
    """Build the encoders. Up to version 2, each column was either categorical or copied as it
    is."""
    fields: list[Document] = []
    encoders: list[Document] = []
    start = 0
    stored = sorted(document["levels"], key=lambda own: own[0])
    for column, *levels in [*stored, [document["columns"]]]:
        encoders += [{"start": start, "stop": column}] * (column > start)
        if levels:
            call = {"column": column, "function": "", "df": 0}
            factor = {"kind": "indicators", "call": call, "full": False, "field": len(fields)}
            encoders.append({"term": [call], "factors": [factor]})
            fields.append({"column": column, "kind": "levels", "levels": levels, "absent": []})
        start = column + 1
    document |= {"fields": fields, "encoders": encoders}


def _sums_from_2(sums: Document) -> None:
    """Add `group_squares`, which version 2 lacks, as if each feature varied equally in every
    group."""
    first, second = sums["marginals"][:2]
    diagonal = second - np.append(first[:-1], 0) ** 2 / max(first[-1], 1e-300)
    count = sums["groups"][0]
    sums["group_squares"] = diagonal**2 / count if count else 0 * diagonal


def _model_from_1(document: Document) -> None:
    added = {
        "target": "auto",
        "target_ridge": 0.0,
        "weight_type": "frequency",
        "categorical": None,
        "probability": False,
    }
    for key in {"params", "fitted_params"} & document.keys():
        document[key] = document[key] | added
    document |= {"rows": document["counts"], "fractional": False, "groups": np.empty(0)}
    document["calibration"] = None
    for part in document["parts"]:
        moments = part["moments"]
        # Ranges were not kept. These mark no feature as one-sided or as an indicator.
        reach = 3 * np.sqrt(np.abs(moments["squares"]) / (moments["mass"] or 1))
        moments["low"], moments["high"] = moments["mean"] - reach, moments["mean"] + reach
        part["probe"] = part["fit"]["point"]
        if part.get("sums") is not None:
            _stream_from_1(part)
        elif (waiting := part.get("waiting")) is not None:
            waiting |= {"frequency": waiting["repeats"], "importance": waiting["emphasis"]}
            waiting["group"], part["target"], part["examined"] = None, _HINGE, 0


def _stream_from_1(part: Document) -> None:
    """Upgrade a stream. Version 1 pooled the classes' moments, so each class gets half of them."""
    moments, at, sums = part["moments"], part["at"], part["sums"]
    half = moments | {key: moments[key] / 2 for key in ("mass", "square_mass", "squares")}
    point, zeros = at["point"], np.zeros(at["point"].shape)
    at |= {"target": _HINGE, "centre": zeros, "error": zeros, "sparsity": 1.0, "noise": 0.0}
    first = [
        line for key in ("hessian", "variance") for line in (sums[key][-1], sums[key].diagonal())
    ]
    sums["marginals"] = np.vstack([*first, sums["powers"]])
    sums |= {"points": first[1] * np.array([point, point**2]), "offsets": zeros[1:]}
    sums |= {"overfit": np.zeros((3, zeros.size)), "groups": np.zeros(2)}
    part |= {"classes": {"negative": half, "positive": half}, "wild": zeros[1:], "monitor": None}
