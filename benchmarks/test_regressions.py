"""Kernels and small calls under pytest-benchmark. The default test run leaves this file out."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

import fastsvm
from fastsvm._core import vector
from fastsvm._fitting.design import as_rows

N, P = 2000, 200


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def data():
    return fastsvm.datasets.make_simulation(N, P, covariance="II", random_state=0)[:2]


@pytest.fixture(params=["by row", "by column", "float32", "sparse"])
def stored(request, data):
    """The rows as the kernels read them, and as an array."""
    X = data[0]
    if request.param == "by row":
        return as_rows(np.ascontiguousarray(X)), X
    if request.param == "by column":
        return as_rows(np.asfortranarray(X)), X
    if request.param == "float32":
        return as_rows(X := X.astype(np.float32)), X.astype(float)
    return as_rows(sparse.csc_array(X := X * (X > 2))), X


@pytest.mark.parametrize("kernel", vector.KERNELS)
def test_loss(benchmark, kernel):
    values = benchmark(vector.smoothed_hinge, np.linspace(-3, 3, 10_000), 0.5, kernel)[0]
    assert values[0] > values[-1] >= 0


def test_gradient(benchmark, stored):
    own, X = stored
    np.testing.assert_allclose(benchmark(own.transposed_dot, np.ones(N))[:-1], X.sum(axis=0))


def test_gram(benchmark, stored):
    own, X = stored

    def gram():
        own.add_gram(np.ones(N), lower := np.zeros((P + 1, P + 1)))
        return lower

    np.testing.assert_allclose(benchmark(gram).diagonal()[:-1], np.sum(X**2, axis=0))


@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_path(benchmark, data, loss):
    assert benchmark(fastsvm.svc_path, *data, loss=loss, n_jobs=1).coefs[-1].any()


@pytest.mark.parametrize("n", [100, N])
def test_intervals(benchmark, data, n):
    X, y = data[0][:n], data[1][:n]
    result = benchmark(fastsvm.SmoothedSVC(alpha=0.05, n_jobs=1).fit(X, y).infer, X, y)
    assert result.pvalue.min() < 0.05


@pytest.mark.parametrize("size", [1, 100])
def test_update(benchmark, data, size):
    X, y = data
    stream = fastsvm.OnlineSmoothedSVC(n_jobs=1).fit(X, y)
    batches = itertools.cycle([(X[k : k + size], y[k : k + size]) for k in range(0, N, size)])
    assert benchmark(lambda: stream.partial_fit(*next(batches))).n_samples_seen_ > N


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
def test_predict(benchmark, data, container):
    X = container(data[0][:, :20])
    model = fastsvm.SmoothedSVC(alpha=0.02).fit(X, data[1])
    assert benchmark(model.predict, X[:1]) == model.predict(X)[0]


def test_scorer(benchmark, data):
    X, y = data
    model = fastsvm.SmoothedSVC(alpha=0.02).fit(X, y)
    assert benchmark(model.scorer(), X[0].copy()) == pytest.approx(model.decision_function(X)[0])
