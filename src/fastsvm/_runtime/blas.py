"""Holding BLAS to one thread, so that results do not depend on a thread count."""

import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple


class _Limit(NamedTuple):
    get: Callable[[], int]
    set: Callable[[int], Any]


class _Libraries(NamedTuple):
    shared: list[_Limit]  # one count for the process
    local: list[_Limit]  # one for each thread


@cache
def _libraries() -> _Libraries:
    import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call)
    from threadpoolctl import ThreadpoolController

    found = _Libraries([], [])
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        dynlib = library.dynlib
        if library.internal_api == "mkl":
            found.local.append(_Limit(library.get_num_threads, dynlib.MKL_Set_Num_Threads_Local))
        elif getattr(library, "threading_layer", None) == "openmp" and _has_own_limits(dynlib):
            found.local.append(_Limit(dynlib.omp_get_max_threads, dynlib.omp_set_num_threads))
        else:
            # From 3.8 on, threadpoolctl's public setter makes its caller the limit's only owner:
            # another thread could not restore ours, nor a user then set one.
            setter = getattr(library, "_real_set_num_threads", library.set_num_threads)
            found.shared.append(_Limit(library.get_num_threads, setter))
    return found


def _has_own_limits(dynlib: Any) -> bool:
    return os.name != "nt" and hasattr(dynlib, "omp_set_num_threads")


def _lower(limits: list[_Limit]) -> list[tuple[_Limit, int]]:
    """Set each limit to one thread. Return those that changed, with their old counts."""
    saved = [(limit, count) for limit in limits if (count := limit.get()) != 1]
    for limit, _ in saved:
        limit.set(1)
    return saved


def _restore(saved: list[tuple[_Limit, int]]) -> None:
    """Restore the old counts, except where the user has changed one from 1 in the meantime."""
    for limit, count in saved:
        if limit.get() == 1:
            limit.set(count)


class _SerialBlas:
    """The first caller to enter sets a shared limit, and the last to leave restores it. A limit
    that belongs to a thread is set and restored by each caller."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._saved: list[tuple[_Limit, int]] = []
        self._own = threading.local()

    def __enter__(self) -> None:
        shared, local = _libraries()
        if local:
            vars(self._own).setdefault("saved", []).append(_lower(local))
        with self._lock:
            if not self._users:
                self._saved = _lower(shared)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                _restore(self._saved)
        if stack := vars(self._own).get("saved"):
            _restore(stack.pop())

    def limit_this_thread(self) -> None:
        """Set a pool thread's own limits to one. They end with the thread, so are never
        restored."""
        _lower(_libraries().local)

    def after_fork(self) -> None:
        """The threads that held the lock or the limit do not exist in a child."""
        self._lock = threading.Lock()
        if self._users:
            self._users = 0
            _restore(self._saved)


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)
