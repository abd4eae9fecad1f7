"""Turns a run of snapshots into the history's records, and into a timeline of the last day."""

from collections.abc import Collection
from typing import NamedTuple

from msgspec import Struct

from diskguard.outputs.history.records import Label, Record, record_of, totals
from diskguard.policy.snapshot import Snapshot
from diskguard.units import DAY

CELL_SECONDS = 300
CELLS = DAY // CELL_SECONDS
# A cell is a byte. Its upper half runs from 1, never asleep, to 15, always; it is 0 if nobody watched.
READ, WRITE, SCRUB, TEST = 1, 2, 4, 8


class RecordMaker:
    """Makes a record of what has happened to each disk since the last."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._totals: dict[str, tuple[int, ...]] = {}

    def take(self, snapshot: Snapshot, disk_ids: Collection[str]) -> list[tuple[Label, Record]]:
        disks = [disk for disk in snapshot.disks if disk.id in disk_ids]
        since, before = min(snapshot.time, self._since or snapshot.time), self._totals
        self._since, self._totals = snapshot.time, {disk.id: totals(disk) for disk in disks}
        return [(Label.of(d), record_of(d, since, before.get(d.id, self._totals[d.id]))) for d in disks]


class Day(Struct, frozen=True):
    """Each disk's last CELLS cells."""

    last: int = 0  # the newest cell's start, in units of CELL_SECONDS since the epoch
    cells: dict[str, bytes] = {}


class _Mark(NamedTuple):
    watched: float
    asleep: float
    counters: tuple[int, int, int]  # of reads, writes and scrubbing
    ongoing: int  # flags


class RecentDay:
    """Keeps each disk's last day of sleep and work, cell by cell.

    It needs a snapshot only at the start of each cell, since counters tell what happened in between.
    """

    def __init__(self, day: Day | None = None) -> None:
        # One value, so that other threads see its parts change together.
        self._state: tuple[Day, dict[str, _Mark]] = day or Day(), {}

    def note(self, snapshot: Snapshot) -> None:
        marks = _marks(snapshot)
        self._state = self._advanced(snapshot.time, marks), marks

    def until(self, snapshot: Snapshot) -> Day:
        """The day so far, with the cell that is still open. Safe from any thread."""
        return self._advanced(snapshot.time, _marks(snapshot))

    def _advanced(self, now: float, marks: dict[str, _Mark]) -> Day:
        (day, before), last = self._state, int(now // CELL_SECONDS)
        passed, rows = last - day.last, {}
        for disk_id, mark in marks.items():
            cells = bytearray(day.cells.get(disk_id, b"")[-CELLS:].rjust(CELLS, b"\0"))
            if disk_id in before and (cell := _cell(before[disk_id], mark)):
                cells[-1] = cell | cells[-1] & 15
            if passed >= 0:
                rows[disk_id] = bytes(cells[passed:].ljust(CELLS, b"\0"))
            else:  # the clock was set back
                rows[disk_id] = bytes(cells[:passed].rjust(CELLS, b"\0"))
        return Day(last, rows)


def _marks(snapshot: Snapshot) -> dict[str, _Mark]:
    checked: dict[str, int] = {}
    checking = set()
    for array in snapshot.arrays:
        for device in (
            disk for member in array.members if member.state == "in_sync" for disk in member.disks
        ):
            checked[device] = checked.get(device, 0) + array.scrub.checked_bytes
            if array.scrub.state == "checking" or array.sync_action == "check":
                checking.add(device)
    checking.update(device for volume in snapshot.volumes if volume.busy for device in volume.devices)
    return {
        disk.id: _Mark(
            disk.watched_seconds,
            disk.asleep_seconds,
            (disk.reads, disk.writes, checked.get(disk.device, 0)),
            SCRUB * (disk.device in checking) | TEST * (disk.self_test.state == "running"),
        )
        for disk in snapshot.disks
    }


def _cell(old: _Mark, new: _Mark) -> int:
    watched = new.watched - old.watched
    if watched <= 0:
        return 0
    asleep = min(1.0, max(0.0, new.asleep - old.asleep) / watched)
    changes = zip((READ, WRITE, SCRUB), old.counters, new.counters, strict=True)
    flags = sum(flag for flag, before, after in changes if after > before)
    return (1 + round(14 * asleep)) << 4 | flags | old.ongoing | new.ongoing


Timeline = RecentDay  # its released name


Tally = RecordMaker  # its released name
