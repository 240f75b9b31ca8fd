"""Streams of unequal sizes that are merged, beside the offline result on all their rows."""

from functools import partial, reduce

import numpy as np

from benchmarks import publish
from benchmarks.coverage import paper, trials
from fastsvm import OnlineSmoothedSVC

RUNS, BATCH = 100, 250
CELLS = (2, 24_000, 20), (16, 24_000, 20), (2, 4000, 600), (16, 4000, 600)  # streams, n and p


def merged(count, X, y, features):
    """The k-th stream has k times the rows of the first."""
    edges = np.cumsum(np.arange(1, count + 1))
    streams = []
    for own in np.split(np.arange(y.size), edges[:-1] * y.size // edges[-1]):
        streams.append(OnlineSmoothedSVC(n_jobs=1))
        for rows in np.array_split(own, -(-own.size // BATCH)):
            streams[-1].partial_fit(X[rows], y[rows], classes=[-1, 1])
    return reduce(OnlineSmoothedSVC.merge, streams).infer(features=features)


def trial(count, n, p, rng):
    (X, y, truths), features = paper.draw(1, "II", (n, p), rng), trials.some_features(5, p)
    ours, offline = merged(count, X, y, features), trials.offline(X, y, features)
    truth = truths[ours.target][features]
    return {
        "covered": (ours.lower <= truth) & (truth <= ours.upper),
        "length": (ours.upper - ours.lower) / (offline.upper - offline.lower),
        "gap": np.abs(ours.estimate - offline.estimate) / offline.stderr,
    }


def rows(study):
    for count, n, p in CELLS:
        if study.wants(name := f"{count} streams, {n:,} x {p}"):
            own = study.run(name, partial(trial, count, n, p), RUNS)
            shares = (own["covered"][:, part].mean() for part in (slice(5), slice(5, None)))
            gaps = "{:.2f}, {:.2f}".format(*np.quantile(own["gap"], [0.5, 0.99]))
            yield [
                name,
                "{:.3f} / {:.3f}".format(*shares),
                f"{np.median(own['length']):.2f}",
                gaps,
            ]


def main():
    study = trials.Study("merged", trials.parser(__doc__).parse_args())
    headings = ["design", "nonzero / zero", "length / offline", "gap: median, 99th percentile"]
    publish.table("merged", headings, publish.as_they_come(rows(study)), study.complete)


if __name__ == "__main__":
    main()
