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


def sandwich_trial(draw, balanced, rng):
    X, y, _ = draw(rng)
    return {"length": 2 * 1.96 * plain.sandwich_stderr(X, y, plain.class_weights(y, balanced))}


def cell(study, data, corpus, n, balanced, mode):
    draw, features = partial(corpus, n), np.arange(corpus.X.shape[1])
    estimator = partial(trials.MODES[mode], class_weight="balanced" if balanced else None)
    results = study.run(f"{data} {mode}", trials.intervals(draw, estimator, features), RUNS, data)
    yardstick = study.run(f"{data} plain", partial(sandwich_trial, draw, balanced), COMPARED, data)
    lengths = results["length"][: len(yardstick["length"])]
    ratio = np.median((lengths / np.maximum(yardstick["length"], 1e-300))[np.isfinite(lengths)])
    strongest = corpus.strongest_first("smoothed")[:5]
    return [
        f"{trials.coverage(results):.3f} / {trials.coverage(results, strongest):.3f}",
        f"{trials.usable(results):.0%}",
        f"{ratio:.2f}x",
        f"{results['hinge'].mean():.0%}",
    ]


def five_tables(study, folder):
    for name, balanced in product(NAMES, (False, True)):
        label = name + ", balanced" * balanced
        corpus = Corpus.of(label, *read_matrix(folder, name), balanced)
        for n in filter(lambda n: study.wants(f"{label} n={n}"), (2000, 10_000)):
            data = f"{label} n={n}"
            cells = [cell(study, data, corpus, n, balanced, mode) for mode in trials.MODES]
            yield [label, f"{n:,}", *cells[0], *cells[1]]


def corpus_tables(study, folder):
    """Those of 1,000 rows or more."""
    for path in sorted(Path(folder).glob("*.csv.gz")):
        name = path.name.removesuffix(".csv.gz")
        if study.wants(name) and (rows := read_matrix(folder, name))[1].size >= 1000:
            corpus, sizes = Corpus.of(name, *rows), zip(trials.MODES, (3000, 8000), strict=True)
            cells = [cell(study, f"{name} n={n}", corpus, n, False, mode) for mode, n in sizes]
            yield [name, corpus.X.shape[1], *cells[0], *cells[1]]


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--tables", help="the folder with the five .csv.gz files")
    arguments.add_argument("--corpus", help="a folder of more tables, each with its label first")
    options = arguments.parse_args()
    study, parts = trials.Study("tables", options), ("usable", "length", "hinge")
    headings = [x for mode in trials.MODES for x in (f"{mode}: all / strongest", *parts)]
    for name, second, folder, measure in [
        ("tables", "n", options.tables, five_tables),
        ("corpus", "features", options.corpus, corpus_tables),
    ]:
        if folder:
            rows = publish.as_they_come(measure(study, folder))
            publish.table(name, ["table", second, *headings], rows, study.complete)


if __name__ == "__main__":
    main()
