"""Where intervals fail, against the quantities on which the warnings rest."""

from functools import partial
from itertools import pairwise, product

import numpy as np

import fastsvm
from benchmarks import publish
from benchmarks.coverage import trials
from benchmarks.coverage.populations import Corpus, Design, review_corpora, shifted, story_corpora
from fastsvm._debiasing.diagnosis import overlap
from fastsvm._debiasing.gather import gather_statistics
from fastsvm._debiasing.methods import METHODS
from fastsvm._inputs.data import Given
from fastsvm._runtime.threads import Workers

# For each quantity, the edges of its bins.
BINS = {
    "near": ("rows near the margin", [0, 20, 40, 100, 200, np.inf]),
    "overlap": ("overlap", [0, 0.05, 0.1, 0.2, 0.4, np.inf]),
    "strain": ("load over overlap", [0, 0.1, 0.25, 0.5, 1, 2, np.inf]),
}


def trial(draw, features, rng):
    X, y, truths = draw(rng)
    model = fastsvm.SmoothedSVC(alpha=0.05, n_jobs=1).fit(X, y)
    result = model.infer(X, y, features=features)
    truth = truths[result.target][features]
    with Workers() as workers:
        posed = next(model._recalled(model._model, Given(X, y, None, None), workers))
        expanded = METHODS["corrected"].expand(*posed, None, workers)
        statistics, at = gather_statistics(expanded, workers), expanded.at
    return {
        "covered": np.mean((result.lower <= truth) & (truth <= result.upper)),
        "length": np.median((result.upper - result.lower) / np.abs(truth)),
        "warned": bool(result.warnings),
        "near": statistics.marginals.near[-1],
        "overlap": overlap(statistics),
        "strain": at.sparsity * at.load(statistics.moments) / max(overlap(statistics), 1e-9),
    }


def sources(options):
    """Names, draws and the five strongest features."""
    for signals, separation in product((5, 30), (0.7, 1.2, 1.8, 2.4)):
        name = f"{signals} signals, separation {separation}"
        rows = partial(shifted, shift=separation / np.sqrt(signals), signals=signals)
        for n, p in product((60, 200, 600, 2000), (40, 300)):
            yield f"{name} n={n} p={p}", Design(rows, signals).source(name, n, p), np.arange(5)
    corpora = [next(review_corpora(options.reviews, [500])), *story_corpora(options.stories)]
    for name, X, y in corpora:
        corpus = Corpus.of(name, X, y)
        features = corpus.strongest_first("smoothed")[:5]
        for n in 100, 300, 1000, 3000:
            yield f"{name} n={n}", partial(corpus, n), features


def cells(pooled, members):
    covered, length = pooled["covered"][members], pooled["length"][members]
    return f"{members.sum():,}", f"{covered.mean():.2f}", f"{np.median(length):.1f}"


def binned(values, pooled, edges, label):
    for low, high in pairwise(edges):
        if (members := (low <= values) & (values < high)).any():
            span = f"{low:g} to {high:g}" if high < edges[-1] else f"{low:g} or more"
            yield [label, span, *cells(pooled, members)]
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

    pooled = {key: np.concatenate([results[key] for results in found]) for key in found[0]}
    warned, rows = pooled["warned"], []
    for key, (label, edges) in BINS.items():
        rows += binned(pooled[key], pooled, edges, label)
    for text, members in ("any warning", warned), ("no warning", ~warned):
        rows.append([text, "", *cells(pooled, members)])
    publish.table(
        "limits",
        ["quantity", "range", "runs", "coverage", "length / coefficient"],
        rows,
        study.complete,
    )


if __name__ == "__main__":
    main()
