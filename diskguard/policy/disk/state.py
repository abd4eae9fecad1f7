"""One physical disk: its parts, its place among the arrays, and the command that it is carrying out."""

from enum import StrEnum

from diskguard.config.schema import DiskSettings
from diskguard.facts.activity import Power
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Disk
from diskguard.models.failure import Curve, FailureTable, Zone
from diskguard.policy.actions import Action, Kind
from diskguard.policy.disk.budget import WearBudget
from diskguard.policy.disk.gaps import IdleGaps
from diskguard.policy.disk.health import Health
from diskguard.policy.disk.orders import PowerOrder
from diskguard.policy.disk.power import NEVER, Spindle
from diskguard.policy.disk.self_test_log import SelfTestLog
from diskguard.policy.disk.utilization import Usage
from diskguard.policy.memory import DiskMemory


class Role(StrEnum):
    """What a disk does for the reads of its mirrors."""

    PRIMARY = "primary"
    BACKUP = "backup"
    SHARED = "shared"
    SPARE = "spare"
    SINGLE = "single"  # it shares no volume with another disk


class DiskState:
    """What the controller knows about a disk. Only its own methods and its parts change it."""

    def __init__(self, disk: Disk, memory: DiskMemory, clock: float) -> None:
        self.disk = disk
        self.memory = memory  # its time as primary; each part keeps its own fields there too
        self.spindle = Spindle(memory, clock)
        self.budget = WearBudget(memory)
        self.gaps = IdleGaps(memory, clock)
        self.health = Health(memory, clock)
        self.usage = Usage(memory)
        self.tests = SelfTestLog(memory.tests)
        self.order = PowerOrder()
        self.is_held = False  # by `diskguard hold`
        self.settings = DiskSettings()
        self.profile = self.settings.power_profile
        self.break_even = self.profile.break_even()
        self.never_sleeps: Why | None = None
        self.arrays: tuple[str, ...] = ()  # kernel names of the arrays in which it is active
        self.other_partitions: tuple[str, ...] = ()
        self.role = Role.SHARED
        self.is_backup = self.is_spare = False
        self.reads_steered = False  # no array sends it reads
        self.pending: Action | None = None
        self.pending_at = NEVER

    @property
    def power(self) -> Power:
        return self.spindle.power

    @property
    def stopped(self) -> bool:
        return self.spindle.stopped

    @property
    def curve(self) -> Curve:
        return self.usage.curve

    @property
    def zone(self) -> Zone:
        return self.usage.zone

    @property
    def is_testing(self) -> bool:
        """Whether a self-test runs, as far as is known. None outlives a stop, or the means to see it end."""
        if self.pending is not None and self.pending.kind is Kind.START_SELF_TEST:
            return True
        health = self.health
        return self.tests.running and not self.spindle.stopped and health.expected and not health.unknown

    @property
    def will_spin(self) -> bool:
        """True if it spins, and has not been told to stop."""
        return self.spindle.spins and not (self.pending and self.pending.kind is Kind.SPIN_DOWN)

    def place(
        self, disk: Disk, settings: DiskSettings, arrays: tuple[str, ...], other_partitions: tuple[str, ...]
    ) -> None:
        self.disk, self.settings = disk, settings
        self.arrays, self.other_partitions = arrays, other_partitions

    def configure(self, settings: DiskSettings, table: FailureTable, safe_failure_rate: float) -> None:
        """Derive all that follows from the settings and the last SMART reading."""
        self.health.configure(self.disk, settings)
        smart = self.health.reading
        self.settings = settings
        self.profile = settings.power_profile
        self.break_even = self.profile.break_even(settings.delay_cost)
        self.budget.configure(settings, smart)
        self.usage.configure(table.curve(smart.power_on_hours if smart else None), safe_failure_rate)
        self.never_sleeps = self._standing_objection()
        self.gaps.review_now()

    def _standing_objection(self) -> Why | None:
        disk, settings = self.disk, self.settings
        if disk.virtual:
            return Why.VIRTUAL
        if not disk.rotational:
            return Why.SOLID_STATE
        if not settings.spin_down:
            return Why.SPIN_DOWN_OFF
        if disk.transport == "sas" and not settings.sas_spin_down:
            return Why.SAS_NOT_ENABLED
        if disk.transport in ("nvme", "other"):
            return Why.CANNOT_CONTROL
        if not disk.identified:
            return Why.NO_IDENTITY
        if self.memory.wake_errors:
            return Why.WAKE_ERRORS
        if not self.budget.per_day:
            return Why.NEAR_RATING if settings.cycles_per_day else Why.SPIN_DOWN_OFF
        return None

    def take_role(self, role: Role) -> None:
        self.role, self.is_backup, self.is_spare = role, role is Role.BACKUP, role is Role.SPARE

    def note_steering(self, reads_steered: bool) -> None:
        self.reads_steered = reads_steered

    def note_held(self, held: bool) -> None:
        self.is_held = held

    def remember_role(self) -> None:
        self.memory.primary = self.role is Role.PRIMARY

    def end_term(self) -> None:
        """Ends its turn as primary, since it has served the reads for long enough."""
        self.memory.term_seconds = 0.0

    def begin_command(self, action: Action, clock: float) -> None:
        self.pending, self.pending_at = action, clock

    def end_command(self) -> bool:
        """Returns whether I/O came since it was sent, which is newer evidence than its answer."""
        self.pending = None
        return self.gaps.touched_at > self.pending_at

    def pass_time(self, elapsed: float) -> None:
        self.budget.refill(elapsed)
        self.usage.pass_time(elapsed, self.spindle.in_standby)

    def close_window(self, seconds: float) -> None:
        if self.role is Role.PRIMARY:
            self.memory.term_seconds += seconds
            self.memory.primary_seconds += seconds
        self.usage.close_window(seconds)
