"""Error rates of the joint, multiple and sequential procedures, and coverage under each option."""

from functools import partial

import numpy as np

import fastsvm
from benchmarks import publish
from benchmarks.coverage import trials
from benchmarks.coverage.populations import shifted
from benchmarks.coverage.trials import MODES
from fastsvm.datasets import make_simulation

RUNS, SIGNALS = 500, 5
KERNELS = "gaussian", "logistic", "uniform", "epanechnikov"


def missed(result, truth):
    return (truth < result.lower) | (result.upper < truth)


def relative_length(wider, result):
    return np.median((wider.upper - wider.lower) / (result.upper - result.lower))


def many_features(estimator, shape, rng):
    X, y, truth = make_simulation(*shape, covariance="II", random_state=rng)
    result = estimator(X, y)
    null, contrast = set(result.feature_names[SIGNALS:]), result.contrast({0: 1, 1: -1})
    found, sure = result.select(fdr=0.05), result.select(fwer=0.05)
    band = result.simultaneous(random_state=rng)
    return {
        "Wald test of 10 zeros, size": result.wald_test(range(5, 15)).pvalue < 0.05,
        "Wald test of a nonzero and 9 zeros, power": result.wald_test(range(4, 14)).pvalue < 0.05,
        "contrast of two nonzeros, misses": missed(contrast, truth[0] - truth[1]),
        "contrast of two nonzeros, length": contrast.upper - contrast.lower,
        "Holm, family-wise error": not null.isdisjoint(sure),
        "Holm, power": len(set(sure) - null) / SIGNALS,
        "Benjamini-Hochberg, FDR": len(null.intersection(found)) / max(len(found), 1),
        "Benjamini-Hochberg, power": len(set(found) - null) / SIGNALS,
        "simultaneous band, misses": missed(band, truth).any(),
        "simultaneous band, length / ordinary": relative_length(band, result),
    }


def many_looks(rng):
    X, y, truth = make_simulation(5000, 30, random_state=rng)
    stream, misses = fastsvm.OnlineSmoothedSVC(n_jobs=1), np.zeros((2, 10), dtype=bool)
    joint, prices = False, {}
    for rows in np.arange(5000).reshape(100, 50):
        result = stream.partial_fit(X[rows], y[rows], classes=[-1, 1]).infer(features=range(10))
        wider = result.sequential()
        misses |= [missed(look, truth[:10]) for look in (wider, result)]
        joint |= wider.wald_test(range(5, 10)).pvalue < 0.05
        if (seen := rows[-1] + 1) in (500, 5000):
            prices[f"sequential, length / ordinary at {seen:,} rows"] = relative_length(
                wider, result
            )
            prices[f"sequential, power at {seen:,} rows"] = wider.pvalue[:SIGNALS] < 0.05
            prices[f"ordinary intervals, power at {seen:,} rows"] = result.pvalue[:SIGNALS] < 0.05
    return {
        "sequential, any of 100 looks misses, nonzero": misses[0, :SIGNALS],
        "sequential, any of 100 looks misses, zero": misses[0, SIGNALS:],
        "sequential Wald test of 5 zeros, any of 100 looks rejects": joint,
        "ordinary intervals, any of 100 looks misses": misses[1],
    } | prices


def both(truth):
    """A result that names the smoothed target is held to the hinge's all the same."""
    return {"hinge": truth, "smoothed": truth}


def unequal_classes(rng):
    """With balancing weights the truth is that of equal classes, which is Case 1 type III."""
    truth = make_simulation(1, 150, covariance="III").coef
    return *shifted(1000, 150, rng, shift=0.3, share=0.25), both(truth)


def case_one(rng):
    X, y, truth = make_simulation(1000, 150, random_state=rng)
    return X, y, both(truth)


def change_of_case(rng):
    old = make_simulation(3000, 50, case=2, random_state=rng)
    new = make_simulation(4000, 50, case=1, random_state=rng)
    return np.vstack([old.X, new.X]), np.append(old.y, new.y), both(new.coef)


def error_rates(study):
    settings = {
        f"{mode}, n={shape[0]}, p={shape[1]}": partial(many_features, MODES[mode], shape)
        for mode, shape in [
            ("offline", (1000, 150)),
            ("streamed", (1000, 150)),
            ("offline", (300, 400)),
        ]
    }
    rates = {
        name: study.run(name, own, RUNS) for name, own in settings.items() if study.wants(name)
    }
    rows = [
        [label, *(trials.shown(own[label]) for own in rates.values())]
        for label in next(iter(rates.values()), ())
    ]
    publish.table("errors", ["quantity", *rates], rows, study.complete)
    if study.wants(name := "100 batches of 50, p=30"):
        rows = [
            [label, trials.shown(own)] for label, own in study.run(name, many_looks, RUNS).items()
        ]
        publish.table("looks", ["quantity", "measured"], rows, study.complete)


def coverages(study):
    options = [(f"{kernel} kernel", case_one, {"kernel": kernel}) for kernel in KERNELS]
    options.append(
        ("balanced weights, classes 75 to 25", unequal_classes, {"class_weight": "balanced"})
    )
    settings = [
        (f"{name}, {mode}", draw, partial(estimator, **params), 150)
        for name, draw, params in options
        for mode, estimator in MODES.items()
    ]
    for forgetting in 0.998, 1.0:
        stream = partial(trials.online, batches=70, forgetting=forgetting)
        settings.append(
            (f"4,000 rows after a change, forgetting={forgetting}", change_of_case, stream, 50)
        )
    for name, draw, estimator, width in settings:
        if study.wants(name):
            trial = trials.intervals(draw, estimator, trials.some_features(SIGNALS, width, 15))
            own = trials.simulated(study.run(name, trial, RUNS // 2), SIGNALS)
            yield [name, *(style.format(own[key]) for key, style in trials.SIMULATED.items())]


def main():
    study = trials.Study("toolkit", trials.parser(__doc__).parse_args())
    error_rates(study)
    publish.table("options", ["setting", *trials.SIMULATED], list(coverages(study)), study.complete)


if __name__ == "__main__":
    main()
