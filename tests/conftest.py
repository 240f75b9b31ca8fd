import os

import numpy as np
import pytest

from fastsvm import OnlineSmoothedSVC, SmoothedSVC
from fastsvm._core import vector
from fastsvm.datasets import make_simulation

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def data():
    X, y, _ = make_simulation(500, 12, covariance="II", random_state=1)
    return X, y


@pytest.fixture
def counts(rng):
    """Sparse-looking word counts."""
    X = rng.poisson(0.3, (600, 25)).astype(float)
    return X, np.where(X[:, :3].sum(1) - X[:, 3:6].sum(1) + rng.normal(size=600) > 0, 1, -1)


@pytest.fixture
def three_classes(rng):
    codes = rng.integers(3, size=900)
    return rng.normal(size=(900, 8)) + 1.5 * np.eye(8)[codes], np.array(["a", "b", "c"])[codes]


@pytest.fixture(params=[SmoothedSVC, OnlineSmoothedSVC])
def estimator(request):
    return request.param


@pytest.fixture(params=vector.available_paths())
def path(request):
    """Run the test on each instruction set."""
    before = vector.current_path()
    vector.select_path(request.param)
    yield request.param
    vector.select_path(before)
