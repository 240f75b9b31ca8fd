"""Which words make a film review positive? The paper's study, then all 50,000 reviews.

    python -m examples.reviews PATH [--figure words.png]

PATH is the aclImdb folder of the Large Movie Review Dataset, or a CSV with `label` and `text`.
"""

import argparse
import time
import warnings

import numpy as np

import fastsvm
from examples.corpora import count_words, read_reviews

# Table 1 of Zhou, Xia and Zhang: the estimate and its 95% interval.
TABLE_1 = {
    "great": (0.184, 0.139, 0.230),
    "incredible": (0.124, 0.058, 0.191),
    "surprise": (0.103, 0.050, 0.156),
    "boring": (-0.202, -0.301, -0.103),
    "poor": (-0.219, -0.271, -0.168),
    "bad": (-0.451, -0.517, -0.385),
    "film": (0.043, -0.022, 0.108),
    "actors": (0.114, -0.036, 0.263),
}
FORM = "{:7.3f} [{:7.3f}, {:7.3f}]".format


def paper_study(texts, y, seed):
    """100 reviews of each class, and 500 words that include those of the paper's table."""
    shuffled = np.random.default_rng(seed).permutation(y.size)
    rows = np.concatenate([shuffled[y[shuffled] == label][:100] for label in (-1, 1)])
    texts, y = [texts[row] for row in rows], y[rows]
    common = count_words(texts, 500, stop_words="english")
    ranked = common[1][np.argsort(-np.ravel(common[0].sum(0)), kind="stable")]
    words = list(dict.fromkeys([*TABLE_1, *ranked]))[:500]
    X = count_words(texts, None, vocabulary=words)[0]

    with warnings.catch_warnings(action="ignore", category=fastsvm.InferenceWarning):
        model = fastsvm.SmoothedSVC().fit(X, y)
        result = model.infer(X, y, features=list(TABLE_1), feature_names=words)
    print(f"{y.size} reviews, {len(words)} words\n{'':12}{'the paper':>26}{'fastsvm':>29}")
    for row, paper in zip(result, TABLE_1.values(), strict=True):
        ours = FORM(row.estimate, row.lower, row.upper)
        print(f"{row.name:12}{FORM(*paper)}   {ours}  {row.status}")
    printed = np.array([upper - lower for _, lower, upper in TABLE_1.values()])
    ratio = np.median((result.upper - result.lower) / printed)
    verdict = "wider" if ratio > 1 else "no wider"
    print(f"Our intervals are {verdict} than the paper's: {ratio:.1f} times as long.")
    for text in result.warnings:
        print("Warning:", text)


def full_study(texts, y):
    X, words = count_words(texts, 5000)
    start = time.perf_counter()
    model = fastsvm.SmoothedSVC().fit(X, y)
    fitted = time.perf_counter()
    print(f"\n{y.size:,} reviews, {words.size:,} words, {np.count_nonzero(model.coef_):,} in use")
    print(f"fit with cross-validation: {fitted - start:.1f} s", flush=True)
    result = model.infer(X, y, feature_names=words)
    print(f"intervals: {time.perf_counter() - fitted:.1f} s")
    print(result)
    for word in filter(words.__contains__, TABLE_1):
        print(f"{word:12}{FORM(result[word].estimate, result[word].lower, result[word].upper)}")
    return result


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("path")
    parser.add_argument("--seed", type=int, default=0, help="for the draw of 200 reviews")
    parser.add_argument("--figure", help="where to save a forest plot")
    options = parser.parse_args()
    texts, y = read_reviews(options.path)
    paper_study(texts, y, options.seed)
    result = full_study(texts, y)
    if options.figure:
        fastsvm.plot.intervals(result).figure.savefig(options.figure, dpi=110)


if __name__ == "__main__":
    main()
