"""What is kept of each hour and day, and for how long."""

import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import astuple, replace

from diskguard.facts.evidence import Failure
from diskguard.facts.health import Verdict
from diskguard.facts.smart import DEFECT_ATTRIBUTES, SmartReading
from diskguard.outputs.history.chains import MOST_DISKS, Chains
from diskguard.outputs.history.pages import Page, fits
from diskguard.policy.snapshot import DiskStatus
from diskguard.units import DAY

Series = Literal["hourly", "daily"]
SECONDS: dict[Series, int] = {"hourly": 3600, "daily": DAY}
# By count and not by age, so that a wrong clock erases nothing, and a removed disk keeps its last month.
KEPT: dict[Series, int] = {"hourly": 31 * 24, "daily": 3653}
MAX_ID_BYTES = 512
_RESERVE = 256  # the last free pages are for disks that have few
_FEW_PAGES = 16
_GRAVITY = (None, Verdict.OK, Verdict.UNKNOWN, Verdict.WATCH, Verdict.FAILING)
_LOGGED = frozenset(map(str, Failure))


class Record(Struct, frozen=True, gc=False):
    """One hour, or one day in UTC. It is stored as a list, so a new field goes last."""

    time: int  # when it began, in epoch seconds
    watched_seconds: int = 0
    asleep_seconds: int = 0
    spin_downs: int = 0
    wakeups: int = 0
    estimated_joules: int = 0
    estimated_always_on_joules: int = 0
    health: Verdict | None = None  # the worst
    temperature_min: int | None = None
    temperature_max: int | None = None
    # The last values that SMART gave in that time. They are None if it was not read, as during sleep.
    power_on_hours: int | None = None
    start_stops: int | None = None
    load_cycles: int | None = None
    reallocated_sectors: int | None = None
    reported_uncorrectable: int | None = None
    command_timeouts: int | None = None
    pending_sectors: int | None = None
    offline_uncorrectable: int | None = None
    crc_errors: int | None = None
    logged_errors: int | None = None
    percentage_used: int | None = None
    spare: int | None = None
    helium: int | None = None
    # What the kernel had logged by then, over the disk's life. They are None if it has logged nothing.
    medium_errors: int | None = None
    io_timeouts: int | None = None
    link_resets: int | None = None
    io_errors: int | None = None
    data_lost: int | None = None

    def plus(self, later: "Record") -> "Record":
        """Merges this record with a later one, under this one's time."""
        values = {name: value for name in _READ if (value := getattr(later, name)) is not None}
        values |= {name: getattr(self, name) + getattr(later, name) for name in _SUMS}
        extremes = (self.temperature_min, self.temperature_max, later.temperature_min, later.temperature_max)
        degrees = [each for each in extremes if each is not None]
        return replace(
            self,
            health=max(self.health, later.health, key=_GRAVITY.index),
            temperature_min=min(degrees, default=None),
            temperature_max=max(degrees, default=None),
            **values,
        )


_SUMS, _READ = Record.__struct_fields__[1:7], Record.__struct_fields__[10:]


class _Row(Record, frozen=True, gc=False, array_like=True):
    """A record as it is stored."""


class Label(Struct, frozen=True):
    """What tells people which disk it is, or was."""

    id: str
    device: str = ""  # its last kernel name
    model: str = ""
    serial: str = ""
    size_bytes: int = 0

    @classmethod
    def of(cls, disk: DiskStatus) -> "Label":
        return cls(disk.id, disk.device[:100], disk.model[:200], disk.serial[:200], disk.size_bytes)


def totals(disk: DiskStatus) -> tuple[int, ...]:
    """The running totals behind a record's sums."""
    seconds, joules = (disk.watched_seconds, disk.asleep_seconds), (disk.energy_joules, disk.always_on_joules)
    return tuple(map(round, (*seconds, disk.spin_downs, disk.wakeups, *joules)))


def record_of(disk: DiskStatus, since: float, before: Sequence[int]) -> Record:
    """What has happened since a moment at which the disk had those totals."""
    sums = {name: max(0, now - then) for name, now, then in zip(_SUMS, totals(disk), before, strict=True)}
    record, smart = replace(Record(int(since)), **sums), disk.smart
    logged = {each.code: each.count for each in disk.symptoms if each.code in _LOGGED}
    if smart is None or smart.time < since:
        return replace(
            record, health=disk.health if smart or disk.unreadable or disk.symptoms else None, **logged
        )
    return replace(record, health=disk.health, **(smart_values(smart) | logged))


def smart_values(smart: SmartReading) -> dict[str, int | None]:
    """A reading's values, by their names in a record."""
    values = {name: getattr(smart, name, None) for name in _READ}
    values |= {name: smart.defects.get(number) for number, name in DEFECT_ATTRIBUTES.items()}
    values |= dict.fromkeys(("temperature_min", "temperature_max"), smart.temperature)
    return {name: value and min(value, 2**63) for name, value in values.items()}  # NVMe counts in 128 bits


class History:
    """The records in one file. Any thread may use it."""

    def __init__(self, path: Path, writable: bool = False) -> None:
        self.chains = Chains(path, writable)
        self.lock = threading.RLock()
        self._order: dict[tuple[str, Series], list[int]] = {}

    def close(self) -> None:
        self.chains.file.close()

    def labels(self) -> list[Label]:
        with self.lock:
            return [self._label(owner) for owner in self.chains.owners]

    def batches(self, disk_id: str, series: Series, last_pages: int = 0) -> Iterator[list[Record]]:
        """A disk's records, oldest first and a page at a time, since ten years are too many to hold."""
        with self.lock:
            slots = self._slots(disk_id, series)[-last_pages:]
        for slot in slots:
            with self.lock:
                page = self.chains.read(disk_id, slot)
            if page and page.series == series and (records := _records(page.rows)):
                yield records

    def records(self, disk_id: str, series: Series, last_pages: int = 0) -> list[Record]:
        found = (record for batch in self.batches(disk_id, series, last_pages) for record in batch)
        return sorted(found, key=lambda record: record.time)

    def last_seen(self, disk_id: str) -> int | None:
        """The start of its newest hour."""
        records = self.records(disk_id, "hourly", 1) or self.records(disk_id, "daily", 1)
        return records[-1].time if records else None

    def add(self, label: Label, records: Sequence[Record], present: Collection[str] = ()) -> bool:
        """Counts each in its hour and its day. False if there is no room, even without the absent disks."""
        with self.lock:
            owners, present = self.chains.owners, {*present, label.id}
            if len(label.id.encode()) > MAX_ID_BYTES:
                return False
            if label.id not in owners and len(owners) >= MOST_DISKS and not self._forget_one(present):
                return False
            self.chains.set_label(label.id, msgspec.json.encode(label))
            stored = [self._extend(label.id, series, records, present) for series in SECONDS]
            return all(stored)

    def _label(self, owner: str) -> Label:
        with suppress(ValueError):
            return replace(msgspec.json.decode(self.chains.label(owner) or b"", type=Label), id=owner)
        return Label(owner)

    def _slots(self, owner: str, series: Series) -> list[int]:
        if owner not in self.chains.owners:
            return []
        if (owner, series) not in self._order:
            pages = ((self.chains.read(owner, slot), slot) for slot in self.chains.slots(owner))
            numbered = sorted((page.number, slot) for page, slot in pages if page and page.series == series)
            self._order[owner, series] = [slot for _, slot in numbered]
        return self._order[owner, series]

    def _extend(
        self, owner: str, series: Series, records: Sequence[Record], present: Collection[str]
    ) -> bool:
        slots = self._slots(owner, series)
        stored = self.chains.read(owner, slots[-1]) if slots else None
        page, is_new = stored or Page(owner, series), stored is None
        for record in records:
            record, rows = replace(record, time=record.time - record.time % SECONDS[series]), page.rows
            if (last := _records(rows[-1:])) and last[0].time == record.time:
                record, rows = last[0].plus(record), rows[:-1]
            row = msgspec.msgpack.encode(astuple(record))
            if fits(longer := replace(page, rows=(*rows, row))):
                page = longer
            elif self._store(replace(page, rows=rows), series, is_new, present):
                page, is_new = Page(owner, series, page.number + 1, (row,)), True
            else:
                return False
        return self._store(page, series, is_new, present)

    def _store(self, page: Page, series: Series, is_new: bool, present: Collection[str]) -> bool:
        """A new page takes the place of the oldest, once the others hold enough or the file is full."""
        chains, slots = self.chains, self._slots(page.owner, series)
        if is_new:
            others = (chains.read(page.owner, slot) for slot in slots[1:])
            enough = sum(len(each.rows) for each in others if each) >= KEPT[series]
            needed = 1 if len(chains.slots(page.owner)) < _FEW_PAGES else _RESERVE
            while not enough and chains.free < needed and self._forget_one(present):
                pass
            if not enough and chains.free >= needed:
                slots.append(chains.append(page))
                return True
            if not slots:
                return False
            slots.append(slots.pop(0))
        chains.rewrite(slots[-1], page)
        return True

    def _forget_one(self, present: Collection[str]) -> bool:
        """The disk that has been gone longest."""
        gone = [owner for owner in self.chains.owners if owner not in present]
        if gone:
            owner = min(gone, key=lambda each: self.last_seen(each) or 0)
            self.chains.drop(owner)
            for series in SECONDS:
                self._order.pop((owner, series), None)
        return bool(gone)


_decoder = msgspec.msgpack.Decoder(_Row)


def _records(rows: Sequence[bytes]) -> list[Record]:
    found = []
    for row in rows:
        with suppress(ValueError):
            found.append(Record(*astuple(_decoder.decode(row))))
    return found
