"""What is found in wide data, and at what cost in errors, beside hidimstat's desparsified lasso."""

import sys
import warnings
from contextlib import nullcontext
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy.stats import false_discovery_control

from benchmarks import publish
from benchmarks.coverage import trials, wide

RUNS, PEER_RUNS = 200, 40
FDR, FWER, SIZE = 0.1, 0.05, 0.05
# Rows, features, true features, their log odds ratio, and the correlation of neighbours.
GAUSSIAN = (100, 500, 3, 1.4, 0), (200, 500, 6, 0.9, 0.5), (400, 1000, 15, 0.6, 0)
LOGISTIC = (120, 400, 3, 1.8, 0.3), (200, 500, 5, 1.2, 0), (400, 1000, 10, 0.8, 0.5)
REAL = {"leukemia": (72, 500, 3, 3.0), "prostate": (102, 500, 4, 2.5), "pcmac": (400, 500, 8, 1.2)}
STREAMS = (2000, 600, 10, 0.21, 0.3), (8000, 300, 10, 0.1, 0.3)
HEADINGS = "power", "FDR", "FWER", "size", "coverage", "length / coefficient", "warned"
LABELLED = "colon", "leukemia", "prostate", "madelon"


def designs(folder):
    for kind, rows, cells in [
        ("Gaussian classes", wide.gaussian_classes, GAUSSIAN),
        ("logistic labels", wide.logistic_labels, LOGISTIC),
    ]:
        for cell in cells:
            n, p, signals, _, rho = cell
            correlated = f", correlation {rho}" * bool(rho)
            yield f"{kind}{correlated}, {n} x {p:,}, {signals} true", partial(rows, *cell)
    for name, cell in REAL.items() if folder else ():
        X = wide.read_wide(folder, name)[0]
        draw = partial(wide.real_columns, wide.common_words(X) if name == "pcmac" else X, *cell)
        yield "{}'s columns, {} x {}, {} true".format(name, *cell), draw


def hidimstat_pvalues(X, y):
    from hidimstat import DesparsifiedLasso
    from sklearn.linear_model import LassoCV

    model = DesparsifiedLasso(LassoCV(cv=3, alphas=15, eps=0.05), random_state=0)
    module = sys.modules[DesparsifiedLasso.__module__]
    lean = patch.object(module, "_joblib_compute_residuals", _nodewise)
    with warnings.catch_warnings(action="ignore"), lean if X.shape[1] > 1000 else nullcontext():
        model.fit_importance((X - X.mean(axis=0)) / X.std(axis=0), y.astype(float))
    return np.ravel(model.pvalues_)


def _nodewise(X, id_column, clf, gram, return_clf):
    """hidimstat's own step, on the rows. It keeps a copy of the Gram matrix for each column, which
    at 2,000 columns is 64 GB."""
    others, own = np.delete(X, id_column, axis=1), X[:, id_column]
    residual = own - clf.set_params(precompute=False).fit(others, own).predict(others)
    return residual, len(X) * (residual @ residual) / (own @ residual) ** 2, None


def errors(pvalue, true, found, sure):
    """`found` is at the false discovery rate, and `sure` at the family-wise error rate."""
    return {
        "power": found[true].mean(),
        "fdr": found[~true].sum() / max(found.sum(), 1),
        "fwer": sure[~true].any(),
        "size": np.nan if true.all() else np.mean(pvalue[~true] < SIZE),
    }


def peer_trial(draw, rng):
    X, y, truth = draw(rng)
    pvalue = hidimstat_pvalues(X, y)
    found = false_discovery_control(pvalue) <= FDR
    return errors(pvalue, truth.support, found, pvalue <= FWER / pvalue.size)


def finds(result):
    rates = {"fdr": FDR}, {"fwer": FWER}
    return [np.isin(result.feature_names, result.select(**rate)) for rate in rates]


def own_trial(draw, estimator, rng):
    X, y, truth = draw(rng)
    result, true = estimator(X, y), truth.support
    coef = truth[result.target]
    return errors(result.pvalue, true, *finds(result)) | {
        "covered": ((result.lower <= coef) & (coef <= result.upper))[true],
        "length": ((result.upper - result.lower)[true] / np.abs(coef[true])),
        "warned": bool(result.warnings),
    }


def rates(results):
    return [f"{results[field].mean():.3f}" for field in ("power", "fdr", "fwer", "size")]


def own_row(study, name, label, draw, estimator):
    own = study.run(f"{name}, {label}", partial(own_trial, draw, estimator), RUNS, name)
    intervals = f"{trials.coverage(own):.3f}", f"{np.median(own['length']):.2f}"
    return [name, label, *rates(own), *intervals, f"{own['warned'].mean():.0%}"]


def planted_rows(study, folder):
    for name, draw in designs(folder):
        if study.wants(f"{name}, fastsvm"):
            yield own_row(study, name, "fastsvm", draw, trials.offline)
        if study.wants(setting := f"{name}, hidimstat"):
            peer = study.run(setting, partial(peer_trial, draw), PEER_RUNS, name)
            yield ["", "hidimstat", *rates(peer), "", "", ""]


def stream_rows(study, modes):
    for cell, (mode, estimator) in product(STREAMS, modes.items()):
        name = "logistic labels, {:,} x {}, {} true".format(*cell)
        if study.wants(f"power, {name}, {mode}"):
            yield own_row(study, name, mode, partial(wide.logistic_labels, *cell), estimator)


def count_found(X, y, peer, permuted, rng):
    y = rng.permutation(y) if permuted else y
    if peer:
        return {"found": np.sum(false_discovery_control(hidimstat_pvalues(X, y)) <= FDR)}
    return {"found": len(trials.offline(X, y).select(fdr=FDR))}


def real_rows(study, folder):
    """With the data's own labels, and with those permuted."""
    for name in filter(lambda name: study.wants(f"labels of {name}"), LABELLED):
        X, y = wide.read_wide(folder, name)
        own, peer, permuted = (
            study.run(f"labels of {name}, {label}", partial(count_found, X, y, *how), runs)["found"]
            for label, how, runs in [
                ("own", (False, False), 1),
                ("peer", (True, False), 1),
                ("permuted", (False, True), PEER_RUNS),
            ]
        )
        yield [
            name,
            "{:,} x {:,}".format(*X.shape),
            own[0],
            peer[0],
            f"{np.mean(permuted > 0):.0%}",
        ]


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--data", help=f"a folder with pcmac, {', '.join(LABELLED)}")
    study = trials.Study("power", options := arguments.parse_args())
    rows = publish.as_they_come(planted_rows(study, options.data))
    publish.table("power", ["design", "method", *HEADINGS], rows, study.complete)
    rows = publish.as_they_come(stream_rows(study, trials.MODES))
    publish.table("stream power", ["design", "mode", *HEADINGS], rows, study.complete)
    if options.data:
        rows = publish.as_they_come(real_rows(study, options.data))
        headings = "fastsvm finds", "hidimstat finds", "fastsvm's runs with a false find"
        publish.table("labelled", ["data", "n x p", *headings], rows, study.complete)


if __name__ == "__main__":
    main()
