"""Builds a snapshot of the controller."""

from typing import TYPE_CHECKING

from msgspec.structs import replace

from diskguard.facts.health import Verdict
from diskguard.facts.topology import Member, Volume
from diskguard.models.failure import is_built_in, yearly_failure_probability
from diskguard.policy.arrays import ArrayState
from diskguard.policy.disk.health import FIRST_READING
from diskguard.policy.disk.state import DiskState
from diskguard.policy.gate import Gate
from diskguard.policy.group import Group
from diskguard.policy.maintenance.scrub.conditions import ScrubStatus
from diskguard.policy.maintenance.self_test_status import self_test_status
from diskguard.policy.memory import Announced
from diskguard.policy.snapshot import (
    ArrayStatus,
    DiskStatus,
    HoldStatus,
    MemberStatus,
    MissingStatus,
    Snapshot,
    VolumeStatus,
)
from diskguard.policy.why_awake import array_reason, disk_reason
from diskguard.units import DAY

if TYPE_CHECKING:
    from diskguard.policy.controller import Controller


def describe(controller: "Controller") -> Snapshot:
    """The controller's state, which is all that the judge and the outputs may know."""
    gate, groups = controller.gate, controller.groups
    arrays = [_array(group, state, gate) for group in groups for state in group.array_states]
    disks = [_disk(group, state, gate) for group in groups for state in group.disks.values()]
    replaced, known = controller.alarms.inventory.replaced, controller.alarms.inventory.known
    arrays = [replace(array, outgoing=known[array.uuid].outgoing) for array in arrays]
    disks = [replace(disk, replaced=True) if disk.id in replaced else disk for disk in disks]
    missing = (
        MissingStatus(
            kind=each.kind,
            id=key,
            device=each.name,
            model=each.model,
            serial=each.serial,
            place=each.place,
            since=each.missing_since or 0.0,
        )
        for key, each in controller.alarms.missing.items()
    )
    return Snapshot(
        time=controller.time,
        arrays=tuple(sorted(arrays, key=lambda array: (len(array.device), array.device))),
        disks=tuple(sorted(disks, key=lambda disk: (len(disk.device), disk.device))),
        actions={kind: dict(counts) for kind, counts in gate.actions.items()},
        refusals=dict(gate.refusals),
        volumes=tuple(
            _volume(volume, controller.arrays, controller.disks, known.get(volume.id))
            for volume in controller.topology.volumes
        ),
        missing=tuple(missing),
        scope=controller.config.scope,
        acknowledged=dict(controller.acceptances.counts),
        holds=tuple(
            HoldStatus(
                devices=tuple(disk.device for disk in disks if disk.id in hold.disks),
                holder=hold.holder or None,
                seconds_left=None if hold.holder else hold.seconds_left,
            )
            for hold in controller.holds.by_token.values()
        ),
        filesystem_faults=controller.filesystem_faults,
    )


def describe_group(group: Group) -> Snapshot:
    """A snapshot of one group's disks, arrays and volumes."""
    gate, arrays = Gate(), {state.array.uuid: state for state in group.array_states}
    return Snapshot(
        time=group.time,
        arrays=tuple(_array(group, state, gate) for state in group.array_states),
        disks=tuple(_disk(group, state, gate) for state in group.disks.values()),
        actions={},
        refusals={},
        volumes=tuple(_volume(volume, arrays, group.disks) for volume in group.volumes),
    )


def _volume(
    volume: Volume, arrays: dict[str, ArrayState], disks: dict[str, DiskState], known: Announced | None = None
) -> VolumeStatus:
    array = arrays.get(volume.id)
    return VolumeStatus(
        id=volume.id,
        name=volume.name,
        kind=volume.kind,
        layout=volume.layout,
        disks=volume.disks,
        devices=tuple(disks[each].disk.name for each in volume.disks if each in disks),
        mounts=volume.mounts,
        size_bytes=volume.size_bytes,
        survives=volume.survives,
        health=(array and array.array.ill_health) or volume.ill_health or "ok",
        busy=volume.busy,
        errors=volume.errors,
        unsupported=volume.unsupported,
        losses=volume.losses,
        members=volume.members,
        groups=volume.groups,
        data_errors=volume.data_errors,
        scrubbed_at=volume.scrubbed_at,
        unscrubbed_since=known.unscrubbed_since if known and volume.needs_scrubs else None,
        problem=volume.problem,
    )


def _array(group: Group, array_state: ArrayState, gate: Gate) -> ArrayStatus:
    array = array_state.array
    return ArrayStatus(
        uuid=array.uuid,
        device=array.name,
        size_bytes=array.size_bytes,
        policy=group.settings.policy,
        state=group.state.value,
        state_seconds=group.clock - group.state_at,
        reason=array_reason(group, array_state, gate),
        health=array.ill_health or "ok",
        sync_action=array.sync_action,
        raid_disks=array.raid_disks,
        degraded=array.degraded,
        utilization=group.load.window.utilization,
        policy_utilization=group.load.utilization,
        zone_low=group.load.zone.low,
        zone_high=group.load.zone.high,
        members=tuple(_member(group, member) for member in array.members),
        scrub=_scrub(group, array_state),
        error_interval=array_state.settings.scrub.error_interval,
        level=array.level,
        controlled=group.controlled and not group.unsupported,
        check_sectors=array.sectors,
    )


def _scrub(group: Group, state: ArrayState) -> ScrubStatus:
    status = state.scrubber.status(group.time)
    if not state.unscrubbed or state.checking:
        return status
    return replace(
        status,
        state="disabled",
        reason=state.unscrubbed,
        deadline_at_risk=False,
        holds_disks=False,
        hold_seconds=None,
    )


def _member(group: Group, member: Member) -> MemberStatus:
    if member.faulty:
        state = "faulty"
    elif member.in_sync:
        state = "in_sync"
    else:
        state = "spare" if member.slot is None else "rebuilding"
    owner = "diskguard" if member.steered else "operator"
    return MemberStatus(
        device=member.name,
        disks=tuple(group.disks[disk].disk.name for disk in member.disks),
        state=state,
        write_mostly=owner if member.write_mostly else None,
        bad_sectors=sum(end - start for start, end in member.bad_blocks),
    )


def _disk(group: Group, state: DiskState, gate: Gate) -> DiskStatus:
    disk, memory, profile, health = state.disk, state.memory, state.profile, state.health
    reason, sleep_in = disk_reason(group, state, gate)
    rated = memory.rated_seconds
    watched, busy = memory.watched_seconds, memory.busy_seconds
    energy = disk.has_motor * profile.joules(watched, busy, memory.asleep_seconds, memory.spin_downs)
    # Sleep that another tool brought about is not our saving.
    ours = disk.has_motor and (group.controlled or memory.spin_downs)
    smart = health.reading
    volumes = [volume for volume in group.volumes if disk.id in volume.disks]
    in_error = any(each.errors and disk.id in each.disks for volume in volumes for each in volume.members)
    return DiskStatus(
        id=state.disk.id,
        device=state.disk.name,
        model=state.disk.model,
        rotational=state.disk.rotational,
        role=state.role.value,
        power=state.power,
        power_seconds=group.clock - state.spindle.since,
        reason=reason,
        sleep_in=sleep_in,
        idle_seconds=state.gaps.idle,
        utilization=state.usage.window.utilization,
        zone_low=state.zone.low,
        zone_high=state.zone.high,
        failure_rate=state.usage.failure_rate,
        safe_zone_share=memory.in_zone_seconds / rated if rated else 0.0,
        budget_left=memory.tokens,
        cycles_per_day=state.budget.per_day,
        spin_downs=memory.spin_downs,
        wakeups=memory.wakeups,
        delayed_requests=memory.delayed_requests,
        delay_seconds=memory.delay_seconds,
        watched_seconds=watched,
        asleep_seconds=memory.asleep_seconds,
        energy_joules=energy,
        always_on_joules=profile.joules(watched, busy, 0.0, 0) if ours else energy,
        wake_errors=memory.wake_errors,
        smart=smart,
        smart_error=health.error,
        serial=disk.serial,
        wwn=disk.wwn,
        place=disk.place,
        transport=disk.transport,
        size_bytes=disk.size_bytes,
        virtual=disk.virtual,
        controlled=group.controlled,
        has_smart=health.expected,
        health=Verdict.WATCH if in_error and not health.failing else health.verdict,
        unreadable=health.unknown,
        smart_overdue=_is_smart_overdue(group, state),
        symptoms=health.symptoms,
        warnings=tuple(symptom.code for symptom in health.news),
        yearly_failure_probability=_failure_probability(state),
        rated_start_stops=(smart and smart.rated_start_stops) or state.settings.rated_start_stops,
        self_test=self_test_status(group, state),
        volumes=tuple(volume.name for volume in volumes),
        mounts=tuple(dict.fromkeys(mount for volume in volumes for mount in volume.mounts)),
        reads=state.usage.reads,
        writes=state.usage.writes,
        unreadable_sectors=health.record.sectors,
        sleep_barred=state.never_sleeps or group.trouble,
    )


def _is_smart_overdue(group: Group, state: DiskState) -> bool:
    """True if the reading is well past smart_max_age, or the disk has gone that long without one."""
    health, max_age = state.health, state.settings.smart_max_age
    if not (max_age and health.expected):
        return False
    if health.reading:
        return group.time - health.reading.time > max_age + DAY
    return (
        group.clock > FIRST_READING and state.disk.identified and state.memory.watched_seconds > max_age + DAY
    )


def _failure_probability(state: DiskState) -> float | None:
    smart, defects = state.health.reading, state.health.defects
    if not (smart or defects) or not state.disk.rotational:  # the rates were measured on hard disks
        return None
    own_rate = None if is_built_in(state.usage.curve) else state.usage.failure_rate
    hours, condemned = (smart.power_on_hours, smart.condemned) if smart else (None, False)
    return yearly_failure_probability(hours, defects, condemned, own_rate=own_rate)
