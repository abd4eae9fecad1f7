"""Tells a disk that is lastingly far slower than its like from one that is busy or spinning up."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from diskguard.facts.diskstats import Counters

SLOW_AFTER = 180.0  # seconds of load in which it was slow
SOUND_AFTER = 600.0  # and in which it kept up
_FEWEST_REQUESTS = 5  # in a window
_CRAWLING_MS = 10_000  # fewer will do if they took most of it
_TIMES_LONGER, _TIMES_COSTLIER = 8.0, 1.5
_SECTORS_A_SEEK = 2048  # moving this much takes a hard disk about as long as one more request


class Pace(NamedTuple):
    """Milliseconds over one window."""

    read: float | None  # that a request waited; None if there were too few
    write: float | None
    cost: float  # of busy time for a request. A long queue raises the waits, but not this.


# No sound disk of the kind is worse than this in both wait and cost.
_HARD_DISK, _SOLID_STATE = (100.0, 12.0), (20.0, 2.0)
_NOTHING = Counters(0, 0, 0, 0, 0, 0)


def _pace(old: Counters, new: Counters) -> Pace | None:
    reads, writes = new.reads - old.reads, new.writes - old.writes
    read_ms, write_ms, busy_ms = (
        new.read_ms - old.read_ms,
        new.write_ms - old.write_ms,
        new.busy_ms - old.busy_ms,
    )
    sectors = new.read_sectors - old.read_sectors + new.write_sectors - old.write_sectors
    read, write = _wait(reads, read_ms), _wait(writes, write_ms)
    if (read is None and write is None) or min(reads, writes, read_ms, write_ms, busy_ms, sectors) < 0:
        return None
    return Pace(read, write, busy_ms / (reads + writes + sectors / _SECTORS_A_SEEK))


def _wait(requests: int, total_ms: int) -> float | None:
    enough = requests >= _FEWEST_REQUESTS or (requests > 0 and total_ms >= _CRAWLING_MS)
    return total_ms / requests if enough else None


class Speed:
    """One disk's pace, and for how long that has spoken against the verdict on it."""

    def __init__(self) -> None:
        self.now: Pace | None = None  # in the last window, if that can be judged
        self.usual: Pace | None = None  # the latest known, since md may send a lone reader to one disk only
        self.doubt = 0.0  # seconds
        self._totals: Counters | None = None
        self._was_steady = False

    def measure(self, totals: Counters | None, disturbed: bool) -> None:
        """Ends a window. One that follows a pause may hold a spin-up, and is not judged."""
        old, self._totals, self.now = self._totals, totals, None
        steady = old is not None and totals is not None and old[:3] != totals[:3] and not disturbed
        if totals and old is None:
            self.usual = self.usual or _pace(_NOTHING, totals)
        elif totals and old and steady and self._was_steady and (pace := _pace(old, totals)):
            read, write, _ = self.usual or pace
            self.now = pace
            self.usual = Pace(
                read if pace.read is None else pace.read,
                write if pace.write is None else pace.write,
                pace.cost,
            )
        self._was_steady = steady

    def weigh(self, seconds: float, against_verdict: bool) -> None:
        """Adds time that speaks for or against the present verdict.

        Time that bears the verdict out counts double, so that scattered bursts never add up.
        """
        self.doubt = self.doubt + seconds if against_verdict else max(0.0, self.doubt - 2 * seconds)

    def settle(self) -> None:
        self.doubt = 0.0


def could_be_slow(pace: Pace, rotational: bool) -> bool:
    """False if any sound disk might have this pace. Some drivers count no busy time."""
    wait, cost = _HARD_DISK if rotational else _SOLID_STATE
    return max(pace.read or 0, pace.write or 0) >= wait and not 0 < pace.cost < cost


def lag(pace: Pace, partners: Sequence[Pace], rotational: bool) -> tuple[float, float] | None:
    """Its wait and its partners', if it is far slower than they are at reading or at writing."""
    least_wait = (_HARD_DISK if rotational else _SOLID_STATE)[0]
    if 0 < pace.cost < _TIMES_COSTLIER * median(each.cost for each in partners):
        return None
    for own, waits in (pace.read, [p.read for p in partners]), (pace.write, [p.write for p in partners]):
        known = [wait for wait in waits if wait is not None]
        if own and known and own >= max(least_wait, _TIMES_LONGER * median(known)):
            return own, median(known)
    return None
