"""Sources of rows whose hinge minimiser is known. Each is called with a size and a generator."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

import fastsvm
from benchmarks.publish import RUNS
from examples.corpora import count_words, read_reviews, read_stories

SIGNAL = np.array([1.0, -0.8, 0.6, 1.2, -0.5])


def hinge_minimiser(name, population):
    """On `X, y = population()`, with next to no penalty or smoothing. Kept on disk."""
    path = RUNS / "truths" / f"{name}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        X, y = population()
        np.save(path, fastsvm.SmoothedSVC(alpha=1e-7, bandwidth=0.02).fit(X, y).coef_[0])
    return np.load(path)


def _logistic_labels(score, rng):
    return np.where(rng.random(score.size) < expit(score), 1, -1)


def autoregressive(n, p, rng, rho=0.8):
    noise = rng.standard_normal((n, p))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    X = lfilter([1], [1, -rho], noise)
    return X, _logistic_labels(1.5 * X[:, :5] @ SIGNAL, rng)


def equicorrelated(n, p, rng):
    X = np.sqrt(0.5) * (rng.standard_normal((n, p)) + rng.standard_normal((n, 1)))
    return X, _logistic_labels(X[:, :5] @ SIGNAL, rng)


def shifted(n, p, rng, shift, signals=5, share=0.5, tails=None):
    """Two classes whose means differ in the first features."""
    y = np.where(rng.random(n) < share, 1, -1)
    X = rng.standard_t(tails, (n, p)) if tails else rng.standard_normal((n, p))
    X[:, :signals] += shift * y[:, None]
    return X, y


def binary(n, p, rng):
    X = 1.0 * (rng.random((n, p)) < np.resize([0.5, 0.3, 0.2, 0.4, 0.1], p))
    return X, _logistic_labels(X[:, :10] @ np.append(1.5 * SIGNAL, -1.1 * SIGNAL[::-1]) - 0.5, rng)


def counts(n, p, rng):
    X = 1.0 * rng.poisson(np.resize([1.0, 0.5, 2.0, 0.3, 1.5], p), (n, p))
    return X, _logistic_labels(X[:, :5] @ SIGNAL - 1.4, rng)


def skewed(n, p, rng):
    X = rng.lognormal(sigma=0.7, size=(n, p))
    return X, _logistic_labels(X[:, :5] @ SIGNAL - 1.7, rng)


class Design(NamedTuple):
    """Beyond the first `signals` features every true coefficient is zero."""

    rows: object
    signals: int = 5

    def source(self, name):
        many = partial(self.rows, 2_000_000, self.signals, np.random.default_rng(0))
        return partial(_simulate, self.rows, hinge_minimiser(name, many))


def _simulate(rows, truth, n, p, rng):
    return *rows(n, p, rng), np.append(truth, np.zeros(p - truth.size))


DESIGNS = {
    "autocorrelation 0.8": Design(autoregressive),
    "all correlations 0.5": Design(equicorrelated),
    "classes 80 to 20": Design(partial(shifted, shift=0.4, share=0.2)),
    "classes 90 to 10": Design(partial(shifted, shift=0.5, share=0.1)),
    "heavy tails, t with 3 df": Design(partial(shifted, shift=0.45, tails=3)),
    "log-normal features": Design(skewed),
    "binary features": Design(binary, 10),
    "Poisson counts": Design(counts),
    "30 nonzero coefficients": Design(partial(shifted, shift=0.15, signals=30), 30),
}


class Corpus(NamedTuple):
    """A real collection as a population: rows are drawn from it with replacement."""

    X: object
    y: object
    truth: object

    @classmethod
    def of(cls, name, X, y):
        return cls(X, y, hinge_minimiser(name, lambda: (X, y)))

    def strongest_first(self):
        deviation = np.sqrt(self.X.power(2).mean(0) - np.square(self.X.mean(0)))
        return np.argsort(-np.abs(self.truth) * np.ravel(deviation))

    def __call__(self, n, rng):
        rows = rng.integers(self.y.size, size=n)
        return self.X[rows], self.y[rows], self.truth


def review_corpora(path, sizes=(300, 500)):
    texts, y = read_reviews(path)
    for stop_words in None, "english":
        words = count_words(texts, max(sizes), stop_words=stop_words)[0]
        for size in sizes:
            X = _most_frequent(words, size)
            name = f"reviews, {size} words" + (", no stop words" if stop_words else "")
            yield f"{name}, counts", X, y
            yield f"{name}, log counts", X.log1p(), y


def story_corpora(path, sizes=(30, 100, 300, 500)):
    texts, y, _ = read_stories(path)
    words = count_words(texts, max(sizes), stop_words="english")[0]
    for size in sizes:
        yield f"Reuters, {size} words, log counts", _most_frequent(words, size).log1p(), y


def _most_frequent(X, size):
    return X[:, np.sort(np.argsort(-np.ravel(X.sum(0)), kind="stable")[:size])]
