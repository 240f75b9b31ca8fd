"""The rows that the jobs share."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.coverage.wide import read_wide
from examples.corpora import count_words, read_reviews, read_stories
from fastsvm.datasets import make_simulation


@cache
def dense(n=2000, p=600):
    """Standardised rows of the paper's Case 1, with correlated features."""
    X, y, truth = make_simulation(n, p, covariance="II", random_state=0)
    return (X - X.mean(axis=0)) / X.std(axis=0), y * 1.0, truth


def layouts(X):
    return np.ascontiguousarray(X), np.asfortranarray(X)


@cache
def reviews(path):
    texts, y = read_reviews(path)
    return count_words(texts, 5000)[0], y * 1.0


def posts(folder):
    """pcmac's word counts, sparse and at unit variances."""
    X, y = read_wide(folder, "pcmac")
    X = X[:, X.std(axis=0) > 0]
    return sparse.csc_array(X / X.std(axis=0)), y


def stories(path):
    texts, y, _ = read_stories(path)
    return count_words(texts, 2000, stop_words="english")[0].log1p(), y


def factors(n, p):
    """Few rows of many features, which share three common factors."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)) + rng.normal(size=(n, p))
    return X, np.where(X[:, :5].sum(axis=1) + 2 * rng.normal(size=n) > 0, 1, -1)


def many_levels(n=500_000):
    """Five numbers, and columns of 1,000, 80 and 20 levels that each have an effect."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x")
    odds = 0.5 * (frame.x0 - frame.x1).to_numpy()
    for count in 1000, 80, 20:
        codes = rng.integers(count, size=n)
        frame[f"of {count}"] = pd.Categorical.from_codes(codes, [f"L{k}" for k in range(count)])
        odds = odds + 0.5 * rng.normal(size=count)[codes]
    return frame, (odds + rng.logistic(size=n) > 0) * 1
