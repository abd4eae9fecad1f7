"""Writes proven blocks into a file, in place. No other code in diskguard changes a user's file."""

import errno
import fcntl
import mmap
import os
import signal
import stat
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from msgspec import Struct

from diskguard.heal.versions import Refused
from diskguard.linux.copies import BLOCK, Reader, open_direct, stamp

_CAPABILITY = "security.capability"
_LEASE_OUTLASTS = 30.0  # the kernel keeps whoever opens the file waiting for 45 s
_IN_USE = "it is in use; close the program that has it open (`fuser -v` names it), and try again"
_CANNOT_OPEN = {
    errno.ETXTBSY: _IN_USE,
    errno.EWOULDBLOCK: _IN_USE,
    errno.EPERM: "it may not be written; if `lsattr` shows i or a, lift that with `chattr` for the heal",
    errno.EROFS: "its filesystem is mounted read-only",
}


class Attributes(Struct, frozen=True):
    """What a write can change besides the data, and the owner for whom it held."""

    atime_ns: int
    mtime_ns: int
    mode: int
    owner: tuple[int, int]
    capabilities: bytes | None


def attributes_of(descriptor: int) -> Attributes:
    """A file's attributes as they are now."""
    status = os.fstat(descriptor)
    try:
        capabilities = os.getxattr(descriptor, _CAPABILITY)
    except OSError as error:
        if error.errno not in (errno.ENODATA, errno.ENOTSUP):
            raise
        capabilities = None
    owner = status.st_uid, status.st_gid
    return Attributes(
        status.st_atime_ns, status.st_mtime_ns, stat.S_IMODE(status.st_mode), owner, capabilities
    )


def require_unused(descriptor: int) -> None:
    """Raises Refused if any other process has the file open or mapped."""
    with _lease(descriptor):
        pass


def write_in_place(
    path: str,
    seen: os.stat_result,
    blocks: Mapping[int, bytes],
    replaced: Mapping[int, Sequence[bytes | None]],
    attributes: Attributes,
    before_writing: Callable[[], None],
) -> os.stat_result:
    """Writes the blocks and puts the attributes back, if the file is unused and still as it was `seen`.

    `replaced` has the versions that each block is known to have. Returns the file's new status.
    """
    try:
        descriptor = open_direct(path, os.O_RDWR, same_as=seen)
    except OSError as error:
        raise Refused(_CANNOT_OPEN.get(error.errno or 0, error.strerror)) from None
    try:
        with _lease(descriptor):
            if stamp(os.fstat(descriptor)) != stamp(seen) or not _still_holds(descriptor, blocks, replaced):
                raise Refused("it has changed since it was read")
            before_writing()
            with _signals_held():
                _write(descriptor, blocks, attributes)
            return os.fstat(descriptor)
    finally:
        os.close(descriptor)


def _still_holds(
    descriptor: int, blocks: Mapping[int, bytes], replaced: Mapping[int, Sequence[bytes | None]]
) -> bool:
    reader = Reader()
    reader.begin(descriptor)
    return all(reader.read(descriptor, at, len(data)) in replaced[at] for at, data in blocks.items())


def _write(descriptor: int, blocks: Mapping[int, bytes], attributes: Attributes) -> None:
    buffer = mmap.mmap(-1, BLOCK)  # aligned, as O_DIRECT needs
    alone_at = None
    try:
        for offset, data in sorted(blocks.items()) or [(0, b"")]:
            if not _is_leased(descriptor):
                raise Refused("another program opened it meanwhile; run the same command again to finish")
            alone_at = time.monotonic()
            if len(data) == BLOCK:
                buffer[:] = data
                written = os.pwrite(descriptor, buffer, offset)
            else:  # O_DIRECT would write the whole of the last block, and lengthen the file
                fcntl.fcntl(descriptor, fcntl.F_SETFL, fcntl.fcntl(descriptor, fcntl.F_GETFL) & ~os.O_DIRECT)
                written = os.pwrite(descriptor, data, offset)
            if written != len(data):
                raise Refused("a write was cut short; run the same command again to finish")
    finally:
        # After a long stall, another program may have got in. Its edit must keep its time.
        if alone_at is not None and (_is_leased(descriptor) or time.monotonic() - alone_at < _LEASE_OUTLASTS):
            _restore(descriptor, attributes)
        os.fsync(descriptor)
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)  # the cache may hold the wrong version


def _restore(descriptor: int, wanted: Attributes) -> None:
    now = attributes_of(descriptor)
    os.utime(descriptor, ns=(wanted.atime_ns, wanted.mtime_ns))
    if now.mode != wanted.mode:
        os.fchmod(descriptor, wanted.mode)
    if wanted.capabilities is not None and now.capabilities is None:
        os.setxattr(descriptor, _CAPABILITY, wanted.capabilities)


@contextmanager
def _lease(descriptor: int) -> Iterator[None]:
    """The kernel grants it only to a file's sole user, and makes later ones wait."""
    fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # which is ignored, whereas SIGIO would kill
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    except BlockingIOError:
        raise Refused(_IN_USE) from None
    except OSError as error:
        raise Refused(f"there is no telling whether it is in use (a lease: {error.strerror})") from None
    try:
        yield
    finally:
        with suppress(OSError):  # it may have been broken
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)


def _is_leased(descriptor: int) -> bool:
    return fcntl.fcntl(descriptor, fcntl.F_GETLEASE) == fcntl.F_WRLCK


@contextmanager
def _signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(
        signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP)
    )
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
