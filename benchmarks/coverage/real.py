"""Coverage with real text as the population, and false discoveries among permuted columns."""

from functools import partial
from itertools import chain

import numpy as np
from scipy import sparse

from benchmarks import publish
from benchmarks.coverage import trials
from benchmarks.coverage.populations import Corpus, review_corpora, story_corpora
from benchmarks.coverage.trials import MODES
from examples.corpora import read_expression

ROWS, STRONGEST, OTHERS = {"offline": 2000, "streamed": 6000}, 20, 40


def coverage_rows(study, name, corpus, ridge=0.0):
    """With a ridge every word is asked for, so that Holm's method counts among them all."""
    order = corpus.strongest_first("smoothed" if ridge or "Reuters" in name else "hinge")
    features = order if ridge else order[trials.some_features(STRONGEST, order.size, OTHERS)]
    for mode, estimator in MODES.items():
        trial = trials.intervals(
            partial(corpus, ROWS[mode]), partial(estimator, target_ridge=ridge), features
        )
        results = study.run(f"{name} {mode}", trial, 200 if ridge else 100, name)
        top, rest = (
            trials.coverage(results, own) for own in (slice(STRONGEST), slice(STRONGEST, None))
        )
        overall = rest + (top - rest) * STRONGEST / order.size
        row = [name * (mode == "offline"), mode, f"{overall:.3f}", f"{top:.3f}"]
        row += [f"{trials.length(results):.2f}", f"{trials.usable(results):.0%}"]
        yield [*row, f"{results['found'].mean():.0f}"]


def null_trial(X, y, mode, added, rng):
    """Permute the labels or, if `added`, that many columns, which then join the real ones."""
    rows = rng.permutation(y.size)[: ROWS[mode]]
    X, y, features = X[rows], y[rows], rng.choice(X.shape[1], added or 100, replace=False)
    if added:
        join = np.hstack if isinstance(X, np.ndarray) else sparse.hstack
        X = join([X, X[rng.permutation(y.size)][:, features]])
        features = X.shape[1] - added + np.arange(added)
    result = MODES[mode](X, y if added else rng.permutation(y), features)
    return {"significant": np.mean(result.pvalue < 0.05)}


def null_rows(study, name, X, y, modes):
    for mode in filter(lambda mode: study.wants(f"null {name} {mode}"), modes):
        shares = [
            study.run(f"null {name} {mode} {added}", partial(null_trial, X, y, mode, added), 100)
            for added in (0, 100)
        ]
        yield [f"{name}, {mode}", *(trials.shown(own["significant"]) for own in shares)]


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--reviews", required=True, help="a CSV, or the aclImdb folder")
    arguments.add_argument("--stories", required=True, help="Reuters, as a CSV")
    arguments.add_argument("--colon", required=True, help="Alon et al.'s data, as a CSV")
    options = arguments.parse_args()
    study, rows, nulls = trials.Study("real", options), [], []
    for name, X, y in chain(review_corpora(options.reviews), story_corpora(options.stories)):
        if study.wants(name):
            rows += publish.as_they_come(coverage_rows(study, name, Corpus.of(name, X, y)))
        if name.startswith("Reuters, 300") and study.wants(ridged := f"{name}, target_ridge=0.3"):
            corpus = Corpus.of(ridged, X, y, ridge=0.3)
            rows += publish.as_they_come(coverage_rows(study, ridged, corpus, 0.3))
        if name == "reviews, 500 words, counts":
            nulls += null_rows(study, name, X, y, MODES)
    X, labels = read_expression(options.colon)
    nulls += null_rows(study, "colon, 62 x 2,000", X.to_numpy(), labels.to_numpy(), ["offline"])
    headings = "mode", "all", "strongest", "length / ideal", "usable", "found"
    publish.table("real", ["population", *headings], rows, study.complete)
    publish.table("nulls", ["data", "permuted labels", "permuted columns"], nulls, study.complete)


if __name__ == "__main__":
    main()
