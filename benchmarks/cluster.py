"""A fit and its intervals on rows that are generated block by block, on one worker and on two."""

import argparse
import pickle
import time

import dask
import dask.array
import numpy as np
from distributed import Client, LocalCluster

from benchmarks import publish
from fastsvm.datasets import make_simulation
from fastsvm.distributed import DaskSmoothedSVC, _blocks

WIDTH, BLOCK = 200, 50_000


def make_block(seed):
    """Case 1 type III in the first five features. The rest are uniform, which is quick to draw."""
    rng = np.random.default_rng(seed)
    X = rng.random((BLOCK, WIDTH))
    X[:, :5], y, _ = make_simulation(BLOCK, 5, covariance="III", random_state=rng)
    return X, y


def generated(count):
    blocks = [dask.delayed(make_block, nout=2)(seed) for seed in range(count)]
    X = [dask.array.from_delayed(X, (BLOCK, WIDTH), float) for X, _ in blocks]
    y = [dask.array.from_delayed(y, (BLOCK,), int) for _, y in blocks]
    return dask.array.concatenate(X), dask.array.concatenate(y)


def traffic(dask_worker):
    return dask_worker.transfer_outgoing_bytes_total


def run(blocks, workers):
    """Passes are counted, and what they return to the driver is weighed, as they happen."""
    returned, reduce = [], _blocks.Blocks.reduce

    def counted(*arguments):
        result = reduce(*arguments)
        returned.append(len(pickle.dumps(result)))
        return result

    options = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": None}
    with (
        LocalCluster(n_workers=workers, host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        DaskSmoothedSVC(alpha=0.01).fit(*generated(2 * workers))  # the workers' imports
        before = sum(client.run(traffic).values())
        _blocks.Blocks.reduce = counted
        try:
            (X, y), start = generated(blocks), time.perf_counter()
            result = DaskSmoothedSVC(alpha=0.01).fit(X, y).infer(X, y)
            seconds = time.perf_counter() - start
        finally:
            _blocks.Blocks.reduce = reduce
        moved = sum(client.run(traffic).values()) - before
        peak = max(client.run(peak_memory).values())
    truth = make_simulation(1, WIDTH, covariance="III").coef
    covered = np.mean((result.lower <= truth) & (truth <= result.upper))
    sizes = (f"{size / 1e6:,.0f}" for size in (moved, sum(returned), peak))
    setting = f"{blocks * BLOCK:,}", workers
    return seconds, [*setting, publish.duration(seconds), len(returned), *sizes, f"{covered:.3f}"]


def peak_memory():
    import resource

    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    size = parser.parse_args().rows
    (alone, first), (together, second) = (run(size // BLOCK // 5, workers) for workers in (1, 2))
    rows = [[*first, ""], [*second, f"{alone / together:.2f}x"], [*run(size // BLOCK, 2)[1], ""]]
    headings = ["rows", "workers", "time", "passes", "MB sent by workers", "MB to the driver"]
    headings += ["a worker's peak, MB", "share of 200 covered", "gain"]
    publish.table("cluster", headings, rows, size == parser.get_default("rows"))


if __name__ == "__main__":
    main()
