"""The schema of a pickled Inference."""

import numpy as np

from fastsvm._debiasing.covariance import Covariance
from fastsvm._debiasing.debias import Debiased
from fastsvm._fitted import Findings
from fastsvm._storage.document import Document, Node
from fastsvm._storage.migration import FORMAT_VERSION
from fastsvm._storage.schema import read_curve, write_curve


def write_findings(findings: Findings) -> Document:
    debiased = findings.debiased
    return {
        "version": FORMAT_VERSION,
        "estimate": debiased.estimate,
        "covariance": debiased.covariance.array,
        "factored": debiased.covariance.factored,
        "extra_variance": debiased.covariance.extra,
        "status": debiased.status.tolist(),
        "identified": debiased.identified.tolist(),
        "delta": debiased.delta,
        "curve": write_curve(debiased.curve),
        "names": findings.names,
        "level": findings.level,
        "n_samples": findings.n_samples,
        "warnings": findings.warnings,
        "forgets": findings.forgets,
        "kind": findings.kind,
        "multiple": findings.multiple,
        "pvalue": findings.pvalue,
    }


def read_findings(document: Document) -> Findings:
    """Unpickling runs code anyway, so a pickle is trusted and its values are not checked."""
    debiased = Debiased(
        estimate=document["estimate"],
        covariance=Covariance(
            array=document["covariance"],
            factored=document["factored"],
            extra=document["extra_variance"],
        ),
        status=np.array(document["status"]),
        identified=np.array(document["identified"]),
        delta=document["delta"],
        curve=read_curve(Node(document)),
    )
    return Findings(
        debiased=debiased,
        names=document["names"],
        level=document["level"],
        n_samples=document["n_samples"],
        warnings=document["warnings"],
        forgets=document["forgets"],
        kind=document["kind"],
        multiple=document["multiple"],
        pvalue=document["pvalue"],
    )
