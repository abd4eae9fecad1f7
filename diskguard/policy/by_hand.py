"""Carries out the operator's `sleep` and `wake`, through the safety gate like any other action."""

from diskguard.facts.activity import Power
from diskguard.facts.reasons import Why
from diskguard.policy.actions import Kind
from diskguard.policy.disk.state import DiskState
from diskguard.policy.gate import Gate
from diskguard.policy.group import Group

# These pass within moments, so an order waits for them.
_PASSING = (
    Why.IN_USE,
    Why.SETTLING,
    Why.COMMAND_RUNNING,
    Why.AWAITING_SMART,
    Why.POWER_UNKNOWN,
    Why.BUDGET_UNSAVED,
)


def carry_out(group: Group, gate: Gate) -> bool:
    """Moves the group's orders on. Returns whether a disk waits to stop, so that no work should begin."""
    for state in group.hard_disks:
        if state.order.pending == "wake":
            _wake(group, gate, state)
    stopping = [state for state in group.hard_disks if state.order.pending == "sleep"]
    if unsent := [state for state in stopping if not (state.order.sent or state.stopped)]:
        _stop_together(group, gate, unsent)
    for state in stopping:
        if state.order.pending and not state.pending:
            _settle_stop(group, state)
    return any(state.order.pending == "sleep" for state in stopping)


def _wake(group: Group, gate: Gate, state: DiskState) -> None:
    order = state.order
    if state.will_spin:
        order.done(group.clock)
    elif order.sent:
        if not state.pending:
            order.refuse(Why.COMMAND_FAILED)
    elif objection := gate.objection(Kind.SPIN_UP, group, state):
        _wait_or_refuse(group, [state], objection)
    elif gate.ask_disk(Kind.SPIN_UP, Why.ORDERED, group, state):
        order.note_sent()


def _stop_together(group: Group, gate: Gate, states: list[DiskState]) -> None:
    if group.is_lent:
        _wait_or_refuse(group, states, Why.QUALIFYING)
        return
    objections = [found for state in states if (found := gate.objection(Kind.SPIN_DOWN, group, state))]
    if objections:
        _wait_or_refuse(group, states, min(objections, key=_PASSING.__contains__))
        return
    for state in states:
        if gate.ask_disk(Kind.SPIN_DOWN, Why.ORDERED, group, state):
            state.order.note_sent()


def _wait_or_refuse(group: Group, states: list[DiskState], objection: Why) -> None:
    for state in states:
        if objection not in _PASSING or group.clock >= state.order.give_up_at:
            state.order.refuse(objection)


def _settle_stop(group: Group, state: DiskState) -> None:
    order, spindle = state.order, state.spindle
    if state.power is Power.STANDBY:
        order.done(group.clock)
    elif state.stopped:
        order.refuse(Why.STANDBY_UNCONFIRMED)
    elif order.sent:
        # The drive refused, or a last look found it in use.
        is_held = spindle.held_for is not Why.JUST_WOKEN and group.clock < spindle.held_until
        order.refuse((spindle.held_for if is_held else None) or Why.IN_USE)
