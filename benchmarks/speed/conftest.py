import time

import pytest
from threadpoolctl import threadpool_limits


def pytest_addoption(parser):
    parser.addoption("--reviews", help="the reviews, as a CSV or the aclImdb folder")


@pytest.fixture
def measure(benchmark):
    """Time one side of a job, warm, for about two seconds. Returns what the call returned."""

    def run(job, side, *calls, threads=1, per=1):
        """Of several calls, which are one side's possible settings, the fastest is timed."""
        benchmark.group = job
        benchmark.extra_info.update(side=side, per=per)
        with threadpool_limits(threads):
            times = []
            for call in calls:
                for _ in range(2):  # the first may compile
                    start = time.perf_counter()
                    call()
                    seconds = time.perf_counter() - start
                    if seconds > 4 and len(calls) == 1:
                        break
                times.append(seconds)
            rounds = int(min(max(2 / min(times), 1), 3000))
            return benchmark.pedantic(calls[times.index(min(times))], rounds=rounds)

    return run
