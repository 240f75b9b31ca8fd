"""Saved models."""

import io
import json
import os
import pickle
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from golden import make
from helpers import analyse, assert_same, stream
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, RepeatedStratifiedKFold

import fastsvm
from fastsvm import OnlineSmoothedSVC, Scorer, SmoothedSVC
from fastsvm._storage.migration import FORMAT_VERSION

GOLDEN = Path(__file__).parents[1] / "golden"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "model"


@pytest.mark.parametrize("cut", [50, 600])
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"method": "published", "multi_class": "ovo"},
        {"forgetting": 0.999, "class_weight": "balanced"},
    ],
)
def test_save_load_and_continue_is_the_unbroken_run(cut, params, three_classes, file):
    X, y = three_classes
    model = stream(X[:cut], y[:cut], **params)
    model.save(file)
    copies = [fastsvm.load(file), pickle.loads(pickle.dumps(model))]
    expected = stream(X[cut:], y[cut:], model=model).infer()
    for copy in copies:
        results = stream(X[cut:], y[cut:], model=copy).infer()
        assert np.array_equal(copy.coef_, model.coef_)
        for key, result in expected.items():
            assert_same(result, results[key], within=0)
    assert not hasattr(clone(model), "coef_")


@pytest.mark.parametrize(
    "labels", [[False, True], [0.0, 2.0], np.array([3, 9], np.uint8), ["é", "z"]]
)
def test_everything_fitted_survives(estimator, labels, data, file):
    X, y = pd.DataFrame(data[0]).add_prefix("价"), np.array(labels)[(data[1] > 0) * 1]
    model = estimator(
        alpha="cv",
        penalty="mcp",
        gamma=np.float32(4),
        kernel="logistic",
        penalty_factor=np.arange(12) / 6,
        class_weight={labels[0]: 2},
        cv=RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=0),
    )
    result = analyse(model, X, y, delta="cv")
    model.save(file)
    loaded = fastsvm.load(file)
    assert repr(loaded) == repr(
        model.set_params(gamma=4.0, class_weight={np.array(labels).tolist()[0]: 2})
    )
    assert loaded.classes_.dtype == model.classes_.dtype
    for name in (
        "coef_",
        "intercept_",
        "classes_",
        "alpha_",
        "bandwidth_",
        "feature_names_in_",
        "n_iter_",
    ):
        assert np.array_equal(getattr(loaded, name), getattr(model, name))
    assert np.array_equal(loaded.cv_results_["folds"], model.cv_results_["folds"])
    assert_same(
        result,
        loaded.infer(*(() if hasattr(model, "partial_fit") else (X, y)), delta="cv"),
        within=0,
    )


@pytest.mark.parametrize(
    ("version", "case"),
    [
        (f"v{k}", case)
        for case in make.CASES
        for k in range(make.SINCE.get(case, 1), FORMAT_VERSION + 1)
    ],
)
@pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")
def test_golden_files_open_whole(version, case):
    path = GOLDEN / version / f"{case}.npz"
    expected = json.loads(path.with_suffix(".json").read_text())
    X, _ = make.rows(case)
    model = fastsvm.load(path)
    assert_allclose(model.decision_function(X[:3]), expected["scores"], rtol=1e-12)
    assert_allclose(Scorer.load(path)(X[:3]), expected["scores"], rtol=1e-12)
    if chances := expected.get("chances"):
        assert_allclose(model.predict_proba(X[:3]), chances, rtol=1e-10)
    result = make.analyse(model, case)
    estimate, stderr = np.array(expected["inference"])
    within = 1e-3 if version == f"v{FORMAT_VERSION}" else 1  # the method may have improved
    assert np.max(np.abs(result.estimate - estimate) / stderr) < within
    assert_allclose(result.stderr, stderr, rtol=0.3 * within)


def test_a_failed_save_keeps_the_old_file(data, file, monkeypatch):
    model = SmoothedSVC().fit(*data)
    model.save(file)
    before = file.read_bytes()
    with pytest.raises(TypeError, match="cv holds a Own"):
        model.set_params(cv=type("Own", (KFold,), {})()).save(file)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        model.set_params(cv=5).save(file)
    assert file.read_bytes() == before
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
def test_saving_over_a_file_keeps_its_owner_group_and_mode(data, file):
    file.touch(0o640)
    os.chown(file, 1234, 5678)
    SmoothedSVC(alpha=0.02).fit(*data).save(file)
    found = file.stat()
    assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == (1234, 5678, 0o640)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_written_to_and_a_long_name_is_kept(data, file):
    model, long = SmoothedSVC(alpha=0.02).fit(*data), file.with_name("模" * 84)
    os.mkfifo(file)
    with ThreadPoolExecutor(1) as pool:
        content = pool.submit(file.read_bytes)
        model.save(file)
        long.write_bytes(content.result())
    assert file.is_fifo()
    fastsvm.load(long).save(long)
    assert np.array_equal(fastsvm.load(long).coef_, model.coef_)


def test_a_rename_that_a_reader_blocks_is_tried_again(data, file, monkeypatch):
    refusals, replace = [PermissionError(13, "in use")] * 2, os.replace

    def busy(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", busy)
    SmoothedSVC(alpha=0.02).fit(*data).save(file)
    assert fastsvm.load(file).alpha == 0.02


@pytest.mark.parametrize("kind", ["MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"])
def test_a_splitters_random_state_is_saved_whatever_its_generator(kind, data, file):
    state = np.random.RandomState(getattr(np.random, kind)(1))
    SmoothedSVC(cv=GroupKFold(3, shuffle=True, random_state=state), alpha=0.02).fit(*data).save(
        file
    )
    assert fastsvm.load(file).cv.random_state.random() == state.random()


def test_a_process_killed_while_saving_leaves_a_whole_file(file):
    X, y, _ = fastsvm.datasets.make_simulation(400, 500, random_state=0)
    model = OnlineSmoothedSVC().fit(X, y)
    model.save(file)
    code = "import sys, fastsvm\nm = fastsvm.load(sys.argv[1])\nwhile True: m.save(sys.argv[1])"
    with subprocess.Popen([sys.executable, "-c", code, file]) as child:
        deadline = time.monotonic() + 60
        while not (drafts := list(file.parent.glob("*.tmp"))) and time.monotonic() < deadline:
            time.sleep(0.001)
        child.kill()
    assert drafts
    assert np.array_equal(fastsvm.load(file).coef_, model.coef_)


def rewritten(change):
    def damage(content):
        members = dict(np.load(io.BytesIO(content)))
        change(members)
        np.savez(buffer := io.BytesIO(), **members)
        return buffer.getvalue()

    return damage


def newer(members):
    header = json.loads(members["header"].tobytes()) | {"version": 99}
    members["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)


def huge(content):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        claim, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile(buffer := io.BytesIO(content), "a") as bundle:
        bundle.writestr("more.npy", claim.getvalue())
    return buffer.getvalue()


@pytest.mark.parametrize("load", [fastsvm.load, Scorer.load])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: b"", "not a fastsvm"),
        (lambda content: content[:-30], "damaged"),
        (lambda content: content[:900] + b"x" + content[901:], "CRC"),
        (lambda content: pickle.dumps(print), "not a fastsvm"),
        (rewritten(lambda members: members.pop("header")), "header"),
        (rewritten(lambda members: members.update(coef=-members["coef"])), "checksum"),
        (rewritten(lambda members: members.update(coef=np.array([print]))), "claims"),
        (rewritten(newer), "version 99.*Upgrade"),
        (huge, "claims"),
    ],
)
def test_damaged_files_are_refused(load, damage, message, file):
    file.write_bytes(damage((GOLDEN / "v1" / "stream.npz").read_bytes()))
    with pytest.raises(ValueError, match=message):
        load(file)


def test_a_short_fuzz_finds_nothing():
    script = Path(__file__).parents[2] / "scripts" / "fuzz_model_files.py"
    done = subprocess.run(
        [sys.executable, script, "--cases", "400"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
