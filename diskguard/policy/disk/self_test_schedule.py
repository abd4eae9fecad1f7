"""When one disk's self-tests are due, how long each has waited, and what holds it."""

import math
from zlib import crc32

from diskguard.config.schema import SelfTestSettings
from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTestKind
from diskguard.policy.memory import SelfTestMemory
from diskguard.units import DAY, HOUR

SHORT, LONG = SelfTestKind.SHORT, SelfTestKind.LONG
# A due test waits this share of its interval for the disk to spin anyway.
GRACE = 1 / 7
# After twice that, or this long, it no longer waits for the disk to be cool or calm.
MOST_PATIENCE = 7 * DAY
# A test that has waited this long is a warning.
ALLOWED_WAIT = {SHORT: 14 * DAY, LONG: 30 * DAY}
# The first long tests are spread over this time, or a third of their interval.
FIRST_WEEKS = 28 * DAY
# A little under a day, so that a nightly window is not missed.
NEXT_TRY = DAY - 4 * HOUR
LONGEST_BACKOFF = 32 * NEXT_TRY
# Time in which the schedule was not looked at counts as no more than this.
LONGEST_GAP = DAY
# A reading may be a little older than the last review, though the clock is right.
_LEAST_SET_BACK = HOUR
# What a test meets on its way, and so says nothing of why it never runs.
_PASSING = (Why.TEST_OUTSIDE_HOURS, Why.TEST_RETRY, Why.COMMAND_RUNNING)


def place_in_first_weeks(disk_id: str, partners: list[str]) -> float:
    """A share of the first weeks. A volume's disks lie evenly apart, and unrelated ones are scattered."""
    turn = sorted(partners).index(disk_id) + crc32(disk_id.encode()) % 100 / 200
    return 0.1 + 0.9 * turn / len(partners)


class SelfTestSchedule:
    """When one disk's self-tests are due, and how long they have waited. Times are in epoch seconds."""

    def __init__(self, memory: SelfTestMemory) -> None:
        self._memory = memory  # its fields from first_long on
        self._intervals = {SHORT: 0.0, LONG: 0.0}
        self._by_interval = {SHORT: math.inf, LONG: math.inf}
        self._has_symptoms = False
        self.held_by = Why.TEST_DUE

    def configure(
        self, settings: SelfTestSettings | None, last: dict[SelfTestKind, float], sick: bool
    ) -> None:
        """Takes in the intervals, and when each kind of test last ran.

        No settings mean that nothing is due. `sick` brings the first long test forward.
        """
        self._has_symptoms = sick
        self._intervals = (
            {SHORT: settings.short, LONG: settings.long} if settings else {SHORT: 0.0, LONG: 0.0}
        )
        for kind, interval in self._intervals.items():
            # Counted from its end, a test would slip later each time, and at last out of its hours.
            early = min(interval / 4, DAY / 2) if settings and settings.hours else 0.0
            # A long test includes all that a short one does.
            self._by_interval[kind] = max(last[kind], last[LONG]) + interval - early if interval else math.inf

    def hand_back(self) -> None:
        """Control is off. When it is turned on again, tests begin as on a new machine."""
        memory = self._memory
        memory.first_long, memory.waiting_since, memory.reviewed_at = None, {}, None

    @property
    def has_begun(self) -> bool:
        return self._memory.first_long is not None or not self._intervals[LONG]

    def begin(self, time: float, place: float) -> None:
        """Give the disk its place among the first long tests."""
        self._skip_gap(time)
        self._memory.first_long = time + place * min(FIRST_WEEKS, self._intervals[LONG] / 3)

    def due(self, kind: SelfTestKind) -> float:
        memory = self._memory
        if kind is SHORT or memory.first_long is None or self._has_symptoms or memory.span_end:
            return self._by_interval[kind]
        return max(self._by_interval[LONG], memory.first_long)

    def next_try(self, kind: SelfTestKind) -> float:
        """When it is due, or later if long tests are backing off."""
        return max(self.due(kind), self._memory.long_not_before) if kind is LONG else self.due(kind)

    def review(self, time: float) -> None:
        """Note which tests wait."""
        memory = self._memory
        self._skip_gap(time)
        waiting = (kind for kind in (SHORT, LONG) if time >= self.due(kind))
        memory.waiting_since = {kind: memory.waiting_since.get(kind, time) for kind in waiting}
        if LONG not in memory.waiting_since:
            memory.long_aborts, memory.long_not_before = 0, 0.0
        if not memory.waiting_since:
            self.held_by = Why.TEST_DUE
        memory.long_not_before = min(memory.long_not_before, time + LONGEST_BACKOFF)

    def _skip_gap(self, time: float) -> None:
        """A test does not wait while the machine is off or the disk away, nor when the clock leaps ahead."""
        memory = self._memory
        if memory.reviewed_at is not None and time - memory.reviewed_at > LONGEST_GAP:
            self._move(time - memory.reviewed_at - LONGEST_GAP)
        memory.reviewed_at = time

    def follow_set_back(self, time: float) -> float:
        """If the clock was set back, moves the schedule with it. Returns by how many seconds."""
        memory = self._memory
        if memory.reviewed_at is None or (back := memory.reviewed_at - time) < _LEAST_SET_BACK:
            return 0.0
        memory.reviewed_at = time
        self._move(-back)
        self._by_interval = {kind: due - back for kind, due in self._by_interval.items()}
        return back

    def _move(self, seconds: float) -> None:
        memory = self._memory
        memory.waiting_since = {kind: since + seconds for kind, since in memory.waiting_since.items()}
        if memory.first_long is not None:
            memory.first_long += seconds

    def note_obstacle(self, reason: Why) -> None:
        """Keeps the telling one, such as the heat at night rather than the hour by day."""
        if reason not in (Why.TEST_DUE, Why.TEST_UP_TO_DATE) and (
            reason not in _PASSING or self.held_by is Why.TEST_DUE
        ):
            self.held_by = reason

    def is_past_grace(self, time: float) -> bool:
        """Whether a test has waited long enough for the disk to spin anyway."""
        # First long tests would otherwise bunch up at the next time that the disks spin.
        if time >= self.next_try(LONG) and self.due(LONG) == self._memory.first_long:
            return True
        return any(time >= self.next_try(kind) + GRACE * self._intervals[kind] for kind in (SHORT, LONG))

    def is_pressing(self, time: float) -> bool:
        """Whether a test has waited long enough for the disk to be cool and calm."""
        return any(time - since >= self._patience(kind) for kind, since in self._memory.waiting_since.items())

    def _patience(self, kind: SelfTestKind) -> float:
        return min(MOST_PATIENCE, 2 * GRACE * self._intervals[kind])

    def waiting_since(self, kind: SelfTestKind) -> float | None:
        return self._memory.waiting_since.get(kind) if self._intervals[kind] else None

    def has_waited_too_long(self, kind: SelfTestKind) -> bool:
        """As of the last review, since the clock may have jumped."""
        since, now = self.waiting_since(kind), self._memory.reviewed_at
        return since is not None and now is not None and now - since >= ALLOWED_WAIT[kind]

    @property
    def keeps_aborting(self) -> bool:
        return self._memory.long_aborts > 1

    def long_cut_short(self, time: float) -> None:
        """The next waits twice as long each time, which leaves room for the short ones."""
        memory = self._memory
        memory.long_not_before = time + min(LONGEST_BACKOFF, NEXT_TRY * 2 ** min(memory.long_aborts, 8))
        memory.long_aborts += 1

    def part_finished(self, time: float) -> None:
        """A long test that gets on is not overdue, but one that was pressing stays so."""
        memory = self._memory
        memory.long_aborts = 0
        if LONG in memory.waiting_since:
            memory.waiting_since[LONG] = max(memory.waiting_since[LONG], time - self._patience(LONG))
