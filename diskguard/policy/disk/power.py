"""Whether a disk spins, who stopped it, and how long it is to be left alone."""

from diskguard.facts.activity import Power
from diskguard.facts.reasons import Why
from diskguard.policy.memory import DiskMemory
from diskguard.units import DAY

NEVER = float("-inf")
FIRST_BACKOFF = 600.0
WAKE_RETRY = 60.0
AWAKE_FOR_A_PURPOSE = 60.0
# Errors this soon after a wake-up are put down to it.
WAKE_ERROR_WINDOW = 120.0


class Spindle:
    """One disk's power state, and what holds it spinning.

    Only what the drive confirmed is believed. Times are on the controller's clock, which never jumps.
    """

    def __init__(self, memory: DiskMemory, clock: float) -> None:
        self._memory = memory  # its strikes, wake errors, and counts of spin-downs and wake-ups
        self.power = Power.UNKNOWN
        self.spins = self.in_standby = False
        self.since = clock
        self.stopped = False  # it was or may have been stopped, and no I/O has been seen since
        self.stopped_by_us = False
        self.confirmed = False  # it said "standby" when it was last stopped
        self.woke_at = NEVER
        self.woke_unasked_at = NEVER
        self.held_until = NEVER
        self.held_for: Why | None = None
        self.wake_retry_at = NEVER
        self.probe_due_at = clock
        self.woken_for_trouble = False  # in the present spell of it

    @property
    def start_is_unpaid(self) -> bool:
        """A spin-down of ours pays for the start that follows. Someone else's does not."""
        return self.stopped and not self.stopped_by_us

    def note_trouble_wake(self, woken: bool) -> None:
        self.woken_for_trouble = woken

    def found(self, power: Power, clock: float) -> None:
        """The drive's answer, or its I/O, showed this state."""
        if power is not self.power:
            self.power, self.since = power, clock
            self.spins, self.in_standby = power is Power.SPINNING, power is Power.STANDBY
        if power is not Power.UNKNOWN:
            self.stopped = not self.spins
        if self.spins:
            self.stopped_by_us = self.confirmed = False

    def found_asleep(self, clock: float, probe_interval: float) -> None:
        self.found(Power.STANDBY, clock)
        self.confirmed = True
        self.probe_after(max(self.probe_due_at, clock + probe_interval))

    def was_stopped(self, power: Power, confirmed: bool, clock: float) -> None:
        """Notes that we stopped it, in this run or an earlier one."""
        self.found(power, clock)
        self.stopped = self.stopped_by_us = True
        self.confirmed = confirmed

    def count_spin_down(self) -> None:
        self._memory.spin_downs += 1

    def woke(self, clock: float, asked: bool) -> float:
        """Returns how long it had slept."""
        self._memory.wakeups += 1
        self.woke_at, slept = clock, clock - self.since
        if asked:
            # It was woken for a purpose, however long it has been idle.
            self.hold(max(self.held_until, clock + AWAKE_FOR_A_PURPOSE), Why.JUST_WOKEN)
        else:
            self.woke_unasked_at = clock
        self.found(Power.SPINNING, clock)
        return slept

    def would_not_wake(self, clock: float) -> None:
        self.wake_retry_at = clock + WAKE_RETRY

    def lose_track(self, clock: float) -> None:
        self.found(Power.UNKNOWN, clock)
        self.stopped = self.confirmed = False
        self.probe_after(clock)

    def probe_after(self, clock: float) -> None:
        self.probe_due_at = clock

    def hold(self, until: float, reason: Why) -> None:
        """Rules out a spin-down before this time."""
        self.held_until, self.held_for = until, reason

    def strike(self, clock: float) -> None:
        """A drive that will not stay down is left spinning, for twice as long each time."""
        self.hold(clock + min(DAY, FIRST_BACKOFF * 2 ** min(self._memory.strikes, 8)), Why.BACKING_OFF)
        self._memory.strikes += 1

    def stayed_down(self) -> None:
        self._memory.strikes = 0

    def blame_errors_on_waking(self, clock: float) -> bool:
        """Returns whether these are the first errors to have followed a wake-up."""
        if self._memory.wake_errors or not (self.stopped or clock - self.woke_at <= WAKE_ERROR_WINDOW):
            return False
        self._memory.wake_errors = True
        return True

    def rearm(self) -> None:
        self._memory.wake_errors, self._memory.strikes, self.held_until = False, 0, NEVER
