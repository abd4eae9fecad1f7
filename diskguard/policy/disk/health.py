"""What is known of a disk's health, and when to ask again."""

from msgspec.structs import replace

from diskguard.config.schema import DiskSettings
from diskguard.facts.catalogue import entry_for
from diskguard.facts.evidence import Failure
from diskguard.facts.health import Symptom, Verdict, symptoms
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Disk
from diskguard.policy.disk.power import NEVER
from diskguard.policy.evidence.record import CORRECTED, KernelRecord
from diskguard.policy.evidence.speed import Speed
from diskguard.policy.memory import DiskMemory
from diskguard.units import DAY

SELF_TEST_RECHECK = 300.0
SMART_RETRY = 60.0
# A disk that was never read is woken for its first reading after this long.
FIRST_READING = 3600.0
_UNCORRECTABLE = 187


def _gravity(symptom: Symptom) -> int:
    return ("failing", "watch", "note").index(symptom.severity)


class Health:
    """The last SMART reading and the kernel's evidence, what they mean, and how the last read went."""

    def __init__(self, memory: DiskMemory, clock: float) -> None:
        self._memory = memory  # its smart and accepted
        self._settings = DiskSettings()
        self._began = clock
        self._absent = False  # it has said that it has no SMART by nature
        self._failures = 0  # in a row
        self._no_wake_before = NEVER
        self.expected = True  # it should have SMART
        self.due_at = clock
        self.needed = False
        self.tried = False
        self.tried_at = NEVER
        self.error: str | None = None
        self.symptoms: tuple[Symptom, ...] = ()
        self.record = KernelRecord(memory.kernel)
        self.speed = Speed()

    def configure(self, disk: Disk, settings: DiskSettings) -> None:
        """Derive all that follows from the settings and the last reading."""
        old, self._settings = self._settings, settings
        if (old.smart_type, old.probe, old.has_smart) != (
            settings.smart_type,
            settings.probe,
            settings.has_smart,
        ):
            self._absent, self.due_at = False, NEVER
        reachable = bool(settings.smart_type) or not disk.virtual
        self.expected = settings.has_smart and reachable and not self._absent
        if not self.expected:
            self.error, self._failures = None, 0
        found = symptoms(self.reading, settings.warn_temperature) if self.reading else ()
        own = (replace(s, severity="watch") if self._has_risen(s) else s for s in found)
        self.symptoms = tuple(sorted((*own, *self.record.symptoms(disk.name)), key=_gravity))

    def _has_risen(self, symptom: Symptom) -> bool:
        accepted = self._memory.accepted
        return (
            symptom.alarming_if_rising
            and accepted is not None
            and symptom.count > accepted.get(symptom.code, 0)
        )

    @property
    def reading(self) -> SmartReading | None:
        return self._memory.smart if self.expected else None

    @property
    def failing(self) -> bool:
        return self._smart_fails or self.record.failing

    @property
    def _smart_fails(self) -> bool:
        return self.reading is not None and self.reading.failing

    @property
    def defects(self) -> dict[int, int]:
        """SMART's counts by attribute. A medium error is an uncorrectable one, whether or not it says so."""
        defects = dict(self.reading.defects) if self.reading else {}
        if unreadable := self.record.counts.get(Failure.MEDIUM, 0) + self.record.counts.get(CORRECTED, 0):
            defects[_UNCORRECTABLE] = max(unreadable, defects.get(_UNCORRECTABLE, 0))
        return defects

    @property
    def unknown(self) -> bool:
        """True if it should have SMART, but gives no verdict.

        One failed read after a good one is not that.
        """
        if self.reading is None:
            return self._failures > 0
        return self._failures > 1 or (self.reading.passed is None and not self._smart_fails)

    @property
    def verdict(self) -> Verdict:
        if self.failing:
            return Verdict.FAILING
        if self.error or self.unknown:
            return Verdict.UNKNOWN
        if any(each.severity == "watch" for each in self.symptoms):
            return Verdict.WATCH
        return Verdict.UNKNOWN if self.reading is None else Verdict.OK

    @property
    def news(self) -> tuple[Symptom, ...]:
        """The symptoms that call for a warning."""
        accepted = {**(self._memory.accepted or {}), **self.record.accepted}
        return tuple(s for s in self.symptoms if s.severity != "note" and s.count > accepted.get(s.code, 0))

    def acknowledge(self) -> list[Symptom]:
        """The operator knows of today's symptoms, so only a rise is news. Returns those that were."""
        known = [each for each in self.news if entry_for(each.code).acceptable]
        self.record.accept(known)
        if of_smart := {each.code: each.count for each in known if each.code not in self.record.accepted}:
            self._memory.accepted = (self._memory.accepted or {}) | of_smart
        return known

    def forget(self) -> None:
        """What is remembered under this name may be of another disk."""
        self._memory.smart = self._memory.accepted = None
        self.record.forget()

    def read(self, reading: SmartReading, clock: float) -> None:
        accepted, settings = self._memory.accepted, self._settings
        found = symptoms(reading, settings.warn_temperature)
        if accepted is None:
            # Errors that were there before we came are no rise.
            accepted = {each.code: each.count for each in found if each.alarming_if_rising}
        # A count that fell, or a symptom that went, is news when it comes back.
        self._memory.accepted = {s.code: min(s.count, accepted[s.code]) for s in found if s.code in accepted}
        self._memory.smart, self.error, self._failures = reading, None, 0
        interval = min(settings.smart_interval, settings.smart_max_age or settings.smart_interval)
        self._tried(clock, min(interval, SELF_TEST_RECHECK) if reading.self_test_running else interval)

    def failed(self, error: str, clock: float) -> None:
        self.error, self._failures = error, self._failures + 1
        interval = self._settings.smart_interval
        self._tried(clock, min(interval, SMART_RETRY) if self._failures == 1 else interval)

    def refused(self, error: str, clock: float) -> None:
        """Its bridge passes no SMART on, or SMART is off. That seldom changes."""
        self.error, self._failures = error, self._failures + 2
        self._tried(clock, max(self._settings.smart_interval, 0.0 if self.reading else DAY))

    def has_none(self, clock: float) -> None:
        if self.reading:  # it had SMART before, so this is a fault
            self.refused("SMART is no longer available", clock)
        else:
            self._absent = self.tried = True

    def not_asked(self, clock: float) -> None:
        """Notes that the host would not send the command, and plans another try."""
        self._tried(clock, min(self._settings.smart_interval, SMART_RETRY))

    def found_asleep(self, clock: float) -> None:
        self.due_at = clock + min(self._settings.smart_interval, SMART_RETRY)

    def ask_by(self, clock: float) -> None:
        """Asks for a reading by this time.

        For planned work, which unlike watching may wake the disk that holds the tools.
        """
        self.due_at, self.needed = min(self.due_at, clock), True

    def ask_soon(self, clock: float) -> None:
        """Brings the next routine reading forward, which wakes nothing."""
        self.due_at = min(self.due_at, clock)

    def is_overdue(self, time: float, clock: float) -> bool:
        """Whether a reading is worth waking the disk for."""
        max_age, reading = self._settings.smart_max_age, self._memory.smart
        if not (max_age and self.expected) or clock < self._no_wake_before:
            return False
        if reading is None:
            return clock - self._began >= min(max_age, FIRST_READING)
        return abs(time - reading.time) >= max_age

    def woken_for_reading(self, clock: float) -> None:
        """Notes that it was woken for a reading. Once is enough, even if no reading comes of it."""
        self._no_wake_before = clock + min(self._settings.smart_max_age, DAY)
        self.ask_by(clock)

    def _tried(self, clock: float, next_in: float) -> None:
        self.tried, self.tried_at, self.due_at, self.needed = True, clock, clock + next_in, False
