"""Follows each poll's I/O: who used which disk, what woke, and how long each has been idle."""

from collections.abc import Iterable, Mapping
from typing import Literal

from diskguard.aliases import departed_names
from diskguard.facts.activity import Activity, Power
from diskguard.policy.actions import Kind, Notice, Observation
from diskguard.policy.disk.state import DiskState
from diskguard.policy.disk.utilization import busy_seconds
from diskguard.policy.group import Group

__getattr__ = departed_names(__name__)
_UNDER_WAY = Activity()


def track(group: Group, observation: Observation, notices: list[Notice]) -> None:
    """Enter one poll in the group's load and in each disk's gaps, power state and totals."""
    elapsed, activity, load = observation.elapsed, observation.activity, None
    if observation.blind:
        _lose_track(group, elapsed)
        return
    if activity and not activity.keys().isdisjoint(group.devices):
        load = _track_io(group, activity, elapsed, notices)
    else:
        for state in group.disks.values():
            if state.gaps.in_flight:
                state.gaps.saw(False, False, 0, group.clock)
            state.gaps.go_on(elapsed, group.local_time)
            state.pass_time(elapsed)
    if seconds := group.load.count(load, elapsed, group.clock):
        for state in group.disks.values():
            state.close_window(seconds)


def _total(activity: Mapping[str, Activity], names: Iterable[str]) -> Activity | None:
    total = None
    for name in names:
        if moved := activity.get(name):
            total = moved.plus(total) if total else moved
    return total


def _track_io(
    group: Group, activity: Mapping[str, Activity], elapsed: float, notices: list[Notice]
) -> Activity | None:
    """Returns users' share of the I/O."""
    clock = group.clock
    for array in group.array_states:
        if array.checking or group.md.pending:
            group.md.causing_io(clock)
    ours = clock - elapsed < group.md.own_io_until
    load = through_arrays = _total(activity, group.array_names)
    in_demand = []
    for state in group.disks.values():
        on_arrays = through_arrays if state.arrays == group.array_names else _total(activity, state.arrays)
        on_disk = activity.get(state.disk.name)
        if state.arrays or state.is_spare:
            on_others = _total(activity, state.other_partitions) if state.other_partitions else None
        else:
            on_others = on_disk
        # A pool's log or cache on an SSD is no load on its hard disks.
        if on_others and (state.arrays or state.disk.has_motor):
            load = on_others.plus(load)
        unexplained = on_disk is not None and not ours
        written = on_arrays is not None and on_arrays.writes > 0
        # Reads that steering would take away do not end a backup's gap.
        spared = on_arrays and not written and state.is_backup
        if on_others or (unexplained and state.reads_steered if spared else on_arrays or unexplained):
            in_demand.append(state)
        if written and not on_disk and not (group.together or group.unsupported):
            on_disk = _UNDER_WAY  # a mirror's write is on its way even if the disk's line does not show it
        state.gaps.saw(on_disk is not None, written, on_disk.in_flight if on_disk else 0, clock)
        if on_disk:
            # md holds a write back until its superblocks are written, so the array may show nothing yet.
            users = on_arrays or on_others or (on_disk if unexplained else None)
            state.usage.count_io(on_disk, busy_seconds(on_disk, state.settings, elapsed), users is not None)
            if not state.spindle.spins:
                _found_at_work(group, state, on_disk, users is not None, elapsed, notices)
    if group.together and any(state.disk.has_motor and not state.is_spare for state in in_demand):
        in_demand += [state for state in group.hard_disks if not state.is_spare]
    for state in group.disks.values():
        if state not in in_demand:
            state.gaps.go_on(elapsed, group.local_time)
        else:
            learn = group.controlled and state.disk.has_motor
            if state.gaps.idle:
                state.gaps.end(clock, state.break_even, learn)
            if learn and load:
                size = load.write_bytes if state.is_backup else load.write_bytes + load.read_bytes
                state.gaps.note_use(size, group.local_time - elapsed)
        state.pass_time(elapsed)
    return load


def _found_at_work(
    group: Group, state: DiskState, moved: Activity, by_users: bool, elapsed: float, notices: list[Notice]
) -> None:
    spindle = state.spindle
    if spindle.stopped:
        asked = state.pending is not None and state.pending.kind is Kind.SPIN_UP
        if by_users and not asked and group.controlled:
            state.usage.count_wait(moved, elapsed, state.profile.spin_up_seconds)
        if spindle.confirmed or state.settings.probe == "none":
            spindle.stayed_down()
        wake(group, state, "asked" if asked else "io", notices)
    spindle.found(Power.SPINNING, group.clock)


def wake(
    group: Group, state: DiskState, cause: Literal["io", "asked", "no_io"], notices: list[Notice]
) -> None:
    """A stopped disk spins again: for `io`, as we `asked`, or with `no_io` to show for it."""
    slept = round(state.spindle.woke(group.clock, asked=cause == "asked"))
    state.gaps.note_chance_to_sleep(group.clock)
    if group.controlled:
        facts = {"disk": state.disk.id, "device": state.disk.name, "cause": cause, "slept_seconds": slept}
        notices.append(Notice("wake", facts))


def _lose_track(group: Group, elapsed: float) -> None:
    """Forgets idleness and power, which cannot be assumed after a suspend or a hole in a recording."""
    group.load.lose_track(group.clock)
    for state in group.disks.values():
        state.budget.refill(elapsed)
        state.gaps.lose_track(group.clock)
        state.spindle.lose_track(group.clock)
