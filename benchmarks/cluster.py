"""A fit and its intervals on rows that are generated block by block: few large blocks for the
workers' time, and many small ones for the driver's."""

import argparse
import pickle
import time
from operator import itemgetter
from typing import NamedTuple

import dask.array
import numpy as np
from distributed import Client, LocalCluster

from benchmarks import publish
from fastsvm.datasets import make_simulation
from fastsvm.distributed import DaskSmoothedSVC, _blocks

LARGE, SMALL = (50_000, 200), (100, 5)


class Run(NamedTuple):
    blocks: int
    shape: tuple[int, int]
    workers: int
    seconds: float
    passes: int
    sent: int  # bytes, by the workers
    returned: int  # to the driver
    peak: int  # of a worker's memory
    covered: float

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


def traffic(dask_worker):
    return dask_worker.transfer_outgoing_bytes_total


def peak_memory():
    import resource

    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def run(blocks, shape, workers):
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
        DaskSmoothedSVC(alpha=0.01).fit(*generated(2 * workers, shape))  # the workers' imports
        before = sum(client.run(traffic).values())
        _blocks.Blocks.reduce = counted
        try:
            (X, y), start = generated(blocks, shape), time.perf_counter()
            result = DaskSmoothedSVC(alpha=0.01).fit(X, y).infer(X, y)
            seconds = time.perf_counter() - start
        finally:
            _blocks.Blocks.reduce = reduce
        sent = sum(client.run(traffic).values()) - before
        peak = max(client.run(peak_memory).values())
    truth = make_simulation(1, shape[1], covariance="III").coef
    covered = np.mean((result.lower <= truth) & (truth <= result.upper))
    found = Run(blocks, shape, workers, seconds, len(returned), sent, sum(returned), peak, covered)
    print(found, flush=True)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the blocks; docs stay")
    share = 10 if parser.parse_args().quick else 1
    small = [run(blocks // share, SMALL, 2) for blocks in (100, 1000, 10_000)]
    large = [run(blocks // share, LARGE, workers) for blocks, workers in ((40, 1), (200, 2))]
    driver = small[1].each
    cell = (large[0].each - driver) / np.prod(LARGE)

    def row(own):
        each = driver + cell * np.prod(own.shape) / own.workers
        times = map(publish.duration, (own.seconds, own.passes * own.blocks * each))
        sizes = (f"{size / 1e6:,.0f}" for size in (own.sent, own.returned, own.peak))
        setting = f"{own.blocks:,}", "{:,} x {}".format(*own.shape), own.workers, own.passes
        return [*setting, *times, *sizes]

    headings = ["blocks", "each", "workers", "passes", "time", "predicted", "MB sent by workers"]
    headings += ["MB to the driver", "a worker's peak, MB"]
    publish.table("cluster", headings, list(map(row, small + large)), share == 1)
    print(f"d = {publish.duration(driver)}, c = {publish.duration(cell)}")


if __name__ == "__main__":
    main()
