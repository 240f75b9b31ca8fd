"""How long computations learn that they should stop."""

import threading
from concurrent.futures import CancelledError


class _Task(threading.local):
    cancelled: threading.Event | None = None


task = _Task()


def checkpoint() -> None:
    """Raise if this thread's work is no longer wanted.

    Kernels call this every few milliseconds. On the main thread, running any Python code
    delivers a pending Ctrl-C; a worker is told through the event that its pool left here.
    """
    if task.cancelled is not None and task.cancelled.is_set():
        raise CancelledError
