"""The schema of a pickled Inference."""

import numpy as np
from scipy.sparse import csr_array

from fastsvm._debiasing.debias import Debiased, ZeroTest
from fastsvm._debiasing.onesided import OneSided
from fastsvm._fitted import Design, Findings, Sample, Term
from fastsvm._precision.covariance import Covariance
from fastsvm._precision.joint import Joint
from fastsvm._storage.document import Document, Node
from fastsvm._storage.encoders import read_columns, write_columns
from fastsvm._storage.fits import read_curve, write_curve
from fastsvm._storage.migration import FORMAT_VERSION

# Stored names, in the order of their record's fields.
_ONE_SIDED = "place", "side", "count", "distance", "offset", "odds", "bandwidth", "logistic"
_JOINT = (
    *("estimate", "origin", "centre", "gain", "basis", "upper"),
    *("middle", "half_row", "shrinkage", "remainder", "null"),
)
_DESIGN = "binary", "side", "boundary"
_ZERO = "z", "variance", "df", "thin", "share", "factor"
_SAMPLE = "size", "rows", "weight", "groups"


def write_findings(findings: Findings) -> Document:
    debiased, factor = findings.debiased, findings.debiased.covariance.factor
    if not (factor is None or isinstance(factor, np.ndarray)):
        factor = {"arrays": (factor.data, factor.indices, factor.indptr), "shape": factor.shape}
    return {
        "version": FORMAT_VERSION,
        "estimate": debiased.estimate,
        "variance": debiased.covariance.diagonal,
        "factor": factor,
        "middle": debiased.covariance.middle,
        "status": debiased.status.tolist(),
        "estimated": debiased.estimated.tolist(),
        "null": debiased.null,
        "one_sided": dict(zip(_ONE_SIDED, debiased.one_sided, strict=True)),
        "delta": debiased.delta,
        "curve": write_curve(debiased.curve),
        "zero": dict(zip(_ZERO, debiased.zero, strict=True)),
        "names": findings.names,
        "terms": [(term.label, term.places, term.reference) for term in findings.terms],
        "aliases": findings.aliases,
        "synonyms": findings.synonyms,
        "scale": findings.scale,
        "level": findings.level,
        "sample": dict(zip(_SAMPLE, findings.sample, strict=False)),
        "forgets": findings.sample.forgets,
        "warnings": findings.warnings,
        "remarks": findings.remarks,
        "target": findings.target,
        "bandwidth": findings.bandwidth,
        "ridge": findings.ridge,
        "standardized": findings.standardized,
        "kind": findings.kind,
        "multiple": findings.multiple,
        "pvalue": findings.pvalue,
        "information": findings.information,
        "predicts": findings.predicts,
        "joint": debiased.joint and dict(zip(_JOINT, debiased.joint, strict=True)),
        "design": findings.design and _write_design(findings.design),
    }


def _write_design(design: Design) -> Document:
    return write_columns(design.columns) | dict(zip(_DESIGN, design[1:], strict=True))


def read_findings(document: Document) -> Findings:
    """Unpickling runs code anyway, so a pickle is trusted and its values are not checked."""
    factor, sides = document["factor"], document["one_sided"]
    if isinstance(factor, dict):
        factor = csr_array(factor["arrays"], factor["shape"])
    debiased = Debiased(
        estimate=document["estimate"],
        covariance=Covariance(document["variance"], factor, document["middle"]),
        status=np.array(document["status"]),
        estimated=np.array(document["estimated"]),
        null=document["null"],
        one_sided=OneSided(*map(sides.get, _ONE_SIDED)) if sides else OneSided.none(),
        delta=document["delta"],
        curve=read_curve(Node(document)),
        zero=ZeroTest(*map(document["zero"].get, _ZERO)),
        joint=document["joint"] and Joint(*map(document["joint"].get, _JOINT)),
    )
    design = document["design"]
    return Findings(
        debiased=debiased,
        names=document["names"],
        terms=tuple(Term(*term) for term in document["terms"]),
        aliases=document["aliases"],
        synonyms=document["synonyms"],
        scale=document["scale"],
        level=document["level"],
        sample=Sample._make([*map(document["sample"].get, _SAMPLE), document["forgets"]]),
        warnings=document["warnings"],
        remarks=document["remarks"],
        target=document["target"],
        bandwidth=document["bandwidth"],
        ridge=document["ridge"],
        standardized=document["standardized"],
        kind=document["kind"],
        multiple=document["multiple"],
        pvalue=document["pvalue"],
        information=document["information"],
        predicts=document["predicts"],
        design=design and Design(read_columns(Node(design)), *map(design.get, _DESIGN)),
    )
