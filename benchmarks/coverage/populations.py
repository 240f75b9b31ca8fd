"""Sources of rows whose hinge minimiser is known. Each is called with a size and a generator."""

import os
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import expit

from benchmarks.coverage import plain
from benchmarks.publish import RUNS
from examples.corpora import count_words, read_reviews, read_stories

SIGNAL = np.array([1.0, -0.8, 0.6, 1.2, -0.5])


class Truths:
    """The targets on `X, y, weight = population()`, from `plain`. Each is worked out when a result
    first names it, and kept on disk. Past the population's features every coefficient is zero.

    The hinge's is exact, unless the population is too large for a linear programme. It is then
    extrapolated from two narrow bandwidths, whose bias is of order h^2.
    """

    def __init__(self, name, population, width=0, ridge=0.0):
        self.name, self.population, self.width, self.ridge = name, population, width, ridge

    def __getitem__(self, target):
        path = RUNS / "truths" / f"{self.name}, {target}.npy"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(draft := path.with_suffix(f".{os.getpid()}.npy"), self._solve(target))
            draft.replace(path)
        truth = np.load(path)
        return np.append(truth, np.zeros(max(self.width - truth.size, 0)))

    def _solve(self, target):
        X, y, weight = self.population()
        if target != "hinge":
            return getattr(plain, f"{target}_minimiser")(X, y, weight, ridge=self.ridge)
        if y.size < 50_000 and X.shape[1] < 100:
            return plain.hinge_minimiser(X, y, weight)
        narrow, wide = (plain.smoothed_minimiser(X, y, weight, h) for h in (0.05, 0.1))
        return (4 * narrow - wide) / 3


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


def indicators(n, p, rng):
    """Three columns of levels, of which two matter, and independent flags after them."""
    levels = [rng.choice(5, n, p=[0.4, 0.3, 0.15, 0.1, 0.05]) for _ in range(3)]
    X = np.hstack([*(np.eye(5)[own, 1:] for own in levels), rng.random((n, max(p - 12, 0))) < 0.3])
    score = X[:, :8] @ [1.2, -0.8, 1.5, 0.7, -1.0, 0.9, 0.5, -1.3] - 0.8
    return X[:, :p], _logistic_labels(score, rng)


def rare(n, p, rng, shift, strength=0.7):
    X = rng.standard_normal((n, p))
    return X, _logistic_labels(X[:, :5] @ SIGNAL * strength + shift, rng)


class Design(NamedTuple):
    """Beyond the first `signals` features every true coefficient is zero."""

    rows: object
    signals: int = 5
    sentinel: bool = False  # whether one cell of each sample is overwritten with -9999

    def source(self, name, n, p):
        return partial(self._simulate, Truths(name, self._many, p), n, p)

    def _many(self):
        X, y = self.rows(1_000_000, self.signals, np.random.default_rng(0))
        return X, y, np.ones(y.size)

    def _simulate(self, truths, n, p, rng):
        X, y = self.rows(n, p, rng)
        if self.sentinel:
            X[rng.integers(n), rng.integers(self.signals)] = -9999
        return X, y, truths


DESIGNS = {
    "autocorrelation 0.8": Design(autoregressive),
    "all correlations 0.5": Design(equicorrelated),
    "classes 80 to 20": Design(partial(shifted, shift=0.4, share=0.2)),
    "classes 90 to 10": Design(partial(shifted, shift=0.5, share=0.1)),
    "10% positives": Design(partial(rare, shift=-2.8)),
    "heavy tails, t with 3 df": Design(partial(shifted, shift=0.45, tails=3)),
    "log-normal features": Design(skewed),
    "binary features": Design(binary, 10),
    "Poisson counts": Design(counts),
    "30 nonzero coefficients": Design(partial(shifted, shift=0.15, signals=30), 30),
}
TALL_DESIGNS = {
    "indicator columns": Design(indicators, 8),
    "2% positives": Design(partial(rare, shift=-4.7)),
    "5% positives": Design(partial(rare, shift=-3.65)),
    "20% positives": Design(partial(rare, shift=-1.83)),
    "40% positives, weak features": Design(partial(rare, shift=-0.44, strength=0.28)),
    "one sentinel of -9999": Design(partial(rare, shift=0), sentinel=True),
}


class Corpus(NamedTuple):
    """A real collection as a population: rows are drawn from it with replacement."""

    X: object
    y: object
    truths: Truths

    @classmethod
    def of(cls, name, X, y, balanced=False, ridge=0.0):
        population = partial(tuple, (X, y, plain.class_weights(y, balanced)))
        return cls(X, y, Truths(name, population, ridge=ridge))

    def strongest_first(self, target):
        """By coefficient times standard deviation."""
        X = self.X.toarray() if sparse.issparse(self.X) else self.X
        return np.argsort(-np.abs(self.truths[target]) * X.std(axis=0))

    def __call__(self, n, rng):
        rows = rng.integers(self.y.size, size=n)
        return self.X[rows], self.y[rows], self.truths


def review_corpora(path, sizes=(300, 500)):
    texts, y = read_reviews(path)
    for stop_words in None, "english":
        words = count_words(texts, max(sizes), stop_words=stop_words)[0]
        for size in sizes:
            X = _most_frequent(words, size)
            name = f"reviews, {size} words" + (", no stop words" if stop_words else "")
            yield (f"{name}, log counts", X.log1p(), y) if stop_words else (f"{name}, counts", X, y)


def story_corpora(path, sizes=(30, 100, 300)):
    texts, y, _ = read_stories(path)
    words = count_words(texts, max(sizes), stop_words="english")[0]
    for size in sizes:
        yield f"Reuters, {size} words, log counts", _most_frequent(words, size).log1p(), y


def _most_frequent(X, size):
    return X[:, np.sort(np.argsort(-np.ravel(X.sum(0)), kind="stable")[:size])]
