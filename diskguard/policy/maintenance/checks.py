"""Connects each array's scrubber to its group: arrays that share disks take turns."""

from diskguard.aliases import formerly
from diskguard.facts.activity import from_fields
from diskguard.facts.evidence import ForeignCheck
from diskguard.facts.reasons import Why
from diskguard.policy import gate as guards
from diskguard.policy.actions import Action, CheckReport, CheckState, Kind, Notice, Observation
from diskguard.policy.arrays import ArrayState
from diskguard.policy.gate import Gate
from diskguard.policy.group import Group
from diskguard.policy.maintenance.scrub.conditions import Conditions, Finding, Step, Wish


def scrub(group: Group, gate: Gate, observation: Observation, sleep_wanted: bool = False) -> bool:
    """Returns whether a scrub wants the disks kept spinning."""
    holding = False
    for state in group.array_states:
        scrubber = state.scrubber
        wanted = scrubber.settings.enabled or scrubber.record.requested is not None
        if not (state.checking or (wanted and not state.unscrubbed)):
            continue
        if wish := scrubber.step(_conditions(group, state, observation, sleep_wanted)):
            _grant(group, gate, state, wish)
        holding = holding or scrubber.holding
    return holding


def holds_disks(group: Group) -> bool:
    """True if a scrub kept the group's disks from sleep, as of the last step."""
    return any(each.scrubber.holding and not each.unscrubbed for each in group.array_states)


@formerly(mirror="state")
def note(group: Group, state: ArrayState, report: CheckReport, notices: list[Notice]) -> None:
    """Takes in md's report on a check: announces mismatches, and ends the array's turn once it is over."""
    array = {"array": state.array.name, "uuid": state.array.uuid}
    notices += (_mismatch(state, finding) for finding in state.scrubber.note(report, group.time))
    if report.state is CheckState.RUNNING:
        return
    state.check_ended(report.state, group.clock)
    group.md.causing_io(group.clock)
    if report.state is CheckState.REFUSED:
        return
    group.end_turn(state)
    checked = {"start_sector": report.start, "end_sector": report.position, "mismatches": report.mismatches}
    notices.append(Notice("check_ended", {**array, "how": report.state.value, **checked}))


def note_foreign(state: ArrayState, report: ForeignCheck, time: float) -> list[Notice]:
    """Takes in how another tool's check stands, and announces its mismatches."""
    found = state.scrubber.note_foreign(report, state.array.sectors, time)
    return [_mismatch(state, finding) for finding in found]


def _mismatch(state: ArrayState, finding: Finding) -> Notice:
    found = {"start_sector": finding.start, "end_sector": finding.end, "sectors": finding.mismatches}
    return Notice("mismatch", {"array": state.array.name, "uuid": state.array.uuid, **found})


def _blocked(group: Group, state: ArrayState) -> Why | None:
    if reason := state.unscrubbed or group.scrub_trouble:
        return reason
    if group.is_lent:
        return Why.QUALIFYING
    if state.array.state != "clean":
        return Why.ARRAY_READ_ONLY
    if state.checking:
        return None
    if state.array.sync_max_set:
        return Why.SYNC_MAX_SET
    if running := guards.no_check_runs(group):
        return Why.ANOTHER_ARRAYS_TURN if running == Why.SCRUBBING else running
    if testing := guards.no_disk_is_tested(group):
        return testing
    for disk in group.disks.values():
        if disk.health.expected and not disk.health.tried and disk.spindle.spins:
            return Why.AWAITING_SMART  # it may be too hot
    return state.retry_for if group.clock < state.retry_at else None


def _conditions(group: Group, state: ArrayState, observation: Observation, sleep_wanted: bool) -> Conditions:
    fields = (
        observation.time,
        observation.elapsed,
        observation.utc_offset,
        group.load.latest,
        group.clock - group.load.used_at,
        group.load.window.utilization,
        group.load.zone.high,
        group.all_spinning(),
        sleep_wanted,
        group.temperature if group.time < group.temperature_until else None,
        group.defects,
        _blocked(group, state),
    )
    return from_fields(Conditions, fields)


def _grant(group: Group, gate: Gate, state: ArrayState, wish: Wish) -> None:
    if wish.step is Step.WAKE:
        for disk in group.hard_disks:
            if not disk.spindle.spins and not _blocked(group, state):
                gate.wake(wish.reason, group, disk)
    elif not state.stopping and state.checking == (wish.step is Step.STOP):
        kind = Kind.STOP_CHECK if state.checking else Kind.START_CHECK
        gate.ask_array(Action(group.time, kind, wish.reason, "", state.array.uuid, "", wish.sector), group)
