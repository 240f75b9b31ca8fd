"""Bringing documents of released format versions up to the present one."""

from fastsvm._storage.document import Document

FORMAT_VERSION = 2


class NewerError(ValueError):
    """A document from a later release."""


def require_known(version: int, source: str) -> None:
    if version > FORMAT_VERSION:
        raise NewerError(
            f"{source} has format version {version}, which is newer than this fastsvm reads "
            f"({FORMAT_VERSION}). Upgrade fastsvm."
        )


def upgrade(document: Document) -> Document:
    """The document in the present version. It may be changed in place."""
    require_known(document["version"], "This pickle")
    if document["version"] == 1:
        for part in document.get("parts", ()):
            _part_from_1(part)
    return document


def _part_from_1(part: Document) -> None:
    if (waiting := part.get("waiting")) is not None:
        waiting["frequency"], waiting["importance"] = waiting["repeats"], waiting["emphasis"]
