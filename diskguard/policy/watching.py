"""When to read SMART and ask for the power state."""

from diskguard.facts.activity import Power
from diskguard.facts.reasons import Why
from diskguard.policy.actions import Kind
from diskguard.policy.disk.state import DiskState
from diskguard.policy.gate import Gate, may_be_probed
from diskguard.policy.group import Group
from diskguard.units import DAY

# Something else, such as hd-idle, may stop a disk. One that has just done I/O surely spins.
SURELY_SPINNING = 30.0


def watch(group: Group, gate: Gate) -> None:
    """Ask each disk what is due, in a way that cannot wake it."""
    clock = group.clock
    for state in group.disks.values():
        if state.pending:
            continue
        if not state.spindle.spins:
            if clock >= state.spindle.probe_due_at:
                _probe(group, gate, state)
        elif clock >= state.health.due_at and state.health.expected and not _would_disturb(group, state):
            gate.ask_disk(
                Kind.READ_SMART, Why.SMART_NEEDED if state.health.needed else Why.SMART_DUE, group, state
            )


def _probe(group: Group, gate: Gate, state: DiskState) -> None:
    if not state.disk.has_motor:
        state.spindle.found(Power.SPINNING, group.clock)
    elif state.settings.probe != "none":
        if not may_be_probed(group, state):
            gate.ask_disk(Kind.PROBE_POWER, Why.PROBE_DUE, group, state)
    elif group.controlled and not state.stopped:
        # With nobody to ask, a disk of ours that we did not stop is taken to run.
        state.spindle.found(Power.SPINNING, group.clock)
    state.spindle.probe_after(group.clock + max(state.settings.probe_interval, _patience(group, state)))


def _would_disturb(group: Group, state: DiskState) -> bool:
    if group.controlled or not state.disk.has_motor:
        return False
    if state.settings.probe == "none":
        return group.clock - state.gaps.touched_at > SURELY_SPINNING
    if state.health.error and not state.health.unknown:
        return False  # only a second try tells a fault of the disk from a passing one
    return group.clock - state.health.tried_at < _patience(group, state)


def _patience(group: Group, state: DiskState) -> float:
    """A question restarts another tool's idle timer, so an idle disk that is not ours is asked ever less."""
    return 0.0 if group.controlled else min(DAY, state.gaps.idle / 2)
