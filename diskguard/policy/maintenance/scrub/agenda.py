"""What to check next, and how pressing it is.

Slack is how long the scrub could rest and still meet every deadline. It is counted in margins.
"""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from diskguard.aliases import formerly
from diskguard.config.schema import ScrubSettings
from diskguard.facts.reasons import Why
from diskguard.policy.maintenance.scrub import coverage, detours
from diskguard.policy.maintenance.scrub.coverage import Part
from diskguard.policy.maintenance.scrub.measurements import Measurements
from diskguard.policy.maintenance.scrub.record import ScrubRecord
from diskguard.units import DAY

# Plans count on this much of the measured pace, which leaves a choice of moments and room for a busy week.
CAUTION = 0.12
# After SMART defects rise, everything is checked within this share of max_age.
HURRY = 1 / 4
# A run that the deadline forced gains this share of max_age beyond the usual slack, to save wake-ups.
LONG_RUN = 0.05
# A first pass keeps the disks for at least this many seconds of checking at a time.
FIRST_RUN = 600.0
# On its first day it keeps them no longer than this, so that a new user soon sees them sleep.
OPENING_RUN = 120.0
# Reading through this share of the array is better than leaving an island that needs its own slice.
BRIDGE = 1 / 200


class Need(IntEnum):
    """How pressing a task is."""

    NONE = 0
    SPARE = 1  # worth time in which the disks spin anyway
    DUE = 2  # worth keeping them from sleep
    URGENT = 3  # worth waking them, and the greatest share of busy time
    OVERDUE = 4  # worth that share even above the safe zone
    REQUESTED = 5  # and at any hour


class Task(NamedTuple):
    """The sectors to check next."""

    need: Need
    reason: Why
    start: int = 0
    end: int = 0
    pick: float = 1.0  # the share of lull time, calmest first, that it may use
    work: float = 0.0  # the sectors to check before the disks may sleep again
    longest_slice: float = math.inf  # seconds


NOTHING = Task(Need.NONE, Why.SCRUB_UP_TO_DATE)


def margin(settings: ScrubSettings) -> float:
    """The time kept in hand before a deadline: 2.5% of max_age, or enough to cover a spin-up."""
    return max(0.025 * settings.max_age, min(20.0, 0.1 * settings.max_age))


def slack(deadlines: Iterable[tuple[float, Part]], pace: float, now: float) -> float:
    """The seconds that the scrub could rest and still meet each deadline, taking the parts in this order."""
    least, work = math.inf, 0.0
    for deadline, part in deadlines:
        work += (part.end - part.start) / pace
        least = min(least, deadline - work)
    return least - now


@formerly(gauges="measurements")
def next_task(
    record: ScrubRecord,
    settings: ScrubSettings,
    measurements: Measurements,
    last: Task,
    long_run: bool,
    now: float,
) -> Task:
    """The most pressing of a request, a revisit, the first pass and the oldest part.

    Neighbours are taken in order. benchmarks/scrub_order.py shows that at md's slice sizes a staggered order
    leaves errors on the disks just as long.
    """
    if record.requested is not None:
        return Task(
            Need.REQUESTED,
            Why.SCRUB_REQUESTED,
            record.requested,
            record.sectors,
            work=record.sectors - record.requested,
        )
    if not settings.enabled or not record.sectors:
        return NOTHING
    parts = detours.around_dead_ends(coverage.parts(record, now), record, settings.max_age, now)
    if not parts:
        return NOTHING
    tasks = (
        _revisit(record, settings, now),
        _first_pass(parts, settings, measurements, last, now),
        _oldest(record, parts, settings, measurements.pace(settings), last, long_run, now),
    )
    return max(tasks, key=lambda task: (task.need, task.pick))


def _revisit(record: ScrubRecord, settings: ScrubSettings, now: float) -> Task:
    for revisit in record.revisits:
        if detours.is_revisit_due(revisit, settings.max_age, now):
            return Task(
                Need.DUE,
                Why.SCRUB_REVISIT,
                revisit.cursor,
                revisit.end,
                _pick(1.5),
                revisit.end - revisit.cursor,
            )
    return NOTHING


def _first_pass(
    parts: list[Part], settings: ScrubSettings, measurements: Measurements, last: Task, now: float
) -> Task:
    """What was never checked takes any spare time, and at the least an even pace towards its deadline."""
    unchecked = [part for part in parts if not part.checked]
    if not unchecked:
        return NOTHING
    first, sectors = min(unchecked), parts[-1].end
    may_remain = sectors * (1 - (now - first.time) / (settings.max_age - 3 * margin(settings)))
    run = max(sectors * margin(settings) / settings.max_age, FIRST_RUN * measurements.speed)
    remaining = sum(part.end - part.start for part in unchecked)
    behind = remaining >= (may_remain - run if last.need >= Need.DUE else may_remain)
    work = min(remaining, remaining - may_remain + run)
    if opening := now - first.time < margin(settings):
        # Half of what a slice can do, so that one is enough even if the speed was misjudged.
        work = min(remaining, OPENING_RUN * measurements.speed / 2 - (sectors - remaining))
        behind = work > 0
    need, margins = (Need.DUE, 2) if behind else (Need.SPARE, 3)
    return Task(
        need,
        Why.SCRUB_FIRST_PASS,
        first.start,
        first.end,
        _pick(margins),
        work,
        OPENING_RUN if opening else math.inf,
    )


def _oldest(
    record: ScrubRecord,
    parts: list[Part],
    settings: ScrubSettings,
    pace: float,
    last: Task,
    long_run: bool,
    now: float,
) -> Task:
    max_age, unit, rose = settings.max_age, margin(settings), record.defects_rose

    def deadline(part: Part) -> float:
        if rose is not None and part.time + unit < rose <= now:
            return min(part.time + max_age, rose + HURRY * max_age)
        return part.time + max_age

    queue = [(deadline(part), part) for part in sorted(parts)]
    closed = min(_closed_seconds(settings), max_age / 4)
    # However little time there is, a pass that has just ended is no reason to begin the next.
    pace = max(CAUTION * pace, record.sectors / ((1 - LONG_RUN) * max_age - closed - 4 * unit))
    margins = (slack(queue, pace, now) - closed) / unit
    due, oldest = queue[0]
    # A need outlasts its cause, so that disks are kept or woken for long runs and not for many.
    if oldest.time + max_age < now:
        need = Need.OVERDUE
    elif margins <= (1.5 if last.need >= Need.URGENT else 1):
        need = Need.URGENT
    elif margins <= (3 if last.need >= Need.DUE else 2) + long_run * LONG_RUN * max_age / unit:
        need = Need.DUE
    elif margins <= 3:
        need = Need.SPARE
    else:
        return NOTHING
    end = oldest.end
    for part in parts:
        if end <= part.start <= end + BRIDGE * record.sectors and part.time <= oldest.time + unit:
            end = part.end
    reason = Why.SCRUB_DEADLINE if need >= Need.URGENT else Why.SCRUB_DUE
    reason = Why.SCRUB_DEFECTS_ROSE if due < oldest.time + max_age else reason
    work = min(record.sectors, ((3 - margins) * unit + long_run * LONG_RUN * max_age) * pace)
    return Task(need, reason, oldest.start, end, _pick(margins), work)


def _pick(margins: float) -> float:
    """The less slack, the less choosy: 2% of the time at three margins, and all of it near none."""
    return 1.0 if margins < 0.5 else 0.02 * 4 ** (3 - margins)


def _closed_seconds(settings: ScrubSettings) -> float:
    """The longest that the allowed hours can make a wake-up wait."""
    return DAY - max(((end - start) % DAY or DAY for start, end in settings.hours), default=DAY)
