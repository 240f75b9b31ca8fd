"""What the hierarchical test finds among correlated features, and how often it errs."""

import time
from functools import partial

import numpy as np
from scipy.special import expit

from benchmarks import publish
from benchmarks.coverage import power, trials, wide
from fastsvm import SmoothedSVC

RUNS, SMALL = 200, 20  # a true feature counts as found in a set of at most SMALL


def near_copies(rng, n=200, p=1000, rho=0.98):
    """Blocks of 8 to 10 features with correlation rho. Three blocks each have one true feature."""
    sizes = rng.integers(8, 11, p // 9)
    common = rng.standard_normal((n, sizes.size)).repeat(sizes, axis=1)
    X = np.sqrt(rho) * common + np.sqrt(1 - rho) * rng.standard_normal(common.shape)
    coef = np.zeros(sizes.sum())
    coef[np.cumsum(sizes) - 1] = wide.planted(sizes.size, 3, 1.5, rng)
    return X, np.where(rng.random(n) < expit(X @ coef), 1, -1), coef != 0


def real_columns(table, cell, rng):
    X, y, truth = wide.real_columns(table, *cell, rng)
    return X, y, truth.support


def permuted(draw, rng):
    X, y, true = draw(rng)
    return X, rng.permutation(y), np.zeros_like(true)


def designs(folder):
    yield "blocks of 8 to 10 near copies, about 200 x 1,000, 3 true", near_copies
    yield "blocks of near copies, permuted labels", partial(permuted, near_copies)
    for name in ("leukemia", "prostate") if folder else ():
        draw = partial(real_columns, wide.read_wide(folder, name)[0], cell := power.REAL[name])
        yield "{}'s columns, {} x {}, {} true".format(name, *cell), draw
        yield f"{name}'s columns, permuted labels", partial(permuted, draw)


def trial(draw, rng):
    X, y, true = draw(rng)
    model = SmoothedSVC(alpha=0.03, n_jobs=1).fit(X, y)
    sets = [np.isin(model.feature_names_, own.features) for own in model.hierarchical_test(X, y)]
    held = np.any([own for own in [np.zeros_like(true), *sets] if own.sum() <= SMALL], axis=0)
    single = model.infer(X, y, features=np.flatnonzero(true)).pvalue if true.any() else np.empty(0)
    return {
        "true": true.sum(),
        "held": held[true].sum(),
        "alone": np.sum(single <= 0.05 / true.size),
        "false": any(not own[true].any() for own in sets),
    }


def planted_rows(study, folder):
    for name, draw in designs(folder):
        if study.wants(name):
            own = study.run(name, partial(trial, draw), RUNS)
            total = own["true"].sum()
            shares = (f"{own[x].sum() / total:.2f}" if total else "" for x in ("held", "alone"))
            yield [name, *shares, f"{own['false'].mean():.3f}"]


def timed(X, y, rng):
    model, seconds = SmoothedSVC(alpha=0.03, n_jobs=1).fit(X, y), []
    for call in model.infer, model.hierarchical_test:
        start, result = time.process_time(), call(X, y)
        seconds.append(time.process_time() - start)
    return {"seconds": seconds, "sizes": [len(own.features) for own in result]}


def real_rows(study, folder):
    for name in filter(lambda name: study.wants(f"labels of {name}"), power.LABELLED):
        own = study.run(f"labels of {name}", partial(timed, *wide.read_wide(folder, name)), 1)
        (single, both), sizes = own["seconds"][0], own["sizes"][0]
        yield [name, ", ".join(map(str, sizes)) or "none", f"{both / single:.1f}"]


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--data", help=f"a folder with {', '.join(power.LABELLED)}")
    study = trials.Study("sets", options := arguments.parse_args())
    if options.data:
        rows = publish.as_they_come(real_rows(study, options.data))
        headings = ["data", "features in each set found", "time / that of `infer`"]
        publish.table("real sets", headings, rows, study.complete)
    rows = publish.as_they_come(planted_rows(study, options.data))
    headings = ["design", "in a reported set", "found alone", "runs with a false set"]
    publish.table("sets", headings, rows, study.complete)


if __name__ == "__main__":
    main()
