"""Rows that are generated block by block: many small blocks for the driver's time, and few large
ones for the workers'."""

import argparse
import resource
import time
from contextlib import contextmanager
from operator import itemgetter
from typing import NamedTuple
from unittest.mock import patch

import dask.array
import numpy as np
from distributed import Client, LocalCluster

from benchmarks import publish
from fastsvm.datasets import make_simulation
from fastsvm.distributed import DaskSmoothedSVC
from fastsvm.distributed._blocks import Blocks

LARGE, SMALL = (50_000, 200), (100, 5)


class Run(NamedTuple):
    job: str
    blocks: int
    shape: tuple[int, int]
    workers: int  # or none, for Dask's local scheduler
    seconds: float
    passes: int

    @property
    def each(self):
        """Seconds for a block in a pass."""
        return self.seconds / self.passes / self.blocks


def make_block(seed, shape):
    """Case 1 type III in the first five features. The rest are uniform, which is quick to draw."""
    rng = np.random.default_rng(seed)
    X = rng.random(shape)
    X[:, :5], y, _ = make_simulation(shape[0], 5, covariance="III", random_state=rng)
    return X, y


def generated(count, shape):
    pairs = dask.array.arange(count, chunks=1).map_blocks(make_block, shape, meta=np.empty(0))
    X = pairs.map_blocks(itemgetter(0), chunks=shape, new_axis=1, meta=np.empty((0, 0)))
    return X, pairs.map_blocks(itemgetter(1), chunks=shape[:1], meta=np.empty(0, int))


@contextmanager
def cluster(workers):
    """Of single-threaded workers, which have done their imports."""
    options = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": None}
    with LocalCluster(n_workers=workers, host="127.0.0.1", **options) as own, Client(own) as client:
        fit(*generated(2 * workers, SMALL))
        yield client


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 977


def fit(X, y):
    return DaskSmoothedSVC(alpha=0.01).fit(X, y)


def intervals(X, y):
    result, truth = fit(X, y).infer(X, y), make_simulation(1, X.shape[1], covariance="III").coef
    assert np.mean((result.lower <= truth) & (truth <= result.upper)) > 0.85


def run(job, blocks, shape, workers):
    X, y = generated(blocks, shape)
    with patch.object(Blocks, "reduce", autospec=True, side_effect=Blocks.reduce) as passes:
        start = time.perf_counter()
        job(X, y)
        seconds = time.perf_counter() - start
    print(found := Run(job.__name__, blocks, shape, workers, seconds, passes.call_count))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the blocks; docs stay")
    share = 10 if parser.parse_args().quick else 1
    counts, model = [count // share for count in (200, 2000)], fit(*generated(2, SMALL))
    local, large = [run(fit, count, SMALL, 0) for count in counts], []
    with cluster(2):
        small = [run(model.score, count, SMALL, 2) for count in counts]
    for blocks, workers in (10, 1), (40, 2):
        with cluster(workers) as client:
            large.append(run(intervals, blocks // share, LARGE, workers))
            print(f"A worker peaked at {max(client.run(peak_megabytes).values()):.0f} MB.")

    driver = {False: local[1].each, True: small[1].each}
    cell = (large[0].each - driver[True]) / np.prod(LARGE)

    def row(own):
        each = driver[own.workers > 0] + cell * np.prod(own.shape) / max(own.workers, 1)
        times = map(publish.duration, (own.seconds, own.passes * own.blocks * each))
        blocks = "{:,} of {:,} x {}".format(own.blocks, *own.shape)
        return [own.job, blocks, own.workers or "local", own.passes, *times]

    headings = ["job", "blocks", "workers", "passes", "time", "predicted"]
    publish.table("cluster", headings, list(map(row, local + small + large)), share == 1)
    print("d, locally and on a cluster, and c:", *map(publish.duration, (*driver.values(), cell)))


if __name__ == "__main__":
    main()
