"""The safety gate. Every action passes here, whichever policy wants it.

A guard returns the reason code of its objection, or None.
"""

from collections.abc import Callable, Mapping

from diskguard.aliases import formerly
from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTest
from diskguard.policy.actions import Action, Kind
from diskguard.policy.arrays import SETTLE, ArrayState
from diskguard.policy.disk.state import DiskState
from diskguard.policy.group import Group
from diskguard.policy.maintenance.heat import TEST_HEAT_MARGIN as TEST_HEAT_MARGIN
from diskguard.policy.maintenance.heat import degrees_to_spare as degrees_to_spare
from diskguard.policy.maintenance.heat import may_start_test
from diskguard.units import within

DiskGuard = Callable[[Group, DiskState], Why | None]
ArrayGuard = Callable[[Group, ArrayState, Action], Why | None]


def may_ever_sleep(group: Group, state: DiskState) -> Why | None:
    """Objects if the disk's kind, settings or record rule out sleep altogether."""
    return state.never_sleeps


def group_is_healthy(group: Group, *_: object) -> Why | None:
    """Objects while anything on the group's disks is in trouble."""
    return group.trouble


def outside_awake_hours(group: Group, state: DiskState) -> Why | None:
    """Objects during the operator's `stay_awake` hours."""
    hours = state.settings.stay_awake
    return Why.AWAKE_HOURS if hours and within(hours, group.local_time) else None


def no_check_runs(group: Group, *_: object) -> Why | None:
    """Objects while anyone checks or syncs an array of the group, or a volume is busy."""
    for each in group.array_states:
        if each.checking:
            return Why.SCRUBBING
    for array in group.arrays:
        if array.sync_action != "idle":
            return Why.FOREIGN_CHECK
    for volume in group.volumes:
        if volume.busy:
            return Why.VOLUME_BUSY
    return None


def is_quiet(group: Group, state: DiskState) -> Why | None:
    """Objects during I/O, and until writes and our own changes to md have settled."""
    if state.gaps.in_flight or state.gaps.touched_at == group.clock:
        return Why.IN_USE
    settled_at = max(state.gaps.written_at + SETTLE, group.md.own_io_until)
    return Why.SETTLING if group.clock < settled_at or group.md.pending else None


def idle_long_enough(group: Group, state: DiskState) -> Why | None:
    """Objects until the disk has been idle for `min_idle`, unless the operator wants it stopped."""
    too_soon = state.gaps.idle < state.settings.min_idle
    return Why.MIN_IDLE if too_soon and state.order.pending != "sleep" else None


def is_spinning(group: Group, state: DiskState) -> Why | None:
    """Objects unless the disk is known to spin."""
    return None if state.spindle.spins else Why.POWER_UNKNOWN


def health_is_known(group: Group, state: DiskState) -> Why | None:
    """Objects if any disk of the group has unreadable SMART, or awaits its first reading."""
    for other in group.disks.values():
        health = other.health
        if health.error:
            return Why.HEALTH_UNKNOWN
        could_be_read = other.spindle.spins or other.pending
        if health.expected and not health.tried and (could_be_read or health.reading is None):
            return Why.AWAITING_SMART
    return None


def no_self_test(group: Group, state: DiskState) -> Why | None:
    """Objects while this disk tests itself."""
    return Why.SELF_TEST if state.is_testing else None


def no_disk_is_tested(group: Group, *_: object) -> Why | None:
    """A test that is stuck and will not end must not hold up the scrub for ever."""
    for state in group.disks.values():
        if state.is_testing and not state.tests.stalled:
            return Why.SELF_TEST
    return None


def no_other_job(group: Group, *_: object) -> Why | None:
    """Objects while the group has a check or a self-test under way."""
    return no_check_runs(group) or no_disk_is_tested(group)


def may_be_tested(group: Group, state: DiskState) -> Why | None:
    """Objects if self-tests are barred for this disk."""
    return state.tests.barred


def may_end_its_test(group: Group, state: DiskState) -> Why | None:
    """As `may_be_tested`, but our own test is not left running on a disk that leaves the scope."""
    return None if state.tests.left_scope else state.tests.barred


def nothing_else_runs(group: Group, state: DiskState) -> Why | None:
    """What a self-test gives way to, even once it has begun."""
    for array in group.arrays:
        if array.sync_action not in ("idle", "check"):
            return array.ill_health
    return no_check_runs(group)


def is_its_turn(group: Group, state: DiskState) -> Why | None:
    """Objects while the disk tests itself, or a partner or neighbour runs a test that has not stalled."""
    for other in (*group.disks.values(), *group.neighbours):
        if other.is_testing and (other is state or not other.tests.stalled):
            return Why.SELF_TEST if other is state else Why.TEST_ANOTHERS_TURN
    return None


def is_sound_enough(group: Group, state: DiskState) -> Why | None:
    """A test strains a disk, and the last good copy should be spared that unless the operator asks."""
    if state.tests.requested or group.trouble is Why.NOT_A_MIRROR:
        return None
    return group.trouble


def is_cool(group: Group, state: DiskState) -> Why | None:
    """Objects if the disk is too near its temperature limit to begin a self-test."""
    return None if may_start_test(state, group.time) else Why.TEST_TOO_HOT


def a_test_runs(group: Group, state: DiskState) -> Why | None:
    """Objects to stopping a self-test when there is none."""
    return None if state.is_testing else Why.TEST_UP_TO_DATE


def not_held(group: Group, state: DiskState) -> Why | None:
    """Objects while the disk is held spinning, and gives the hold's own reason."""
    if state.is_held:
        return Why.HELD
    if group.clock < state.order.stay_up_until or state.order.pending == "wake":
        return Why.WOKEN_BY_HAND
    if state.order.pending == "sleep" and state.spindle.held_for is Why.JUST_WOKEN:
        return None
    return state.spindle.held_for if group.clock < state.spindle.held_until else None


def within_budget(group: Group, state: DiskState) -> Why | None:
    """Objects unless the wear budget has a whole cycle left."""
    return Why.BUDGET_SPENT if state.budget.tokens < 1 else None


def disk_is_free(group: Group, state: DiskState) -> Why | None:
    """Objects while an earlier command to the disk has not ended."""
    return Why.COMMAND_RUNNING if state.pending else None


def may_be_probed(group: Group, state: DiskState) -> Why | None:
    """A drive that called itself active right after a spin-down may be one that a probe wakes."""
    return Why.PROBE_UNRELIABLE if state.stopped and not state.spindle.confirmed else None


@formerly(mirror="state")
def array_is_healthy(group: Group, state: ArrayState, action: Action) -> Why | None:
    """Objects to a check unless the arrays are whole and may be scrubbed.

    md would finish a check of a degraded mirror at once, and report it clean.
    """
    return state.unscrubbed or group.scrub_trouble


@formerly(mirror="state")
def array_is_writable(group: Group, state: ArrayState, action: Action) -> Why | None:
    """Objects if the array is read-only or read-auto.

    A check would make a read-auto array writable, and a flag would not reach its superblocks.
    """
    return None if state.array.state == "clean" else Why.ARRAY_READ_ONLY


@formerly(mirror="state")
def all_spin(group: Group, state: ArrayState, action: Action) -> Why | None:
    """Objects unless every disk of the group spins, since a change to md would wake the rest."""
    return None if group.all_spinning() else Why.DISK_ASLEEP


@formerly(mirror="state")
def all_spin_or_trouble(group: Group, state: ArrayState, action: Action) -> Why | None:
    """As `all_spin`, but a group in trouble may be woken."""
    return None if group.trouble else all_spin(group, state, action)


@formerly(mirror="state")
def md_is_free(group: Group, state: ArrayState, action: Action) -> Why | None:
    """Objects while an earlier change to the group's arrays has not ended."""
    return Why.COMMAND_RUNNING if group.md.pending else None


def leaves_a_reader(group: Group, mirror: ArrayState, action: Action) -> Why | None:
    """Objects to flagging the last member that serves reads."""
    others = [member for member in mirror.array.active_members if member.name != action.member]
    return Why.LAST_READER if all(member.write_mostly for member in others) else None


def flag_is_ours(group: Group, mirror: ArrayState, action: Action) -> Why | None:
    """Objects to clearing a write-mostly flag that the operator set."""
    ours = any(member.steered for member in mirror.array.members if member.name == action.member)
    return None if ours else Why.OPERATOR_FLAG


@formerly(mirror="state")
def check_is_ours(group: Group, state: ArrayState, action: Action) -> Why | None:
    """Objects to ending a check that we did not start, or are already ending."""
    return None if state.checking and not state.stopping else Why.FOREIGN_CHECK


# What must hold before a disk is even woken for a self-test.
BEFORE_A_TEST: tuple[DiskGuard, ...] = (may_be_tested, nothing_else_runs, is_sound_enough, is_its_turn)
TEST_GUARDS: dict[Kind, tuple[DiskGuard, ...]] = {
    Kind.START_SELF_TEST: (*BEFORE_A_TEST, is_spinning, is_cool, disk_is_free),
    Kind.STOP_SELF_TEST: (may_end_its_test, a_test_runs, disk_is_free),
}
DISK_GUARDS: dict[Kind, tuple[DiskGuard, ...]] = {
    Kind.SPIN_DOWN: (
        may_ever_sleep,
        group_is_healthy,
        outside_awake_hours,
        no_check_runs,
        no_self_test,
        not_held,
        within_budget,
        is_spinning,
        is_quiet,
        idle_long_enough,
        health_is_known,
        disk_is_free,
    ),
    Kind.SPIN_UP: (disk_is_free,),
    Kind.READ_SMART: (is_spinning, disk_is_free),
    Kind.PROBE_POWER: (may_be_probed, disk_is_free),
}
ARRAY_GUARDS: dict[Kind, tuple[ArrayGuard, ...]] = {
    Kind.SET_WRITE_MOSTLY: (group_is_healthy, array_is_writable, all_spin, leaves_a_reader, md_is_free),
    Kind.CLEAR_WRITE_MOSTLY: (flag_is_ours, all_spin_or_trouble, md_is_free),
    Kind.START_CHECK: (array_is_healthy, array_is_writable, no_other_job, all_spin, md_is_free),
    Kind.STOP_CHECK: (check_is_ours,),
}


def _costs_a_cycle(kind: Kind, state: DiskState) -> bool:
    return kind is Kind.SPIN_DOWN or (kind is Kind.SPIN_UP and state.spindle.start_is_unpaid)


class Gate:
    """Grants or refuses each request, charges the budget, and counts what it decided."""

    def __init__(self) -> None:
        # What a start after a power cut would find in each disk's budget. None where nothing is saved.
        self.saved_tokens: Mapping[str, float] | None = None
        self.granted: list[Action] = []
        self.spent = False  # a cycle was charged in this step
        self.actions: dict[str, dict[str, int]] = {}
        self.refusals: dict[str, int] = {}

    def begin_step(self) -> None:
        self.granted, self.spent = [], False

    def note_saved(self, tokens: Mapping[str, float]) -> None:
        """Records the balances that a start after a power cut would find. Safe from any thread."""
        self.saved_tokens = tokens

    def objection(self, kind: Kind, group: Group, state: DiskState) -> Why | None:
        for guard in (DISK_GUARDS if kind in DISK_GUARDS else TEST_GUARDS)[kind]:
            if reason := guard(group, state):
                return reason
        if not _costs_a_cycle(kind, state):
            return None
        if kind is Kind.SPIN_UP and (reason := within_budget(group, state)):
            return reason
        return Why.BUDGET_UNSAVED if self.needs_saving(state) else None

    def needs_saving(self, state: DiskState) -> bool:
        """Whether one more cycle would take the budget below its saved balance."""
        return self.saved_tokens is not None and state.budget.tokens - 1 < self.saved_balance(state)

    def saved_balance(self, state: DiskState) -> float:
        """A disk that is not on record would start with a day's allowance."""
        return (self.saved_tokens or {}).get(state.disk.id, state.settings.cycles_per_day)

    def ask_disk(
        self, kind: Kind, reason: Why, group: Group, state: DiskState, test: SelfTest | None = None
    ) -> bool:
        action = Action(group.time, kind, reason, state.disk.id, test=test)
        if not self._decide(action, self.objection(kind, group, state)):
            return False
        state.begin_command(action, group.clock)
        if _costs_a_cycle(kind, state):
            state.budget.spend()
            self.spent = True
        return True

    def wake(self, reason: Why, group: Group, state: DiskState) -> bool:
        if state.pending or group.clock < state.spindle.wake_retry_at:
            return False
        return self.ask_disk(Kind.SPIN_UP, reason, group, state)

    def ask_array(self, action: Action, group: Group) -> bool:
        if action.kind not in ARRAY_GUARDS:
            return False
        state = group.array_state(action.array)
        objections = (guard(group, state, action) for guard in ARRAY_GUARDS[action.kind])
        if not self._decide(action, next(filter(None, objections), None)):
            return False
        group.md.began(action)
        state.asked(action.kind)
        return True

    def _decide(self, action: Action, objection: Why | None) -> bool:
        if objection:
            self.refusals[objection] = self.refusals.get(objection, 0) + 1
            return False
        self.granted.append(action)
        counts = self.actions.setdefault(action.kind.value, {})
        counts[action.reason] = counts.get(action.reason, 0) + 1
        return True
