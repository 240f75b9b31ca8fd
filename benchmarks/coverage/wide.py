"""Wide designs in which the true features are known. Each is called with a generator, and returns
X, labels of -1 and 1, and the true coefficients by target."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, ndtri

from benchmarks.coverage import plain


def gaussian_rows(n, p, rho, rng):
    """Unit variances, and a correlation of rho^k between features that are k apart."""
    noise = rng.standard_normal((n, p))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise)


def planted(p, signals, strength, rng):
    coef = np.zeros(p)
    coef[rng.choice(p, signals, replace=False)] = strength * rng.choice([-1, 1], signals)
    return coef


class Truth(NamedTuple):
    """The minimisers on some columns, whose rows have these weights as positives and as negatives.
    Multiplied by `basis`, they are coefficients of all the features."""

    columns: np.ndarray
    positive: np.ndarray
    negative: np.ndarray
    basis: np.ndarray

    def __getitem__(self, target):
        solve = getattr(plain, f"{target}_minimiser")
        y, weight = np.repeat([1, -1], self.positive.size), np.append(self.positive, self.negative)
        return solve(np.vstack([self.columns] * 2), y, weight) @ self.basis

    @property
    def support(self):
        return self.basis.any(axis=0)


_NORMAL = ndtri((np.arange(1000) + 0.5) / 1000)


def _times_covariance(coef, rho):
    return rho ** np.abs(np.arange(coef.size)[:, None] - np.flatnonzero(coef)) @ coef[coef != 0]


def gaussian_classes(n, p, signals, strength, rho, rng):
    """`strength` is each true feature's log odds ratio, here and below. With Gaussian rows every
    target is a multiple of those, so one column, the log odds, determines it."""
    coef, y = planted(p, signals, strength, rng), rng.permutation(np.resize([1, -1], n))
    gap = _times_covariance(coef, rho)
    X, spread = gaussian_rows(n, p, rho, rng) + np.outer(y, gap / 2), np.sqrt(coef @ gap)
    odds = np.append(spread * _NORMAL + spread**2 / 2, spread * _NORMAL - spread**2 / 2)
    return X, y, Truth(odds[:, None], expit(odds), expit(-odds), coef[None])


def logistic_labels(n, p, signals, strength, rho, rng, shift=0.0):
    X, coef = gaussian_rows(n, p, rho, rng), planted(p, signals, strength, rng)
    odds = np.sqrt(coef @ _times_covariance(coef, rho)) * _NORMAL + shift
    y = np.where(rng.random(n) < expit(X @ coef + shift), 1, -1)
    return X, y, Truth(odds[:, None], expit(odds), expit(-odds), coef[None])


def real_columns(table, n, p, signals, strength, rng):
    """Labels planted on standardised real columns. The rows are too few to define a target on all
    the features, so the truth is the minimiser on the true ones."""
    X = table[rng.permutation(len(table))[:n]]
    X = X[:, np.sort(rng.choice(np.flatnonzero(X.std(axis=0)), p, replace=False))]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    coef = planted(p, signals, strength, rng)
    y, own = np.where(rng.random(n) < expit(X @ coef), 1, -1), np.flatnonzero(coef)
    return X, y, Truth(X[:, own], expit(X @ coef), expit(-X @ coef), np.eye(p)[own])


def read_wide(folder, name):
    """From a .npz with `X` and `y`, or a .csv.gz whose first column is the label."""
    path = next(Path(folder).rglob(f"{name}*"))
    if path.suffix == ".npz":
        with np.load(path) as stored:
            X, labels = stored["X"], stored["y"].ravel()
    else:
        table = pd.read_csv(path)
        X, labels = table.iloc[:, 1:].to_numpy(), table.iloc[:, 0].to_numpy()
    return X.astype(float), np.where(labels == labels[0], 1, -1)


def common_words(counts, size=700):
    """Log counts of the words that most rows have."""
    return np.log1p(counts[:, np.argsort(-np.count_nonzero(counts, axis=0), kind="stable")[:size]])
