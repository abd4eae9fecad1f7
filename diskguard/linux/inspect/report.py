"""What an inspection found. `scrub inspect --json` prints it."""

from typing import Literal

from msgspec import Struct

from diskguard.facts.smart import SmartReading
from diskguard.models.vote import Versions


class Content(Struct, frozen=True):
    """What some sectors are used for, as far as the filesystem's tools can tell."""

    kind: Literal["file", "metadata", "free", "swap", "unknown"]
    detail: str = ""
    volume: str = ""  # the array, or a partition or mapping on it
    inode: int | None = None
    paths: tuple[str, ...] = ()  # from the filesystem's root, unless `mounted`
    mounted: bool = False


class Difference(Struct, frozen=True, kw_only=True):
    """A run of sectors whose copies disagree or cannot all be read."""

    start: int  # sectors of the array, the end excluded
    end: int
    verdict: str  # a Verdict, or "changing"
    versions: Versions  # in the order of Inspection.members
    outvoted: tuple[str, ...]  # members
    unreadable: tuple[str, ...]
    repair_source: str | None  # the member that md's `repair` would copy from
    content: Content
    harmless: bool  # nothing will read it before writing it, and every copy is readable
    proof: Literal["majority", "seal"] | None = None  # what outvoted them
    right: tuple[str, ...] = ()  # the members that it bears out
    doubt: str = ""  # why the file's seal did not decide


class UnreadablePlace(Struct, frozen=True, kw_only=True):
    """Sectors of any disk that the kernel has logged as unreadable."""

    device: str
    serial: str
    start: int  # sectors of the whole disk, the end excluded
    end: int
    readable_now: bool
    content: Content


class Evidence(Struct, frozen=True, kw_only=True):
    """A disk's SMART reading, or why there is none, to help decide which copy to distrust."""

    device: str
    serial: str
    smart: SmartReading | None
    smart_error: str | None


class MemberReport(Struct, frozen=True, kw_only=True):
    """Where a member keeps its copy, and the errors that speak against it."""

    device: str
    slot: int | None
    data_offset: int  # add it to a sector of the array to get the member's
    failed_reads: int  # in this inspection
    corrected_errors: int  # read errors that md has mended
    bad_block_sectors: int  # on md's list
    disks: tuple[Evidence, ...]  # asked only if something differs


class Inspection(Struct, frozen=True, kw_only=True):
    """The result for one array: what was searched, what differs, and what to do about it."""

    device: str
    uuid: str
    ranges: tuple[tuple[int, int], ...]
    stopped_at: int | None  # there was too much to report; nothing from this sector on is covered
    passing_sectors: int  # they differed at first and agreed when read again
    members: tuple[MemberReport, ...]
    differences: tuple[Difference, ...]
    advice: tuple[str, ...] = ()
    memory_errors: int = 0  # that the machine's ECC memory has counted since boot

    @property
    def needs_attention(self) -> bool:
        return self.stopped_at is not None or not all(found.harmless for found in self.differences)
