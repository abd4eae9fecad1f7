"""Where the scrub departs from taking the oldest part first: revisits and dead ends.

A mismatch is compared again within a day or so, which clears one that was only a write in flight. Its
neighbourhood is taken along, in case errors recur there. Where they do not, that reading is wasted.

At a dead end md aborts every check, as newer kernels do where no copy can be read. The scrub steps over it
for a while, or it would never reach what lies behind. It stays unchecked.
"""

from collections.abc import Iterator

from diskguard.facts.activity import SECTOR
from diskguard.policy.maintenance.scrub.conditions import Finding
from diskguard.policy.maintenance.scrub.coverage import Part
from diskguard.policy.maintenance.scrub.findings import MARGIN
from diskguard.policy.maintenance.scrub.record import DeadEnd, Revisit, ScrubRecord

REVISIT_WAITS = (1 / 32, 1 / 16, 1 / 8, 1 / 4)  # before each visit, as shares of max_age
REVISIT_REACH = 1 / 1000  # of the array, to either side
MAX_REVISITS = 16
# An array that differs everywhere gains nothing from being read over and over.
MAX_REVISITED_SHARE = 1 / 64
ALWAYS_AFFORDABLE = 2**31 // SECTOR

DEAD_END_ABORTS = 2  # in a row at one place, with no progress
DEAD_END_RETRY = 1 / 4  # of max_age
MAX_DEAD_ENDS = 32


def schedule_revisit(record: ScrubRecord, finding: Finding) -> None:
    """Starts the visits to a new finding, together with any that are under way near it."""
    reach = int(record.sectors * REVISIT_REACH)
    start, end = max(0, finding.start - reach), min(record.sectors, finding.end + reach)
    near = [old for old in record.revisits if old.start < end and start < old.end]
    others = [old for old in record.revisits if old not in near]
    start, end = min([start] + [old.start for old in near]), max([end] + [old.end for old in near])
    watched = end - start + sum(old.end - old.start for old in others)
    if len(others) < MAX_REVISITS and watched <= max(ALWAYS_AFFORDABLE, record.sectors * MAX_REVISITED_SHARE):
        record.revisits = [*others, Revisit(start, end, start, finding.time)]
    else:
        for old in near:
            old.cursor, old.since, old.visits = old.start, finding.time, 0


def widen_revisit(record: ScrubRecord, start: int, end: int) -> None:
    """A mismatch that is seen again gets a new range, and only a visit to all of that can clear it."""
    for revisit in record.revisits:
        if revisit.start <= start < revisit.end:
            revisit.end = max(revisit.end, end)


def is_revisit_due(revisit: Revisit, max_age: float, now: float) -> bool:
    """True once the wait has passed, or the clock went backwards."""
    return not 0 <= now - revisit.since < REVISIT_WAITS[revisit.visits] * max_age


def advance_revisits(record: ScrubRecord, start: int, end: int, max_age: float, now: float) -> None:
    """Moves the revisits on, after a check has passed over [start, end)."""
    for revisit in record.revisits:
        if start <= revisit.cursor < end and is_revisit_due(revisit, max_age, now):
            revisit.cursor = end
            if end >= revisit.end:
                revisit.cursor, revisit.since, revisit.visits = revisit.start, now, revisit.visits + 1
    record.revisits = [revisit for revisit in record.revisits if revisit.visits < len(REVISIT_WAITS)]


def add_dead_end(record: ScrubRecord, start: int, max_age: float, now: float) -> None:
    """Records that md has aborted every check from `start`."""
    end = min(record.sectors, start + min(MARGIN, max(8, record.sectors // 16)))
    if record.requested is not None and start <= record.requested < end:
        record.requested = end if end < record.sectors else None
    advance_revisits(record, start, end, max_age, now)
    for old in [old for old in record.dead_ends if old.start <= end and start <= old.end]:
        record.dead_ends.remove(old)
        start, end = min(start, old.start), max(end, old.end)
    record.dead_ends = [*record.dead_ends[1 - MAX_DEAD_ENDS :], DeadEnd(start, end, now)]


def clear_dead_ends(record: ScrubRecord, start: int, end: int) -> None:
    """Shrinks or drops the dead ends in [start, end), which md has compared after all."""
    for dead_end in record.dead_ends:
        if start <= dead_end.start < end:
            dead_end.start = end
    record.dead_ends = [old for old in record.dead_ends if old.start < min(old.end, record.sectors)]


def around_dead_ends(parts: list[Part], record: ScrubRecord, max_age: float, now: float) -> list[Part]:
    """The parts without the dead ends that are not yet due for another try."""
    for dead_end in record.dead_ends:
        if 0 <= now - dead_end.time < DEAD_END_RETRY * max_age:
            parts = [piece for part in parts for piece in _outside(part, dead_end)]
    return parts


def _outside(part: Part, dead_end: DeadEnd) -> Iterator[Part]:
    if part.start < dead_end.start:
        yield part._replace(end=min(part.end, dead_end.start))
    if part.end > dead_end.end:
        yield part._replace(start=max(part.start, dead_end.end))
