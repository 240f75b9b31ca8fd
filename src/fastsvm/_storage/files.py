"""Writing a file so that a reader sees the old one or the new one, whole."""

import io
import os
import secrets
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

_PAUSES = 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0  # seconds


def write_whole(path: str | os.PathLike[str], write: Callable[[IO[bytes]], None]) -> None:
    """Write beside the target, then rename. A pipe or a device is written to, not replaced."""
    try:
        try:
            old = os.stat(path)
        except FileNotFoundError:
            old = None
        if old is None or stat.S_ISREG(old.st_mode):
            _replace(Path(os.path.realpath(path)), old, write)
        else:
            write(buffer := io.BytesIO())
            with open(path, "wb") as file:
                file.write(buffer.getbuffer())
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from None


def _replace(target: Path, old: os.stat_result | None, write: Callable[[IO[bytes]], None]) -> None:
    draft = target.with_name(f".fastsvm-{secrets.token_hex(6)}.tmp")
    mode = 0o666 if old is None else 0o600  # private until it has the old file's permissions
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            write(file)
            file.flush()
            if old is not None:
                _inherit(draft, old)
            os.fsync(file.fileno())
        _rename(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()
    with suppress(OSError):  # make the rename durable, where folders can be opened
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Give the draft the old file's group and owner, where allowed, and then its permissions."""
    if hasattr(os, "chown"):
        for owner, group in (-1, old.st_gid), (old.st_uid, -1):
            with suppress(OSError):
                os.chown(draft, owner, group)
    os.chmod(draft, stat.S_IMODE(old.st_mode))


def _rename(draft: Path, target: Path) -> None:
    """Rename, with retries: Windows refuses while a reader has the target open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)
