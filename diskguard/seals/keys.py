"""The ledger's keys. They sort as a walk meets paths: a folder's files first, and then its folders."""

from typing import NamedTuple

Entry = tuple[bytes, bytes]  # a key, and what is stored under it
BEFORE_NAME = b"\0\0"
LONGEST_PATH = 4095


def folder_key(path: bytes) -> bytes:
    """What the keys of everything in a folder begin with, but for one more NUL."""
    return path.rstrip(b"/").replace(b"/", b"\0")


def key_of(path: bytes) -> bytes:
    """The key of the file at an absolute path."""
    folder, _, name = path.rpartition(b"/")
    return folder_key(folder) + BEFORE_NAME + name


def path_of(key: bytes) -> bytes:
    """The path that a key stands for."""
    return key.replace(BEFORE_NAME, b"/").replace(b"\0", b"/")


class Span(NamedTuple):
    """The keys in [start, end)."""

    start: bytes = b""
    end: bytes = b"\xff"

    @classmethod
    def of_folder(cls, path: bytes) -> "Span":
        return cls(folder_key(path) + b"\0", folder_key(path) + b"\1")

    @classmethod
    def of_file(cls, path: bytes) -> "Span":
        return cls(key_of(path), key_of(path) + b"\0")

    def holds(self, key: bytes) -> bool:
        return self.start <= key < self.end

    def starting_at(self, key: bytes) -> "Span":
        return Span(max(self.start, key), self.end)


EVERYTHING = Span()
