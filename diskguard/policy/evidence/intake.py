"""Enters the kernel's evidence in each disk's record."""

from collections.abc import Iterator, Mapping, Sequence

from diskguard.facts.evidence import DiskEvidence, LoggedErrors, Timings
from diskguard.facts.topology import Disk
from diskguard.policy.disk.state import DiskState
from diskguard.policy.evidence.speed import SLOW_AFTER, SOUND_AFTER, could_be_slow, lag
from diskguard.policy.group import Group

# Only a SMART reading shows another tool's self-test, so one is asked for before a disk is called slow.
_ASK_SMART_AFTER = SLOW_AFTER / 2
_LONGEST_WINDOW = 60.0  # so that rare polls cannot make one burst last


def take(
    report: DiskEvidence, disks: Mapping[str, DiskState], groups: Sequence[Group], time: float
) -> list[Group]:
    """Returns the groups whose health may have changed."""
    if isinstance(report, Timings):
        changed = set(_take_timings(report, groups))
    elif isinstance(report, LoggedErrors):
        changed = {error.disk for error in report.errors}
        for error in report.errors:
            if state := disks.get(error.disk):
                state.health.record.note_error(report.boot, error, time)
    else:
        changed = set(disks)
        for disk_id, state in disks.items():
            state.health.record.note_corrected(report.sectors.get(disk_id, {}), time)
    return [group for group in groups if not changed.isdisjoint(group.disks)] if changed else []


def _take_timings(report: Timings, groups: Sequence[Group]) -> Iterator[str]:
    """Yields the disks that have turned slow, or sound again."""
    suspects = []
    for group in groups:
        scrubbed = any(a.sync_action != "idle" for a in group.arrays) or any(v.busy for v in group.volumes)
        for state in group.disks.values():
            health, speed = state.health, state.health.speed
            testing = state.is_testing
            speed.measure(report.totals.get(state.disk.name), scrubbed or testing)
            if testing and not health.record.is_slow:
                speed.settle()
            pace = speed.now
            if health.record.is_slow or (
                pace and (speed.doubt or could_be_slow(pace, state.disk.rotational))
            ):
                suspects.append((group, state))
    for group, state in suspects:
        if _review(group, state, min(report.seconds, _LONGEST_WINDOW)):
            state.health.speed.settle()
            yield state.disk.id


def _review(group: Group, state: DiskState, seconds: float) -> bool:
    """Returns whether the verdict on its speed has changed."""
    health, rotational = state.health, state.disk.rotational
    speed, was_slow = health.speed, health.record.is_slow
    if _is_write_mostly(group, state):
        health.record.note_speed(None)
        return was_slow
    # A virtual disk's pace changes with its host's load, so only the same window compares.
    paces = (s.health.speed.now if s.disk.virtual else s.health.speed.usual for s in _its_like(group, state))
    partners = [pace for pace in paces if pace]
    if speed.now is None or not partners:
        return False
    behind = lag(speed.now, partners, rotational) if could_be_slow(speed.now, rotational) else None
    before = speed.doubt
    speed.weigh(seconds, against_verdict=(behind is not None) != was_slow)
    if not was_slow and before < _ASK_SMART_AFTER <= speed.doubt:
        health.ask_soon(group.clock)
    if speed.doubt < (SOUND_AFTER if was_slow else SLOW_AFTER):
        return False
    health.record.note_speed(behind)
    return True


def _its_like(group: Group, state: DiskState) -> Iterator[DiskState]:
    """The disks of the same kind that share an array or a volume with it."""
    teams = (*(array.disk_ids for array in group.arrays), *(volume.disks for volume in group.volumes))
    sharing = {disk_id for team in teams if state.disk.id in team for disk_id in team}
    for other in (*group.disks.values(), *group.neighbours):
        alike = other is not state and other.disk.id in sharing and _sort(other.disk) == _sort(state.disk)
        if alike and not other.is_spare and not _is_write_mostly(group, other):
            yield other


def _sort(disk: Disk) -> tuple[bool, ...]:
    return disk.rotational, disk.virtual, disk.transport == "usb", disk.transport == "nvme"


def _is_write_mostly(group: Group, state: DiskState) -> bool:
    """True if the operator has flagged it, which is how md is told that a disk is slow."""
    members = (member for array in group.arrays for member in array.members)
    return any(m.write_mostly and not m.steered and state.disk.id in m.disks for m in members)
