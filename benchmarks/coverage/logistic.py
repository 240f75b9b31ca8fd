"""The studies of power and coverage under the logistic loss, and parity with statsmodels."""

import warnings
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks import publish
from benchmarks.coverage import paper, power, tables, trials
from benchmarks.coverage.populations import DESIGNS, Corpus
from examples.tables import NAMES, read_matrix

RUNS = 200
GAPS = {
    "estimates, median": "{:.2f}",
    "estimates, 95th percentile": "{:.2f}",
    "standard errors, median": "{:.0%}",
    "standard errors, 95th percentile": "{:.0%}",
}
MODES = {mode: partial(own, loss="logistic") for mode, own in trials.MODES.items()}


def power_rows(study, folder):
    """On the draws of the hinge's study, so hidimstat's rows there apply."""
    for name, draw in power.designs(folder):
        if study.wants(f"power, {name}"):
            yield power.own_row(study, name, "offline", draw, MODES["offline"])
    yield from power.stream_rows(study, MODES)


def design_records(study):
    cells = [*paper.CELLS, (1, "II", (350, 500)), (2, "II", (350, 500)), (1, "II", (4000, 600))]
    sources = {
        "Case {}, {}, {}".format(*cell): (partial(paper.draw, *cell), cell[2]) for cell in cells
    }
    rare = DESIGNS["10% positives"].source("10% positives", 1000, 150)
    for name, (draw, (n, p)) in (
        sources | {"10% positives, (1000, 150)": (rare, (1000, 150))}
    ).items():
        if study.wants(f"design, {name}"):
            for mode in list(MODES)[: 1 + (n >= 2000)]:
                trial = trials.intervals(draw, MODES[mode], trials.some_features(5, p))
                own = study.run(f"{name} {mode}", trial, RUNS, name)
                yield {"design": name, "mode": mode, **trials.simulated(own, 5)}


def all_tables(study, folder):
    five = ((name, *read_matrix(folder, name)) for name in NAMES)
    each = chain(five, tables.corpus_tables(Path(folder, "corpus")))
    return (own for own in each if study.wants(f"table, {own[0]}"))


def table_records(study, folder):
    for name, X, y in all_tables(study, folder):
        for mode, n in tables.SIZES.items():
            yield tables.record(study, name, Corpus.of(name, X, y), n, mode, loss="logistic")


def parity(name, X, y):
    """On the whole table: the gaps from statsmodels' Logit with robust errors, in its standard
    errors, and those of the standard errors."""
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
    kinds = "coefficients", "average effects", "probabilities"
    for kind, (ours, kept, estimate, stderr) in zip(kinds, pairs, strict=False):
        if (kept := kept & (stderr > 0)).any():  # statsmodels can give NaN
            gaps = np.abs([ours.estimate - estimate, ours.stderr - stderr])[:, kept] / stderr[kept]
            quantiles = np.quantile(gaps, [0.5, 0.95], axis=1).T.ravel()
            yield {"table": name, "of": kind, **dict(zip(GAPS, quantiles, strict=True))}


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--data", required=True, help="a folder with the tables and wide sets")
    study = trials.Study("logistic", options := arguments.parse_args())
    rows = publish.as_they_come(power_rows(study, options.data))
    publish.table("logistic power", ["design", "mode", *power.HEADINGS], rows, study.complete)
    gaps = chain.from_iterable(parity(*own) for own in all_tables(study, options.data))
    for name, records, by, fields in [
        ("designs", design_records(study), "mode", trials.SIMULATED),
        ("tables", table_records(study, options.data), "mode", tables.FIELDS),
        ("parity", gaps, "of", GAPS),
    ]:
        if found := publish.as_they_come(records):
            publish.summary(f"logistic {name}", found, by, fields, study.complete)


if __name__ == "__main__":
    main()
