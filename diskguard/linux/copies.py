"""Reads each member's version of a file through the whole stack, by steering a mirror's reads."""

import errno
import hashlib
import mmap
import os
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from diskguard.errors import DiskguardError
from diskguard.facts.topology import Array, Topology
from diskguard.linux import paths, sysfs
from diskguard.linux.changes import reading
from diskguard.linux.volumes import md

# Sends all of an array's reads to the named member, or with None, puts the flags back.
Steer = Callable[[Array, str | None], None]
FileName = bytes | str | Path

BLOCK = 4096  # reads are aligned to this, which suits every disk
CHUNK = 2**20  # the largest read
SOLE_COPY = "disk"  # the name of the copy where there is no mirror
_ATTEMPTS = 3
_SECONDS_BETWEEN_LOOKS = 0.5
_UNREADABLE = (errno.EIO, errno.ENODATA, errno.EILSEQ, errno.EBADMSG, errno.EUCLEAN)
# LVM's own names for the parts of a cache or of its RAID.
_LVM_PARTS = ("_corig", "_wcorig", "_rimage_", "_mimage_", "_vdata")


class CannotSteer(DiskguardError):
    """Why a file's copies cannot be read one by one."""


def mirror_under(device: int, topology: Topology) -> Array | None:
    """The RAID-1 that holds the filesystem with this st_dev, or None if it has one copy.

    Raises CannotSteer if there are copies that steering cannot reach now.
    """
    folder = paths.sys() / "dev" / "block" / f"{os.major(device)}:{os.minor(device)}"
    if not folder.exists():
        raise CannotSteer("it is not on one block device; btrfs and ZFS mend their own copies with a scrub")
    ends = set(_mirrors_and_disks(folder.resolve().name))
    mirrors = [array for array in topology.arrays if array.name in ends]
    if not mirrors:
        return None
    if len(ends) > 1:
        raise CannotSteer(f"its volume is spread over {', '.join(sorted(ends))}, not held by one mirror")
    [array] = mirrors
    if reason := reading.objection(array):
        raise CannotSteer(reason)
    disks = [member.disks for member in array.active_members]
    if not all(disks) or len(set(disks)) < len(disks):
        raise CannotSteer(f"{array.name}'s members cannot be told apart by their disks")
    return array


def _mirrors_and_disks(name: str) -> Iterator[str]:
    folder = sysfs.block(name)
    level, mapping = md.attribute(name, "level"), sysfs.read(folder / "dm" / "name")
    if level == "raid1":
        yield name
    elif level not in ("", "raid0", "linear"):
        raise CannotSteer(f"{name} is {level}, and only the copies of a raid1 can be read one by one")
    elif name.startswith(("bcache", "drbd")) or any(part in mapping for part in _LVM_PARTS):
        raise CannotSteer(f"{mapping or name} is part of a cache or of a RAID other than md's")
    else:
        partition = (folder / "partition").exists()
        lower = [folder.resolve().parent.name] if partition else sysfs.names_in(folder / "slaves")
        if not lower:
            yield name
        for each in lower:
            yield from _mirrors_and_disks(each)


def open_direct(path: FileName, mode: int = os.O_RDONLY, same_as: os.stat_result | None = None) -> int:
    """Opens a regular file past the page cache, leaving its access time alone.

    It is looked at before it is opened, since a user could make the path lead to a device or another file.
    """
    handle = os.open(path, os.O_PATH | os.O_NOFOLLOW)
    try:
        status = os.fstat(handle)
        if not stat.S_ISREG(status.st_mode):
            raise OSError(errno.ENOENT, "it is not a regular file")
        if same_as and not os.path.samestat(status, same_as):
            raise OSError(errno.ENOENT, "another file has taken its place")
        try:
            return os.open(f"/proc/self/fd/{handle}", mode | os.O_DIRECT | os.O_NOATIME | os.O_NONBLOCK)
        except OSError as error:
            raise OSError(error.errno, error.strerror) from None  # without the name in /proc
    finally:
        os.close(handle)


class Reader:
    """Reads files past the page cache, from whichever copy the kernel picks."""

    def __init__(self, name: str = SOLE_COPY) -> None:
        self.name = name
        self.fell_back = (
            False  # in the last read, md asked another member, and may have copied its bytes here
        )
        self.slack = b""  # what the last read found between the end of the file and the end of its block
        self._buffer = mmap.mmap(-1, CHUNK)  # aligned, as O_DIRECT needs

    def begin(self, descriptor: int) -> None:
        """Drops a file from the page cache, which some filesystems use in spite of O_DIRECT."""
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)

    def read(self, descriptor: int, offset: int, size: int) -> bytes | None:
        """Reads a part of a file.

        None if any of it is unreadable. `offset` is a multiple of BLOCK, and `size` at most CHUNK.
        """
        whole = size + -size % BLOCK
        self._buffer[size:whole] = bytes(whole - size)
        try:
            count = os.preadv(descriptor, [memoryview(self._buffer)[:whole]], offset)
        except OSError as error:
            if error.errno not in _UNREADABLE:
                raise
            return None
        self.slack = self._buffer[size:whole]
        return self._buffer[: min(count, size)]


class MemberReader(Reader):
    """Reads one member's copy. Write-mostly is only a preference, so the members' counters must agree."""

    def __init__(self, array: Array, name: str) -> None:
        super().__init__(name)
        self._array = array
        self._others = [member.name for member in array.active_members if member.name != name]
        self._look_at = 0.0

    def read(self, descriptor: int, offset: int, size: int) -> bytes | None:
        """Also None if md would not take it from this member, for a block on its bad-block list."""
        if time.monotonic() >= self._look_at:
            self.confirm()
        self.fell_back = False
        for _ in range(_ATTEMPTS):
            own, others = self._sectors_read()
            data = super().read(descriptor, offset, size)
            own_after, others_after = self._sectors_read()
            if data is None:
                return None
            if others_after != others:
                self.fell_back = True
                self.confirm()
            # A hole is on no disk, and a tiny file may lie in its inode.
            elif own_after != own or data.count(0) == len(data) or offset + len(data) < BLOCK:
                return data
            self.begin(descriptor)
        members = md.read_array(self._array.name).members
        if self.fell_back and any(each.bad_blocks for each in members if each.name == self.name):
            return None
        raise CannotSteer(
            f"there is no telling whether {self.name} served a read: another program reads "
            f"{self._array.name}'s members directly, or their queue/iostats is off"
        )

    def confirm(self) -> None:
        """Raises CannotSteer unless the array is whole, idle and still steered to this member."""
        now = _steerable(self._array)
        if now.sync_action != "idle":
            raise CannotSteer(f"{now.name} is being checked; try again when that has ended")
        if not reading.is_sole_reader(now, self.name):
            raise CannotSteer(f"{now.name}'s write-mostly flags were changed meanwhile; try again")
        self._look_at = time.monotonic() + _SECONDS_BETWEEN_LOOKS

    def _sectors_read(self) -> tuple[int, int]:
        return md.sectors_read(self.name), sum(map(md.sectors_read, self._others))


def _steerable(array: Array) -> Array:
    now = md.read_array(array.name)
    if reason := reading.objection(now):
        raise CannotSteer(reason)
    if {m.name for m in now.active_members} != {m.name for m in array.active_members}:
        raise CannotSteer(f"{array.name}'s members have changed; see /proc/mdstat")
    return now


def each_copy(array: Array | None, steer: Steer) -> Iterator[Reader]:
    """A reader for each member in slot order, each good until the next. The caller ends the steering."""
    if array is None:
        yield Reader()
        return
    for member in sorted(array.active_members, key=lambda member: member.slot or 0):
        _steerable(array)
        steer(array, member.name)
        reader = MemberReader(array, member.name)
        reader.confirm()
        yield reader
        reader.confirm()


def stamp(status: os.stat_result) -> tuple[int, ...]:
    """What differs once a file has been edited or replaced."""
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def digests_by_member(
    array: Array, files: Sequence[FileName], steer: Steer, progress: Callable[[int], None] = lambda size: None
) -> list[dict[str, bytes | None] | None]:
    """For each file, its SHA-256 on each member, or None for a member that cannot give all of it.

    A file that vanished or changed meanwhile gets None instead. The flags change once for each member.
    """
    found: list[dict[str, bytes | None]] = [{} for _ in files]
    stamps: list[set[tuple[int, ...]]] = [set() for _ in files]
    for reader in each_copy(array, steer):
        for name, digests, seen in zip(files, found, stamps, strict=True):
            with suppress(OSError):
                descriptor = open_direct(name)
                try:
                    before = os.fstat(descriptor)
                    digest = _digest(reader, descriptor, before.st_size, progress)
                    seen |= {stamp(before), stamp(os.fstat(descriptor))}
                    digests[reader.name] = digest
                finally:
                    os.close(descriptor)
    whole = len(array.active_members)
    return [d if len(d) == whole and len(s) == 1 else None for d, s in zip(found, stamps, strict=True)]


def _digest(reader: Reader, descriptor: int, size: int, progress: Callable[[int], None]) -> bytes | None:
    reader.begin(descriptor)
    digest = hashlib.sha256()
    for offset in range(0, size, CHUNK):
        if (data := reader.read(descriptor, offset, min(CHUNK, size - offset))) is None:
            return None
        digest.update(data)
        progress(len(data))
    return digest.digest()
