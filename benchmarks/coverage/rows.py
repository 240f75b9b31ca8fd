"""Rows that are clustered, weighted or in order: the size of tests, and the stream's warning."""

from functools import partial

import numpy as np
from scipy.special import expit

from benchmarks import publish
from benchmarks.coverage import trials
from benchmarks.coverage.populations import Truths
from fastsvm import OnlineSmoothedSVC, SmoothedSVC

RUNS, WIDTH = 500, 12
SIGNAL, NULLS = np.array([1.0, -0.8, 0.6]), slice(3, None)


def labels(X, rng, shift=0.0):
    return np.where(rng.random(len(X)) < expit(X[:, :3] @ SIGNAL + shift), 1, -1)


def rejections(result):
    return {
        "single": np.mean(result.pvalue[NULLS] < 0.05),
        "joint": result.wald_test([3, 4, 9]).pvalue < 0.05,
        "power": np.mean(result.pvalue[:3] < 0.05),
        "joint power": result.wald_test([2, 4, 9]).pvalue < 0.05,
    }


def clustered(count, aware, rng):
    """Log-normal sizes, and a shared effect on the label. Half of each feature's variance is the
    group's, and all of it for the last three."""
    sizes = np.ceil(rng.lognormal(0, 0.7, count) * max(2400 / count, 4)).astype(int)
    group, share = np.arange(count).repeat(sizes), np.where(np.arange(WIDTH) < WIDTH - 3, 0.5, 1)
    X = rng.normal(size=(count, WIDTH))[group] * np.sqrt(share)
    X += rng.normal(size=X.shape) * np.sqrt(1 - share)
    y, given = labels(X, rng, rng.normal(size=count)[group]), {"groups": group} if aware else {}
    return rejections(SmoothedSVC(alpha=0.03, n_jobs=1).fit(X, y, **given).infer(X, y, **given))


def surveyed(by_label, aware, rng):
    """Rows are kept with unequal chances, and weighted by their inverse."""
    X = rng.normal(size=(16_000, WIDTH))
    y = labels(X, rng, -1.5 * by_label)
    chance = (
        np.where(y > 0, 0.4, 0.06 + 0.1 * expit(X[:, 3]))
        if by_label
        else 0.02 + 0.25 * expit(2 * X[:, 4])
    )
    kept = rng.random(y.size) < chance
    X, y, weight = X[kept], y[kept], np.round(100 / chance[kept])
    model = SmoothedSVC(alpha=0.03, weight_type="sampling" if aware else "frequency", n_jobs=1)
    return rejections(model.fit(X, y, weight).infer(X, y, sample_weight=weight))


def mixed(n, rng):
    X = rng.normal(size=(n, WIDTH))
    return X, labels(X, rng)


def awkward(n, rng):
    """Well mixed, but with a rare class, heavy tails and rare flags."""
    X = np.column_stack(
        [rng.standard_t(3, (n, 6)), rng.lognormal(size=(n, 3)), rng.random((n, 3)) < 0.003]
    )
    return X, labels(X, rng, -3.5)


def label_runs(n, rng):
    """After a mixed start, stretches of a random length come sorted by label."""
    (X, y), start = mixed(n, rng), rng.integers(0, 1500)
    stretch = np.arange(n - start) // int(np.exp(rng.uniform(np.log(200), np.log(n))))
    order = np.r_[:start, start + np.lexsort((y[start:], stretch))]
    return X[order], y[order]


def sorted_by_feature(n, rng):
    X, y = mixed(n, rng)
    order = np.argsort(X[:, 0] + rng.normal(size=n) * rng.uniform(0, 3))
    return X[order], y[order]


def drifting(n, rng):
    """The intercept or a coefficient moves by a random amount, at once or steadily."""
    X, time = rng.normal(size=(n, WIDTH)), np.linspace(0, 1, n)
    course = time if rng.random() < 0.5 else time > rng.uniform(0.2, 0.8)
    moved = np.column_stack([X[:, [0, 5]], np.ones(n)])[:, rng.integers(3)]
    return X, labels(X, rng, rng.uniform(0.2, 2) * (1 - course) * moved)


def population():
    X, y = mixed(1_000_000, np.random.default_rng(0))
    return X[:, :3], y, np.ones(y.size)


def stream_trial(source, n, rng):
    """The gap is from the target of the population at the stream's end, that of `mixed`."""
    X, y = source(n, rng)
    stream = OnlineSmoothedSVC(n_jobs=1)
    for rows in np.array_split(np.arange(n), n // 200):
        stream.partial_fit(X[rows], y[rows], classes=[-1, 1])
    result = stream.infer()
    truth = np.append(Truths("logistic rows", population, WIDTH)[result.target], 0)
    gap = np.abs([*result.estimate, result.intercept.estimate] - truth) / [
        *result.stderr,
        result.intercept.stderr,
    ]
    warned = any("one population" in text for text in result.warnings)
    return {"warned": warned, "gap": gap.max()}


def main():
    study, sizes, alarms = trials.Study("rows", trials.parser(__doc__).parse_args()), [], []
    designs = {f"{count:,} groups": partial(clustered, count) for count in (30, 100, 1000)}
    designs["sampling weights"] = partial(surveyed, False)
    designs["sampling weights that depend on the label"] = partial(surveyed, True)
    for name, trial in designs.items():
        if study.wants(name):
            aware, blind = (
                study.run(f"{name} {own}", partial(trial, own), RUNS if own else 100)
                for own in (True, False)
            )
            rates = [aware[key] for key in ("single", "power", "joint", "joint power")]
            sizes.append([name, *map(trials.shown, [*rates, blind["single"]])])
    headings = ["design", "size", "power", "joint size", "joint power", "size if not declared"]
    publish.table("dependent", headings, sizes, study.complete)

    strayed = []
    sources = {
        "well mixed": (mixed, 20_000),
        "well mixed, with a rare class, heavy tails and rare flags": (awkward, 20_000),
        "runs of one label": (label_runs, 10_000),
        "partly sorted by a feature": (sorted_by_feature, 10_000),
        "drift": (drifting, 10_000),
    }
    for name, (source, n) in sources.items():
        if study.wants(name):
            results = study.run(name, partial(stream_trial, source, n), RUNS)
            far, row = results["gap"] > 3, [name, f"{n:,}", f"{results['warned'].mean():.1%}"]
            caught = f"{results['warned'][far].mean():.1%}" if far.any() else ""
            alarms.append(row + (["", ""] if "mixed" in name else [f"{far.mean():.0%}", caught]))
            if "mixed" not in name:
                strayed += results["warned"][far].tolist()
    if strayed:
        alarms.append(["the last three together", "", "", "", f"{np.mean(strayed):.1%}"])
    headings = ["stream", "rows", "warned", "over 3 standard errors off", "warned, of those"]
    publish.table("alarms", headings, alarms, study.complete)


if __name__ == "__main__":
    main()
