"""One array's errors, met by three schedules at once: no scrub, mdcheck's and diskguard's."""

import time
from random import Random

from diskguard.config.schema import ArraySettings
from diskguard.facts.activity import SECTOR, Activity
from diskguard.facts.topology import Array
from diskguard.policy.actions import CheckReport, CheckState
from diskguard.replay.latent.faults import Faults, Origin, Recurrence
from diskguard.replay.latent.result import ArrayResult, LevelResult
from diskguard.replay.latent.tally import LatentErrors
from diskguard.replay.latent.transients import Transients
from diskguard.simulation.machine import SimulatedCheck
from diskguard.units import DAY

# The schedule of mdadm 4.2's mdcheck timers:
STARTS_AT = 3600  # on a month's first Sunday
CONTINUES_AT = 3900  # daily, until the pass is complete
RUNS_FOR = 6 * 3600
_SUNDAY = 6
SECTORS_PER_MISMATCH = 128  # md counts whole requests
# Single errors are so dense that, if reported, they would keep the scrubber revisiting. So they only sample.
_REPORTED = (Origin.BURST, Origin.RECURRING)


class Mdcheck:
    """The baseline: a pass begins each month, and goes on for six hours a night until it is done."""

    def __init__(self, array: Array, settings: ArraySettings) -> None:
        self._array, self._settings = array, settings
        self._check: SimulatedCheck | None = None
        self._day = -1
        self._opens = 0.0

    def advance(self, local_time: float, elapsed: float, load: Activity | None) -> tuple[int, int] | None:
        """The sectors that it checks in the step that starts now, or None if it does not run."""
        if (day := int(local_time // DAY)) != self._day:
            self._day, date = day, time.gmtime(local_time)
            self._opens = day * DAY + CONTINUES_AT
            if date.tm_wday == _SUNDAY and date.tm_mday <= 7:
                self._check = SimulatedCheck(self._array, 0, self._settings)
                self._opens = day * DAY + STARTS_AT
        check = self._check
        if check is None or not self._opens <= local_time < self._opens + RUNS_FOR:
            return None
        start = check.position
        check.advance(elapsed, load)
        if check.finished:
            self._check = None
        return start, check.position


def _readers(array: Array) -> list[int]:
    return [copy for copy, member in enumerate(array.active_members) if not member.write_mostly] or [0]


class Trial:
    """One array's run with injected errors, under each schedule.

    Errors are injected from start to end. Those above the platter meet diskguard's schedule alone.
    """

    def __init__(
        self,
        array: Array,
        settings: ArraySettings,
        began: float,
        start: float,
        end: float,
        rng: Random,
        bytes_per_second: float = 0.0,
        recurrence: Recurrence = Recurrence.NEARBY,
    ) -> None:
        self.array, self._settings = array, settings
        copies = len(array.active_members)
        self._faults = Faults(array.sectors, copies, start, end, rng, recurrence)
        # From a source of their own, so that they draw nothing from the platter's.
        own_rng = Random(hash(rng.getstate()[1]))
        self._transients = Transients(array.sectors, copies, start, end, bytes_per_second, own_rng)
        self._mdcheck = Mdcheck(array, settings)
        self.tallies = {
            name: LatentErrors(array.sectors, copies, began, start, end)
            for name in ("none", "mdcheck", "diskguard")
        }
        self._plain_readers = self._steered_readers = _readers(array)
        self._position: int | None = None
        self._mismatches = 0

    def follow(self, array: Array) -> None:
        """A copy that diskguard has made write-mostly is not read, and depends on the scrub alone."""
        self._steered_readers = _readers(array)

    def step(self, now: float, elapsed: float, utc_offset: float, load: Activity | None) -> None:
        if load:
            for name, tally in self.tallies.items():
                tally.use(load, self._steered_readers if name == "diskguard" else self._plain_readers, now)
        self._transients.step(now, elapsed, load, self._steered_readers)
        for fault in self._faults.until(now, load):
            for tally in self.tallies.values():
                tally.add(fault)
        if checked := self._mdcheck.advance(now - elapsed + utc_offset, elapsed, load):
            self.tallies["mdcheck"].scrub(*checked, now, elapsed, load is not None)

    def count(self, report: CheckReport, now: float, elapsed: float, loaded: bool) -> CheckReport:
        """Adds the mismatches that diskguard's check has met to its report."""
        start = report.start if self._position is None else self._position
        # The simulated host stops a check at once, and says so a step later.
        if report.state in (CheckState.RUNNING, CheckState.FINISHED):
            found = self.tallies["diskguard"].scrub(start, report.position, now, elapsed, loaded)
            self._transients.scrub(start, report.position, now, elapsed, loaded)
            self._mismatches += SECTORS_PER_MISMATCH * sum(fault.origin in _REPORTED for fault in found)
        report, self._position = report._replace(mismatches=self._mismatches), report.position
        if report.state is not CheckState.RUNNING:
            self._position, self._mismatches = None, 0
        return report

    def result(self, now: float) -> ArrayResult:
        schedules = {name: tally.result(now) for name, tally in self.tallies.items()}
        levels = self._transients.result(now) | {
            "platter": LevelResult.of(self.tallies["diskguard"].fates(now))
        }
        return ArrayResult(
            self.array.name, self.array.sectors * SECTOR, self._settings.scrub.max_age, schedules, levels
        )
