"""Builds a snapshot of the controller, including why each disk is not asleep."""

import math
from typing import TYPE_CHECKING

from msgspec.structs import replace

from diskguard.facts.activity import Power
from diskguard.facts.health import Verdict
from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTestKind
from diskguard.facts.topology import Member, Volume
from diskguard.models.failure import is_built_in, yearly_failure_probability
from diskguard.policy.actions import Kind
from diskguard.policy.arrays import SETTLE, ArrayState
from diskguard.policy.disk.health import FIRST_READING
from diskguard.policy.disk.state import DiskState, Role
from diskguard.policy.gate import Gate
from diskguard.policy.group import Group
from diskguard.policy.maintenance.checks import holds_disks
from diskguard.policy.maintenance.scrub.conditions import ScrubStatus
from diskguard.policy.memory import Announced
from diskguard.policy.mirror.zone import State
from diskguard.policy.sleep import load_objection
from diskguard.policy.snapshot import (
    ArrayStatus,
    DiskStatus,
    HoldStatus,
    MemberStatus,
    MissingStatus,
    SelfTestStatus,
    Snapshot,
    VolumeStatus,
)
from diskguard.units import DAY

if TYPE_CHECKING:
    from diskguard.policy.controller import Controller

# These last for moments, so whatever lasts longer is the better reason.
_FLEETING = (None, Why.IN_USE, Why.SETTLING, Why.MIN_IDLE, Why.JUST_WOKEN, Why.COMMAND_RUNNING)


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
        reason=_array_reason(group, array_state, gate),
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


def _array_reason(group: Group, array_state: ArrayState, gate: Gate) -> str:
    if group.trouble:
        return group.trouble
    if group.state is State.ASLEEP:
        return Why.ALL_QUIET
    if group.state is State.UNKNOWN:
        return Why.STANDBY_UNCONFIRMED
    if group.together:
        reasons = (_why(group, state, gate)[0] for state in group.hard_disks if not state.stopped)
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
    reason, gaps = _why(group, backup, gate)[0], backup.gaps
    # A backup's gap that began with a write is a pause in writes.
    written = group.clock - gaps.written_at <= gaps.idle + SETTLE
    return Why.WRITES_TOO_FREQUENT if written and reason in (*_FLEETING, Why.SHORT_GAP_EXPECTED) else reason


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
    reason, sleep_in = _why(group, state, gate)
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
        self_test=_self_test(group, state),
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


def _self_test(group: Group, state: DiskState) -> SelfTestStatus:
    tests, smart, running = state.tests, state.health.reading, state.is_testing
    left = smart.self_test_left if smart and running else None
    seconds_left = None
    if running and tests.own:
        by_clock = tests.expected_seconds - (group.time - tests.own.began)
        seconds_left = max(0.0, by_clock, tests.expected_seconds * ((left or 0) - 10) / 100)
    if running:
        phase, reason = "running", Why.TEST_STUCK if tests.stalled else Why.SELF_TEST
    elif tests.barred or not (tests.requested or min(tests.due.values()) < math.inf):
        phase, reason = "off", tests.barred or tests.unscheduled or Why.TEST_OFF
    elif tests.is_due(group.time):
        phase, reason = (
            "waiting",
            Why.TEST_DUE if tests.waiting_for is Why.TEST_UP_TO_DATE else tests.waiting_for,
        )
    else:
        phase, reason = "idle", Why.TEST_UP_TO_DATE
    overdue, overdue_since, held_by = tests.long_overdue(group.time) or (None, None, None)
    return SelfTestStatus(
        state=phase,
        reason=reason,
        kind=tests.own.test.kind if running and tests.own else None if running else tests.requested,
        percent_left=left,
        seconds_left=seconds_left,
        stuck=tests.stuck,
        last_short=_finite(tests.last(SelfTestKind.SHORT)),
        last_long=_finite(tests.last(SelfTestKind.LONG)),
        next_short=_finite(max(group.time, tests.due[SelfTestKind.SHORT])),
        next_long=_finite(max(group.time, tests.due[SelfTestKind.LONG])),
        span_done=tests.span_done,
        long_never_fits=tests.long_never_fits and not tests.barred,
        overdue=overdue,
        overdue_since=overdue_since,
        held_by=held_by,
    )


def _finite(time: float) -> float | None:
    return time if math.isfinite(time) else None


def _why(group: Group, state: DiskState, gate: Gate) -> tuple[str, float | None]:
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
        return reason, _self_test(group, state).seconds_left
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
