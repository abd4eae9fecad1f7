"""What the daemon says about wake-ups, and about who uses the disks."""

from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

OWN_SCRUB = "diskguard's scrub"  # in place of a process; planned work is no culprit


class Wake(Struct, frozen=True, kw_only=True):
    """One wake-up, and what caused it. Whatever is not known is None."""

    time: float
    disk: str  # id
    device: str
    direction: Literal["read", "write", "unknown", "none"] = "none"  # it is "none" if no I/O woke the disk
    bytes: int | None = None  # what the disk moved in that poll, and at least the first request
    process: str | None = None
    pid: int | None = None
    unit: str | None = None
    via: str | None = None  # the kernel thread that carried out the process's buffered write
    file: str | None = None


class User(Struct, frozen=True, kw_only=True):
    """A program, and in how many of the watched minutes it caused I/O."""

    process: str | None
    unit: str | None
    minutes: int
    read_minutes: int
    write_minutes: int
    file: str | None  # the latest


class Usage(Struct, frozen=True, kw_only=True):
    """Who uses one disk, or several that are decided together."""

    arrays: tuple[str, ...]
    devices: tuple[str, ...]  # the hard disks under them
    watched_minutes: int
    users: tuple[User, ...]  # the most constant first
    volumes: tuple[str, ...] = ()  # the names of those on the disks, other than arrays


class WakeReport(Struct, frozen=True, kw_only=True):
    """The answer to `diskguard wakeups`."""

    tracing: bool
    problem: str | None
    files_shown: bool
    wakeups: list[Wake]  # oldest first
    usage: list[Usage]
    scope: str = "mirrors"


MINUTES = 24 * 60
_MOST_PROGRAMS = 32
_WINDOW = (1 << MINUTES) - 1


@dataclass(slots=True)
class _Minutes:
    reads: int = 0  # a bit for each minute; the lowest is the present one
    writes: int = 0
    file: str | None = None

    def count(self) -> int:
        return (self.reads | self.writes).bit_count()


class UsageTally:
    """Counts who has used one set of disks over the last day."""

    def __init__(self) -> None:
        self.watched_minutes = 1
        self._programs: dict[tuple[str | None, str | None], _Minutes] = {}

    def note(self, process: str | None, unit: str | None, write: bool, file: str | None) -> None:
        # Putting it last means that, of those seen equally seldom, the longest gone is dropped.
        seen = self._programs.pop((process, unit), None) or _Minutes()
        if len(self._programs) >= _MOST_PROGRAMS:
            del self._programs[min(self._programs, key=lambda program: self._programs[program].count())]
        self._programs[process, unit] = seen
        if write:
            seen.writes |= 1
        else:
            seen.reads |= 1
        seen.file = file or seen.file

    def next_minute(self) -> None:
        self.watched_minutes = min(MINUTES, self.watched_minutes + 1)
        for program, seen in list(self._programs.items()):
            seen.reads, seen.writes = seen.reads << 1 & _WINDOW, seen.writes << 1 & _WINDOW
            if not (seen.reads or seen.writes):
                del self._programs[program]

    def users(self, with_files: bool) -> tuple[User, ...]:
        users = (
            User(
                process=process,
                unit=unit,
                minutes=seen.count(),
                read_minutes=seen.reads.bit_count(),
                write_minutes=seen.writes.bit_count(),
                file=seen.file if with_files else None,
            )
            for (process, unit), seen in self._programs.items()
        )
        return tuple(sorted(users, key=lambda user: (-user.minutes, -user.write_minutes)))
