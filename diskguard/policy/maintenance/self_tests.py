"""Starts the self-tests that are due, one disk of a volume at a time, and ends those that must not go on."""

import math

from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTest
from diskguard.policy import gate as guards
from diskguard.policy.actions import Kind
from diskguard.policy.disk.health import SELF_TEST_RECHECK
from diskguard.policy.disk.self_test_schedule import place_in_first_weeks
from diskguard.policy.disk.state import DiskState
from diskguard.policy.gate import Gate
from diskguard.policy.group import Group
from diskguard.policy.maintenance import heat

REVIEW = 30.0
# A disk whose turn comes this soon is kept spinning, which saves it a cycle.
WORTH_WAITING = 900.0
# The log and the temperature that a start rests on are no older than this.
FRESH = 600.0
SHORTEST_RECHECK = 20.0


def run_tests(group: Group, gate: Gate, scrubbing: bool, sleep_wanted: bool) -> list[DiskState]:
    """Returns the disks that must keep spinning for a test that has yet to start."""
    if group.clock < group.tests_review_at and not sleep_wanted:
        return []
    held, review = [], math.inf
    ours = [state for state in group.disks.values() if not state.tests.barred or state.tests.left_scope]
    for state in ours:
        _review_schedule(group, state)
    # Whichever has waited longest goes first, or the last disks of a large volume would never get a turn.
    for state in sorted(ours, key=lambda each: min(each.tests.due.values())):
        review = REVIEW
        if state.is_testing:
            _supervise(group, gate, state)
        elif not state.tests.is_due(group.time):
            state.tests.waits(Why.TEST_UP_TO_DATE)
        else:
            obstacle = Why.SCRUBBING if scrubbing else _begin(group, gate, state)
            state.tests.waits(obstacle or Why.TEST_DUE)
            if obstacle is None or (obstacle is Why.TEST_ANOTHERS_TURN and _turn_comes_soon(group)):
                held.append(state)
    group.review_tests_in(0.0 if held else review)
    return held


def _review_schedule(group: Group, state: DiskState) -> None:
    schedule = state.tests.schedule
    state.tests.follow_date(group.time)
    if not schedule.has_begun:
        partners = [other.disk.id for other in (*group.disks.values(), *group.neighbours)]
        schedule.begin(group.time, place_in_first_weeks(state.disk.id, partners))
    schedule.review(group.time)


def _begin(group: Group, gate: Gate, state: DiskState) -> Why | None:
    """Take the next step towards a test. Returns what stands in its way, if anything."""
    tests, time = state.tests, group.time
    if tests.is_resting(time):
        return Why.TEST_RETRY
    test = tests.strongest_that_fits(time, group.local_time)
    if test is None:
        return Why.TEST_TOO_LONG if tests.long_never_fits else Why.TEST_OUTSIDE_HOURS
    for guard in guards.BEFORE_A_TEST:
        if obstacle := guard(group, state):
            return obstacle
    reason = Why.TEST_REQUESTED if tests.requested else Why.TEST_DUE
    if state.spindle.spins:
        return _start(group, gate, state, test, reason)
    if state.pending:
        return None
    if not tests.is_worth_waking(time):
        return Why.TEST_AWAITING_DISK
    if not gate.wake(reason, group, state):
        return gate.objection(Kind.SPIN_UP, group, state) or Why.TEST_AWAITING_DISK
    tests.woken(time)
    return None


def _start(group: Group, gate: Gate, state: DiskState, test: SelfTest, reason: Why) -> Why | None:
    tests, health = state.tests, state.health
    if not tests.requested:
        if group.load.above_zone and not tests.schedule.is_pressing(group.time):
            return Why.ABOVE_ZONE
        # A disk that is never idle gets its test all the same, in the end.
        never_idle = tests.is_overdue(group.time) and group.clock - state.spindle.since >= WORTH_WAITING
        if state.gaps.idle < state.settings.min_idle and not never_idle:
            return Why.TEST_AWAITING_DISK
    if health.error:
        return Why.HEALTH_UNKNOWN
    if health.needed or group.clock - health.tried_at > FRESH:
        health.ask_by(group.clock)
        return guards.is_cool(group, state) if state.tests.waiting_for is Why.TEST_TOO_HOT else None
    if state.pending:
        return None
    if not gate.ask_disk(Kind.START_SELF_TEST, reason, group, state, test):
        return gate.objection(Kind.START_SELF_TEST, group, state)
    tests.asked_for(test)
    return None


def _turn_comes_soon(group: Group) -> bool:
    for other in (*group.disks.values(), *group.neighbours):
        if other.is_testing:
            own = other.tests.own
            if own is None:
                return other.pending is not None and other.pending.kind is Kind.START_SELF_TEST
            return max(other.tests.expected_seconds, group.time - own.began) <= WORTH_WAITING
    return False


def _supervise(group: Group, gate: Gate, state: DiskState) -> None:
    tests = state.tests
    if (reason := _reason_to_end(group, state)) and not state.pending and group.clock >= tests.end_retry_at:
        gate.ask_disk(Kind.STOP_SELF_TEST, reason, group, state)
    elif tests.own:
        # Look again about when it should end, and from then on ever less often.
        overrun = abs(group.time - tests.own.began - tests.expected_seconds)
        wait = min(SELF_TEST_RECHECK, max(SHORTEST_RECHECK, overrun / 2))
        state.health.ask_by(max(state.health.tried_at, state.pending_at) + wait)


def _reason_to_end(group: Group, state: DiskState) -> Why | None:
    tests = state.tests
    if tests.left_scope:
        return Why.OUT_OF_SCOPE
    if tests.cancelled:
        return Why.TEST_CANCELLED
    if tests.stalled:
        return Why.TEST_STUCK
    if tests.own is None:
        return None  # someone else's
    if heat.must_end_test(state, group.time):
        return Why.TEST_TOO_HOT
    running = guards.nothing_else_runs(group, state)
    return running or (None if tests.own.requested else _lost_a_copy(group, state))


def _lost_a_copy(group: Group, state: DiskState) -> Why | None:
    """The ill health that should end this disk's test, if any.

    The disk's own defects are what the test is there to find, so they do not end it.
    """
    if group.ill_health in (Why.DISK_FAILING, Why.HEALTH_UNKNOWN):
        partner_fails = any(other.health.failing for other in group.disks.values() if other is not state)
        return Why.DISK_FAILING if partner_fails else None
    return group.ill_health
