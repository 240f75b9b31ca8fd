"""Coverage of the intervals for new rows' scores."""

from functools import partial
from itertools import product

import numpy as np

from benchmarks import publish
from benchmarks.coverage import plain, trials, wide
from examples.tables import read_matrix

RUNS, NEW = 200, 50
SHAPES = (3000, 30), (3000, 150), (1500, 150), (200, 500)
TABLES = "AER-NMES1988", "DAAG-nassCDS", "wooldridge-k401ksubs"


def simulated(n, p, rng):
    """With balanced Gaussian classes every target has an intercept of zero."""
    X, y, truth = wide.gaussian_classes(n + NEW, p, 5, 0.7, 0.3, rng)
    return X[:n], y[:n], X[n:], lambda target: X[n:] @ truth[target]


def sampled(X, y, scores, rng):
    rows, new = rng.integers(y.size, size=3000), rng.integers(y.size, size=NEW)
    return X[rows], y[rows], X[new], lambda target: scores[target][new]


def trial(draw, loss, rng):
    X, y, new, truth = draw(rng)
    result = trials.offline(X, y, loss=loss)
    try:
        own, score = result.predict(new), truth(result.target)
    except ValueError:
        return {
            "covered": np.zeros(NEW, bool),
            "length": np.full(NEW, np.inf),
            "error": 0 * new[:, 0],
        }
    covered = (own.lower <= score) & (score <= own.upper)
    return {"covered": covered, "length": own.upper - own.lower, "error": own.estimate - score}


def cells(study, name, draw, loss):
    results = study.run(f"{name} {loss}", partial(trial, draw, loss), RUNS, name)
    if not (finite := np.isfinite(results["length"])).any():
        return "", "", "0%"
    needed = np.quantile(2 * np.abs(results["error"][finite]) / results["length"][finite], 0.95)
    return f"{trials.coverage(results):.3f}", f"{1 / needed:.2f}", f"{finite.mean():.0%}"


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--corpus", required=True, help=f"a folder with {', '.join(TABLES)}")
    study = trials.Study("predictions", options := arguments.parse_args())
    draws = {f"Gaussian classes, {n:,} x {p}": partial(simulated, n, p) for n, p in SHAPES}
    for name in TABLES:
        X, y = read_matrix(options.corpus, name)
        scores = {"smoothed": plain.scores(X, y, 0.5), "logistic": plain.scores(X, y, None)}
        draws[f"{name}, 3,000 rows"] = partial(sampled, X, y, scores)
    rows = publish.as_they_come(
        [name, loss, *cells(study, name, draw, loss)]
        for (name, draw), loss in product(draws.items(), ("hinge", "logistic"))
        if study.wants(name)
    )
    headings = "data", "loss", "coverage", "length / ideal", "finite"
    publish.table("predictions", headings, rows, study.complete)


if __name__ == "__main__":
    main()
