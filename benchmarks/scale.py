"""How time and peak memory grow. Each job runs in a process of its own. Linux only."""

import argparse
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import publish
from examples.corpora import read_expression
from fastsvm import InferenceWarning, OnlineSmoothedSVC, SmoothedSVC
from fastsvm.datasets import make_simulation


def megabytes(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 977


def dense(n, p):
    return make_simulation(n, p, random_state=0)[:2]


def single(n, p):
    X, y = dense(n, p)
    return X.astype(np.float32), y


def words(n, p, entries):
    """Twenty telling columns that hold a twentieth of the entries, and the rest at random."""
    rng = np.random.default_rng(0)
    columns = rng.integers(p, size=entries, dtype=np.int32)
    columns[::20] = rng.integers(20, size=entries // 20)
    X = sparse.csr_array((np.ones(entries), columns, np.arange(n + 1) * (entries // n)), (n, p))
    X.sum_duplicates()
    score = X[:, :20] @ np.resize([1.0, -1.0], 20)
    return X, np.where(score + score.std() * rng.normal(size=n) > 0, 1, -1)


def genes(path):
    X, y = read_expression(path)
    return X.to_numpy(float), y.to_numpy()


def measure(make, alpha, features):
    """The size of X, the times to fit and infer, and the peak memory above the start at each."""
    warnings.simplefilter("ignore", InferenceWarning)
    SmoothedSVC().fit(*(warm := dense(200, 10))).infer(*warm)
    X, y = make()
    size = X.nbytes if isinstance(X, np.ndarray) else X.data.nbytes + X.indices.nbytes
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before, start = megabytes("VmRSS"), time.perf_counter()
    model = SmoothedSVC(alpha=alpha).fit(X, y)
    fitted, fit_peak = time.perf_counter(), megabytes("VmHWM") - before
    model.infer(X, y, features=features and range(features))
    times = map(publish.duration, (fitted - start, time.perf_counter() - fitted))
    sizes = size / 1e6, fit_peak, megabytes("VmHWM") - before, megabytes("VmHWM")
    return [*times, *(f"{value:,.0f}" for value in sizes)]


def long_stream(batches):
    stream, rows = OnlineSmoothedSVC(), []
    X, y = dense(4 * batches // 5, 20)  # used five times, so that only the stream can grow
    for fifth in range(5):
        start = time.perf_counter()
        for i in range(0, y.size, 4):
            stream.partial_fit(X[i : i + 4], y[i : i + 4], classes=[-1, 1])
        each = publish.duration((time.perf_counter() - start) / (batches // 5))
        rows.append([f"{(fifth + 1) * batches // 5:,}", each, f"{megabytes('VmRSS'):.0f}"])
    return rows


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leukemia", help="Golub et al.'s data, as a CSV")
    path = parser.parse_args().leukemia
    jobs = {
        "dense 4,000 x 600, CV": (partial(dense, 4000, 600), "cv", 100),
        "ten times n": (partial(dense, 40_000, 600), "cv", 100),
        "ten times p": (partial(dense, 4000, 6000), "cv", 100),
        "float32 200,000 x 200, CV, every interval": (partial(single, 200_000, 200), "cv", None),
        "sparse 200,000 x 100,000, 2 million entries": (
            partial(words, 200_000, 10**5, 2 * 10**6),
            0.01,
            100,
        ),
        "ten times the entries": (partial(words, 200_000, 10**5, 2 * 10**7), 0.01, 100),
        "200,000 x 1,000,000, 20 million entries, CV": (
            partial(words, 200_000, 10**6, 2 * 10**7),
            "cv",
            100,
        ),
    }
    if path:
        jobs["leukemia 72 x 7,129, CV, every interval"] = partial(genes, path), "cv", None
    rows = []
    for name, job in jobs.items():
        rows.append([name, *apart(measure, *job)])
        print(*rows[-1], sep=" | ", flush=True)
    headings = [
        "data",
        "fit",
        "intervals",
        "X, MB",
        "MB added by the fit",
        "MB added in all",
        "process, MB",
    ]
    publish.table("scale", headings, rows, bool(path))
    publish.table(
        "flat", ["batches", "time for each", "process, MB"], apart(long_stream, 100_000), bool(path)
    )


if __name__ == "__main__":
    main()
