"""One disk's self-tests, as the outputs see them."""

import math

from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTestKind
from diskguard.policy.disk.state import DiskState
from diskguard.policy.group import Group
from diskguard.policy.snapshot import (
    SelfTestStatus,
)


def self_test_status(group: Group, state: DiskState) -> SelfTestStatus:
    """What is running, what is due, and what holds it."""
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
