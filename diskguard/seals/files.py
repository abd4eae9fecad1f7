"""What the ledger's two files have in common."""

import errno
import os
import weakref
from pathlib import Path

from msgspec import Struct

from diskguard.errors import InputError

PAGE = 4096


class Harm(Struct):
    """The damage that reading has met in the ledger itself."""

    corrected: int = 0
    lost: int = 0  # entries; in the journal, stretches of them

    def __bool__(self) -> bool:
        return bool(self.corrected or self.lost)


class OpenFile:
    """A file that stays open for as long as anything reads it, even after it has been replaced."""

    def __init__(self, path: Path, flags: int = os.O_RDONLY) -> None:
        self.descriptor = os.open(path, flags, 0o600)
        weakref.finalize(self, os.close, self.descriptor)

    @property
    def size(self) -> int:
        return os.fstat(self.descriptor).st_size

    def read(self, at: int, size: int) -> bytes:
        """Pages that the disk cannot read come as zeros, like any other damage."""
        try:
            data = os.pread(self.descriptor, size, at)
            if len(data) == size or at + len(data) >= self.size:
                return data
        except OSError as error:
            if error.errno not in (errno.EIO, errno.EBADMSG, errno.EUCLEAN):
                raise
        first = PAGE - at % PAGE
        if size <= first:
            return bytes(size)
        rest = range(at + first, min(at + size, self.size), PAGE)
        return self.read(at, first) + b"".join(self.read(page, min(PAGE, at + size - page)) for page in rest)

    def write(self, at: int, data: bytes | bytearray) -> None:
        view = memoryview(data)
        while view:
            written = os.pwrite(self.descriptor, view, at)
            at, view = at + written, view[written:]


def sync_folder(folder: Path) -> None:
    """Makes a new, renamed or deleted file outlast a power cut."""
    opened = OpenFile(folder, os.O_RDONLY | os.O_DIRECTORY)
    os.fsync(opened.descriptor)


def refuse_newer(path: Path, version: int, known: int) -> None:
    """Raises InputError for a file that a later diskguard wrote."""
    if version > known:
        raise InputError(
            f"{path} has format version {version}, from a newer diskguard; this one reads up to {known}. "
            "It was left as it is. Upgrade diskguard again, or move the file away."
        )
