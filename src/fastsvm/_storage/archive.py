"""The model file as a container: an .npz with a checksum. See docs/format.md."""

import hashlib
import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from fastsvm._core.arrays import Floats
from fastsvm._runtime.memory import TooLargeError, require_memory
from fastsvm._storage.document import Document, put_together
from fastsvm._storage.files import write_whole
from fastsvm._storage.migration import NewerError, require_known, upgrade

_BYTES, _FLOATS = np.dtype("u1"), np.dtype("<f8")
# All that zipfile, NumPy's header parser and a header of the wrong structure can raise.
_DAMAGE = (
    ArithmeticError, AttributeError, EOFError, LookupError, OSError, RuntimeError, SyntaxError,
    TypeError, ValueError, zipfile.BadZipFile,
)  # fmt: skip


def write_archive(
    path: str | os.PathLike[str], header: Document, arrays: Mapping[str, Floats]
) -> None:
    text = json.dumps({"format": "fastsvm", **header}, allow_nan=False)
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), _BYTES)}
    members |= {name: np.ascontiguousarray(array, _FLOATS) for name, array in arrays.items()}
    members["checksum"] = np.frombuffer(_digest(members), _BYTES)

    write_whole(path, lambda file: np.savez(file, **members))


@contextmanager
def read_archive(path: str | os.PathLike[str]) -> Iterator[Document]:
    """Whatever is found wrong, here or by the caller inside the block, becomes one ValueError."""
    with open(os.fspath(path), "rb") as file:
        try:
            yield upgrade(_read(file))
        except (TooLargeError, NewerError):
            raise
        except _DAMAGE as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{path} is damaged or is not a fastsvm model file: {cause}"
            ) from error


def _read(file: IO[bytes]) -> Document:
    size = os.fstat(file.fileno()).st_size
    with zipfile.ZipFile(file) as bundle:
        # With nothing compressed, no array can take more memory than it takes of the file.
        entries = bundle.infolist()
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in entries):
            raise ValueError("it is compressed")
        if sum(entry.file_size for entry in entries) > size:
            raise ValueError("it claims more data than it holds")
        header = json.loads(_read_member(bundle, bundle.getinfo("header.npy")).tobytes())
        if header["format"] != "fastsvm" or header["version"] < 1:
            raise ValueError("its header is of another format")
        require_known(header["version"], file.name)
        require_memory(size, f"Loading {file.name}", "Load it on a larger machine.")
        members = {
            entry.filename.removesuffix(".npy"): _read_member(bundle, entry) for entry in entries
        }
    if members.pop("checksum").tobytes() != _digest(members):
        raise ValueError("its checksum does not match")
    del members["header"]
    return put_together(header, members)


def _read_member(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    with bundle.open(entry) as member:
        if npy.read_magic(member) != (1, 0):
            raise ValueError(f"{entry.filename} has an unknown .npy version")
        try:
            shape, fortran, dtype = npy.read_array_header_1_0(member)
        except Exception as error:  # NumPy lets its tokenizer's errors through
            raise ValueError(f"{entry.filename} has no valid .npy header") from error
        stored = entry.file_size - member.tell()
        if fortran or dtype not in (_BYTES, _FLOATS) or math.prod(shape) * dtype.itemsize != stored:
            raise ValueError(f"{entry.filename} does not hold the array that it claims")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _digest(members: Mapping[str, Any]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(f"{name}{list(members[name].shape)}".encode())
        digest.update(members[name].reshape(-1))
    return digest.digest()
