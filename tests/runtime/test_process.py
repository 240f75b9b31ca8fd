"""Threads, forks, signals and memory."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import pytest
from helpers import analyse, assert_same, run_python
from threadpoolctl import threadpool_info, threadpool_limits

from fastsvm import SmoothedSVC
from fastsvm._runtime.memory import cgroup_limits
from fastsvm._runtime.threads import thread_count

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals or /proc")
measures_memory = pytest.mark.skipif(
    sys.platform != "linux" or "ASAN_OPTIONS" in os.environ, reason="needs /proc and a plain malloc"
)

MEMORY = """
        import warnings, numpy as np, fastsvm
        from fastsvm import OnlineSmoothedSVC, SmoothedSVC
        from fastsvm.datasets import make_simulation
        warnings.simplefilter("ignore")
        def megabytes(field):
            lines = open("/proc/self/status")
            return next(int(line.split()[1]) for line in lines if field in line) / 1e3
"""


def test_concurrent_fits_agree_and_restore_the_blas_limit(estimator, data):
    expected = analyse(estimator(), *data)
    before = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: analyse(estimator(n_jobs=2), *data), range(12)):
            assert_same(expected, result, within=0)
    assert threadpool_info() == before


@on_linux
def test_fork_after_a_fit():
    printed = run_python("""
        import multiprocessing, fastsvm
        X, y, _ = fastsvm.datasets.make_simulation(400, 40, random_state=0)
        def work(_):
            return fastsvm.SmoothedSVC(n_jobs=2).fit(X, y).infer(X, y).estimate.tolist()
        expected = work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(work, range(2)) == [expected] * 2)
    """)
    assert printed == "True\n"


@on_linux
def test_ctrl_c_stops_work_that_would_take_minutes():
    printed = run_python("""
        import os, signal, threading, numpy as np, fastsvm
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, y, _ = fastsvm.datasets.make_simulation(2000, 1500, random_state=0)
        matrix, endless = X.T @ X, dict(solver="fista", tol=1e-300, max_iter=10**12)
        for n_jobs in 1, 2:
            model, clime = fastsvm.SmoothedSVC(n_jobs=n_jobs, **endless), fastsvm.clime
            for call in lambda: clime(matrix, 0.0, n_jobs=n_jobs), lambda: model.fit(X, y):
                timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
                timer.start()
                try:
                    call()
                except KeyboardInterrupt:
                    timer.join()
                    print(threading.active_count())
    """)
    assert printed.split() == ["1"] * 4


@measures_memory
def test_repeated_work_does_not_leak():
    printed = run_python(MEMORY + """
        from scipy import sparse
        X, y, _ = make_simulation(1000, 40, random_state=0)
        for turn in range(120):
            if turn == 20:
                before = megabytes("VmRSS")
            rows = sparse.csr_array(X) if turn % 2 else X
            model = SmoothedSVC(alpha=0.01, n_jobs=1).fit(rows, y)
            model.to_online(rows, y).partial_fit(rows, y).infer()
            model.scorer()(rows)
        print(megabytes("VmRSS") - before)
    """)  # fmt: skip
    assert float(printed) < 5


@measures_memory
def test_a_million_sparse_columns_under_a_memory_cap():
    printed = run_python(MEMORY + """
        import resource
        from scipy import sparse
        rng = np.random.default_rng(0)
        signal, y, _ = make_simulation(2000, 5, random_state=0)
        places = rng.integers(2000, size=40_000), rng.integers(10**6, size=40_000)
        noise = sparse.coo_array((np.ones(40_000), places), shape=(2000, 10**6))
        X = sparse.hstack([signal, noise])
        model = SmoothedSVC(alpha=0.05, n_jobs=1).fit(X, y)
        cap = int(1e6 * megabytes("VmSize") + 1e9)
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        print(model.infer(X, y, features=[0, 1]).lower.min() > 0)
        stream = OnlineSmoothedSVC()
        narrow = X.tocsc()[:, :8000]
        for call, rows in (stream.fit, X), (stream.fit, narrow), (model.infer, X):
            try:
                call(rows, y)
            except ValueError as error:
                print(error)
    """).splitlines()  # fmt: skip
    assert printed[0] == "True"
    assert ["GB of memory" in line for line in printed[1:]] == [True] * 3
    assert "8,000 features needs 3.07 GB" in printed[2]


def blas_threads():
    return [
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    ]


def test_a_users_own_limit_works_after_fits_on_other_threads(data):
    before = blas_threads()
    with ThreadPoolExecutor(1) as pool:  # whose thread lives on, and must not own the limit
        pool.submit(SmoothedSVC(alpha=0.02).fit, *data).result()
        with threadpool_limits(3):
            chosen = blas_threads()
            SmoothedSVC().fit(*data)
            assert blas_threads() == chosen == [3] * len(before)
    assert blas_threads() == before


OPENMP_BLAS = sorted(Path("/usr/lib").glob("*/openblas-openmp/libopenblas.so.0"))


@pytest.mark.skipif(not OPENMP_BLAS, reason="needs Debian's libopenblas0-openmp")
def test_limits_that_belong_to_a_thread_reach_the_workers_and_are_restored(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    code = """
        import ctypes, sys, threading
        count = ctypes.CDLL(sys.argv[1]).omp_get_max_threads
        from fastsvm._runtime.threads import Workers
        together, seen = threading.Barrier(2), []
        def call():
            with Workers(2) as workers:
                together.wait()
                inside = [count(), *workers.map(lambda _: count(), range(2))]
                together.wait()
            seen.append((*inside, count()))
        threads = [threading.Thread(target=call) for _ in range(2)]
        [thread.start() for thread in threads], [thread.join() for thread in threads]
        print(set(seen), count())
    """
    assert run_python(code, OPENMP_BLAS[0]) == "{(1, 1, 1, 3)} 3\n"


def test_the_default_thread_count_respects_every_limit(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)  # which reads quotas and affinity
    assert [thread_count(n_jobs) for n_jobs in (None, -1, -2, 9)] == [6, 6, 5, 9]
    in_threads = joblib.Parallel(2, backend="threading")
    assert in_threads(joblib.delayed(thread_count)(None) for _ in "ab") == [1, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "4,2")
    assert thread_count(None) == 4
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)(joblib.delayed(thread_count)(None) for _ in "ab") == [1, 1]


@pytest.mark.parametrize(
    ("line", "folder", "file"),
    [
        ("0::/slurm/job", "", "memory.max"),
        ("4:cpu,memory:/slurm/job", "memory", "memory.limit_in_bytes"),
    ],
)
def test_nested_cgroups_limit_the_memory(line, folder, file, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"7:pids:/other\n{line}\n")
    mount = tmp_path / "sys/fs/cgroup" / folder
    (mount / "slurm/job").mkdir(parents=True)
    for level, limit in ("", 9000), ("slurm", 500), ("slurm/job", "max"):
        (mount / level / file).write_text(f"{limit}\n")
    assert sorted(cgroup_limits(tmp_path)) == [500, 9000]


def test_a_blas_of_64_bit_integers_is_refused_at_import():
    printed = run_python("""
        import scipy, fastsvm
        blas = {"blas": {"cython blas ilp64": True}}
        scipy.show_config = lambda mode: {"Build Dependencies": blas}
        for name in "SmoothedSVC", "clime", "Inference":
            try:
                getattr(fastsvm, name)
            except ImportError as error:
                print("ILP64" in str(error))
    """)
    assert printed.split() == ["True"] * 3
