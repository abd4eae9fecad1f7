"""Disks that are decided together, with the arrays and volumes on them."""

from collections.abc import Iterable

from diskguard.aliases import departed_names
from diskguard.config.schema import ArraySettings, Config
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Array, Volume
from diskguard.models.failure import FailureTable
from diskguard.policy.actions import Action, Observation
from diskguard.policy.arrays import ArrayState, MdWrites
from diskguard.policy.disk.state import DiskState
from diskguard.policy.disk.utilization import Window
from diskguard.policy.mirror.roles import ColdReads, FlagPlan
from diskguard.policy.mirror.zone import Load, State
from diskguard.policy.scope import Team, heeded_volumes, takes_disk, takes_every_disk

__getattr__ = departed_names(__name__)


class Group:
    """What its disks have in common. Times ending in `_at` are on `clock`, which never jumps."""

    def __init__(self, settings: ArraySettings, clock: float) -> None:
        self.settings = settings
        self.clock = clock
        self.time = 0.0
        self.local_time = 0.0
        # What it consists of:
        self.disks: dict[str, DiskState] = {}
        self.hard_disks: list[DiskState] = []
        self.neighbours: list[DiskState] = []  # disks of other groups that share a volume with it
        self.arrays: tuple[Array, ...] = ()
        self.array_names: tuple[str, ...] = ()
        self.array_states: list[ArrayState] = []  # whoever's turn it is to be checked comes first
        self.volumes: tuple[Volume, ...] = ()
        self.devices: tuple[str, ...] = ()  # every line of diskstats that concerns it
        self.controlled = self.together = self.striped = False
        # Its parts:
        self.load = Load(settings, clock)
        self.md = MdWrites()
        self.flags = FlagPlan()
        self.cold_reads = ColdReads()
        # What follows from them:
        self.ill_health: Why | None = None  # why its disks should spin
        self.unsupported: Why | None = None  # why they are only watched
        self.trouble: Why | None = None  # either
        self.scrub_trouble: Why | None = None
        self.defects: int | None = None
        self.temperature: int | None = None  # of the hottest disk
        self.temperature_until = 0.0
        self.tests_review_at = clock
        self.lent_until = clock
        self.copies_being_read = False
        self.state = State.SHARED
        self.state_at = clock

    @property
    def mirrors(self) -> list[ArrayState]:
        return [each for each in self.array_states if each.array.is_mirror]

    @property
    def deepest(self) -> State:
        return self.load.deepest

    @property
    def window(self) -> Window:
        return self.load.window

    def arrange(
        self,
        settings: ArraySettings,
        team: Team,
        disks: dict[str, DiskState],
        array_states: list[ArrayState],
        pending: list[Action],
    ) -> None:
        """Follow a new topology or config."""
        turns = {each.array.uuid: turn for turn, each in enumerate(self.array_states)}
        self.settings, self.arrays, self.volumes = settings, team.arrays, team.volumes
        self.controlled = team.controlled
        self.disks = {disk_id: disks[disk_id] for disk_id in team.disks}
        self.hard_disks = [state for state in self.disks.values() if state.disk.has_motor]
        sharing = dict.fromkeys(disk_id for volume in team.volumes for disk_id in volume.disks)
        self.neighbours = [disks[each] for each in sharing if each in disks and each not in self.disks]
        self.array_names = tuple(array.name for array in team.arrays)
        self.array_states = sorted(array_states, key=lambda each: turns.get(each.array.uuid, 0))
        on_disks = (name for s in self.disks.values() for name in (s.disk.name, *s.other_partitions))
        self.devices = (*self.array_names, *on_disks)
        self.together, self.striped = team.together, team.striped
        self.md.replace([action for action in pending if any(action.array == a.uuid for a in team.arrays)])

    def refresh(self, config: Config, table: FailureTable) -> None:
        """Derive all that follows from the topology, the settings and SMART."""
        disks = self.disks.values()
        self.unsupported = self._unsupported(config.scope)
        only_watched = None if self.unsupported is Why.NOT_A_MIRROR else self.unsupported
        for state in disks:
            state.configure(state.settings, table, self.settings.safe_failure_rate)
            state.tests.configure(
                state.settings.self_tests, state.health.reading, self._no_tests(state, config), only_watched
            )
        self.ill_health = self._ill_health(config.scope)
        self.trouble = (self.ill_health or self.unsupported) if self.controlled else Why.OUT_OF_SCOPE
        self.scrub_trouble = _first(map(_scrub_trouble, self.array_states))
        self.load.configure(self.settings, [state.zone for state in self.hard_disks])
        readings = [state.health.reading for state in disks if state.health.reading]
        self.defects = sum(sum(state.health.defects.values()) for state in disks) if readings else None
        warm = [r for r in readings if r.temperature is not None]
        self.temperature = max((r.temperature or 0 for r in warm), default=None)
        self.temperature_until = min((r.time for r in warm), default=0.0) + 2 * self.settings.smart_interval
        self.review_tests_in(0.0)
        self.assign_roles()

    def _no_tests(self, state: DiskState, config: Config) -> Why | None:
        if not takes_disk(config.scope, state.disk.id, self.arrays):
            return Why.OUT_OF_SCOPE
        if not state.health.expected:
            return Why.NO_SMART
        return None if config.control else Why.TEST_DRY_RUN

    def _ill_health(self, scope: str) -> Why | None:
        # What lies above a mirror is not looked into unless asked, but a lost copy always counts.
        of_volumes = (
            v.ill_health
            for v in self.volumes
            if takes_every_disk(scope) or v.ill_health is Why.VOLUME_DEGRADED
        )
        if reason := _first(array.ill_health for array in self.arrays) or _first(of_volumes):
            return reason
        if any(state.health.failing for state in self.disks.values()):
            return Why.DISK_FAILING
        return Why.HEALTH_UNKNOWN if any(state.health.unknown for state in self.disks.values()) else None

    def _unsupported(self, scope: str) -> Why | None:
        if not takes_every_disk(scope) and any(not a.is_mirror or a.external_metadata for a in self.arrays):
            return Why.NOT_A_MIRROR
        if any(not member.disks for array in self.arrays for member in array.members):
            return Why.UNKNOWN_MEMBER
        of_volumes = (volume.unsupported for volume in heeded_volumes(scope, self.volumes))
        return _first(array.unsupported for array in self.arrays) or _first(of_volumes)

    def assign_roles(self, swap: bool = False) -> None:
        steered = [] if self.trouble or self.together else self.mirrors
        self.flags.make(self.arrays, [(m.array, m.settings.steer_reads) for m in steered], self.disks, swap)

    def set_time(self, clock: float, observation: Observation) -> None:
        self.clock, self.time = clock, observation.time
        self.local_time = observation.time + observation.utc_offset

    def lend(self, seconds: float) -> None:
        """Suspends control of this group while `qualify` runs. Ill health ends that."""
        self.lent_until = self.clock + seconds

    def lend_reads(self, lent: bool) -> None:
        """Suspend control while a command steers the reads to compare the copies, even of a failing disk."""
        self.copies_being_read = lent

    @property
    def is_lent(self) -> bool:
        if self.copies_being_read:
            return True
        return self.clock < self.lent_until and self.ill_health in (None, Why.HEALTH_UNKNOWN)

    def review_tests_in(self, seconds: float) -> None:
        self.tests_review_at = self.clock + seconds

    def array_state(self, uuid: str) -> ArrayState:
        """The array with this UUID, of whatever level."""
        return next(each for each in self.array_states if each.array.uuid == uuid)

    mirror = array_state  # its released name

    def end_turn(self, checked: ArrayState) -> None:
        self.array_states.append(self.array_states.pop(self.array_states.index(checked)))

    def all_spinning(self) -> bool:
        for state in self.hard_disks:  # noqa: SIM110 - called at every poll, and a generator costs more
            if not state.will_spin:
                return False
        return True

    def members_spin(self) -> bool:
        return all(state.spindle.spins for state in self.hard_disks if not state.is_spare)

    def update_state(self) -> None:
        if (state := self._present_state()) is not self.state:
            self.state, self.state_at = state, self.clock

    def _present_state(self) -> State:
        if self.trouble:
            return State.UNMANAGED
        confirmed = True
        for disk in self.hard_disks:
            if not disk.spindle.stopped:
                return State.PRIMARY if self.flags.any_backup_steered else State.SHARED
            confirmed = confirmed and disk.spindle.in_standby
        if not self.hard_disks:
            return State.SHARED
        return State.ASLEEP if confirmed else State.UNKNOWN


def _first(reasons: Iterable[Why | None]) -> Why | None:
    return next(filter(None, reasons), None)


def _scrub_trouble(state: ArrayState) -> Why | None:
    """What in one array rules out a check of any on the same disks."""
    array = state.array
    if (array.is_mirror or not state.unscrubbed) and (reason := array.unsupported or array.ill_health):
        return reason
    if array.degraded or array.resync_pending:
        return Why.ARRAY_DEGRADED
    if array.sync_action not in ("idle", "check"):
        return Why.ARRAY_SYNCING  # md would make a rebuild on the same disks wait for our check
    return None if all(member.disks for member in array.members) else Why.UNKNOWN_MEMBER
