"""One disk's self-tests: what its log and our own record say, what is due, and how the running one goes."""

import math

from diskguard.config.schema import SelfTestSettings
from diskguard.facts.health import symptoms
from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTest, SelfTestAbilities, SelfTestKind, SmartReading
from diskguard.policy.disk.self_test_schedule import GRACE as GRACE
from diskguard.policy.disk.self_test_schedule import NEXT_TRY as NEXT_TRY
from diskguard.policy.disk.self_test_schedule import SelfTestSchedule
from diskguard.policy.memory import OwnTest, SelfTestMemory
from diskguard.units import DAY, HOUR, seconds_left

SHORT, LONG, SELECTIVE = SelfTestKind.SHORT, SelfTestKind.LONG, SelfTestKind.SELECTIVE
OVERRUN = 1.1
# The innermost tracks are read at about two thirds of the mean speed.
SPAN_SPEED = 0.6
SHORTEST_SPAN = 600.0


class SelfTestLog:
    """One disk's self-tests, past and running. `time` is epoch seconds, and `clock` is the controller's."""

    def __init__(self, memory: SelfTestMemory) -> None:
        self._memory = memory
        self._settings = SelfTestSettings()
        self._progress: tuple[int | None, float] | None = None  # percent left, and since when
        self._supervised = False  # this run has been in charge of our running test
        self.abilities: SelfTestAbilities | None = None
        self.barred: Why | None = Why.TEST_DRY_RUN  # why diskguard starts none, and ends no one else's
        self.unscheduled: Why | None = None  # why it is tested only on request
        self.schedule = SelfTestSchedule(memory)
        self._asked: SelfTest | None = None  # the last that we tried to start
        self.waiting_for = Why.TEST_UP_TO_DATE
        self.cancelled = False  # the operator wants the running one ended
        self.end_retry_at = -math.inf
        self.stalled = False  # the running one has stopped making progress

    def configure(
        self,
        settings: SelfTestSettings,
        reading: SmartReading | None,
        barred: Why | None,
        unscheduled: Why | None = None,
    ) -> None:
        self.unscheduled = unscheduled
        self._settings, self.abilities = settings, reading.self_test_abilities if reading else None
        unable = Why.TEST_UNSUPPORTED if reading else Why.AWAITING_SMART
        self.barred = barred or (None if self.abilities else unable)
        self._supervised |= self.own is not None and not self.barred
        if barred is Why.TEST_DRY_RUN:
            self.schedule.hand_back()
        found = symptoms(reading) if reading and not self.barred else ()
        sick = any(each.severity != "note" and each.code != "hot" for each in found)
        last = {kind: self.last(kind) for kind in (SHORT, LONG)}
        self.schedule.configure(None if self.barred or unscheduled else settings, last, sick)

    @property
    def due(self) -> dict[SelfTestKind, float]:
        """When each kind is next to be tried."""
        return {kind: self.schedule.next_try(kind) for kind in (SHORT, LONG)}

    def long_overdue(self, time: float) -> tuple[SelfTestKind, float, Why] | None:
        """The test that has waited so long that it is a warning, since when, and what holds it."""
        for kind in (SHORT, LONG):
            if (since := self.schedule.waiting_since(kind)) is None:
                continue
            if kind is LONG and self.long_never_fits:  # waiting will not help
                return kind, since, Why.TEST_TOO_LONG
            if self.schedule.has_waited_too_long(kind):
                cut_short = kind is LONG and self.schedule.keeps_aborting
                return kind, since, Why.TEST_CUT_SHORT if cut_short else self.schedule.held_by
        return None

    def last(self, kind: SelfTestKind) -> float:
        """When a test of this kind last ran to its end, whoever started it."""
        memory = self._memory
        logged = memory.logged[kind][1] if kind in memory.logged else -math.inf
        return max(logged, memory.finished.get(kind, -math.inf))

    @property
    def own(self) -> OwnTest | None:
        return self._memory.running

    @property
    def left_scope(self) -> bool:
        """The disk left the scope during our test. After a restart, a running test may be anyone's."""
        return self._supervised and self.barred is Why.OUT_OF_SCOPE

    @property
    def requested(self) -> SelfTestKind | None:
        return self._memory.requested

    @property
    def running(self) -> bool:
        return self._progress is not None or self._memory.running is not None

    @property
    def stuck(self) -> bool:
        return self._memory.stuck

    @property
    def span_done(self) -> float:
        """The share of the present long test that selective ones have covered."""
        blocks = self.abilities.selective_blocks if self.abilities else 0
        return min(1.0, self._memory.span_end / blocks) if blocks else 0.0

    @property
    def expected_seconds(self) -> float:
        """How long the running test should take. Someone else's is taken to be a long one."""
        if self.abilities is None:
            return DAY
        test, (short, long, blocks) = self.own and self.own.test, _figures(self.abilities)
        if test and test.kind is SELECTIVE and blocks:
            return long * (test.end - test.first) / blocks / SPAN_SPEED
        return short if test and test.kind is SHORT else long

    def follow_date(self, time: float) -> None:
        """Moves past tests back with a clock that was set back, so that what was due stays so."""
        memory = self._memory
        if back := self.schedule.follow_set_back(time):
            memory.finished = {kind: when - back for kind, when in memory.finished.items()}
            memory.logged = {kind: (hour, when - back) for kind, (hour, when) in memory.logged.items()}

    def follow(self, reading: SmartReading, clock: float) -> None:
        """Take in a new reading."""
        memory, now = self._memory, reading.time
        self.follow_date(now)
        # Times in the future mean that the clock was set back.
        memory.finished = {kind: min(time, now) for kind, time in memory.finished.items()}
        memory.not_before = min(memory.not_before, now + NEXT_TRY)
        memory.no_wake_before = min(memory.no_wake_before, now + NEXT_TRY)
        self._read_log(reading)
        if reading.self_test_running:
            self._watch_progress(reading.self_test_left, clock)
            return
        if self.running and self._came_to_its_end(reading):
            memory.stuck = False
            if memory.running:
                self._finished(memory.running.test, now)
        elif memory.running:
            self._cut_short(memory.running.test, now)
        self._ended()

    def _cut_short(self, test: SelfTest | None, time: float) -> None:
        self._memory.not_before = time + NEXT_TRY
        if test and test.kind is not SHORT and not self.cancelled:
            self.schedule.long_cut_short(time)

    def _came_to_its_end(self, reading: SmartReading) -> bool:
        """A test that a power cut ended, or that never began, may leave no row. Some drives log none."""
        row, own = next(iter(reading.self_tests), None), self.own
        if row and row.outcome == "aborted":
            return False
        if own is None or self._progress is not None:
            return True
        if row and row.kind is own.test.kind:
            age = (reading.power_on_hours or 0) - (row.power_on_hours or 0)
            if row.power_on_hours is None or age <= (reading.time - own.began) / HOUR + 1:
                return True
        return own.test.kind is SHORT and reading.time >= own.began + self.expected_seconds / 2

    def _read_log(self, reading: SmartReading) -> None:
        for kind in (SHORT, LONG):
            rows = (row for row in reading.self_tests if row.outcome in ("passed", "failed"))
            hour = next((row.power_on_hours for row in rows if row.kind is kind), None)
            if hour is None or reading.power_on_hours is None or hour > reading.power_on_hours:
                continue
            time = reading.time - (reading.power_on_hours - hour) * HOUR
            # Some drives count no hours in standby, so a row is no younger than it once seemed.
            known_hour, known_time = self._memory.logged.get(kind, (None, time))
            self._memory.logged[kind] = hour, min(time, known_time) if hour == known_hour else time

    def _watch_progress(self, left: int | None, clock: float) -> None:
        if self._progress is None or self._progress[0] != left:
            self._progress, self.stalled = (left, clock), False
        # Drives report in tenths, and I/O slows a test several times over.
        patience = self.expected_seconds * (3.0 if left is None else 0.5)
        if clock - self._progress[1] > max(HOUR, patience):
            self._memory.stuck = self.stalled = True

    def _finished(self, test: SelfTest, time: float) -> None:
        memory, kind = self._memory, test.kind
        if kind is SELECTIVE:
            memory.span_end = test.end
            if self.span_done < 1:
                self.schedule.part_finished(time)
                return
            kind = LONG
        memory.finished[kind] = time
        if kind is LONG:
            memory.span_end = 0

    def _ended(self) -> None:
        self._memory.running = self._progress = self._asked = None
        self.cancelled = self.stalled = self._supervised = False

    def strongest_that_fits(self, time: float, local_time: float) -> SelfTest | None:
        """The test to start now, if any is due and fits the hours.

        Bellam (2009), 6.4 and 7.3: the highest level of checking that the slack allows.
        """
        if self.requested:
            return SelfTest(self.requested)
        if self.abilities is None:
            return None
        short, long, blocks = _figures(self.abilities)
        slack = seconds_left(self._settings.hours, local_time) if self._settings.hours else math.inf
        if time >= self.due[LONG]:
            if long * OVERRUN <= slack:
                return SelfTest(LONG)
            if blocks and slack >= SHORTEST_SPAN:
                first = min(self._memory.span_end, blocks - 1)
                end = first + max(1, int(blocks * SPAN_SPEED * slack / long))
                return SelfTest(SELECTIVE, first, min(blocks, end))
        return SelfTest(SHORT) if time >= self.due[SHORT] and short <= slack else None

    @property
    def long_never_fits(self) -> bool:
        hours, abilities = self._settings.hours, self.abilities
        if not (hours and abilities and self._settings.long) or abilities.selective_blocks:
            return False
        return abilities.long_seconds * OVERRUN > max(seconds_left(hours, start) for start, _ in hours)

    def is_due(self, time: float) -> bool:
        return not self.barred and (self.requested is not None or time >= min(self.due.values()))

    def is_resting(self, time: float) -> bool:
        return time < self._memory.not_before and not self.requested

    def is_overdue(self, time: float) -> bool:
        """Whether it has waited long enough for a good moment."""
        return bool(self.requested or self._memory.span_end) or self.schedule.is_past_grace(time)

    def is_worth_waking(self, time: float) -> bool:
        return self.is_overdue(time) and time >= self._memory.no_wake_before

    def woken(self, time: float) -> None:
        """Notes that it was woken for a test. Once a day is enough, even if no test comes of it."""
        self._memory.no_wake_before = time + NEXT_TRY

    def waits(self, reason: Why) -> None:
        self.waiting_for = reason
        self.schedule.note_obstacle(reason)

    def asked_for(self, test: SelfTest) -> None:
        self._asked = test

    def request(self, kind: SelfTestKind) -> None:
        self._memory.requested, self._memory.no_wake_before = kind, 0.0
        self.waiting_for = Why.TEST_REQUESTED

    def acknowledge(self) -> None:
        self._memory.stuck = self.stalled

    def cancel(self) -> None:
        self._memory.requested, self.cancelled = None, self.running

    def started(self, test: SelfTest, time: float) -> None:
        memory = self._memory
        memory.running = OwnTest(test, time, requested=memory.requested is not None)
        memory.requested, memory.no_wake_before = None, 0.0
        self._supervised = True

    def would_not_end(self, clock: float) -> None:
        self.end_retry_at = clock + HOUR

    def given_up(self, time: float) -> None:
        """Notes that a test would not start, or that we ended it."""
        self._cut_short(self.own.test if self.own else self._asked, time)
        self._memory.requested = None
        self._ended()


def _figures(abilities: SelfTestAbilities) -> tuple[int, int, int]:
    return abilities.short_seconds, max(1, abilities.long_seconds), abilities.selective_blocks
