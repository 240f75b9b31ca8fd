"""Pickles: those of every release open, and new ones name nothing private."""

import io
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from golden.make_pickles import objects, observe, rows
from helpers import assert_same, run_python
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import KFold

from fastsvm import OnlineSmoothedSVC, SmoothedSVC

TESTS = Path(__file__).parents[1]
FOLDERS = sorted(TESTS.glob("golden/v*/pickles"))
FILES = [file for folder in FOLDERS for file in sorted(folder.glob("*.pickle"))]


def label(path):
    return "-".join(path.relative_to(TESTS / "golden").parts[::2])


@pytest.mark.parametrize("file", FILES, ids=label)
def test_golden_pickles_open_whole(file):
    expected = json.loads((file.parent / "expected.json").read_text())[file.stem.split("-")[0]]
    thing = pickle.loads(file.read_bytes())
    assert_allclose(observe(thing), expected, rtol=1e-12)
    assert_allclose(observe(pickle.loads(pickle.dumps(thing))), expected, rtol=1e-12)
    assert repr(thing)


@pytest.mark.parametrize("folder", FOLDERS, ids=label)
def test_a_fresh_interpreter_needs_only_pickle_load(folder):
    code = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    for name, kind in ("stream", "OnlineSmoothedSVC"), ("scorer", "Scorer"), ("band", "Inference"):
        assert run_python(code, folder / f"{name}.pickle") == f"{kind}\n"


@pytest.mark.parametrize("folder", FOLDERS, ids=label)
def test_old_models_carry_on(folder):
    def load(name):
        return pickle.loads((folder / f"{name}.pickle").read_bytes())

    X, y = rows()
    for name in "stream", "warming":
        seen = int(load(name).n_samples_seen_)
        old = load(name).partial_fit(X, y)
        new = clone(old).fit(*rows(seen)).partial_fit(X, y)
        assert old.n_samples_seen_ == seen + 400
        assert_same(new.infer(), old.infer(), within=0.3)
    for model in load("offline"), load("pipeline")[-1]:
        assert_same(clone(model).fit(X, y).infer(X, y), model.infer(X, y), within=0.01)
    assert load("unfitted").get_params() == OnlineSmoothedSVC(alpha=0.1).get_params()


def test_new_pickles_name_nothing_private():
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(objects()))).load()
    own = {name for name in named if name.startswith("fastsvm")}
    assert {"fastsvm.SmoothedSVC", "fastsvm.distributed.DaskSmoothedSVC"} <= own
    assert [name for name in own if "._" in name] == []


class OwnSplitter(KFold):
    pass


def test_joblib_keeps_any_splitter_and_may_map_the_arrays(estimator, data, tmp_path):
    model = estimator(cv=OwnSplitter(3)).fit(*data)
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert type(loaded.cv) is OwnSplitter
    if estimator is OnlineSmoothedSVC:
        model.partial_fit(*data), loaded.partial_fit(*data)
    assert np.array_equal(loaded.coef_, model.coef_)


def test_a_pickle_from_a_later_release_says_so(data):
    state = SmoothedSVC(alpha=0.1).fit(*data).__getstate__()
    state["_model"]["version"] = 99
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        SmoothedSVC().__setstate__(state)
