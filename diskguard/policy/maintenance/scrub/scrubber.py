"""One array's scrub: decides at each poll whether a slice starts, stops or needs the disks woken."""

from collections.abc import Iterable
from random import Random

from diskguard.config.schema import ScrubSettings
from diskguard.facts.evidence import ForeignCheck
from diskguard.facts.reasons import Why
from diskguard.policy.actions import CheckReport, CheckState
from diskguard.policy.maintenance.scrub import agenda, detours, foreign, ledger
from diskguard.policy.maintenance.scrub.agenda import NOTHING, Need
from diskguard.policy.maintenance.scrub.conditions import Conditions, Finding, ScrubStatus, Step, Wish
from diskguard.policy.maintenance.scrub.lulls import SLOT, Lulls
from diskguard.policy.maintenance.scrub.measurements import Measurements
from diskguard.policy.maintenance.scrub.pacing import START_COST, Pacer
from diskguard.policy.maintenance.scrub.record import ScrubRecord
from diskguard.policy.maintenance.scrub.summary import summarize
from diskguard.units import within

# Plans are short at first, while the measurements behind them are still young.
FIRST_PLAN, LONGEST_PLAN = 5.0, 1800.0
SHORTEST_LULL = 10.0
# Disks are kept spinning for a calm spell that is expected this soon, and for no longer than the limit.
LOOK_AHEAD = (SLOT, 2 * SLOT, 3 * SLOT)
LONGEST_WAIT = 4 * SLOT
# A scrub that would need more than this share of all lull time cannot be choosy, and uses busy time too.
LULLS_SUFFICE = 0.5
LONG_RUN_PICK = 0.75
COOLING = 2  # degrees below the limit at which a scrub resumes
LOWEST_CEILING = 0.05
# md's position moves in steps, so a slice on slow disks may need this many lengths to show any progress.
LONGEST_STALL = 10


class Scrubber:
    """The only one that changes its record."""

    def __init__(self, record: ScrubRecord, settings: ScrubSettings, rng: Random, throughput: float) -> None:
        self.record = record
        self.settings = settings
        self.holding = False
        self._measurements = Measurements(record.measured, throughput)
        self._pacer = Pacer(rng)
        self._lulls = Lulls(record.lulls)
        self._task = NOTHING
        self._pick = self._quiet_for = 0.0
        self._reason = NOTHING.reason
        self._planned_with: ScrubSettings | None = None  # None calls for a new plan
        self._planned_at = self._plan_until = self._lull = 0.0
        self._plan_life = FIRST_PLAN
        self._hot = self._long_run = False
        self._obstacle: Why | None = None
        self._slice: ledger.Slice | None = None
        self._foreign: foreign.ForeignSlice | None = None
        self._wished_at: float | None = None
        self._shared = False  # the slice runs beside users, and does not yield to them
        self._ran = self._waited = 0.0
        self._measured_to = self._checked_when_planned = 0
        self._ceiling = 1.0
        self._aborts: list[int] = []  # where the latest slices began that md ended at once

    def follow(self, sectors: int, disk_ids: tuple[str, ...], now: float) -> None:
        if (sectors, disk_ids) != (self.record.sectors, self.record.disks):
            ledger.follow(self.record, sectors, disk_ids, now)
            self._planned_with = None

    def note_bad_blocks(self, runs: Iterable[tuple[int, int]]) -> None:
        ledger.note_bad_blocks(self.record, runs)

    def request_now(self) -> None:
        self.record.requested, self._reason = 0, Why.SCRUB_REQUESTED
        self.resume()

    def pause(self) -> None:
        self.record.paused = True

    def resume(self) -> None:
        self.record.paused, self._planned_with = False, None

    def note(self, report: CheckReport, now: float) -> list[Finding]:
        if self._slice is None:
            began = now if self._wished_at is None else self._wished_at
            self._slice = ledger.Slice(self.record, report.start, began)
            self._ran, self._measured_to, self._wished_at = 0.0, report.start, None
        news = self._slice.enter(report, self.settings.max_age, now)
        if report.state is not CheckState.RUNNING:
            self._count_aborts(report, now)
            if self._shared:
                self._pacer.end_shared(self._ran)
            else:
                self._pacer.end_quiet(self._ran, self._reason == Why.SCRUB_YIELDING)
            self._slice, self._planned_with, self._waited = None, None, 0.0
        return news

    def note_foreign(self, report: ForeignCheck, sectors: int, now: float) -> list[Finding]:
        """Takes in another tool's check of an array of this size, and returns the findings that are news."""
        if foreign.is_known(self.record, report):
            return []
        run = self._foreign or foreign.ForeignSlice(self.record, report.start)
        self._foreign = run if report.running else None
        return run.enter(report, sectors, now)

    def _count_aborts(self, report: CheckReport, now: float) -> None:
        if report.state is not CheckState.LOST or report.position > report.start:
            self._aborts = []
            return
        self._aborts = [*self._aborts, report.start][-detours.DEAD_END_ABORTS :]
        if self._aborts.count(report.start) == detours.DEAD_END_ABORTS:
            detours.add_dead_end(self.record, report.start, self.settings.max_age, now)

    def step(self, conditions: Conditions) -> Wish | None:
        time = conditions.time
        if self._planned_with is not self.settings or not self._planned_at <= time < self._plan_until:
            self._plan(conditions)
        self._obstacle = self._measure(conditions)
        if self._slice:
            self.holding = True
            return self._steer(self._slice, conditions)
        if not conditions.load:
            self._pacer.rest -= conditions.elapsed
        if not self._task.need or self._obstacle or self.record.paused:
            self.holding = False
            return None
        return self._begin(conditions)

    def status(self, now: float) -> ScrubStatus:
        has_work = self._task.need or self.record.requested is not None
        state, reason = "waiting", self._obstacle or (self._reason if has_work else NOTHING.reason)
        if self._slice:
            state, reason = "checking", self._reason
        elif self.record.paused:
            state, reason = "paused", Why.SCRUB_PAUSED
        elif self.record.requested is None and not self.settings.enabled:
            state, reason = "disabled", Why.SCRUB_DISABLED
        return summarize(
            self.record,
            self.settings,
            self._measurements,
            now,
            state=state,
            reason=reason,
            position=self._slice.position if self._slice else None,
            share=self.settings.max_share if self._task.need >= Need.URGENT else self._measurements.share,
            halted=self.record.paused or self._obstacle is not None,
            hold_seconds=self.hold_seconds if self.holding else None,
        )

    @property
    def hold_seconds(self) -> float:
        """How much longer it expects to keep the disks, rests between slices included."""
        if self._slice:
            this_slice = self._slice_length - self._ran
        else:
            lull = max(0.0, self._pacer.patience(self._task.need or Need.DUE) - self._quiet_for)
            to_check = (self._task.end - self._task.start) / self._measurements.speed
            this_slice = lull + min(self._slice_length, to_check)
        if self._task.need < Need.DUE:
            return max(0.0, this_slice)
        work = self._task.work - (self.record.checked_sectors - self._checked_when_planned)
        return max(0.0, this_slice, work / (self._measurements.speed * self._ceiling))

    @property
    def _slice_length(self) -> float:
        usual = self._pacer.shared_length if self._shared else self._pacer.quiet_length
        return min(usual, self._task.longest_slice)

    def _plan(self, conditions: Conditions) -> None:
        record, settings, now = self.record, self.settings, conditions.time
        record.began = min(record.began, now)
        ledger.note_defects(record, conditions.defects, agenda.HURRY * settings.max_age, now)
        self._measurements.settle(settings)
        self._pacer.size(record.sectors / self._measurements.speed, settings)
        self._lull = self._pacer.patience(Need.URGENT)
        self._long_run = self.holding and (self._long_run or self._task.need in (Need.URGENT, Need.OVERDUE))
        task = agenda.next_task(record, settings, self._measurements, self._task, self._long_run, now)
        # A slice that is under way has paid for its start, so it goes on when the need has passed.
        if task.need or not (self._slice and settings.enabled):
            self._task = task
        needed = record.sectors / max(1.0, self._measurements.quiet_pace(settings) * settings.max_age)
        pick = 1.0 if needed > LULLS_SUFFICE else max(needed, self._task.pick, LONG_RUN_PICK * self._long_run)
        # A run does not grow choosier as it gains slack, or it would soon end and need another.
        self._pick = max(pick, self._pick) if self.holding else pick
        self._planned_with, self._planned_at = settings, now
        self._checked_when_planned = record.checked_sectors
        self._ceiling = max(LOWEST_CEILING, conditions.ceiling)
        self._plan_life = min(2 * self._plan_life, LONGEST_PLAN)
        self._plan_until = now + min(self._plan_life, agenda.margin(settings) / 10)

    def _measure(self, conditions: Conditions) -> Why | None:
        """Count this poll towards what a scrub can expect. Returns what rules one out, if anything."""
        measurements, elapsed = self._measurements, conditions.elapsed
        measurements.seconds += elapsed
        if conditions.load:
            measurements.count_load(conditions.load, elapsed)
        if self._quiet_for >= SHORTEST_LULL:
            middle = conditions.time + conditions.utc_offset - elapsed / 2
            self._lulls.watch(middle, self._quiet_for, min(elapsed, 2 * SLOT), conditions.load is not None)
        self._quiet_for = conditions.quiet_for
        limit = self.settings.max_temperature - (COOLING if self._hot else 0)
        self._hot = conditions.temperature is not None and conditions.temperature >= limit
        if conditions.blocked or self._hot:
            return conditions.blocked or Why.SCRUB_TOO_HOT
        if not self.settings.hours or self._may_run_disks(conditions) or _spin_anyway(conditions):
            if conditions.quiet_for >= self._lull:
                measurements.quiet_seconds += elapsed * conditions.ceiling
            elif conditions.utilization < conditions.ceiling:
                measurements.shared_seconds += elapsed
        return None

    def _may_run_disks(self, conditions: Conditions) -> bool:
        hours = self.settings.hours
        if not hours or self._task.need is Need.REQUESTED:
            return True
        return within(hours, conditions.time + conditions.utc_offset)

    def _share(self, conditions: Conditions) -> float:
        """The share of users' active time that the scrub may take.

        Of the time in which users are active. Where lulls suffice, the scrub stays out of it.
        """
        task, settings = self._task, self.settings
        if task.need >= Need.OVERDUE:
            return settings.max_share
        if self._pick < 1:
            return 0.0
        room = max(0.0, conditions.ceiling - conditions.utilization)
        return min(room, settings.max_share if task.need is Need.URGENT else self._measurements.share)

    def _is_calm(self, conditions: Conditions, ahead: float = 0.0) -> bool:
        time = conditions.time + conditions.utc_offset + max(conditions.elapsed / 2, START_COST) + ahead
        return self._lulls.rank(time, conditions.quiet_for + ahead) <= self._pick

    def _worth_waiting(self, conditions: Conditions) -> bool:
        """Whether to keep the disks spinning for a calm spell that is expected soon."""
        if self._waited >= LONGEST_WAIT or not (self.holding or conditions.quiet_for >= self._lull):
            return False
        return any(self._is_calm(conditions, ahead) for ahead in LOOK_AHEAD)

    def _begin(self, conditions: Conditions) -> Wish | None:
        task, pacer = self._task, self._pacer
        if not conditions.spinning:
            self._waited = 0.0
        elif self.holding:
            self._waited += conditions.elapsed
        # The power policy expects a long lull when it wants to stop the disks.
        patience = pacer.patience(max(task.need, Need.URGENT) if conditions.sleep_wanted else task.need)
        lull = not conditions.load and conditions.quiet_for >= patience
        quiet = lull and self._is_calm(conditions)
        share = 0.0 if quiet else self._share(conditions)
        may_keep = task.need >= Need.DUE and self._may_run_disks(conditions)
        may_wake = may_keep and task.need >= Need.URGENT and (quiet or share > 0)
        self.holding = may_wake or (
            may_keep and conditions.spinning and (quiet or self._worth_waiting(conditions))
        )
        if not (self.holding or _spin_anyway(conditions)):
            barred = task.need >= Need.URGENT and not may_keep
            self._reason = Why.SCRUB_OUTSIDE_HOURS if barred else Why.SCRUB_AWAITING_DISKS
        elif not conditions.spinning:
            self._reason, self._pick = task.reason, max(self._pick, LONG_RUN_PICK)
            return Wish(Step.WAKE, task.reason)
        elif quiet and pacer.rest > 0:
            self._reason, self._waited = Why.SCRUB_RESTING, 0.0
        elif quiet or (share and pacer.earn(share * conditions.elapsed)):
            self.holding, self._shared, self._reason = True, not quiet, task.reason
            self._wished_at, pacer.rest = conditions.time, max(0.0, pacer.rest)
            return Wish(Step.START, task.reason, task.start)
        elif conditions.utilization >= conditions.ceiling and not share:
            self._reason = Why.SCRUB_ABOVE_ZONE
        elif conditions.load:
            self._reason = Why.SCRUB_YIELDING
        else:
            self._reason = Why.SCRUB_USERS_EXPECTED if lull else Why.SCRUB_AWAITING_LULL
        return None

    def _steer(self, running: ledger.Slice, conditions: Conditions) -> Wish | None:
        elapsed = conditions.elapsed
        self._measurements.count_progress(
            running.position - self._measured_to, elapsed, conditions.load is not None
        )
        self._measured_to = running.position
        self._ran += elapsed
        if not self._shared:
            self._pacer.rest += elapsed * (1 / max(LOWEST_CEILING, conditions.ceiling) - 1)
        if reason := self._reason_to_stop(running, conditions):
            self._reason = reason
            return Wish(Step.STOP, reason)
        return None

    def _reason_to_stop(self, running: ledger.Slice, conditions: Conditions) -> Why | None:
        if self._obstacle or self.record.paused:
            return self._obstacle or Why.SCRUB_PAUSED
        if conditions.load and not self._shared and not self._pacer.excuses(conditions.load, self._ran):
            return Why.SCRUB_YIELDING
        if self._shared and conditions.utilization > conditions.ceiling and self._task.need < Need.OVERDUE:
            return Why.SCRUB_ABOVE_ZONE
        if not self._task.need:
            return Why.SCRUB_DISABLED
        if not (self._shared or conditions.load or self._is_calm(conditions)):
            return Why.SCRUB_USERS_EXPECTED
        if self._ran >= self._slice_length * (1 if running.position > running.start else LONGEST_STALL):
            return Why.SCRUB_SLICE_DONE
        # The request's cursor follows the slice, unless the request came after the slice had passed it.
        wanted = self._task.start if self.record.requested is None else self.record.requested
        if self.record.requested is not None and wanted < running.position:
            return Why.SCRUB_REQUESTED
        return None if running.start <= wanted and running.position < self._task.end else Why.SCRUB_SLICE_DONE


def _spin_anyway(conditions: Conditions) -> bool:
    return conditions.spinning and not conditions.sleep_wanted
