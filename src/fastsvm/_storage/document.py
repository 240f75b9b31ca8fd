"""A stored value as a tree of dicts, lists, plain scalars and float64 arrays, and checked access.

A file holds the tree as a JSON header beside its arrays, and a pickle holds it as it is.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastsvm._core.arrays import Floats

Document: TypeAlias = dict[str, Any]


def take_apart(document: Document) -> tuple[Document, dict[str, Floats]]:
    """Split a document into a tree with no arrays, and a dict of the arrays by dotted path. The
    paths under `parts[k]` begin with "k."."""
    arrays: dict[str, Floats] = {}

    def strip(node: Document, path: str) -> Document:
        rest: Document = {}
        for name, value in node.items():
            if isinstance(value, np.ndarray):
                arrays[path + name] = value
            elif name == "parts":
                rest[name] = [strip(part, f"{place}.") for place, part in enumerate(value)]
            else:
                rest[name] = strip(value, f"{path}{name}.") if isinstance(value, dict) else value
        return rest

    return strip(document, ""), arrays


def put_together(header: Document, arrays: Mapping[str, Floats]) -> Document:
    """Undo `take_apart`, in place."""
    for path, array in arrays.items():
        *branches, name = path.split(".")
        node = header
        for branch in branches:
            node = node["parts"][int(branch)] if branch.isdigit() else node[branch]
        node[name] = array
    return header


class Node(NamedTuple):
    """A branch of a document that is not trusted. What does not fit raises ValueError."""

    fields: Document
    path: str = ""

    def has(self, name: str) -> bool:
        return self.fields[name] is not None

    def branch(self, name: str) -> "Node":
        return Node(self.fields[name], f"{self.path}{name}.")

    def array(self, name: str, *shape: int | None, finite: bool = True) -> Floats:
        """An array of this shape, in which None stands for any length."""
        array = self.fields[name]
        if not (
            isinstance(array, np.ndarray)
            and array.dtype == np.float64
            and array.ndim == len(shape)
            and all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True))
            and (not finite or np.isfinite(array).all())
        ):
            raise ValueError(f"{self.path}{name} is not a finite array of shape {shape}")
        return np.asarray(array if array.flags.aligned else array.copy())

    def number(self, name: str, least: float = 0.0, most: float = 1e300) -> float:
        if not least <= (value := float(self.fields[name])) <= most:
            raise ValueError(f"{self.path}{name} is {value}")
        return value

    def count(self, name: str) -> int:
        return int(self.number(name, 0, 2**62))

    def word(self, name: str, *choices: str) -> str:
        if (value := self.fields[name]) not in choices:
            raise ValueError(f"{self.path}{name} is {value!r}")
        return str(value)

    def texts(self, name: str, count: int | None = None) -> tuple[str, ...]:
        texts = self.fields[name]
        if count not in (None, len(texts)) or not all(isinstance(text, str) for text in texts):
            raise ValueError(f"{self.path}{name} is not a list of {count or 'some'} strings")
        return tuple(texts)
