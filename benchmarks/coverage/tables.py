"""Coverage with each of many public tables as the population."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import publish
from benchmarks.coverage import plain, trials
from benchmarks.coverage.populations import Corpus
from examples.tables import NAMES, read_matrix

RUNS, COMPARED = 200, 40  # the first runs' lengths are compared with the plain sandwich
FIELDS = {"all": "{:.3f}", "strongest": "{:.3f}", "length / sandwich": "{:.2f}", "usable": "{:.0%}"}
SIZES = {"offline": 3000, "streamed": 8000}


def sandwich_trial(draw, balanced, loss, rng):
    X, y, _ = draw(rng)
    given = X, y, plain.class_weights(y, balanced), *[None] * (loss == "logistic")
    return {"length": 2 * 1.96 * plain.sandwich_stderr(*given)}


def record(study, name, corpus, n, mode, balanced=False, loss="hinge"):
    data, draw, features = f"{name} n={n}", partial(corpus, n), np.arange(corpus.X.shape[1])
    weights = "balanced" if balanced else None
    estimator = partial(trials.MODES[mode], class_weight=weights, loss=loss)
    results = study.run(f"{data} {mode}", trials.intervals(draw, estimator, features), RUNS, data)
    usual = study.run(
        f"{data} plain", partial(sandwich_trial, draw, balanced, loss), COMPARED, data
    )
    ratio = results["length"][: len(usual["length"])] / np.maximum(usual["length"], 1e-300)
    strongest = corpus.strongest_first("smoothed" if loss == "hinge" else loss)[:5]
    return {
        "table": name,
        "n": n,
        "mode": mode,
        "all": trials.coverage(results),
        "strongest": trials.coverage(results, strongest),
        "length / sandwich": np.median(ratio[np.isfinite(ratio)]),
        "usable": trials.usable(results),
        "hinge": results["hinge"].mean(),
    }


def corpus_tables(folder):
    """Those of 1,000 rows or more."""
    for path in sorted(Path(folder).glob("*.csv.gz")):
        X, y = read_matrix(folder, name := path.name.removesuffix(".csv.gz"))
        if y.size >= 1000:
            yield name, X, y


def records(study, five, others):
    for name, balanced in product(NAMES if five else (), (False, True)):
        if study.wants(label := name + ", balanced" * balanced):
            corpus = Corpus.of(label, *read_matrix(five, name), balanced)
            for n, mode in product((2000, 10_000), trials.MODES):
                yield record(study, label, corpus, n, mode, balanced)
    for name, X, y in corpus_tables(others) if others else ():
        for mode, n in SIZES.items() if study.wants(name) else ():
            yield record(study, name, Corpus.of(name, X, y), n, mode)


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--tables", help="the folder with the five .csv.gz files")
    arguments.add_argument("--corpus", help="a folder of more tables, each with its label first")
    study = trials.Study("tables", options := arguments.parse_args())
    found = publish.as_they_come(records(study, options.tables, options.corpus))
    write = study.complete and options.tables and options.corpus
    publish.summary("tables", found, "mode", FIELDS, write)


if __name__ == "__main__":
    main()
