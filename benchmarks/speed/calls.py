"""Small calls: updates, predictions and the start of an interpreter."""

import itertools
import subprocess
import sys
from functools import partial
from importlib.util import find_spec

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
        [ours], "two bare dsyrk calls", [bare], lambda model, _: has_learned(model), 1, (10, 10)
    )


@job("partial_fit, 1 x 100")
def row_update(paths):
    ours, theirs = (
        endless(m, 1, 100, 100) for m in (fastsvm.OnlineSmoothedSVC(), SGDClassifier(alpha=0.1))
    )
    return Match(
        [ours], "SGDClassifier", [theirs], lambda *both: list(map(has_learned, both)), 1, (100, 100)
    )


@job("one-row update, 100 features")
def against_river(paths):
    """river's logistic regression has no penalty and keeps nothing for intervals."""
    if not find_spec("river"):
        return None
    from river.linear_model import LogisticRegression

    X, y, truth = data.dense(20_000, 100)
    peer = LogisticRegression()
    rows = itertools.cycle([(dict(enumerate(X[k].tolist())), bool(y[k] > 0)) for k in range(2000)])

    def check(ours, _):
        has_learned(ours)
        assert np.dot([peer.weights[j] for j in range(100)], truth) > 0

    ours = endless(fastsvm.OnlineSmoothedSVC(), 1, 100, 100)
    theirs = [lambda: [peer.learn_one(*next(rows)) for _ in range(100)]]
    return Match([ours], "river", theirs, check, 1, (100, 100))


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


def mixed_frame(rows, text):
    """Of 20 columns, of which those in the slice `text` have five levels."""
    X, y, _ = data.dense(rows, 20)
    frame = pd.DataFrame(X).add_prefix("field ")
    for name in frame.columns[text]:
        frame[name] = np.array(list("abcde"))[np.digitize(frame[name], [-1, -0.3, 0.3, 1])]
    return frame, y


def indicators(frame, model):
    text = frame.select_dtypes(exclude="number")
    levels = {f"{name}[{x}]": text[name] == x for name in text for x in "abcde"}
    return np.ascontiguousarray(frame.assign(**levels)[model.feature_names_].to_numpy(float))


@job("predict, a one-row frame")
def predict_frame(paths):
    frame, y = mixed_frame(2000, slice(1))
    model, rows = fastsvm.SmoothedSVC().fit(frame, y), [frame[k : k + 1] for k in range(100)]

    def check(ours, _):
        assert np.array_equal(np.ravel(ours), model.predict(frame)[:100])

    ours, theirs = repeated(model.predict, rows), repeated(pd.DataFrame.to_numpy, rows)
    return Match([ours], "the frame's to_numpy()", [theirs], check, 1, (100, 100))


@job("partial_fit, a one-row frame")
def update_frame(paths):
    frame, y = mixed_frame(5000, slice(1))
    framed = fastsvm.OnlineSmoothedSVC().fit(frame[:3000], y[:3000])
    X = indicators(frame, framed)

    def feed(model, table):
        rows = itertools.cycle([(table[k : k + 1], y[k : k + 1]) for k in range(3000, 5000)])
        return lambda: [model.partial_fit(*next(rows)) for _ in range(200)][-1]

    def check(first, second):
        np.testing.assert_allclose(first.coef_, second.coef_, atol=0.05)

    ours, theirs = feed(framed, frame), feed(fastsvm.OnlineSmoothedSVC().fit(X[:3000], y[:3000]), X)
    return Match([ours], "the same row as an array", [theirs], check, 1, (200, 200))


@job("Scorer, a record of 20 fields")
def score_record(paths):
    frame, y = mixed_frame(2000, slice(None, None, 2))
    model, some = fastsvm.SmoothedSVC().fit(frame, y), frame[:20]
    encoded = indicators(some, model)
    ours, theirs = (
        repeated(model.scorer(), own * 20) for own in (some.to_dict("records"), list(encoded))
    )
    return Match(
        [ours], "the same row as an array", [theirs], np.testing.assert_allclose, 1, (400, 400)
    )


@job("a new interpreter imports Scorer")
def start_up(paths):
    ours, theirs = (
        partial(subprocess.run, [sys.executable, "-c", code], check=True)
        for code in ("from fastsvm import Scorer", "from sklearn.svm import LinearSVC")
    )
    return Match([ours], "importing LinearSVC", [theirs], lambda *_: None)
