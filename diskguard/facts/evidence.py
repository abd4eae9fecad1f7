"""What the kernel says of disks, filesystems and arrays that SMART does not show."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Literal, NamedTuple

from msgspec import Struct

from diskguard.facts.diskstats import Counters


class Failure(StrEnum):
    """The kinds of failed request. Each value is also the code of its symptom."""

    MEDIUM = "medium_errors"
    TIMEOUT = "io_timeouts"
    LINK = "link_resets"
    OTHER = "io_errors"
    LOST = "data_lost"  # md found no copy that it could read


class LoggedError(NamedTuple):
    """One failure of one disk. Its boot and position tell whether it has been counted before."""

    disk: str  # id
    kind: Failure
    position: int  # in the kernel log, where it rises throughout a boot
    sector: int | None = None  # of the whole disk; for LOST, as md numbers it
    volume: str = ""  # the array or volume that lies there, if that is known
    other_copy: bool | None = None  # whether that volume had one on another disk
    named: bool = True  # False if md lost data on a partner, and this disk may have failed the same read


class LoggedErrors(NamedTuple):
    """Failures from the kernel log, oldest first. A restarted daemon reports the whole boot again."""

    boot: str
    errors: tuple[LoggedError, ...]


class CorrectedReads(NamedTuple):
    """md's own counts of the sectors that it could not read and rewrote, for every working member."""

    sectors: Mapping[str, Mapping[str, int]]  # by disk id, then by array UUID


class Timings(NamedTuple):
    """The disks' totals since boot. They come about four times a minute."""

    seconds: float  # since the last
    totals: Mapping[str, Counters]  # by kernel name


class FilesystemFault(Struct, frozen=True, kw_only=True):
    """A mounted filesystem that has errors, or that the kernel has stopped."""

    id: str  # of its volume, or else its mount point
    device: str  # its disk if it has only one, or else its array or volume
    type: str  # ext4, xfs or btrfs
    mounts: tuple[str, ...]
    source: str  # the block device, as the repair tools take it
    state: Literal["errors", "read_only", "shut_down"]
    errors: int = 1  # ext4 counts them; of the others it is only known that there are some
    disks: tuple[str, ...] = ()  # kernel names


class FilesystemFaults(NamedTuple):
    """All that there are now. It is sent at the first poll, and whenever that changes."""

    faults: tuple[FilesystemFault, ...]


class ForeignCheck(NamedTuple):
    """How another tool's check or repair stands. Units are sectors.

    md counted `mismatches` in [start, position), and has compared or repaired all of [start, compared).
    """

    array: str  # UUID
    start: int
    position: int
    mismatches: int
    compared: int
    running: bool = False
    seen: bool = True  # False if only its count was found, which may be that of a check already known


DiskEvidence = LoggedErrors | CorrectedReads | Timings
Evidence = DiskEvidence | FilesystemFaults | ForeignCheck
