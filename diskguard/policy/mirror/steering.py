"""Steers reads with md's write-mostly flag. Each change writes to every member, so changes are rare."""

from diskguard.facts.reasons import Why
from diskguard.policy.actions import Action, Kind
from diskguard.policy.disk.gaps import STEADY_WRITES
from diskguard.policy.gate import Gate
from diskguard.policy.group import Group
from diskguard.policy.mirror.roles import Flag

# The least time from clearing a flag under load to setting it again, in utilization windows.
DWELL_WINDOWS = 5


def steer(group: Group, gate: Gate) -> None:
    """Clear flags that no longer serve, and set those that need no prospect of sleep."""
    for flag in group.flags.ours:
        if reason := _reason_to_clear(group, flag):
            _clear(group, gate, flag, reason)
            return
    for flag in group.flags.missing:
        if flag.array.uuid in group.flags.mixed and _may_set(group):
            gate.ask_array(_action(group, Kind.SET_WRITE_MOSTLY, Why.SSD_SERVES_READS, flag), group)
            return


def steer_before_sleep(group: Group, gate: Gate) -> bool:
    """Steers reads off the backups that are about to sleep.

    Once a disk sleeps, a flag would wake it. Returns whether sleep must wait for one.
    """
    if not group.flags.missing or group.clock < group.flags.may_change_at or group.load.above_zone:
        return False
    if not group.all_spinning():
        return _wake_spares(group, gate, Why.BACKUP_CAN_SLEEP)
    if _may_set(group):
        flag = group.flags.missing[0]
        for disk in flag.member.disks:
            group.disks[disk].gaps.note_chance_to_sleep(group.clock)
        gate.ask_array(_action(group, Kind.SET_WRITE_MOSTLY, Why.BACKUP_CAN_SLEEP, flag), group)
    return True


def swap_when_due(group: Group) -> None:
    """Let the disk that has served least take over the reads, at a write, when all spin anyway."""
    interval, load = group.settings.swap_interval, group.load.latest
    if not (interval and load and load.writes):
        return
    due = [state for state in group.hard_disks if state.memory.term_seconds >= interval]
    if due and not group.trouble and not group.md.pending and group.members_spin():
        for state in due:
            state.end_term()
        group.assign_roles(swap=True)


def _may_set(group: Group) -> bool:
    return group.clock >= max(group.flags.may_set_at, group.flags.may_change_at) and not group.md.pending


def _reason_to_clear(group: Group, flag: Flag) -> Why | None:
    if group.trouble:
        return group.trouble
    if flag.member.name not in group.flags.useful:
        return Why.ROLE_CHANGE
    if group.load.above_zone:
        return None if flag.array.uuid in group.flags.mixed else Why.ABOVE_ZONE
    # A backup that has had no chance to sleep for so long may as well share the reads.
    backup = group.disks[flag.member.disks[0]]
    if group.clock - backup.gaps.sleep_wanted_at > STEADY_WRITES and not backup.stopped:
        return None if flag.array.uuid in group.flags.mixed else Why.STEADY_WRITES
    return None


def _clear(group: Group, gate: Gate, flag: Flag, reason: Why) -> None:
    if group.md.pending or group.clock < group.flags.may_change_at:
        return
    if group.trouble or group.all_spinning():
        granted = gate.ask_array(_action(group, Kind.CLEAR_WRITE_MOSTLY, reason, flag), group)
        if granted and reason == Why.ABOVE_ZONE:
            group.flags.set_none_before(group.clock + DWELL_WINDOWS * group.settings.window)
    elif reason == Why.ABOVE_ZONE:
        for state in group.hard_disks:
            if not state.spindle.spins:
                gate.wake(reason, group, state)
    else:
        _wake_spares(group, gate, reason)


def _wake_spares(group: Group, gate: Gate, reason: Why) -> bool:
    """Wakes the sleeping spares, if only they stand in the way of a flag.

    A flag is written to spares too, but users' writes are not, so they would be waited for in vain.

    Returns whether only spares are in the way.
    """
    resting = [state for state in group.hard_disks if not state.spindle.spins]
    if not resting or any(
        not state.is_spare or group.clock < state.spindle.wake_retry_at for state in resting
    ):
        return False
    for state in resting:
        gate.wake(reason, group, state)
    return True


def _action(group: Group, kind: Kind, reason: Why, flag: Flag) -> Action:
    disk = flag.member.disks[0] if flag.member.disks else ""
    return Action(group.time, kind, reason, disk, flag.array.uuid, flag.member.name)
