"""The paper's simulation study: 18 cells and ten metrics. Its own four estimators are slow, and
run on the six narrowest cells."""

import csv
from functools import cache, partial
from itertools import product

import numpy as np
from matplotlib import pyplot

from benchmarks import publish
from benchmarks.coverage import nonsmooth, plain, trials
from fastsvm.datasets import make_simulation

SHAPES = (1000, 150), (2000, 400), (2000, 600)
CELLS = list(product((1, 2), ("I", "II", "III"), SHAPES))
PUBLISHED = {"alpha": "auto", "method": "published", "standardize": False}
ESTIMATORS = {  # and their numbers of runs
    "corrected offline": (trials.offline, 200),
    "corrected online": (trials.online, 200),
    "published offline": (partial(trials.offline, **PUBLISHED), 40),
    "published online": (partial(trials.online, **PUBLISHED), 40),
    "nonsmooth offline": (nonsmooth.offline, 10),
    "nonsmooth online": (nonsmooth.online, 10),
}
SIGNALS = 5
AXES = {"cov": "coverage", "abias": "absolute bias", "len": "length", "time": "seconds"}
KEYS = {"cov_non": "nonzero", "cov_zero": "zero", "len_non": "mean length of the nonzero"}


def draw(case, covariance, shape, rng):
    """A result that names the smoothed target is held to the hinge's all the same."""
    X, y, truth = make_simulation(*shape, case=case, covariance=covariance, random_state=rng)
    return X, y, {"hinge": truth, "smoothed": truth, "logistic": _odds(case, covariance) * truth}


@cache
def _odds(case, covariance):
    """With Gaussian classes the log odds are a multiple of the hinge minimiser's score."""
    X, y, truth = make_simulation(1_000_000, 12, case=case, covariance=covariance, random_state=0)
    return plain.logistic_minimiser((X @ truth)[:, None], y, np.ones(y.size))[0]


def metrics(results, width):
    """Each metric's value in each run. The zeros that were asked stand for all the zeros."""
    values = {}
    kinds = np.abs(results["error"]), results["covered"], results["length"]
    for name, each in zip(("abias", "cov", "len"), kinds, strict=True):
        non, zero = each[:, :SIGNALS].mean(axis=1), each[:, SIGNALS:].mean(axis=1)
        overall = zero + (non - zero) * SIGNALS / width
        values |= {f"{name}_non": non, f"{name}_zero": zero, f"{name}_all": overall}
    return values | {"time": results["time"], "hinge": results["hinge"]}


def measure(study):
    found = {}
    for (name, (estimator, runs)), cell in product(ESTIMATORS.items(), CELLS):
        case, covariance, (n, p) = cell
        data = f"case {case} type {covariance} n={n} p={p}"
        if study.wants(f"{name} {data}") and ("corrected" in name or p == SHAPES[0][1]):
            features = trials.some_features(SIGNALS, p)
            trial = trials.intervals(partial(draw, *cell), estimator, features)
            found[name, cell] = metrics(study.run(f"{name} {data}", trial, runs, data), p)
    return found


def write_table(found, write):
    """Every estimator on the narrowest cells, and then those that were run on all."""

    def row(name, cells):
        means = ([found[name, cell][key].mean() for cell in cells] for key in KEYS)
        return [name, len(cells), *(publish.spread(own, "{:.3f}") for own in means)]

    narrowest = [cell for cell in CELLS if cell[2] == SHAPES[0]]
    groups = dict.fromkeys(
        (name, tuple(cell for cell in cells if (name, cell) in found))
        for cells, name in product((narrowest, CELLS), ESTIMATORS)
    )
    rows = [row(name, cells) for name, cells in groups if cells]
    publish.table("paper", ["estimator", "settings", *KEYS.values()], rows, write)


def write_metrics(found, write):
    with (publish.folder(write) / "paper.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        names = [name + end for name in next(iter(found.values())) for end in ("", "_error")]
        writer.writerow(["estimator", "case", "type", "n", "p", "runs", *names])
        for (name, (case, covariance, shape)), values in found.items():
            numbers = [f"{x:.4f}" for own in values.values() for x in trials.mean_and_error(own)]
            writer.writerow([name, case, covariance, *shape, values["time"].size, *numbers])


def draw_figure(found, keys, file, write):
    size = 11, 0.7 + 2.3 * len(keys)
    drawing, axes = pyplot.subplots(len(keys), sharex=True, figsize=size, layout="constrained")
    for (key, ax), (k, name) in product(zip(keys, axes, strict=True), enumerate(ESTIMATORS)):
        points = [
            trials.mean_and_error(found[name, cell][key]) if (name, cell) in found else [np.nan] * 2
            for cell in CELLS
        ]
        mean, error = np.transpose(points)
        style = {"fmt": "o", "color": f"C{k // 2}", "mfc": "white" if k % 2 else None, "ms": 4}
        ax.errorbar(np.arange(len(CELLS)) + 0.11 * (k - 2.5), mean, 2 * error, label=name, **style)
        ax.set(ylabel=AXES[key.split("_")[0]], yscale="log" if key == "time" else "linear")
        if k == 0 and key.startswith("cov"):
            ax.axhline(0.95, color="0.3", linewidth=0.8)
    axes[-1].set_xlabel("the paper's case and type of covariance, and the number of features")
    axes[-1].set_xticks(range(len(CELLS)), [f"{c}, {t}\np={p}" for c, t, (_, p) in CELLS], size=8)
    drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    publish.figure(file, drawing, write)


def main():
    study = trials.Study("paper", trials.parser(__doc__).parse_args())
    found = measure(study)
    write_table(found, study.complete)
    write_metrics(found, study.complete)
    draw_figure(found, ["cov_non", "abias_non", "len_non"], "paper-nonzero", study.complete)
    draw_figure(found, ["cov_zero", "abias_zero", "len_zero", "time"], "paper-zero", study.complete)


if __name__ == "__main__":
    main()
