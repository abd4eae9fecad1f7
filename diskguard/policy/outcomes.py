"""Takes in what became of the commands sent to a disk or an array."""

from diskguard.aliases import departed_names
from diskguard.facts.activity import Power
from diskguard.facts.reasons import Why
from diskguard.policy.actions import Kind, Notice, Outcome, Result
from diskguard.policy.disk.health import SELF_TEST_RECHECK
from diskguard.policy.disk.state import DiskState
from diskguard.policy.group import Group
from diskguard.policy.tracking import wake

__getattr__ = departed_names(__name__)
_TEST_SHOWS_AFTER = 10.0  # seconds from a command until the drive's status is sure to show it


def settle(group: Group, state: DiskState, outcome: Outcome, notices: list[Notice]) -> None:
    """Takes in the outcome of the command that the disk was carrying out."""
    kind, overtaken = outcome.action.kind, state.end_command()
    if kind is Kind.SPIN_DOWN:
        _after_spin_down(group, state, outcome, overtaken, notices)
    elif kind is Kind.SPIN_UP:
        _after_spin_up(group, state, outcome, notices)
    elif kind is Kind.READ_SMART:
        _after_smart(group, state, outcome, overtaken)
    elif kind in (Kind.START_SELF_TEST, Kind.STOP_SELF_TEST):
        _after_self_test(group, state, outcome)
    elif outcome.result is not Result.DECLINED and not overtaken:
        _after_probe(group, state, outcome.power or Power.UNKNOWN, notices)


def settle_md(group: Group, outcome: Outcome) -> None:
    """Takes in the outcome of a write to one of the group's arrays."""
    action = outcome.action
    group.md.ended(action, group.clock)
    if action.kind is Kind.START_CHECK:
        group.array_state(action.array).start_answered(Why(outcome.detail) if outcome.detail else None)
    is_flag = action.kind in (Kind.SET_WRITE_MOSTLY, Kind.CLEAR_WRITE_MOSTLY)
    if is_flag and outcome.result is not Result.DONE and outcome.detail != Why.CHANGED:
        group.flags.change_failed(group.clock)


def _after_spin_down(
    group: Group, state: DiskState, outcome: Outcome, overtaken: bool, notices: list[Notice]
) -> None:
    clock, power, spindle, settings = group.clock, outcome.power, state.spindle, state.settings
    if outcome.result is Result.DECLINED:
        state.budget.refund()
        if power is Power.STANDBY and not overtaken:
            spindle.found_asleep(clock, settings.probe_interval)
        elif outcome.detail in (Why.SELF_TEST, Why.SELF_TEST_UNKNOWN):
            spindle.hold(clock + SELF_TEST_RECHECK, Why(outcome.detail))
            state.health.ask_by(clock)
        return
    # Some bridges report an error and obey all the same.
    if outcome.result is Result.FAILED and power is not Power.STANDBY:
        spindle.strike(clock)
        if power is not Power.SPINNING and not overtaken:
            spindle.was_stopped(Power.UNKNOWN, False, clock)
        return
    spindle.count_spin_down()
    facts: dict[str, object] = {"disk": state.disk.id, "device": state.disk.name}
    notices.append(Notice("spin_down", {**facts, "reason": outcome.action.reason}))
    believed = power is Power.STANDBY or (power is None and settings.probe == "none")
    spindle.was_stopped(Power.STANDBY if believed else Power.UNKNOWN, power is Power.STANDBY, clock)
    spindle.probe_after(clock + settings.probe_interval)
    if overtaken:
        wake(group, state, "io", notices)


def _after_spin_up(group: Group, state: DiskState, outcome: Outcome, notices: list[Notice]) -> None:
    if outcome.result is not Result.DONE:
        state.spindle.would_not_wake(group.clock)
    elif state.stopped:
        wake(group, state, "asked", notices)
    else:
        state.spindle.found(Power.SPINNING, group.clock)


def _after_smart(group: Group, state: DiskState, outcome: Outcome, overtaken: bool) -> None:
    clock, health = group.clock, state.health
    if outcome.smart:
        health.read(outcome.smart, clock)
        state.tests.follow(outcome.smart, clock)
    elif outcome.power is Power.STANDBY:
        if not overtaken:
            state.spindle.found_asleep(clock, state.settings.probe_interval)
        health.found_asleep(clock)
    elif outcome.detail == Why.NO_SMART:
        health.has_none(clock)
    elif outcome.detail == Why.SMART_UNSUPPORTED:
        health.refused(outcome.error or "SMART is not available", clock)
    elif outcome.result is Result.FAILED:
        health.failed(outcome.error or "SMART could not be read", clock)
    else:
        health.not_asked(clock)


def _after_self_test(group: Group, state: DiskState, outcome: Outcome) -> None:
    test = outcome.action.test
    if test and outcome.result is Result.DONE:
        state.tests.started(test, group.time)
    elif test and outcome.result is Result.DECLINED:
        state.health.ask_by(group.clock)  # something has changed, and the next reading shows what
    elif test or outcome.result is Result.DONE:
        state.tests.given_up(group.time)
    else:
        state.tests.would_not_end(group.clock)
    state.health.ask_by(group.clock + _TEST_SHOWS_AFTER)


def _after_probe(group: Group, state: DiskState, power: Power, notices: list[Notice]) -> None:
    if power is Power.STANDBY:
        state.spindle.found_asleep(group.clock, state.settings.probe_interval)
    elif power is Power.SPINNING and state.stopped:
        # No I/O woke it: another program's command did, or our own probe.
        state.spindle.strike(group.clock)
        wake(group, state, "no_io", notices)
    else:
        state.spindle.found(power, group.clock)
