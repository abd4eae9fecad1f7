"""When a stopped disk must run again, before any I/O asks for it."""

from diskguard.facts.reasons import Why
from diskguard.policy.disk.state import DiskState, Role
from diskguard.policy.gate import Gate, outside_awake_hours
from diskguard.policy.group import Group


def wake_sleepers(group: Group, gate: Gate) -> None:
    """Wakes disks for ill health, the awake hours, an overdue SMART reading, or I/O that is on its way."""
    any_woke = False
    for state in group.hard_disks:
        spindle = state.spindle
        if spindle.woke_unasked_at == group.clock:
            any_woke = True
        if spindle.woken_for_trouble and not group.ill_health:
            spindle.note_trouble_wake(False)
        if spindle.spins:
            continue
        if spindle.stopped and (reason := _reason_to_run(group, state)):
            if gate.wake(reason, group, state) and spindle.start_is_unpaid and reason is group.ill_health:
                spindle.note_trouble_wake(True)
        elif (
            group.controlled
            and (state.health.is_overdue(group.time, group.clock) or _test_needs_a_reading(state))
            and gate.wake(Why.SMART_OVERDUE, group, state)
        ):
            state.health.woken_for_reading(group.clock)
    if group.settings.wake_together and not group.trouble:
        if group.striped:
            _wake_stripes(group, gate)
        elif group.flags.any_backup_steered and (any_woke or group.cold_reads.open_until is not None):
            _wake_backups(group, gate)


def _reason_to_run(group: Group, state: DiskState) -> Why | None:
    if state.spindle.stopped_by_us:
        return group.ill_health or group.trouble or outside_awake_hours(group, state)
    if not group.controlled or group.unsupported:
        return None  # it is left to whoever stopped it
    if group.ill_health:
        # A firmware timer would stop it again, and starts are what a sick disk can least afford.
        return None if state.spindle.woken_for_trouble else group.ill_health
    return outside_awake_hours(group, state)


def _test_needs_a_reading(state: DiskState) -> bool:
    return state.tests.requested is not None and not state.health.tried and state.health.reading is None


def _wake_stripes(group: Group, gate: Gate) -> None:
    """Wakes the rest of a striped volume's disks once I/O has reached one.

    Otherwise a read across the volume would wait for one spin-up after another.
    """
    if group.load.latest:
        for state in group.hard_disks:
            # I/O that reaches only the group's SSDs ends no gap of its hard disks.
            if state.spindle.stopped and not state.is_spare and not state.gaps.idle:
                gate.wake(Why.WAKE_TOGETHER, group, state)


def _wake_backups(group: Group, gate: Gate) -> None:
    """A read wakes only the primary, and a write after it would wait for a second spin-up."""
    clock, load = group.clock, group.load.latest
    group.cold_reads.follow(bool(load and load.writes) or _woke(group, Role.BACKUP) is not None, clock)
    if not load or (primary := _woke(group, Role.PRIMARY)) is None:
        return
    sleepers = [s for s in group.hard_disks if s.is_backup and s.spindle.stopped]
    if sleepers:
        group.cold_reads.began(clock, primary.profile.spin_up_seconds)
    for state in sleepers:
        # If no write comes, it will need a cycle to go back to sleep.
        if group.cold_reads.write_usually_follows and state.budget.tokens >= 1:
            gate.wake(Why.WRITE_EXPECTED, group, state)


def _woke(group: Group, role: Role) -> DiskState | None:
    """The disk in this role that I/O has woken in this poll."""
    for state in group.hard_disks:
        if state.spindle.woke_unasked_at == group.clock and state.role is role:
            return state
    return None


def is_waiting_for_io(group: Group) -> bool:
    """Whether the next I/O should be noticed quickly, since other disks are woken with it."""
    if not group.settings.wake_together or group.trouble:
        return False
    if group.striped:
        return any(state.spindle.stopped and not state.is_spare for state in group.hard_disks)
    return group.cold_reads.write_usually_follows and all(s.spindle.stopped for s in group.hard_disks)
