"""Thread pools and progress bars."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from numbers import Integral
from typing import Self, TypeVar

from fastsvm._core.interrupt import checkpoint, task
from fastsvm._runtime.blas import serial_blas

Item = TypeVar("Item")
Result = TypeVar("Result")


def check_jobs(n_jobs: int | None) -> None:
    if n_jobs is not None and not isinstance(n_jobs, Integral):
        raise TypeError(f"n_jobs must be None or an integer, not {n_jobs!r}.")
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0. None uses every core.")


def thread_count(n_jobs: int | None) -> int:
    """None or -1 is every core that the process may use, -2 all but one, and so on.

    joblib knows of CPU quotas and affinity. It gives each of its worker processes a share of the
    cores through OMP_NUM_THREADS; its worker threads have one each.
    """
    check_jobs(n_jobs)
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    from joblib import cpu_count, parallel

    cores, share = cpu_count(), os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if share.isdecimal() and int(share):
        cores = min(cores, int(share))
    in_worker = parallel.get_active_backend()[0].nesting_level
    if in_worker and not (share and threading.current_thread() is threading.main_thread()):
        cores = 1
    return max(int(cores) + 1 + (n_jobs or -1), 1)


class Workers:
    """The threads of one public call. None outlives it, so `fork` is safe afterwards."""

    def __init__(self, n_jobs: int | None = 1, verbose: bool = False) -> None:
        self._n_jobs, self._verbose = n_jobs, verbose
        self._threads: int | None = None
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        serial_blas.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        try:
            if self._pool is not None:
                self._cancelled.set()
                self._pool.shutdown(cancel_futures=True)
        finally:
            serial_blas.__exit__()

    def silent(self) -> "Workers":
        """The same threads with no progress bars, for work inside a loop that has one."""
        return _Silent(self)

    def progress(self, items: Iterable[Item], label: str | None) -> Iterable[Item]:
        """The items, behind a progress bar if the caller asked for one."""
        if not (self._verbose and label):
            return items
        from tqdm.auto import tqdm

        bar: Iterable[Item] = tqdm(items, desc=label)
        return bar

    @contextmanager
    def steps(self, count: int, label: str) -> Iterator[Callable[[], object]]:
        """A progress bar for work that is not a loop. Call the yielded function after each step."""
        if not self._verbose:
            yield int
            return
        from tqdm.auto import tqdm

        with tqdm(total=count, desc=label) as bar:
            yield bar.update

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], label: str | None = None
    ) -> list[Result]:
        """The results in order. An error or Ctrl-C stops the other threads at their next check."""
        items = list(items)
        if len(items) > 1 and self._threads is None:
            self._threads = thread_count(self._n_jobs)
        if len(items) < 2 or self._threads == 1:
            return [function(item) for item in self.progress(items, label)]
        if self._pool is None:
            self._cancelled = threading.Event()
            self._pool = ThreadPoolExecutor(self._threads, "fastsvm", _adopt, (self._cancelled,))
        futures = [self._pool.submit(function, item) for item in items]
        # With no progress bar, wait for all at once: each wake-up takes the GIL from a worker.
        stages = [[future] for future in futures] if self._verbose and label else [futures]
        for stage in self.progress(stages, label):
            # On Windows, a wait with no timeout ignores Ctrl-C.
            while (state := wait(stage, 0.1, FIRST_EXCEPTION)).not_done:
                checkpoint()
                for future in state.done:
                    future.result()
        return [future.result() for future in futures]


class _Silent(Workers):
    def __init__(self, workers: Workers) -> None:
        super().__init__()
        self._workers = workers

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], label: str | None = None
    ) -> list[Result]:
        return self._workers.map(function, items)


def _adopt(cancelled: threading.Event) -> None:
    task.cancelled = cancelled
    serial_blas.limit_this_thread()
