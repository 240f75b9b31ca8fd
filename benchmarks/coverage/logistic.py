"""The studies of power and coverage under the logistic loss, and parity with statsmodels."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks import publish
from benchmarks.coverage import paper, plain, power, trials, wide
from benchmarks.coverage.populations import DESIGNS, Corpus
from examples.tables import NAMES, read_matrix

RUNS, COMPARED = 200, 40
MODES = {mode: partial(own, loss="logistic") for mode, own in trials.MODES.items()}


def power_rows(study, folder):
    """On the draws of the hinge's study, so hidimstat's rows there apply. A stream of so few rows
    is in its warm-up, which is the offline method."""
    for name, draw in power.designs(folder):
        if study.wants(f"power, {name}"):
            yield power.own_row(study, name, "offline", draw, MODES["offline"])
    name = "logistic labels, 2,000 x 600, 10 true"
    for label, mode in ("offline", "offline"), ("batches of 100", "streamed"):
        if study.wants(f"power, {name}"):
            draw = partial(wide.logistic_labels, *power.STREAM)
            yield power.own_row(study, name, label, draw, MODES[mode])


def design_rows(study):
    cells = [*paper.CELLS, (1, "II", (350, 500)), (2, "II", (350, 500)), (1, "II", (4000, 600))]
    sources = {
        "Case {}, {}, {}".format(*cell): (partial(paper.draw, *cell), cell[2]) for cell in cells
    }
    rare = DESIGNS["10% positives"].source("10% positives", 1000, 150)
    for name, (draw, (n, p)) in (
        sources | {"10% positives, (1000, 150)": (rare, (1000, 150))}
    ).items():
        if study.wants(f"design, {name}"):
            features, row = trials.some_features(5, p), [name]
            for mode in list(MODES)[: 1 + (n >= 2000)]:
                trial = trials.intervals(draw, MODES[mode], features)
                own = study.run(f"{name} {mode}", trial, RUNS, name)
                shares = (trials.coverage(own, part) for part in (slice(5), slice(5, None)))
                length, usable = own["length"][:, :5].mean(), trials.usable(own)
                row.append("{:.3f} / {:.3f} ({:.2f}, {:.0%})".format(*shares, length, usable))
            yield [*row, ""][:3]


def tables(folder):
    """The five, and those of the corpus that have 1,000 rows or more."""
    corpus = sorted(Path(folder, "corpus").glob("*.csv.gz"))
    for path in [*(Path(folder, f"{name}.csv.gz") for name in NAMES), *corpus]:
        X, y = read_matrix(path.parent, name := path.name.removesuffix(".csv.gz"))
        if y.size >= 1000:
            yield name, X, y


def sandwich_trial(draw, rng):
    X, y, _ = draw(rng)
    return {"length": 2 * 1.96 * plain.sandwich_stderr(X, y, np.ones(y.size), None)}


def table_rows(study, folder):
    for name, X, y in tables(folder):
        if study.wants(f"table, {name}"):
            row, corpus = [name, *parity(X, y)], Corpus.of(name, X, y)
            for mode, n in ("offline", 3000), ("streamed", 8000):
                draw, data = partial(corpus, n), f"{name} n={n}"
                trial = trials.intervals(draw, MODES[mode], np.arange(X.shape[1]))
                own = study.run(f"{data} {mode}", trial, RUNS, data)
                usual = study.run(f"{data} plain", partial(sandwich_trial, draw), COMPARED, data)
                ratio = own["length"][: len(usual["length"])] / np.maximum(usual["length"], 1e-300)
                length = np.median(ratio[np.isfinite(ratio)])
                row.append(f"{trials.coverage(own):.3f} ({length:.2f}x, {trials.usable(own):.0%})")
            yield row


def parity(X, y):
    """On the whole table: the gaps from statsmodels' Logit with robust errors, in its standard
    errors, and those of the standard errors. Each is the median and the 95th percentile."""
    from statsmodels.api import Logit

    with warnings.catch_warnings(action="ignore"):
        design, result = np.c_[X, np.ones(y.size)], MODES["offline"](X, y)
        fit = Logit(y > 0, design).fit(disp=False, cov_type="HC0")
        effects = fit.get_margeff(dummy=True)
    ok, rows = result.status == "ok", design[:: y.size // 500]
    chance = expit(rows @ fit.params)
    spread = chance * (1 - chance) * np.sqrt(np.sum(rows @ fit.cov_params() * rows, axis=1))
    pairs = [(result, ok, fit.params[:-1], fit.bse[:-1])]
    try:
        predicted = result.predict(rows[:, :-1], "probability")
        pairs += [(result.effects(X), ok, effects.margeff, effects.margeff_se)]
        pairs += [(predicted, (predicted.lower > 0) & (predicted.upper < 1), chance, spread)]
    except ValueError:  # too few rows near the margin
        pass
    cells = []
    for ours, kept, estimate, stderr in pairs:
        if not (kept := kept & (stderr > 0)).any():  # statsmodels can give NaN
            cells.append("")
            continue
        gaps = np.abs([ours.estimate - estimate, ours.stderr - stderr])[:, kept] / stderr[kept]
        (gap, error), (most, worst) = np.quantile(gaps, [0.5, 0.95], axis=1)
        cells.append(f"{gap:.2f}, {most:.2f} ({error:.0%}, {worst:.0%})")
    return [*cells, "", ""][:3]


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--data", required=True, help="a folder with the tables and wide sets")
    study = trials.Study("logistic", options := arguments.parse_args())
    rates = "power", "FDR", "FWER", "size", "coverage", "length", "warned"
    for name, headings, rows in [
        ("power", ["design", "rows", *rates], power_rows(study, options.data)),
        ("designs", ["design", *MODES], design_rows(study)),
        (
            "tables",
            ["table", "estimates", "effects", "probabilities", *MODES],
            table_rows(study, options.data),
        ),
    ]:
        publish.table(f"logistic {name}", headings, publish.as_they_come(rows), study.complete)


if __name__ == "__main__":
    main()
