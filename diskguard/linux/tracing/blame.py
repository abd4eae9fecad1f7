"""Leads each request back to the program that caused it, past the kernel threads that only carry it."""

import re
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from diskguard.linux.tracing.processes import KERNEL, Process

Disks = tuple[str, ...]  # kernel names of hard disks that are decided together


class Access(Enum):
    """What a process was seen to do to a disk."""

    READ = auto()
    WRITE = auto()  # or a flush or discard
    CHANGE = auto()  # in the page cache or the filesystem's journal: a write that is yet to come
    COMMAND = auto()  # passthrough to a sleeping disk, such as SMART


class Sighting(NamedTuple):
    """One traced act: who did what to which disks, and when."""

    time: float  # monotonic
    disks: Disks
    kind: Access
    process: Process
    device: str = ""  # kernel name
    size: int = 0
    file: str | None = None


_CARRIERS = re.compile(r"kworker/|jbd2/|xfsaild/|btrfs-|f2fs_|dmcrypt_write|md\w+_raid\d|txg_sync|z_[a-z]+")
_AT_ONCE = 1.0
# Data is written back after 30 s, then journalled, and the metadata follows 30 s later. XFS needs longer.
_AFTERMATH = 150.0


class Blamed(NamedTuple):
    """A request that reached the disks, and the act that is held to have caused it."""

    request: Sighting
    origin: Sighting  # the request itself, or what a program did earlier


def is_carrier(process: Process) -> bool:
    """Whether it is a kernel thread that does I/O on behalf of others."""
    return process.unit == KERNEL and bool(_CARRIERS.match(process.name or ""))


class Trail:
    """The recent past of one set of disks."""

    def __init__(self) -> None:
        self._requests: list[Blamed] = []
        self._named: deque[Sighting] = deque(maxlen=32)
        self._asked: Sighting | None = None  # a program's latest request
        self._unwritten: Sighting | None = None  # the first change since the kernel last wrote
        self._written: Sighting | None = None  # what was last blamed for a write
        self._written_at = float("-inf")

    def add(self, sighting: Sighting) -> None:
        carried = is_carrier(sighting.process)
        if sighting.file:
            self._named.append(sighting)
        if sighting.kind is Access.CHANGE:
            if not carried:
                first = _recent(self._unwritten, sighting, _AFTERMATH)
                # Someone else's sync may have written that change out.
                self._unwritten = first if first and first.time > self._written_at else sighting
            return
        if carried:
            origin = self._origin(sighting) or sighting
        else:
            origin = self._asked = sighting
        if sighting.kind is Access.WRITE and not is_carrier(origin.process):
            self._written, self._written_at = origin, sighting.time
            if self._unwritten and self._unwritten.process.pid == origin.process.pid:
                self._unwritten = None
        self._requests.append(Blamed(sighting, origin))

    def _origin(self, request: Sighting) -> Sighting | None:
        asked = _recent(self._asked, request, _AT_ONCE)
        if asked and asked.kind is request.kind:  # passed down through md or dm-crypt
            return asked
        return _recent(self._unwritten, request, _AFTERMATH) or _recent(self._written, request, _AFTERMATH)

    def forget_before(self, time: float) -> None:
        if self._requests and self._requests[0].request.time < time:
            self._requests = [blamed for blamed in self._requests if blamed.request.time >= time]

    def first(self, disk: str, kind: Access | None, since: float) -> Blamed | None:
        """The request that reached the disk first. In a dry run, md may have sent it to another."""
        fitting = [b for b in self._requests if b.request.time >= since and kind in (None, b.request.kind)]
        return next((b for b in fitting if b.request.device == disk), fitting[0] if fitting else None)

    def file_of(self, origin: Sighting) -> str | None:
        """The sources each know part of it. A whole path is better than a name under a mount point."""
        files = [
            named.file
            for named in self._named
            if named.file
            and named.process.pid == origin.process.pid
            and abs(named.time - origin.time) <= _AT_ONCE
            and (named.kind is Access.READ) == (origin.kind is Access.READ)
        ]
        return origin.file or min(files, key=lambda file: "/.../" in file, default=None)


def _recent(earlier: Sighting | None, now: Sighting, seconds: float) -> Sighting | None:
    return earlier if earlier and now.time - earlier.time <= seconds else None


Kind = Access  # its released name
