"""Reads users' files from the disk, leaving their access times and the page cache as they were."""

import errno
import fcntl
import hashlib
import mmap
import os
import signal
import stat
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

CHUNK = 2**21


def open_untouched(path: bytes | str | Path, flags: int, folder: int | None = None) -> int:
    """Opens for reading, with O_NOATIME wherever the kernel allows that: to the owner, and to root."""
    try:
        return os.open(path, flags | os.O_NOATIME, dir_fd=folder)
    except PermissionError:
        return os.open(path, flags, dir_fd=folder)


def open_quietly(path: bytes | str | Path) -> int:
    """A descriptor for a regular file, with O_DIRECT where its filesystem has that.

    It is looked at before it is opened, since a user could put a device or a pipe in its place.
    """
    handle = os.open(path, os.O_PATH | os.O_NOFOLLOW)
    try:
        if not stat.S_ISREG(os.fstat(handle).st_mode):
            raise FileNotFoundError(errno.ENOENT, "not a regular file", path)
        descriptor = open_untouched(f"/proc/self/fd/{handle}", os.O_NONBLOCK)
    finally:
        os.close(handle)
    with suppress(OSError):
        fcntl.fcntl(descriptor, fcntl.F_SETFL, fcntl.fcntl(descriptor, fcntl.F_GETFL) | os.O_DIRECT)
    return descriptor


def is_open_for_writing(descriptor: int) -> bool:
    """True if any process could change the file. Through a mapping, it could do so and leave no timestamp.

    The kernel grants a read lease only on a file that nobody can write. It is given back at once.
    """
    try:
        fcntl.fcntl(
            descriptor, fcntl.F_SETSIG, signal.SIGURG
        )  # unlike SIGIO, harmless if the lease is broken
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False


def digest_of(descriptor: int, on_read: Callable[[int], None] = lambda _: None) -> bytes:
    """The file's SHA-256. `on_read` is told the size of each piece."""
    digest = hashlib.sha256()
    for piece in _pieces(descriptor):
        digest.update(piece)
        on_read(len(piece))
    return digest.digest()


@cache
def _buffers() -> tuple[memoryview, memoryview]:
    """Two read buffers, aligned as O_DIRECT needs."""
    return memoryview(mmap.mmap(-1, CHUNK)), memoryview(mmap.mmap(-1, CHUNK))


def _pieces(descriptor: int) -> Iterator[memoryview]:
    """A file's content, piece by piece.

    O_DIRECT has no read-ahead, so a thread fetches each piece while the one before is being hashed.
    """
    size = os.fstat(descriptor).st_size
    piece = _read(descriptor, _buffers()[0], 0)
    at, turn = len(piece), 0
    if at < size:
        with ThreadPoolExecutor(1) as ahead:
            while piece and at < size:
                turn = 1 - turn
                coming = ahead.submit(_read, descriptor, _buffers()[turn], at)
                yield piece
                piece = coming.result()
                at += len(piece)
    yield piece


def _read(descriptor: int, buffer: memoryview, at: int) -> memoryview:
    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    try:
        size = os.preadv(descriptor, [buffer], at)
    except OSError as error:
        # After a short read, the next is no longer aligned.
        if error.errno != errno.EINVAL or not flags & os.O_DIRECT:
            raise
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags & ~os.O_DIRECT)
        return _read(descriptor, buffer, at)
    if size and not flags & os.O_DIRECT:
        os.posix_fadvise(descriptor, at, size, os.POSIX_FADV_DONTNEED)
    return buffer[:size]
