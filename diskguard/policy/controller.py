"""One controller for both hosts: observations in, actions out."""

import math
from collections.abc import Container, Iterable
from random import Random

from diskguard.aliases import departed_names
from diskguard.config.schema import ArraySettings, Config
from diskguard.facts.activity import Power
from diskguard.facts.evidence import DiskEvidence, FilesystemFault, FilesystemFaults, ForeignCheck
from diskguard.facts.health import Symptom
from diskguard.facts.smart import SelfTestKind
from diskguard.facts.topology import Array, Disk, Topology
from diskguard.models.failure import FailureTable
from diskguard.policy import by_hand, outcomes, scope, sleep, tracking, waking, watching
from diskguard.policy.actions import (
    Action,
    CheckReport,
    DiskErrors,
    Kind,
    Notice,
    Observation,
    Outcome,
    Report,
)
from diskguard.policy.alarms import Alarms
from diskguard.policy.arrays import ArrayState
from diskguard.policy.describe import describe
from diskguard.policy.disk.orders import Order
from diskguard.policy.disk.state import DiskState
from diskguard.policy.evidence import intake
from diskguard.policy.gate import Gate
from diskguard.policy.group import Group
from diskguard.policy.holds import Holds
from diskguard.policy.judge import judge
from diskguard.policy.judge.acceptances import Acceptances
from diskguard.policy.judge.concern import Concern
from diskguard.policy.judge.service import Circumstances
from diskguard.policy.maintenance import checks, self_tests
from diskguard.policy.maintenance.scrub.record import ScrubRecord
from diskguard.policy.memory import DiskMemory, Memory
from diskguard.policy.mirror import steering

__getattr__ = departed_names(__name__)
_TELLS_OF_HEALTH = (Kind.READ_SMART, Kind.START_SELF_TEST, Kind.STOP_SELF_TEST)
# After a start, a fault may take this long to show again.
_FAULTS_SHOW_WITHIN = 900.0
_ACCEPTANCE_REVIEW = 30.0


class Controller:
    """Owns all that is known of the disks. It reads no clock and does no I/O."""

    def __init__(self, config: Config, table: FailureTable, memory: Memory, rng: Random) -> None:
        self.config = config
        self.memory = memory
        self.gate = Gate()
        self.alarms = Alarms(memory.announced)
        self.acceptances = Acceptances(memory.acknowledged)
        self.holds = Holds(memory.holds)
        self.has_orders = False  # a disk has yet to obey `sleep` or `wake`
        self.topology = Topology()
        self.groups: list[Group] = []
        self.disks: dict[str, DiskState] = {}  # by id
        self.arrays: dict[str, ArrayState] = {}  # by UUID
        self.filesystem_faults: tuple[FilesystemFault, ...] = ()
        self.notices: list[Notice] = []  # of the last step
        self.clock = 0.0
        self.time = 0.0
        self.left_stopped: dict[str, Power] = {}  # disks that an earlier run stopped, with no I/O since
        self.table = table
        self._rng = rng
        self._group_of_disk: dict[str, Group] = {}
        self._group_of_array: dict[str, Group] = {}
        self._circumstances = Circumstances()
        self._any_held = False
        self._review_at = 0.0
        self._health_signs: dict[str, object] = {}  # by disk id, as of the last review

    @property
    def mirrors(self) -> dict[str, ArrayState]:
        return {uuid: state for uuid, state in self.arrays.items() if state.array.is_mirror}

    def group_of(self, disk_id: str) -> Group:
        return self._group_of_disk[disk_id]

    def step(self, observation: Observation) -> list[Action]:
        """Take in one poll, and return the actions that the gate has granted."""
        self.gate.begin_step()
        self.time, self.notices = observation.time, []
        # First, since a disk that fails as it wakes may be gone from the new topology.
        for report in observation.reports:
            if type(report) is DiskErrors:
                self._take_errors(report)
        if observation.topology is not self.topology:
            self._arrange(observation.topology)
        self.clock += observation.elapsed
        if self.clock >= self.alarms.look_at:
            self.notices += self.alarms.look_for_missing(self.time, self.clock)
        if self.holds.by_token or self._any_held:
            self._follow_holds(observation.elapsed)
        for group in self.groups:
            group.set_time(self.clock, observation)
        for report in observation.reports:
            self._take(report)
        for group in self.groups:
            tracking.track(group, observation, self.notices)
            self._decide(group, observation)
        if self.has_orders:
            self.has_orders = any(state.order.pending for state in self.disks.values())
        if self.clock >= self._review_at:
            self._review()
        return self.gate.granted

    def _follow_holds(self, elapsed: float) -> None:
        self.holds.pass_time(elapsed)
        self._any_held = bool(self.holds.disks)
        for disk_id, state in self.disks.items():
            state.note_held(disk_id in self.holds.disks)

    def order_power(self, state: DiskState, order: Order) -> None:
        """The operator wants this disk stopped or started now."""
        state.order.give(order, self.clock)
        self.has_orders = True

    def concerns(self) -> list[Concern]:
        """The judge's findings, with those that are accepted."""
        return judge(describe(self), self._circumstances._replace(dry_run=not self.config.control))

    def review_soon(self, circumstances: Circumstances) -> None:
        """Has the next step judge everything anew, for what only the daemon knows and what time changes."""
        self._circumstances, self._review_at = circumstances, 0.0

    def _review(self) -> None:
        concerns = self.concerns()
        self.notices += self.alarms.announce(concerns, self.disks)
        self.acceptances.follow(concerns, self._has_looked_at)
        self._review_at = self.clock + _ACCEPTANCE_REVIEW if self.acceptances.counts else math.inf

    def _has_looked_at(self, subject_id: str) -> bool:
        if state := self.disks.get(subject_id):
            health = state.health  # one failed read does not yet show whether SMART can be read
            return not health.expected or health.unknown or (health.tried and not health.error)
        return subject_id in self.arrays or self.clock > _FAULTS_SHOW_WITHIN

    def _decide(self, group: Group, observation: Observation) -> None:
        gate = self.gate
        if self.has_orders and by_hand.carry_out(group, gate):
            watching.watch(group, gate)
            return
        if group.is_lent:
            checks.scrub(group, gate, observation)  # which only ends a check of ours
            if group.copies_being_read:  # which can take hours
                watching.watch(group, gate)
            return
        if group.arrays:
            steering.swap_when_due(group)
            steering.steer(group, gate)
        waking.wake_sleepers(group, gate)
        ready = sleep.ready_to_sleep(group, gate)
        scrubbing = checks.scrub(group, gate, observation, sleep_wanted=bool(ready))
        if testing := self_tests.run_tests(group, gate, scrubbing, sleep_wanted=bool(ready)):
            ready = [] if group.together else [state for state in ready if state not in testing]
        if not scrubbing:
            if ready:
                sleep.spin_down(group, gate, ready)
            elif group.flags.missing and sleep.steering_could_pay(group):
                steering.steer_before_sleep(group, gate)
        watching.watch(group, gate)
        group.update_state()

    @property
    def needs_quick_polls(self) -> bool:
        """True while polls should come every second.

        A check must give way to users at once, and disks that wake together must not wait for a poll.
        """
        checking = any(state.checking for state in self.arrays.values())
        return checking or any(map(waking.is_waiting_for_io, self.groups))

    def wind_up(self, reports: Iterable[Report]) -> None:
        """Take in the last reports before a stop, and decide nothing."""
        self.notices = []
        for report in reports:
            self._take(report)

    def reconfigure(self, config: Config, table: FailureTable) -> None:
        self.config, self.table = config, table
        self.notices = []
        self._arrange(self.topology)
        self._review()

    def rearm(self, state: DiskState) -> None:
        """Allows spin-down again, once the operator has dealt with a disk's errors."""
        state.spindle.rearm()
        self._after_order(state)

    def acknowledge(self, state: DiskState) -> list[Symptom]:
        """The operator knows of a disk's present symptoms. Returns those that no longer warn."""
        known = state.health.acknowledge()
        state.tests.acknowledge()
        self._after_order(state)
        return known

    def accept(self, subject_ids: Container[str]) -> list[Concern]:
        """Accepts those concerns of these subjects that can be accepted, and returns them."""
        known = [c for c in self.concerns() if c.id in subject_ids and c.acceptable and not c.accepted]
        for state in self.disks.values():
            if state.disk.id in subject_ids:
                self.acknowledge(state)
        self.acceptances.add(c for c in self.concerns() if c in known and c.code != "missing")
        for concern in known:
            if concern.code == "missing":
                self.alarms.forget(concern.id)
        self._review()
        return known

    def order_test(self, state: DiskState, kind: SelfTestKind | None) -> None:
        """The operator wants a self-test of this kind, or with None, an end to the present one."""
        if kind:
            state.tests.request(kind)
        else:
            state.tests.cancel()
        self._after_order(state)

    def note_wrong_data(self, state: DiskState, places: Iterable[str]) -> None:
        """Records that an inspection has proven this disk's copy wrong at these places."""
        state.health.record.note_wrong_data(places)
        self._after_order(state)

    def _after_order(self, state: DiskState) -> None:
        self.notices = []
        self._refresh(self.group_of(state.disk.id))
        self._review()

    def _take(self, report: Report) -> None:
        if isinstance(report, Outcome):
            self._take_outcome(report)
        elif isinstance(report, CheckReport) and (state := self.arrays.get(report.array)):
            checks.note(self._group_of_array[report.array], state, report, self.notices)
        elif isinstance(report, DiskEvidence):
            for group in intake.take(report, self.disks, self.groups, self.time):
                self._refresh(group)
        elif isinstance(report, ForeignCheck) and (state := self.arrays.get(report.array)):
            self.notices += checks.note_foreign(state, report, self.time)
        elif isinstance(report, FilesystemFaults):
            self.filesystem_faults, self._review_at = report.faults, 0.0

    def _take_outcome(self, outcome: Outcome) -> None:
        action = outcome.action
        if action.array:
            if (group := self._group_of_array.get(action.array)) and action in group.md.pending:
                outcomes.settle_md(group, outcome)
        elif (state := self.disks.get(action.disk)) and state.pending == action:
            group = self._group_of_disk[action.disk]
            outcomes.settle(group, state, outcome, self.notices)
            if action.kind in _TELLS_OF_HEALTH:
                self._refresh(group)

    def _take_errors(self, report: DiskErrors) -> None:
        group = self._group_of_disk.get(report.disk)
        if group and group.controlled and group.disks[report.disk].spindle.blame_errors_on_waking(self.clock):
            self._refresh(group)

    def _arrange(self, topology: Topology) -> None:
        """Follow a new topology or config, keeping all that is known of what is still there."""
        old_groups = {_identity(group.arrays, group.disks): group for group in self.groups}
        pending = [action for group in self.groups for action in group.md.pending]
        teams, found = scope.teams(topology, self.config.scope), {disk.id: disk for disk in topology.disks}
        self.topology, self.groups, in_arrays = topology, [], topology.layers_between
        self.arrays = {array.uuid: self._array(array) for array in topology.arrays}
        self.disks = {
            disk_id: self._disk(found[disk_id], team.arrays, in_arrays)
            for team in teams
            for disk_id in team.disks
        }
        for team in teams:
            arrays = [self.arrays[array.uuid] for array in team.arrays]
            settings = self._settings_of(arrays)
            group = old_groups.get(_identity(team.arrays, team.disks)) or Group(settings, self.clock)
            group.arrange(settings, team, self.disks, arrays, pending)
            self.groups.append(group)
        self._group_of_disk = {disk_id: group for group in self.groups for disk_id in group.disks}
        self._group_of_array = {array.uuid: group for group in self.groups for array in group.arrays}
        self.notices += self.alarms.follow(topology, self.time)
        self._health_signs, self._review_at = {}, 0.0
        for group in self.groups:
            self._refresh(group)

    def _settings_of(self, arrays: list[ArrayState]) -> ArraySettings:
        """Arrays on the same disks can have only one policy: that of the largest in scope."""
        in_scope = [each for each in arrays if scope.takes_array(self.config.scope, each.array)]
        return max(in_scope, key=lambda each: each.array.size_bytes).settings if in_scope else self.config

    def _array(self, array: Array) -> ArrayState:
        settings = self.config.for_array(array)
        state = self.arrays.get(array.uuid)
        if state is None:
            record = self.memory.scrubs.setdefault(array.uuid, ScrubRecord())
            state = ArrayState.begin(array, settings, record, self._rng)
        state.follow(array, settings, self.config.scope, self.time)
        return state

    def _disk(self, disk: Disk, arrays: tuple[Array, ...], in_arrays: set[str]) -> DiskState:
        settings = self.config.for_disk(disk, arrays)
        state = self.disks.get(disk.id)
        if state is None or state.disk.name != disk.name:
            allowance = settings.cycles_per_day if self.memory.starting_allowance else 0.0
            memory = self.memory.disks.setdefault(disk.id, DiskMemory(tokens=allowance))
            state = DiskState(disk, memory, self.clock)
            if not disk.identified:
                state.health.forget()
            if power := self.left_stopped.pop(disk.id, None):
                confirmed = power is Power.STANDBY and settings.probe != "none"
                state.spindle.was_stopped(power, confirmed, self.clock)
        active_in = (
            a.name for a in arrays if any(disk.id in m.disks for m in a.members if m.slot is not None)
        )
        others = tuple(name for name in disk.partitions if name not in in_arrays)
        state.place(disk, settings, tuple(active_in), others)
        return state

    def _refresh(self, group: Group) -> None:
        group.refresh(self.config, self.table)
        # Most readings show nothing new, and judging after each would slow a replay.
        for disk_id, state in group.disks.items():
            if (signs := _health_signs(state)) != self._health_signs.get(disk_id):
                self._health_signs[disk_id], self._review_at = signs, 0.0


def _health_signs(state: DiskState) -> object:
    health = state.health
    reads = health.unknown, health.tried, health.error is None
    return health.symptoms, reads, state.memory.wake_errors, state.tests.stuck


def _identity(arrays: Iterable[Array], disk_ids: Iterable[str]) -> frozenset[str]:
    """A group outlives the replacement of a member."""
    return frozenset(array.uuid for array in arrays) or frozenset(disk_ids)
