"""A host with no disks: it takes each array's load and applies md's rules to it."""

from collections.abc import Mapping

from msgspec.structs import replace

from diskguard.config.schema import ArraySettings, Config
from diskguard.facts.activity import SECTOR, Activity, Interval, Power, from_fields
from diskguard.facts.reasons import Why
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Array, Member, Topology
from diskguard.policy.actions import (
    Action,
    CheckReport,
    CheckState,
    Kind,
    Observation,
    Outcome,
    Report,
    Result,
)
from diskguard.policy.disk.utilization import busy_seconds
from diskguard.simulation.routing import Router

START_UP_SECONDS = 0.2  # an assumption: a seek, and the superblock writes at the end
_REQUEST_BYTES = 65536


class SimulatedCheck:
    """md's check of one array."""

    def __init__(self, array: Array, start: int, settings: ArraySettings) -> None:
        self.array = array
        self.start = self.position = start
        self._settings = settings
        self._start_up = START_UP_SECONDS

    @property
    def finished(self) -> bool:
        return self.position >= self.array.sectors

    def advance(self, elapsed: float, load: Activity | None) -> Activity:
        """Use the disk time that users leave, and return what that reads from each member."""
        free = max(0.0, elapsed - (busy_seconds(load, self._settings) if load else 0.0))
        starting = min(free, self._start_up)
        self._start_up -= starting
        rate = self._settings.throughput
        sectors = min(int((free - starting) * rate / SECTOR), self.array.sectors - self.position)
        self.position += sectors
        size = sectors * SECTOR
        return Activity(reads=size // _REQUEST_BYTES + 1, read_bytes=size, busy=starting + size / rate)

    def report(self, state: CheckState) -> CheckReport:
        return CheckReport(self.array.uuid, state, self.start, self.position)


_SUPERBLOCK_UPDATE = Activity(writes=2, write_bytes=1024, busy=0.02)


class SimulatedHost:
    """Disks that obey at once, under arrays that behave as md's do."""

    def __init__(
        self,
        topology: Topology,
        config: Config,
        smart: Mapping[str, SmartReading] | None = None,
        utc_offset: float = 0.0,
    ) -> None:
        self.config = config
        self.utc_offset = utc_offset
        self.asleep: set[str] = set()  # kernel names
        self.checks: dict[str, SimulatedCheck] = {}  # by array UUID
        self._smart = smart or {}
        self._flags: set[tuple[str, tuple[str, ...]]] = set()  # array UUID, and a member's disks
        self._reports: list[Report] = []
        self._own_io: dict[str, Activity] = {}
        self.set_topology(topology)

    def set_topology(self, topology: Topology) -> None:
        """Takes in the arrays as they are without our flags and checks."""
        self._base = topology
        self._names = {disk.id: disk.name for disk in topology.disks}
        arrays = {array.uuid: array for array in topology.arrays}
        for uuid in list(self.checks):
            if uuid not in arrays or arrays[uuid].ill_health or arrays[uuid].sync_action != "idle":
                self._reports.append(self.checks.pop(uuid).report(CheckState.LOST))
        self._rebuild()

    def observe(self, interval: Interval) -> Observation:
        start, end, recorded, missing = interval
        elapsed = end - start
        reports, self._reports = self._reports, []
        activity = self._router.route(recorded) if recorded else {}
        if self.checks:
            self._advance_checks(elapsed, activity, reports, missing)
        if self._own_io:
            for name, moved in self._own_io.items():
                activity[name] = moved.plus(activity.get(name))
            self._own_io = {}
        if missing:
            self.asleep.clear()
        elif activity and self.asleep:
            self.asleep.difference_update(activity)
        fields = end, elapsed, activity, self.topology, reports, missing, self.utc_offset
        return from_fields(Observation, fields)

    def perform(self, action: Action) -> None:
        outcome = self._on_array(action) if action.array else self._on_disk(action)
        self._reports.append(outcome)

    def _on_disk(self, action: Action) -> Outcome:
        name = self._names[action.disk]
        if action.kind is Kind.READ_SMART:
            reading = self._smart.get(action.disk)
            if reading is None:
                return Outcome(action, Result.DECLINED, Why.NO_SMART)
            # Self-tests are not simulated, and one that ran when the recording began did not run throughout.
            reading = replace(reading, time=action.time, self_test_running=False, self_test_abilities=None)
            return Outcome(action, smart=reading)
        if action.kind is Kind.SPIN_DOWN:
            self.asleep.add(name)
        elif action.kind is Kind.SPIN_UP:
            self.asleep.discard(name)
        return Outcome(action, power=Power.STANDBY if name in self.asleep else Power.SPINNING)

    def _on_array(self, action: Action) -> Outcome:
        array = next(array for array in self.topology.arrays if array.uuid == action.array)
        if action.kind is Kind.START_CHECK:
            self.checks[array.uuid] = SimulatedCheck(array, action.sector, self.config.for_array(array))
        elif action.kind is Kind.STOP_CHECK:
            if check := self.checks.pop(array.uuid, None):
                self._reports.append(check.report(CheckState.STOPPED))
        else:
            flag = array.uuid, next(member.disks for member in array.members if member.name == action.member)
            if action.kind is Kind.SET_WRITE_MOSTLY:
                self._flags.add(flag)
            else:
                self._flags.discard(flag)
            self._rebuild()
        self._add_own_io(array, _SUPERBLOCK_UPDATE)
        return Outcome(action)

    def _advance_checks(
        self, elapsed: float, activity: Mapping[str, Activity], reports: list[Report], missing: bool
    ) -> None:
        for uuid, check in list(self.checks.items()):
            state = CheckState.LOST
            if not missing:
                self._add_own_io(check.array, check.advance(elapsed, activity.get(check.array.name)))
                state = CheckState.FINISHED if check.finished else CheckState.RUNNING
            reports.append(check.report(state))
            if state is not CheckState.RUNNING:
                del self.checks[uuid]

    def _add_own_io(self, array: Array, moved: Activity) -> None:
        for member in array.active_members:
            for disk in member.disks:
                name = self._names[disk]
                self._own_io[name] = moved.plus(self._own_io.get(name))

    def _rebuild(self) -> None:
        arrays = tuple(
            replace(array, members=tuple(self._as_steered(array, member) for member in array.members))
            for array in self._base.arrays
        )
        self.topology = replace(self._base, arrays=arrays)
        self._router = Router(self.topology)

    def _as_steered(self, array: Array, member: Member) -> Member:
        """The operator's flags stay. Those of the diskguard that ran during a recording do not."""
        if member.write_mostly and not member.steered:
            return member
        flagged = (array.uuid, member.disks) in self._flags
        return replace(member, write_mostly=flagged, steered=flagged)
