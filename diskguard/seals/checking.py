"""The second half of a round: reads the files that are new, changed or due, and enters what it finds."""

import errno
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from stat import S_ISREG
from typing import NamedTuple

from msgspec.structs import replace

from diskguard.linux import paths, sysfs
from diskguard.linux.volumes import md
from diskguard.seals.book import SealBook
from diskguard.seals.keys import Entry, Span, path_of
from diskguard.seals.pace import Pace
from diskguard.seals.reading import digest_of, is_open_for_writing, open_quietly
from diskguard.seals.seal import (
    CURRENT,
    DAMAGED,
    IN_USE,
    MISSING,
    UNREADABLE,
    Seal,
    glance,
    identity,
    inode,
    stamp_of,
)
from diskguard.seals.verdicts import Found, Reading, weigh
from diskguard.units import DAY

# A write in the same tick of the filesystem's clock as the last would leave the same ctime.
LEAST_SETTLE = 2.0
MOST_REMEMBERED = 100_000  # moved files; and half as many with several names
_BATCH_FILES, _BATCH_BYTES = 5000, 2**36
_BAD_DATA = (errno.EIO, errno.EBADMSG, errno.EUCLEAN, errno.ENODATA, errno.EILSEQ)

Versions = list[bytes | None]
# For files of one device: each copy's checksum, or None for a file that changed. None if there is no mirror.
ReadCopies = Callable[[int, list[bytes]], list[Versions | None] | None]


class Terms(NamedTuple):
    """What a round reads, and how."""

    due_before: float  # a sealed file is read again if it was last read before then
    settle: float = LEAST_SETTLE
    waits: bool = False  # for a file that has only just been written to settle
    read_copies: ReadCopies | None = None  # without it, the kernel picks a copy

    def wants(self, value: bytes, now: float) -> bool:
        _, checked_at, flags = glance(value)
        if flags & MISSING:
            return False
        if not self.due_before <= checked_at <= now + DAY:
            return True
        if flags & UNREADABLE:  # a bad sector is not tried again every day, unless the file has changed
            return not flags & DAMAGED
        return bool(flags & IN_USE or not flags & CURRENT)


class _File(NamedTuple):
    key: bytes
    stored: bytes
    seal: Seal
    stat: os.stat_result | None  # None if it is not to be read


class Checking:
    """One round's reading, over any number of spans."""

    def __init__(self, book: SealBook, terms: Terms, pace: Pace) -> None:
        self._book, self._terms, self._pace = book, terms, pace
        self._began = time.time()
        self._moved: dict[bytes, bytes] = {}
        self._linked: dict[bytes, bytes] = {}
        self.found: Counter[Found] = Counter()

    def remember_missing(self, entries: Iterable[Entry]) -> None:
        """Remembers the seals of files that have gone.

        So that a file which turns up under another name keeps its seal, and its damage.
        """
        for _, value in entries:
            flags = glance(value)[2]
            if flags & MISSING and (flags & DAMAGED or len(self._moved) < MOST_REMEMBERED):
                self._moved[identity(value)] = value

    def run(self, span: Span, unreachable: list[Span]) -> Iterator[bytes]:
        """Yields each key once it and all before it have been dealt with."""
        batch, size, device, now = list[_File](), 0, None, time.time()
        for key, value in self._book.ledger.entries(span):
            if not self._terms.wants(value, now) or any(each.holds(key) for each in unreachable):
                continue
            self._pace.next_file()
            file = self._look_at(key, value)
            if file.stat and device != file.stat.st_dev:
                yield from self._finish(batch)
                device, size = file.stat.st_dev, 0
            batch.append(file)
            size += file.seal.size
            # Steering to each copy writes to the disks, so it is done for many files at once.
            if not self._terms.read_copies or len(batch) >= _BATCH_FILES or size >= _BATCH_BYTES:
                yield from self._finish(batch)
                size = 0
        yield from self._finish(batch)

    def _look_at(self, key: bytes, value: bytes) -> _File:
        seal, now = Seal.decode(value), time.time()
        try:
            stat = os.lstat(path_of(key))
        except OSError as error:
            return _File(key, value, self._failed(seal, error), None)
        stamp = stamp_of(stat)
        if not seal.describes(stat) and (moved := self._moved.get(identity(stamp))):
            seal = replace(Seal.decode(moved), missing=False)
            if seal.describes(stat) and not self._terms.wants(seal.encode(), now):
                self.found[Found.MOVED] += 1
                return _File(key, value, seal, None)
        if seal.describes(stat):
            return _File(key, value, seal, stat)
        seal = replace(seal, current=False, checked_at=int(now) if seal.current else seal.checked_at)
        # Only for files from before the reading began, or each that keeps changing would cost a wait.
        if self._terms.waits and stat.st_ctime <= self._began:
            time.sleep(max(0.0, min(LEAST_SETTLE, stat.st_ctime + LEAST_SETTLE + 0.01 - now)))
            now = time.time()
        if S_ISREG(stat.st_mode) and not -LEAST_SETTLE < now - stat.st_ctime < self._terms.settle:
            return _File(key, value, seal, stat)
        self.found[Found.IN_USE] += 1
        keeps_changing = now - seal.checked_at >= self._terms.settle
        return _File(key, value, replace(seal, in_use=keeps_changing), None)

    def _finish(self, batch: list[_File]) -> Iterator[bytes]:
        copies, stats = None, {file.key: file.stat for file in batch if file.stat}
        if self._terms.read_copies and stats:
            copies = self._terms.read_copies(next(iter(stats.values())).st_dev, list(map(path_of, stats)))
        by_key = dict(zip(stats, copies, strict=True)) if copies else None
        for key, stored, seal, stat in batch:
            if stat:
                seal = self._read(key, seal, stat, by_key)
            if (value := seal.encode()) != stored:
                self._book.ledger.put(key, value)
            yield key
        batch.clear()

    def _read(
        self, key: bytes, seal: Seal, stat: os.stat_result, copies: dict[bytes, Versions | None] | None
    ) -> Seal:
        stamp, versions = stamp_of(stat), None
        try:
            descriptor = open_quietly(path_of(key))
            try:
                if not is_open_for_writing(descriptor):
                    versions = copies[key] if copies else [self._digest(descriptor, stat)]
                unchanged = not is_open_for_writing(descriptor) and stamp_of(os.fstat(descriptor)) == stamp
            finally:
                os.close(descriptor)
        except OSError as error:
            return self._failed(seal, error)
        if not (versions and unchanged):
            self.found[Found.IN_USE] += 1
            return replace(seal, in_use=True)
        mirrored = seal.damaged and _is_mirrored(stat)
        conclusive = len(versions) > 1 or self._one_copy_will_do(seal, stamp, mirrored)
        reading = Reading(stamp, versions, int(time.time()), conclusive, mirrored)
        seal, found = weigh(seal, reading, self._book.sealing_time())
        self.found[found] += 1
        return seal

    def _one_copy_will_do(self, seal: Seal, stamp: bytes, mirrored: bool) -> bool:
        """Whether one sound copy ends a file's damage. On a mirror, a touch looks like a restored backup."""
        verifying, changed = bool(self._terms.read_copies), stamp != seal.stamp
        if inode(stamp) != inode(seal.stamp):
            return True
        return verifying and changed if mirrored else verifying or changed

    def _digest(self, descriptor: int, stat: os.stat_result) -> bytes | None:
        """A file's checksum.

        None for an I/O error. A file with several names is read only once.
        """
        name = stamp_of(stat) + stat.st_dev.to_bytes(8)
        if known := self._linked.get(name):
            return known
        try:
            digest = digest_of(descriptor, self._pace.read)
        except OSError as error:
            if error.errno in _BAD_DATA:
                return None
            raise
        if stat.st_nlink > 1 and len(self._linked) < MOST_REMEMBERED // 2:
            self._linked[name] = digest
        return digest

    def _failed(self, seal: Seal, error: OSError) -> Seal:
        if isinstance(error, FileNotFoundError | NotADirectoryError | BlockingIOError):
            self.found[Found.IN_USE] += 1  # the next listing tells whether it has gone
            return replace(seal, in_use=True)
        damaged = seal.damaged or error.errno in _BAD_DATA
        self.found[Found.DAMAGED if damaged else Found.UNREADABLE] += 1
        return replace(seal, unreadable=True, damaged=damaged, in_use=False, checked_at=int(time.time()))


def _is_mirrored(stat: os.stat_result) -> bool:
    device = paths.sys() / "dev" / "block" / f"{os.major(stat.st_dev)}:{os.minor(stat.st_dev)}"
    layers = sysfs.stack_under(device.resolve().name)[1]
    return any(md.attribute(name, "level") in ("raid1", "raid10") for name in layers)
