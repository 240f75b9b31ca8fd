"""Thread pools, progress bars and the BLAS thread limit."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from numbers import Integral
from typing import Any, Self, TypeVar

from fastsvm._core.interrupt import checkpoint, task

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(n_jobs: int | None) -> int:
    """None or -1 is every core that the process may use, -2 all but one, and so on."""
    if n_jobs is not None and not isinstance(n_jobs, Integral):
        raise TypeError(f"n_jobs must be None or an integer, not {n_jobs!r}.")
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0. None uses every core.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max((cores or 1) + 1 + (n_jobs or -1), 1)


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SerialBlas:
    """Holds BLAS to one thread, so that results do not depend on a thread count.

    The limit is process-wide: the first caller to enter sets it and the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                counts = [(library, library.get_num_threads()) for library in _blas_libraries()]
                self._saved = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._saved:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for library, count in self._saved:
                    library.set_num_threads(count)

    def after_fork(self) -> None:
        """The threads that held the lock or the limit do not exist in a child."""
        self._lock = threading.Lock()
        if self._users:
            self._users = 1
            self.__exit__()


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)


class Workers:
    """The threads of one public call. None outlives it, so `fork` is safe afterwards."""

    def __init__(self, n_jobs: int | None = 1, verbose: bool = False) -> None:
        self._n_jobs, self._verbose = n_jobs, verbose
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

    def progress(self, items: Iterable[Item], label: str | None) -> Iterable[Item]:
        """The items, behind a progress bar if the caller asked for one."""
        if not (self._verbose and label):
            return items
        from tqdm.auto import tqdm

        bar: Iterable[Item] = tqdm(items, desc=label)
        return bar

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], label: str | None = None
    ) -> list[Result]:
        """The results in order. An error or Ctrl-C stops the other threads at their next check."""
        items = list(items)
        threads = thread_count(self._n_jobs)
        if threads == 1 or len(items) < 2:
            return [function(item) for item in self.progress(items, label)]
        if self._pool is None:
            self._cancelled = threading.Event()
            self._pool = ThreadPoolExecutor(
                threads, "fastsvm", setattr, (task, "cancelled", self._cancelled)
            )
        futures = [self._pool.submit(function, item) for item in items]
        for future in self.progress(futures, label):
            while not wait([future], timeout=0.1).done:  # an untimed wait is deaf on Windows
                checkpoint()
            future.result()
        return [future.result() for future in futures]
