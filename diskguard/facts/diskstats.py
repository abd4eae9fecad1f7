"""Turns successive copies of /proc/diskstats into activity."""

from collections.abc import Iterable
from typing import NamedTuple

from diskguard.facts.activity import SECTOR, Activity, from_fields

_WRAP = 2**32
_MAX_COUNTER = 2**64
UNKNOWN_IO = Activity(reads=1, writes=1)  # stands for an unknown amount, which must not pass for none


class BadLine(ValueError):
    """A line that cannot be parsed. It is kept, so that a reader can say where it stands."""

    def __init__(self, line: str, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class Counters(NamedTuple):
    """One device's totals since boot, and the requests in flight at that moment."""

    reads: int
    read_sectors: int
    writes: int
    write_sectors: int
    busy_ms: int
    in_flight: int
    read_ms: int = 0  # that requests waited, summed
    write_ms: int = 0


def _counters(line: str, cells: list[str]) -> Counters:
    """Raises BadLine, with the cause, for a line that no kernel writes."""
    count = len(cells)
    if count < 20 and count not in (7, 14, 18):
        raise BadLine(line, f"expected 14, 18 or 20 fields, found {count}")
    try:
        if count == 7:  # a partition, before Linux 2.6.25
            values = (int(cells[3]), int(cells[4]), int(cells[5]), int(cells[6]), 0, 0, 0, 0)
        else:
            writes = int(cells[7])
            if count >= 18 and cells[14] != "0":  # Linux 4.18 added discards
                writes += int(cells[14])
            if count >= 20 and cells[18] != "0":  # Linux 5.5 added flushes
                writes += int(cells[18])
            in_flight = int(cells[11]) if cells[11] != "0" else 0
            reads, read_ms, write_ms = int(cells[3]), int(cells[6]), int(cells[10])
            values = (
                reads,
                int(cells[5]),
                writes,
                int(cells[9]),
                int(cells[12]),
                in_flight,
                read_ms,
                write_ms,
            )
    except ValueError:
        raise BadLine(line, "a counter is not a whole number") from None
    if not 0 <= values[0] | values[1] | values[2] | values[3] | values[4] | abs(values[5]) < _MAX_COUNTER:
        raise BadLine(line, "a counter is negative or wider than 64 bits")
    return from_fields(Counters, values)


def _across_wrap(old: int, new: int) -> int | None:
    """The growth of a counter that may be 32 bits wide, or None if it was reset."""
    if new >= old:
        return new - old
    growth = new + _WRAP - old
    return growth if 0 < growth < _WRAP // 4 else None


def difference(old: Counters, new: Counters) -> Activity | None:
    """What happened between two readings, or None if nothing did."""
    reads, read_sectors, writes = new[0] - old[0], new[1] - old[1], new[2] - old[2]
    write_sectors, busy_ms, in_flight = new[3] - old[3], new[4] - old[4], new[5]
    if reads < 0 or read_sectors < 0 or writes < 0 or write_sectors < 0 or busy_ms < 0:
        unwrapped = [_across_wrap(before, after) for before, after in zip(old[:5], new[:5], strict=True)]
        if None in unwrapped[:4]:
            # A reset hides how much was done, but it is no sign of idleness.
            return UNKNOWN_IO
        reads, read_sectors, writes, write_sectors, busy_ms = [value or 0 for value in unwrapped]
    # Sectors and requests are not updated in one step, so either alone proves I/O.
    if read_sectors and not reads:
        reads = 1
    if write_sectors and not writes:
        writes = 1
    if not (reads or writes or in_flight):
        return None
    return from_fields(
        Activity, (reads, read_sectors * SECTOR, writes, write_sectors * SECTOR, busy_ms / 1000, in_flight)
    )


class DiskstatsDiffer:
    """Remembers the last reading of every device. Unchanged lines are not parsed again."""

    def __init__(self) -> None:
        self.counters: dict[str, Counters] = {}
        self.settled = True  # nothing was in flight at the last call
        self.resets = 0  # devices whose counters started again, in the last call
        self._quiet_lines: set[str] = set()
        self._line_of_name: dict[str, str] = {}
        self._ignored: frozenset[str] = frozenset()

    def ignore(self, names: Iterable[str]) -> None:
        """Devices whose lines are not worth parsing."""
        self._ignored = frozenset(names)
        for name in self._ignored:
            self.counters.pop(name, None)
        self._quiet_lines.clear()

    def feed(self, lines: Iterable[str]) -> dict[str, Activity]:
        """The activity since the last call. A device's first line only sets its baseline."""
        activity = {}
        quiet, ignored, counters = self._quiet_lines, self._ignored, self.counters
        self.settled, self.resets = True, 0
        for line in lines:
            if line in quiet:
                continue
            cells = line.split()
            name = cells[2] if len(cells) > 2 else ""
            quiet.discard(self._line_of_name.get(name))
            self._line_of_name[name] = line
            if name in ignored:
                quiet.add(line)
                continue
            new = _counters(line, cells)
            if new.in_flight:
                self.settled = False
            else:
                quiet.add(line)
            old, counters[name] = counters.get(name), new
            if old is not None and (moved := difference(old, new)):
                activity[name] = moved
                if moved is UNKNOWN_IO:
                    self.resets += 1
        return activity
