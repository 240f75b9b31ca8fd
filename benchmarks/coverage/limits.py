"""Where intervals fail, against the quantities on which the warnings and statuses rest."""

from functools import partial
from itertools import pairwise, product

import numpy as np

import fastsvm
from benchmarks import publish
from benchmarks.coverage import trials
from benchmarks.coverage.populations import Corpus, Design, review_corpora, shifted, story_corpora
from fastsvm._debiasing.diagnosis import faults
from fastsvm._runtime.threads import Workers

# For each quantity, the edges of its bins.
BINS = {
    "near": ("rows near the margin", [0, 15, 30, 50, 100, 200, np.inf]),
    "inside": ("share of rows inside the margin", [0, 0.02, 0.04, 0.06, 0.1, 0.2, 1.5]),
    "strain": ("load over that share", [0, 0.3, 1, 2, 5, np.inf]),
}
OWN_ROWS = [0, 1.5, 2, 3, 5, 10, 30, np.inf]


def trial(draw, features, rng):
    X, y, truth = draw(rng)
    model = fastsvm.SmoothedSVC(alpha=0.05, n_jobs=1).fit(X, y)
    result = model.infer(X, y, features=features)
    with Workers() as workers:
        statistics, _ = next(model._statistics(model._model, X, y, None, workers))
        near = statistics.rows_near_margin()
    return {
        "covered": (result.lower <= truth[features]) & (truth[features] <= result.upper),
        "own": np.where(np.isfinite(result.stderr), near[features], np.nan),
        "near": near[-1],
        "inside": statistics.inside,
        "load": statistics.load,
    }


def sources(options):
    """Names, draws and features. The first five features are the strongest."""
    for signals, separation in product((5, 30), (0.7, 1.2, 1.8, 2.4)):
        name = f"{signals} signals, separation {separation}"
        rows = partial(shifted, shift=separation / np.sqrt(signals), signals=signals)
        source = Design(rows, signals).source(name)
        for n, p in product((60, 200, 600, 2000), (40, 300)):
            yield f"{name} n={n} p={p}", partial(source, n, p), np.arange(5)
    corpora = [next(review_corpora(options.reviews, [500])), *story_corpora(options.stories)]
    for name, X, y in corpora:
        corpus = Corpus.of(name, X, y)
        features = corpus.strongest_first()[trials.some_features(5, X.shape[1], 25)]
        for n in 100, 300, 1000, 3000:
            yield f"{name} n={n}", partial(corpus, n), features


def binned(values, covered, edges, label):
    for low, high in pairwise(edges):
        if (members := (low <= values) & (values < high)).any():
            span = f"{low:g} to {high:g}" if high < edges[-1] else f"{low:g} or more"
            yield [label, span, f"{members.sum():,}", f"{covered[members].mean():.2f}"]
            label = ""


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--reviews", required=True, help="a CSV, or the aclImdb folder")
    arguments.add_argument("--stories", required=True, help="Reuters, as a CSV")
    study = trials.Study("limits", options := arguments.parse_args())
    found = [
        study.run(name, partial(trial, draw, features), 40)
        for name, draw, features in sources(options)
        if study.wants(name)
    ]

    for own in found:
        own["strain"] = own["load"] / own["inside"]
        own["warned"] = np.any(faults(own["near"], own["inside"], own["load"]), axis=0)

    def pooled(read):
        return np.concatenate([read(results) for results in found])

    covered, warned = pooled(lambda r: r["covered"][:, :5].mean(1)), pooled(lambda r: r["warned"])
    rows = []
    for key, (label, edges) in BINS.items():
        rows += binned(pooled(lambda r, key=key: r[key]), covered, edges, label)
    for text, members in ("any warning", warned), ("no warning", ~warned):
        rows.append([text, "", f"{members.sum():,}", f"{covered[members].mean():.2f}"])
    own, each = (
        pooled(lambda r, key=key: r[key][~r["warned"], 5:].ravel()) for key in ("own", "covered")
    )
    rows += binned(own, each, OWN_ROWS, "a word's own rows near the margin, no warning")
    publish.table("limits", ["quantity", "range", "cases", "coverage"], rows, study.complete)


if __name__ == "__main__":
    main()
