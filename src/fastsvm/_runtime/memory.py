"""Refusing work that cannot fit, before any of it is done."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 64e6


class TooLargeError(ValueError, MemoryError):
    """The input asks for more memory than this process can have."""


def fits(size: float) -> bool:
    """Whether `size` more bytes of memory are available."""
    return size <= _ALWAYS_FITS or size <= _available_memory()


def require_memory(size: float, purpose: str, advice: str) -> None:
    """Raise TooLargeError unless `size` more bytes of memory are available."""
    if not fits(size):
        raise TooLargeError(
            f"{purpose} needs {size / 1e9:,.2f} GB of memory, and this process can have "
            f"{_available_memory() / 1e9:,.2f} GB more. {advice}"
        )


def _available_memory() -> float:
    """The bytes left under the tightest limit: physical memory, cgroups, or address space."""
    if sys.platform == "win32":
        return float("inf")  # Windows refuses an allocation itself; it does not overcommit
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    mapped = resident = 0
    with suppress(OSError):
        mapped, resident = (page * int(n) for n in Path("/proc/self/statm").read_text().split()[:2])
    room = [page * os.sysconf("SC_PHYS_PAGES") - resident]
    room += [limit - resident for limit in cgroup_limits(Path("/"))]
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        room.append(cap - mapped)
    return max(min(room), 0)


def cgroup_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's cgroup and of each one above it, in either version."""
    paths = {"memory.max": "", "memory/memory.limit_in_bytes": ""}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                paths["memory.max"] = path
            elif "memory" in controllers.split(","):
                paths["memory/memory.limit_in_bytes"] = path
    for file, path in paths.items():
        mount, own = root / "sys/fs/cgroup" / file, Path(path.strip("/"))
        for level in own, *own.parents:
            with suppress(OSError, ValueError):
                yield int((mount.parent / level / mount.name).read_text())
