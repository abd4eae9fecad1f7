"""Reads a mirror's copies one by one, past md and the page cache. Sectors are the array's."""

import errno
import mmap
import os

from diskguard.errors import DiskguardError
from diskguard.facts.activity import SECTOR
from diskguard.facts.topology import Array, Member
from diskguard.linux import paths, sysfs
from diskguard.linux.volumes import md

CHUNK = 4096  # sectors in the largest read


def not_a_mirror(array: Array) -> str:
    """Why an array that is no mirror cannot be inspected.

    Only RAID-1 keeps the same sector at the same place on every member.
    """
    refused = f"is {array.level}, and only raid1 mirrors can be inspected"
    if not array.is_redundant:
        return f"{refused}; it keeps no second copy to compare"
    stake = (
        "a rebuild would compute wrong data from it" if array.has_parity else "md may serve either version"
    )
    return (
        f"{refused}. Take a mismatch on it seriously, since {stake}. Check the RAM, the cables and "
        "`diskguard health`, and compare the files with a backup before you run md's `repair`"
    )


def refusal(array: Array) -> str | None:
    """Why the copies cannot be compared now."""
    if array.level != "raid1":
        return not_a_mirror(array)
    if array.state not in ("clean", "read-auto", "readonly"):
        return "is not running"
    if array.resync_pending or array.sync_action not in ("idle", "check"):
        return "is being rebuilt or resynced, which reading would slow down; wait until md has finished"
    if len(array.active_members) < 2:
        return "has fewer than two working copies, so there is nothing to compare; add a disk first"
    return None


class Copy:
    """One member, opened read-only, and what md has noted of its errors."""

    def __init__(self, array: Array, member: Member) -> None:
        self.member = member
        self.failed_reads = 0
        folder = md.folder(array.name) / f"dev-{member.name}"
        self.data_offset = sysfs.read_number(folder / "offset", -1)
        if self.data_offset < 0:
            raise DiskguardError(f"{member.name} has left {array.name}; see /proc/mdstat")
        self.corrected_errors = sysfs.read_number(folder / "errors")
        numbers = [int(word) for word in sysfs.read(folder / "bad_blocks").split() if word.isdigit()]
        self.bad_blocks = list(zip(numbers[::2], numbers[1::2], strict=False))  # start on the member, length
        self._buffer = mmap.mmap(-1, CHUNK * SECTOR)  # aligned, as O_DIRECT needs
        self._descriptor = os.open(paths.dev() / member.name, os.O_RDONLY | os.O_DIRECT)

    def read(self, sector: int, count: int) -> bytes | None:
        """Reads sectors of this member's copy, or returns None if any of them is unreadable."""
        start, size = self.data_offset + sector, count * SECTOR
        # md neither reads nor updates what is on its bad-block list, so whatever lies there has no vote.
        if any(bad < start + count and start < bad + length for bad, length in self.bad_blocks):
            return None
        try:
            if os.preadv(self._descriptor, [memoryview(self._buffer)[:size]], start * SECTOR) == size:
                return self._buffer[:size]
        except OSError as error:
            if error.errno == errno.EINVAL:  # a fault in the request, and no evidence against the disk
                raise
        self.failed_reads += 1
        return None

    def close(self) -> None:
        os.close(self._descriptor)
