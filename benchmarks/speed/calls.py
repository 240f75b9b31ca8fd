"""Small calls: updates, predictions and the start of an interpreter."""

import itertools
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg.blas import dsyrk
from sklearn.linear_model import SGDClassifier
from sklearn.svm import LinearSVC

import fastsvm
from benchmarks.speed import data
from benchmarks.speed.timing import Match, job


def repeated(call, items):
    """One call takes too little time to measure alone."""
    return lambda: [call(item) for item in items]


def endless(model, size, width, count):
    """Feeds the next `count` batches at each call, since not every update costs the same."""
    X, y, _ = data.dense(20_000, width)
    model.partial_fit(X[:2000], y[:2000], classes=[-1, 1])
    batches = itertools.cycle(
        [(X[i : i + size], y[i : i + size]) for i in range(2000, 20_000, size)]
    )
    return lambda: [model.partial_fit(*next(batches)) for _ in range(count)][-1]


def has_learned(model):
    assert np.corrcoef(model.coef_[0], data.dense(20_000, model.n_features_in_)[2])[0, 1] > 0.5


@job("partial_fit, 100 x 600")
def batch_update(paths):
    rows, outputs = (
        data.dense(20_000, 600)[0][:100],
        [np.zeros((600, 600), order="F") for _ in "HV"],
    )
    bare = repeated(lambda out: dsyrk(1.0, rows.T, 1.0, out, overwrite_c=True), outputs * 10)
    ours = endless(fastsvm.OnlineSmoothedSVC(n_jobs=1), 100, 600, 10)
    return Match(
        [ours], "its two dsyrk calls", [bare], lambda model, _: has_learned(model), 1, (10, 10)
    )


@job("partial_fit, 1 x 100")
def row_update(paths):
    ours, theirs = (
        endless(m, 1, 100, 100) for m in (fastsvm.OnlineSmoothedSVC(), SGDClassifier(alpha=0.1))
    )
    return Match(
        [ours], "SGDClassifier", [theirs], lambda *both: list(map(has_learned, both)), 1, (100, 100)
    )


@job("predict, one row")
def predict(paths):
    X, y, _ = data.dense()
    models = fastsvm.SmoothedSVC(alpha=0.042), LinearSVC(penalty="l1", dual=False, C=0.006)
    ours, theirs = (repeated(model.fit(X, y).predict, list(X[:100, None])) for model in models)

    def check(first, second):
        assert np.mean(np.equal(first, second)) > 0.9

    return Match([ours], "LinearSVC", [theirs], check, 1, (100, 100))


@job("Scorer, one row of 600")
def score_row(paths):
    X, y, _ = data.dense()
    model, rows = fastsvm.SmoothedSVC(alpha=0.042).fit(X, y), list(X[:20]) * 20

    def check(ours, theirs):
        np.testing.assert_allclose(ours, theirs + model.intercept_)

    ours, theirs = repeated(model.scorer(), rows), repeated(model.coef_[0].dot, rows)
    return Match([ours], "ndarray.dot", [theirs], check, 1, (400, 400))


@job("Scorer, a record of 20 fields")
def score_record(paths):
    X, y, _ = data.dense(2000, 20)
    frame = pd.DataFrame(X).add_prefix("field ")
    for name in frame.columns[::2]:
        frame[name] = np.array(list("abcde"))[np.digitize(frame[name], [-1, -0.3, 0.3, 1])]
    model, some = fastsvm.SmoothedSVC().fit(frame, y), frame[:20]
    levels = {f"{name}[{x}]": some[name] == x for name in frame.columns[::2] for x in "abcde"}
    encoded = np.ascontiguousarray(some.assign(**levels)[model.feature_names_].to_numpy(float))
    ours, theirs = (
        repeated(model.scorer(), own * 20) for own in (some.to_dict("records"), list(encoded))
    )
    return Match(
        [ours], "its 50 features as an array", [theirs], np.testing.assert_allclose, 1, (400, 400)
    )


@job("a new interpreter imports Scorer")
def start_up(paths):
    ours, theirs = (
        partial(subprocess.run, [sys.executable, "-c", code], check=True)
        for code in ("from fastsvm import Scorer", "from sklearn.svm import LinearSVC")
    )
    return Match([ours], "it imports LinearSVC", [theirs], lambda *_: None)
