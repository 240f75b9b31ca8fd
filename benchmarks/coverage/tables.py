"""Coverage with each of five public tables as the population."""

from functools import partial
from itertools import product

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


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--tables", required=True, help="the folder with the five .csv.gz files")
    options = arguments.parse_args()
    study, rows = trials.Study("tables", options), []
    for name, balanced in product(NAMES, (False, True)):
        label = name + ", balanced" * balanced
        corpus = Corpus.of(label, *read_matrix(options.tables, name), balanced)
        for n in filter(lambda n: study.wants(f"{label} n={n}"), (2000, 10_000)):
            cells = [
                cell(study, f"{label} n={n}", corpus, n, balanced, mode) for mode in trials.MODES
            ]
            rows.append([label, f"{n:,}", *cells[0], *cells[1]])
            print(*rows[-1], sep=" | ", flush=True)
    parts = "usable", "length", "hinge"
    headings = [
        "table",
        "n",
        "offline: all / strongest",
        *parts,
        "streamed: all / strongest",
        *parts,
    ]
    publish.table("tables", headings, rows, study.complete)


if __name__ == "__main__":
    main()
