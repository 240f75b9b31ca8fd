"""Scorer."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import run_python
from numpy.testing import assert_allclose
from scipy import sparse

from fastsvm import OnlineSmoothedSVC, SmoothedSVC


@pytest.fixture
def model(counts):
    return SmoothedSVC(alpha=0.05).fit(pd.DataFrame(counts[0]).add_prefix("w"), counts[1])


def test_every_form_of_a_row_and_a_batch(model, counts, path):
    X, score = counts[0], model.scorer()
    expected = X @ model.coef_[0] + model.intercept_
    row, index = X[4], np.flatnonzero(X[4])
    frame = pd.DataFrame(X).add_prefix("w")
    for arguments in [
        (row,),
        (row.tolist(),),
        (row.astype(">i2"),),
        (np.asfortranarray(X)[4],),
        (frame.iloc[4],),
        (index, row[index]),
        (index.astype(np.int32), row[index]),
        (index.tolist(), row[index].tolist()),
        (index.astype(np.uint8).repeat(2), row[index].repeat(2) / 2),
        (sparse.coo_array(row),),
    ]:
        assert isinstance(score(*arguments), float)
        assert score(*arguments) == pytest.approx(expected[4])
    for batch in X, np.asfortranarray(X), X.astype(np.float32), frame, sparse.csc_matrix(X):
        assert_allclose(score(batch), expected, atol=1e-12)
    assert score([], []) == model.intercept_[0]
    assert score(X[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(24),), "24 features"),
        ((np.ones((2, 26)),), "26 features"),
        ((sparse.eye_array(3),), "3 features"),
        ((np.ones((1, 1, 25)),), "two dimensions"),
        ((1.0,), "two dimensions"),
        (([25], [1.0]), "Index 25"),
        (([-1], [1.0]), "Index -1"),
        (([1, 2], [1.0]), "equally long"),
        (([24], [np.nan]), "column 24"),
        ((np.where(np.arange(25) == 24, np.inf, 0),), "column 'w24'"),
        ((sparse.csr_array(np.where(np.arange(25) == 24, np.nan, 0)[None]),), "column 'w24'"),
        ((pd.DataFrame(np.ones((1, 25))).add_prefix("w").iloc[:, ::-1],), "same order"),
    ],
)
def test_bad_rows_raise(arguments, message, model):
    with pytest.raises(ValueError, match=message):
        model.scorer()(*arguments)


def test_it_is_an_immutable_snapshot_for_many_threads(counts):
    X, y = counts
    model = OnlineSmoothedSVC().fit(X, y)
    score, expected = model.scorer(), model.decision_function(X)
    model.partial_fit(X, -y)
    with pytest.raises(AttributeError):
        score._pairwise = True
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(pickle.loads(pickle.dumps(score)), X)) == expected.tolist()


def test_serving_imports_neither_scikit_learn_nor_scipy(model, tmp_path):
    model.save(tmp_path / "model.npz")
    printed = run_python(
        """
        import sys, fastsvm
        print(fastsvm.Scorer.load(sys.argv[1])([0] * 25), "scipy" in sys.modules)
        fastsvm.clime([[1.0]], 0.1)
        print("sklearn" in sys.modules)
        """,
        tmp_path / "model.npz",
    )
    assert printed.split() == [str(model.intercept_[0]), "False", "False"]
