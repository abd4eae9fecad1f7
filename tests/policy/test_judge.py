"""The judge, and what the operator can accept."""

import re

import pytest
from msgspec.structs import replace

from diskguard.facts.catalogue import CATALOGUE
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Disk, Member
from diskguard.policy.alarms import START_UP_GRACE
from diskguard.units import DAY, HOUR
from tests.support.rig import READ, array
from tests.support.server import Server, machine, pool
from tests.support.statuses import array_status, daemon_status, disk_status, member_status, scrub_status
from tests.support.tools import ROOT

NEVER_ACCEPTED = {
    *("array_degraded", "array_rebuilding", "volume_degraded"),  # a lost copy
    *("smart_failed", "critical_warning", "attribute_failing"),  # a failing drive
    "stale",  # the daemon takes no commands
}


def test_every_warning_says_how_to_end_it_and_nearly_all_can_be_accepted():
    warnings = {code: entry for code, entry in CATALOGUE.items() if entry.urgency}
    assert [code for code, entry in warnings.items() if not entry.advice.endswith(".")] == []
    assert {code for code, entry in warnings.items() if not entry.acceptable} == NEVER_ACCEPTED


def test_only_the_judge_makes_concerns_and_only_from_the_catalogue():
    source = {path: path.read_text() for path in (ROOT / "diskguard").rglob("*.py")}
    codes = {code for text in source.values() for code in re.findall(r'\.has\(\s*"(\w+)"', text)}
    assert {"smart_old", "mismatch"} <= codes <= set(CATALOGUE)
    makers = {path.name for path, text in source.items() if re.search(r"\bConcern\(\s*code", text)}
    assert makers <= {"concern.py", "letters.py", "sender.py"}  # for a test, and for when no daemon is left


@pytest.mark.parametrize(
    ("level", "size", "lost", "left"),
    [("raid1", 2, 1, 1), ("raid1", 3, 1, 2), ("raid6", 5, 1, 2), ("raid6", 5, 3, 0), ("raid10", 4, 2, 1)],
)
def test_a_degraded_array_says_how_many_copies_are_left(level, size, lost, left):
    names = [f"sd{letter}" for letter in "abcde"[:size]]
    members = tuple(member_status(name, "faulty" if i < lost else "in_sync") for i, name in enumerate(names))
    sick = array_status("md0", names, level=level, health="array_degraded", degraded=lost, members=members)
    [concern] = daemon_status([replace(sick, scrub=scrub_status(findings=()))]).concerns()
    assert (concern.urgency, concern.copies_left, len(concern.losses)) == ("critical", left, lost)
    assert ("replace sda`" in concern.advice) is bool(left)


def test_one_rebuild_does_not_hide_a_second_lost_member():
    members = (member_status("sda", "rebuilding"), member_status("sdb"), member_status("sdc"))
    both = array_status("md0", "abcd", level="raid6", health="array_rebuilding", degraded=2, members=members)
    assert daemon_status([both]).concerns()[0].code == "array_degraded"


def test_an_old_reading_is_a_warning_outside_the_scope_too():
    status = daemon_status([], [disk_status("sda", controlled=False, smart_overdue=True)])
    assert [concern.code for concern in status.concerns()] == ["smart_old"]


def volume_errors(server, count):
    faults = {"ill_health": Why.VOLUME_ERRORS, "errors": count} if count else {}
    layout = replace(server.controller.topology, volumes=(pool("sda", "sdb", **faults),))
    return server.become(layout).run(120).concerns()


def test_an_accepted_warning_comes_back_when_it_grows_or_returns():
    server = Server(machine(pool("sda", "sdb"))).run(HOUR)
    assert volume_errors(server, 9) == [("pool", "volume_errors")]
    assert [each.code for each in server.controller.accept({"pool"})] == ["volume_errors"]
    assert server.restart().run(HOUR).concerns() == []
    assert [each.code for each in server.status().accepted()] == ["volume_errors"]
    assert volume_errors(server, 10) == [("pool", "volume_errors")]
    server.controller.accept({"pool"})
    assert volume_errors(server, 0) == []
    assert volume_errors(server, 1) == [("pool", "volume_errors")]


def test_a_lost_copy_cannot_be_accepted():
    server = Server().run(60)
    server.change("md0", degraded=1)
    assert server.run(60).controller.accept({each.uuid for each in server.controller.topology.arrays}) == []
    assert server.concerns() == [("md0", "array_degraded")]


def test_heat_can_be_accepted_until_it_rises():
    server = Server(machine("sda"), scope="all", spin_down=False)
    server.report("sda", temperature=56)
    assert server.run(HOUR).concerns() == [("sda", "hot")]
    server.controller.accept({"sda"})
    assert server.run(2 * HOUR).concerns() == []
    server.report("sda", temperature=62)
    assert server.run(HOUR).concerns() == [("sda", "hot")]


def with_members(server, *names, disks, **changes):
    members = tuple(Member(name, (name,), slot) for slot, name in enumerate(names))
    mirror = replace(server.controller.topology.arrays[0], members=members, **changes)
    layout = replace(server.controller.topology, arrays=(mirror,), disks=tuple(Disk(n, n) for n in disks))
    return server.become(layout).run(START_UP_GRACE + 60)


def test_the_warnings_of_a_replaced_disk_end_and_it_is_not_missed():
    server = Server(machine(array("md0", "sda", "sdb"), "sdc"))
    server.report("sda", passed=False)
    assert server.run(HOUR, sda=READ).concerns() == [("sda", "smart_failed")]
    assert with_members(server, "sdc", "sdb", disks=("sda", "sdb", "sdc")).concerns() == []
    assert server.restart().run(DAY).concerns() == [] and server.disk("sda").replaced
    assert with_members(server, "sdc", "sdb", disks=("sdb", "sdc")).concerns() == []


def test_a_disk_that_has_left_a_degraded_array_still_warns():
    server = Server()
    server.report("sda", passed=False)
    with_members(server.run(HOUR, sda=READ), "sdb", disks=("sda", "sdb"), degraded=1)
    assert set(server.concerns()) == {("md0", "array_degraded"), ("sda", "smart_failed")}


def test_a_vanished_member_is_missed_though_a_spare_took_over_until_a_new_disk_comes():
    server = Server(machine(array("md0", "sda", "sdb"), "sdc", "sdd")).run(60)
    with_members(server, "sda", "sdb", disks=("sda", "sdb", "sdc"))
    server.controller.accept({"sdd"})
    assert with_members(server, "sdc", "sdb", disks=("sdb", "sdc")).concerns() == [("sda", "missing")]
    assert with_members(server, "sdc", "sdb", "sdd", disks=("sdb", "sdc", "sdd")).concerns() == []


def test_one_failed_read_after_a_restart_ends_neither_a_hooks_warning_nor_its_acceptance():
    server = Server(machine("sda"), scope="all", spin_down=False).run(60)
    server.unreadable.add("sda")
    assert server.run(2 * HOUR).controller.accept({"sda"})
    assert server.restart().run(600).concerns() == []
    assert [event["health"] for event in server.events] == ["health_unknown"]
    server.unreadable.clear()
    server.restart().run(60)
    assert server.events[-1]["health"] == "ok"


def test_a_degraded_volume_on_its_last_copy_says_so():
    sick = replace(pool("sda", "sdb", ill_health=Why.VOLUME_DEGRADED, losses=("device 3",)), layout="raid5")
    assert [each.copies_left for each in Server(machine(sick)).run(60).status().concerns()] == [1]


def test_a_stored_acceptance_never_hides_a_lost_copy():
    server = Server().run(60)
    server.controller.memory.acknowledged["md0 array_degraded"] = 9
    server.change("md0", degraded=1)
    assert server.run(10).concerns() == [("md0", "array_degraded")]
