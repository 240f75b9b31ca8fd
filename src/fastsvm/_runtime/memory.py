"""Refusing work that cannot fit, before any of it is done."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 64e6


class TooLargeError(ValueError, MemoryError):
    """The input asks for more memory than this process can have."""


def require_memory(size: float, purpose: str, advice: str) -> None:
    """Raise unless `size` more bytes are to be had."""
    if size > _ALWAYS_FITS and size > (available := _available_memory()):
        raise TooLargeError(
            f"{purpose} needs {size / 1e9:,.2f} GB of memory, and this process can have "
            f"{available / 1e9:,.2f} GB more. {advice}"
        )


def _available_memory() -> float:
    """The least of the machine's memory, the container's and the address-space limit, less use."""
    if sys.platform == "win32":
        return float("inf")  # Windows refuses an allocation itself; it does not overcommit
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    mapped = resident = 0
    with suppress(OSError):
        mapped, resident = (page * int(n) for n in Path("/proc/self/statm").read_text().split()[:2])
    room = [page * os.sysconf("SC_PHYS_PAGES") - resident]
    for limit in "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes":
        with suppress(OSError, ValueError):
            room.append(int(Path(limit).read_text()) - resident)
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        room.append(cap - mapped)
    return max(min(room), 0)
