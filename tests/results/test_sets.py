"""The hierarchical test."""

import pickle

import numpy as np
import pytest
from helpers import customers, logistic_rows
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import pdist, squareform

from fastsvm import SmoothedSVC, plot
from fastsvm._hierarchy.tree import average_linkage
from fastsvm._runtime import memory
from fastsvm._runtime.threads import Workers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def copies(n=200, blocks=20, seed=0, strength=1.5):
    """Blocks of eight near copies. The first column of each of the first two blocks matters."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, blocks)).repeat(8, axis=1) + 0.1 * rng.normal(size=(n, 8 * blocks))
    return X, strength * (X[:, 0] - X[:, 8]) + rng.logistic(size=n) > 0


def found(X, y, **params):
    return SmoothedSVC(alpha=0.05, **params).fit(X, y).hierarchical_test(X, y)


def blocks_of(sets):
    return sorted(sorted({int(name[1:]) // 8 for name in own.features}) for own in sets)


def test_the_tree_is_scipys(rng):
    distance = pdist(rng.normal(size=(200, 4)))
    tree = average_linkage(squareform(distance).astype(np.float32), Workers())
    assert_allclose(np.sort(tree.heights), linkage(distance, "average")[:, 2], rtol=1e-5)
    assert sorted(tree.children.ravel()) == list(range(398))


@pytest.mark.parametrize("params", [{}, {"loss": "logistic"}])
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("n", [200, 1500])
def test_near_copies_are_found_as_sets(n, layout, params):
    X, y = copies(n)
    sets = found(layout(X), y, **params)
    assert blocks_of(list(sets)[:2]) == [[0], [1]]
    assert {"x0", "x8"} <= {name for own in sets for name in own.features}
    assert [own.pvalue for own in sets] == sorted(own.pvalue for own in sets)


def test_sets_without_a_true_feature_are_rare():
    signal, noise = ([found(*copies(seed=k, strength=s)) for k in range(1, 21)] for s in (1.5, 0))
    true = [[bool({"x0", "x8"} & set(own.features)) for own in sets] for sets in signal]
    assert sum(map(sum, true)) >= 35
    assert sum(not all(own) for own in true) + sum(map(bool, noise)) <= 4


def test_a_result_that_finds_nothing_points_here():
    X, y = copies()
    assert "hierarchical_test" in str(SmoothedSVC(alpha=0.05).fit(X, y).infer(X, y))
    for X, y in copies(strength=0), logistic_rows():
        assert "hierarchical_test" not in str(SmoothedSVC(alpha=0.05).fit(X, y).infer(X, y))


def test_leaves_are_the_single_tests_and_a_terms_columns_stay_together():
    frame, y = customers()
    frame["again"], groups = frame.age, np.arange(3000) // 5
    model = SmoothedSVC(alpha=0.02).fit(frame, y)
    sets = model.hierarchical_test(frame, y, groups=groups)
    assert {own.features for own in sets} == {("age", "again"), ("plan[basic]", "plan[gold]")}
    X, y = logistic_rows(600)
    model = SmoothedSVC(alpha=0.02).fit(X, y)
    single = np.sort(model.infer(X, y).pvalue[:3]) * 8 / 0.75
    assert_allclose([own.pvalue for own in model.hierarchical_test(X, y)], single)


def test_tall_data_one_column_and_three_classes(three_classes):
    X, y = logistic_rows(70_000)
    assert {own.features for own in found(np.c_[X, X[:, 0]], y)} == {("x0", "x8"), ("x1",), ("x2",)}
    assert found(X[:500, :1], y[:500])[0].features == ("x0",)
    assert len(found(*three_classes)) == 3


def test_it_prints_pickles_and_plots():
    X, y = copies()
    sets = found(X, y)
    assert str(pickle.loads(pickle.dumps(sets))) == str(sets)
    assert ", ".join(sets[0].features) in str(sets)
    assert sets.to_frame()["size"].tolist() == [len(own.features) for own in sets]
    labels = {label.get_text() for label in plot.tree(sets).get_yticklabels()}
    assert set(sets[0].features) < labels
    nothing = found(*copies(strength=0))
    assert "No set is found" in str(nothing)
    assert not plot.tree(nothing).lines
    pyplot.close("all")


def test_a_tree_that_cannot_fit_is_refused_at_once(monkeypatch):
    X, y = sparse.random_array((50, 9000), density=0.1, rng=0), np.arange(50) % 2
    model = SmoothedSVC(alpha=0.3).fit(X, y)
    monkeypatch.setattr(memory, "_available_memory", lambda: 1e8)
    with pytest.raises(ValueError, match=r"tree of 9,000 terms.*memory.*most variable"):
        model.hierarchical_test(X, y)
    with pytest.raises(ValueError, match="fwer"):
        model.hierarchical_test(X, y, 5)
