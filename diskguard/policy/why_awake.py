"""Works out why each disk and array is, or is not, asleep."""

from diskguard.facts.activity import Power
from diskguard.facts.reasons import Why
from diskguard.policy.actions import Kind
from diskguard.policy.arrays import SETTLE, ArrayState
from diskguard.policy.disk.state import DiskState, Role
from diskguard.policy.gate import Gate
from diskguard.policy.group import Group
from diskguard.policy.maintenance.checks import holds_disks
from diskguard.policy.maintenance.self_test_status import self_test_status
from diskguard.policy.mirror.zone import State
from diskguard.policy.sleep import load_objection

# These last for moments, so whatever lasts longer is the better reason.
_FLEETING = (None, Why.IN_USE, Why.SETTLING, Why.MIN_IDLE, Why.JUST_WOKEN, Why.COMMAND_RUNNING)


def disk_reason(group: Group, state: DiskState, gate: Gate) -> tuple[str, float | None]:
    """The reason code for a disk's power state, and the seconds until time alone may change it."""
    if state.stopped:
        return Why.ASLEEP if state.power is Power.STANDBY else Why.STANDBY_UNCONFIRMED, None
    if group.is_lent:
        return Why.QUALIFYING, None
    reason = gate.objection(Kind.SPIN_DOWN, group, state)
    if state.disk.has_motor and not group.controlled:
        return Why.OUT_OF_SCOPE, None
    if reason is Why.SCRUBBING or (reason in _FLEETING and holds_disks(group)):
        holds = (each.scrubber.hold_seconds for each in group.array_states if each.scrubber.holding)
        return Why.SCRUBBING, max(holds, default=None)
    if reason is Why.SELF_TEST and state.is_testing:
        return reason, self_test_status(group, state).seconds_left
    if reason is Why.WOKEN_BY_HAND:
        return reason, max(0.0, state.order.stay_up_until - group.clock)
    if reason == Why.BUDGET_SPENT:
        return reason, state.budget.seconds_to_next_cycle()
    if reason and reason == state.spindle.held_for and group.clock < state.spindle.held_until:
        return reason, state.spindle.held_until - group.clock
    if reason in (Why.SETTLING, Why.MIN_IDLE):
        settled_at = max(state.gaps.written_at + SETTLE, group.md.own_io_until)
        return reason, max(0.0, state.settings.min_idle - state.gaps.idle, settled_at - group.clock)
    if reason := reason or load_objection(group, state):
        return reason, None
    partners = [each for each in group.hard_disks if not each.stopped and each.role is not Role.SPARE]
    if group.together and any(gate.objection(Kind.SPIN_DOWN, group, each) for each in partners):
        return Why.PARTNER_AWAKE, None
    if state.tests.is_due(group.time) and state.tests.waiting_for in (Why.TEST_DUE, Why.TEST_ANOTHERS_TURN):
        return Why.TEST_DUE, None
    if state.gaps.idle < state.gaps.review_idle:
        waiting = Why.SHORT_GAP_EXPECTED if group.settings.policy == "adaptive" else Why.TIMER_RUNNING
        return waiting, state.gaps.review_idle - state.gaps.idle
    return (
        Why.AWAITING_STEERING if group.flags.missing or state.role is Role.BACKUP else Why.TIMER_RUNNING,
        None,
    )


def array_reason(group: Group, array_state: ArrayState, gate: Gate) -> str:
    """The reason code for an array's state."""
    if group.trouble:
        return group.trouble
    if group.state is State.ASLEEP:
        return Why.ALL_QUIET
    if group.state is State.UNKNOWN:
        return Why.STANDBY_UNCONFIRMED
    if group.together:
        reasons = (disk_reason(group, state, gate)[0] for state in group.hard_disks if not state.stopped)
        return next((reason for reason in reasons if reason != Why.PARTNER_AWAKE), Why.NO_DISK_MAY_SLEEP)
    if group.state is State.PRIMARY:
        if not group.flags.ours:
            return Why.OPERATOR_FLAG
        return Why.SSD_SERVES_READS if array_state.array.uuid in group.flags.mixed else Why.BACKUP_CAN_SLEEP
    if group.load.deepest is State.SHARED:
        return Why.ABOVE_ZONE
    if not array_state.settings.steer_reads:
        return Why.STEERING_OFF
    if array_state.array.state != "clean":
        return Why.ARRAY_READ_ONLY
    backup = next((state for state in group.hard_disks if state.role is Role.BACKUP), None)
    if backup is None or not group.flags.useful:
        return Why.NO_DISK_MAY_SLEEP
    reason, gaps = disk_reason(group, backup, gate)[0], backup.gaps
    # A backup's gap that began with a write is a pause in writes.
    written = group.clock - gaps.written_at <= gaps.idle + SETTLE
    return Why.WRITES_TOO_FREQUENT if written and reason in (*_FLEETING, Why.SHORT_GAP_EXPECTED) else reason
