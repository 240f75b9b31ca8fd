"""DaskSmoothedSVC against the same rows in memory."""

import operator
import os
import pickle
import signal
from unittest.mock import patch

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.dataframe.io.parquet.arrow import ArrowDatasetEngine
from dask.distributed import Client, LocalCluster
from helpers import analyse, assert_same, customers, logistic_rows, run_python, stream
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import NotFittedError

from fastsvm import SmoothedSVC
from fastsvm._inputs.data import Given
from fastsvm.datasets import make_simulation
from fastsvm.distributed import DaskSmoothedSVC
from fastsvm.distributed._blocks import Blocks, _Parcel


def uneven(X):
    n = len(X)
    return da.from_array(X, chunks=((1, n // 3, 0, n - n // 3 - 1), -1))


def assert_pooled(X, y, blocks, labels, weight=None, delta="auto", **params):
    remote, local = DaskSmoothedSVC(**params), SmoothedSVC(**params)
    result = analyse(remote, blocks, labels, weight, delta=delta)
    assert_same(analyse(local, X, y, weight, delta=delta), result, within=0.02)
    assert_allclose(remote.coef_, local.coef_, atol=1e-4)
    return remote


@pytest.mark.parametrize(
    "params",
    [{}, {"method": "published", "delta": 0.1}, {"penalty": "scad", "class_weight": "balanced"},
     {"fit_intercept": False, "kernel": "epanechnikov", "solver": "fista"}],
)  # fmt: skip
@pytest.mark.parametrize("by_class", [False, True])
def test_the_result_is_the_pooled_one(params, by_class, data, rng):
    X, y = data
    order = y.argsort() if by_class else slice(None)
    X, y = X[order] + 1e3 * (np.arange(12) == 2) * params.get("fit_intercept", True), y[order]
    assert_pooled(
        X, y, uneven(X), da.from_array(y, 100), rng.integers(0, 3, len(y)), alpha=0.03, **params
    )


def test_sparse_blocks_and_wide_rows():
    X, y, _ = make_simulation(900, 300, random_state=0)
    X *= np.abs(X) > 0.8
    assert_pooled(X, y, da.from_array(X, (250, -1)).map_blocks(sparse.csr_array), y, alpha=0.04)
    assert_pooled(X, y, da.from_array(X, (250, 100)), y, alpha=0.04)


def test_folds_share_their_passes(data, monkeypatch):
    passes, reduce = [], Blocks.reduce
    monkeypatch.setattr(Blocks, "reduce", lambda *arguments: passes.append(1) or reduce(*arguments))
    X, y = data
    model = DaskSmoothedSVC(cv=10).fit(uneven(X), y)
    curve = model.cv_results_
    assert len(passes) < 5 * curve["alpha"].size + 10
    local = SmoothedSVC(cv=10).fit(X, y).cv_results_
    assert_allclose(curve["alpha"][:8], local["alpha"][:8], rtol=1e-4)
    assert_allclose(curve["mean"][:8], local["mean"][:8], atol=0.02)
    assert model.infer(uneven(X), y, delta="cv").cv_results["folds"].shape[1] == 10


@pytest.mark.parametrize("strategy", ["ovr", "ovo"])
def test_parquet_with_three_classes(strategy, three_classes, tmp_path):
    X, y = three_classes
    frame = pd.DataFrame(X).add_prefix("c")
    dd.from_pandas(frame.assign(label=y).sort_values("label"), 4, sort=False).to_parquet(tmp_path)
    table = dd.read_parquet(tmp_path)
    features = table.drop(columns="label")
    remote, local = (
        kind(alpha=0.02, multi_class=strategy) for kind in (DaskSmoothedSVC, SmoothedSVC)
    )
    results = analyse(remote, features, table["label"], features=["c2", "c0"])
    for key, expected in analyse(local, frame, y, features=["c2", "c0"]).items():
        assert_same(expected, results[key], within=0.02)
    assert remote.predict(features).compute().tolist() == local.predict(features.compute()).tolist()
    assert_allclose(
        remote.decision_function(uneven(X)).compute(), local.decision_function(X), atol=1e-4
    )


def test_the_model_hands_over_and_loads_without_dask(data, tmp_path):
    X, y = data
    remote, local = DaskSmoothedSVC(alpha=0.03).fit(uneven(X), y), SmoothedSVC(alpha=0.03).fit(X, y)
    streams = remote.to_online(uneven(X), y), local.to_online(X, y)
    assert_same(*(stream(X, y, model=model).infer() for model in streams), within=0.02)
    remote.save(tmp_path / "model")
    np.savez(tmp_path / "rows", X=X, y=y)
    code = """
        import sys, numpy as np
        sys.modules["dask"] = None
        import fastsvm
        print(fastsvm.load(sys.argv[1]).infer(**np.load(sys.argv[2])).estimate[0])
    """
    printed = run_python(code, tmp_path / "model", tmp_path / "rows.npz")
    assert float(printed) == pytest.approx(local.infer(X, y).estimate[0], abs=1e-4)


def test_bad_input_in_any_block(data):
    X, y = data
    model = DaskSmoothedSVC(alpha=0.03).fit(uneven(X), y)
    holed = X.copy()
    holed[-1, 4] = np.nan
    for call, message in [
        (lambda: model.fit(uneven(holed), y), "block 3.*row 332, column 4"),
        (lambda: model.fit(uneven(X), np.append(y[1:], np.nan)), "block 3.*missing label"),
        (lambda: model.fit(uneven(X), y[1:]), "500 rows"),
        (lambda: model.fit(uneven(X), np.ones(500)), "two classes"),
        (lambda: model.fit(uneven(X), y, np.zeros(500)), "zero"),
        (lambda: model.infer(uneven(X), -y), "not the data"),
        (lambda: model.fit(X, y), "Dask array"),
        (lambda: SmoothedSVC().fit(uneven(X), y), "fastsvm.distributed"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_a_real_cluster_also_when_a_worker_dies(tmp_path):
    X, y, _ = make_simulation(4000, 20, random_state=0)
    test_process, tally = os.getpid(), tmp_path / "reads"

    def fragile(block):
        """The twentieth read of a block kills its worker, in the middle of the fit."""
        if os.getpid() != test_process:
            with open(tally, "a") as file:
                file.write(".")
            if tally.stat().st_size >= 20 and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return block

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options
        ) as cluster,
        Client(cluster),
    ):
        blocks = da.from_array(X, (500, -1))
        whole = assert_pooled(X, y, blocks, y, alpha=0.02)
        shaken = assert_pooled(X, y, blocks.map_blocks(fragile), y, alpha=0.02)
    assert (tmp_path / "killed").exists()
    assert np.array_equal(shaken.coef_, whole.coef_)


def test_sums_travel_in_one_piece_and_arrive_aligned():
    apart = []
    sent = pickle.dumps(_Parcel(["odd", np.arange(9.0)]), 5, buffer_callback=apart.append)
    array = pickle.loads(sent).content[1]
    assert (apart, array.flags.aligned, array.tolist()) == ([], True, list(range(9)))


def test_probabilities_need_a_fit_that_calibrated_them():
    X, y, _ = make_simulation(400, 6, random_state=0)
    model = DaskSmoothedSVC(alpha=0.02).fit(uneven(X), y).set_params(probability=True)
    with pytest.raises(NotFittedError, match="probability=False"):
        model.predict_proba(uneven(X))


def test_text_groups_weights_and_probabilities(rng):
    frame, y = customers()
    extra = {"y": y, "w": rng.uniform(1, 9, len(y)), "g": np.arange(len(y)) // 10}
    table = dd.from_pandas(frame.assign(**extra), 6)
    params = {"alpha": 0.01, "weight_type": "sampling", "probability": True}
    remote, local = DaskSmoothedSVC(**params), SmoothedSVC(**params)
    result = analyse(remote, table[list(frame)], table.y, table.w, table.g)
    assert_same(analyse(local, frame, y, extra["w"], extra["g"]), result, within=0.02)
    assert "300 groups" in str(result)
    assert_allclose(
        remote.predict_proba(table[list(frame)]).compute(), local.predict_proba(frame), atol=0.01
    )
    with pytest.raises(ValueError, match="more than one block"):
        remote.fit(table[list(frame)], table.y, groups=table.g % 7)


@pytest.mark.filterwarnings("ignore:An outlier")
def test_the_target_and_the_outliers_are_those_of_the_pooled_rows():
    X, y = logistic_rows(3000, shift=-2)
    X[2000, 0] = -9999
    remote = assert_pooled(X, y, uneven(X), y, alpha=0.002)
    assert remote.infer(uneven(X), y).target == "smoothed"


@pytest.fixture
def stored(data, tmp_path):
    """Parquet files, most of whose columns are not used."""
    frame = pd.DataFrame(data[0]).add_prefix("x").assign(y=np.where(data[1] > 0, "a", "b"))
    dd.from_pandas(frame.join(pd.DataFrame(np.ones((500, 60))).add_prefix("o")), 8).to_parquet(
        tmp_path
    )
    return dd.read_parquet(tmp_path), list(frame)[:-1]


def test_only_the_columns_that_are_used_are_read(stored, monkeypatch):
    table, names = stored
    widths, read = [], ArrowDatasetEngine._read_table.__func__

    def spy(*arguments, **options):
        widths.append((found := read(*arguments, **options)).num_columns)
        return found

    monkeypatch.setattr(ArrowDatasetEngine, "_read_table", classmethod(spy))
    DaskSmoothedSVC(alpha=0.02).fit(table[names], table.y)
    assert 0 < max(widths) <= 14


@pytest.mark.parametrize("shuffled", [False, True])
def test_frames_are_scored_and_take_their_predictions_back(shuffled, stored):
    table, names = stored
    table = table.shuffle("x3", shuffle_method="tasks") if shuffled else table
    model = DaskSmoothedSVC(alpha=0.02).fit(table[names], table.y)
    guess, score = model.predict(table[names]), model.decision_function(table[names])
    both = table.assign(guess=guess, score=score).compute()
    assert isinstance(guess, da.Array)
    assert both.guess.tolist() == model.predict(both[names]).tolist()
    assert_allclose(both.score, model.decision_function(both[names]))
    assert model.score(table[names], table.y) == pytest.approx(np.mean(both.guess == both.y))


def test_folds_do_not_depend_on_the_order_within_a_block(data):
    table = dd.from_pandas(pd.DataFrame(data[0]).add_prefix("x").assign(y=data[1]), 2)
    restless = table.map_partitions(lambda part: part.sample(frac=1))
    steady, shaken = (
        DaskSmoothedSVC().fit(own.drop(columns="y"), own.y) for own in (table, restless)
    )
    assert_allclose(shaken.cv_results_["folds"], steady.cv_results_["folds"], atol=1e-4)


def test_blocks_of_pydata_sparse(counts):
    X, y = counts
    blocks = da.from_array(X, (200, -1)).map_blocks(pytest.importorskip("sparse").COO)
    model = assert_pooled(X, y, blocks, y, alpha=0.02)
    assert model.score(blocks, y) == model.score(X, y)


def test_many_blocks_share_tasks_and_are_each_visited_once_in_order():
    y, sizes = da.arange(1024, chunks=1), []

    def scheduler(graph, keys, **_):
        sizes.append(len(graph))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        found = Blocks(Given(y[:, None], y, None, None)).reduce(
            lambda given: [given.X.item()], operator.add
        )
    assert found == list(range(1024))
    assert sizes[0] < 256


@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_a_fit_with_intervals_reads_tall_data_at_most_ten_times(loss):
    X, y, _ = make_simulation(40_000, 10, random_state=3)
    X, y = da.from_array(X, (10_000, -1)), da.from_array(y, 10_000)
    with patch.object(Blocks, "reduce", autospec=True, side_effect=Blocks.reduce) as passes:
        DaskSmoothedSVC(alpha=0.01, loss=loss).fit(X, y).infer(X, y)
    assert passes.call_count <= 10


def test_labels_from_elsewhere_are_aligned_with_a_parquet_table(tmp_path):
    frame, y = customers(2000)
    dd.from_pandas(frame.assign(y=y), npartitions=8).to_parquet(tmp_path)
    table, expected = dd.read_parquet(tmp_path), SmoothedSVC(alpha=0.02).fit(frame, y)
    for labels in table.y.persist(), y:
        model = DaskSmoothedSVC(alpha=0.02).fit(table.drop(columns="y"), labels)
        assert_allclose(model.coef_, expected.coef_, atol=1e-4)
        assert model.score(table.drop(columns="y"), labels) == pytest.approx(model.score(frame, y))
