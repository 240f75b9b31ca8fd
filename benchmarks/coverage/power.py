"""What is found in wide data, and at what cost in errors, beside hidimstat's desparsified lasso."""

import warnings
from functools import partial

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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit_importance((X - X.mean(axis=0)) / X.std(axis=0), y.astype(float))
    return np.ravel(model.pvalues_)


def errors(pvalue, true, found, sure):
    """`found` is at the false discovery rate, and `sure` at the family-wise error rate."""
    return {
        "power": found[true].mean(),
        "fdr": found[~true].sum() / max(found.sum(), 1),
        "fwer": sure[~true].any(),
        "size": np.mean(pvalue[~true] < SIZE),
    }


def peer_trial(draw, rng):
    X, y, truth = draw(rng)
    pvalue = hidimstat_pvalues(X, y)
    found = false_discovery_control(pvalue) <= FDR
    return errors(pvalue, truth.support, found, pvalue <= FWER / pvalue.size)


def own_trial(draw, estimator, rng):
    X, y, truth = draw(rng)
    result, true = estimator(X, y), truth.support
    found, sure = (
        np.isin(result.feature_names, result.select(**rate))
        for rate in ({"fdr": FDR}, {"fwer": FWER})
    )
    coef = truth[result.target]
    return errors(result.pvalue, true, found, sure) | {
        "covered": ((result.lower <= coef) & (coef <= result.upper))[true],
        "length": ((result.upper - result.lower)[true] / np.abs(coef[true])),
        "warned": bool(result.warnings),
    }


def rates(results):
    return [f"{results[field].mean():.3f}" for field in ("power", "fdr", "fwer", "size")]


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--data", help="a folder with leukemia, prostate and pcmac")
    options = arguments.parse_args()
    study, rows = trials.Study("power", options), []
    for name, draw in designs(options.data):
        if study.wants(setting := f"{name}, fastsvm"):
            own = study.run(setting, partial(own_trial, draw, trials.offline), RUNS, name)
            intervals = f"{trials.coverage(own):.3f}", f"{np.median(own['length']):.2f}"
            rows.append([name, "fastsvm", *rates(own), *intervals, f"{own['warned'].mean():.0%}"])
        if study.wants(setting := f"{name}, hidimstat"):
            peer = study.run(setting, partial(peer_trial, draw), PEER_RUNS, name)
            rows.append(["", "hidimstat", *rates(peer), "", "", ""])
    headings = "power", "FDR", "FWER", "size", "coverage", "length", "warned"
    publish.table("power", ["design", "method", *headings], rows, study.complete)


if __name__ == "__main__":
    main()
