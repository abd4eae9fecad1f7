"""Self-tests that are promised, and not done."""

from collections.abc import Iterator

from diskguard.facts.reasons import Why, explain
from diskguard.policy.judge.concern import Concern, disk_subject
from diskguard.policy.snapshot import DiskStatus


def of_self_tests(disk: DiskStatus) -> Iterator[Concern]:
    """A test that is long overdue, with what holds it."""
    test = disk.self_test
    if test.overdue is None:
        return
    cause = explain(test.held_by or Why.TEST_DUE)
    text = f"its {test.overdue} self-test is overdue: {cause.meaning}"
    has_remedy = test.held_by in (Why.TEST_TOO_HOT, Why.TEST_TOO_LONG, Why.TEST_CUT_SHORT)
    advice = f"{cause.remedy[0].upper()}{cause.remedy[1:]}." if has_remedy else None
    # An accepted long test that never comes must not hide that the short ones have stopped too.
    yield disk_subject(disk).has("test_overdue", text, 2 if test.overdue == "short" else 1, advice=advice)
