"""Disks outside mirrors: watched always, controlled with scope: all, and woken together."""

import pytest

from diskguard.facts.activity import Activity
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Member
from diskguard.units import DAY
from tests.support.rig import READ, WRITE, array
from tests.support.server import HOUR, Server, machine, pool

FOUR = ("sda", "sdb", "sdc", "sdd")
RAID5 = array("md0", *FOUR, level="raid5", sectors=10**7)
IN_FLIGHT = Activity(in_flight=1)
STRIPED = {
    "raid0": array("md0", *FOUR, level="raid0"),
    "raid5": RAID5,
    "raid10": array("md0", *FOUR, level="raid10"),
    "btrfs": pool(*FOUR),
}


@pytest.mark.parametrize("volume", [*STRIPED.values(), "sda"], ids=[*STRIPED, "lone"])
def test_by_default_they_are_watched_and_nothing_more(volume):
    server = Server(machine(volume), tested={}, scrub={"enabled": True}, step=60).run(DAY)
    assert server.actions() == []
    disk = server.disk("sda")
    assert (disk.health, disk.controlled, disk.reason, disk.saved_kwh) == ("ok", False, "out_of_scope", 0)
    assert server.concerns() == []


def test_a_watched_disk_is_never_woken_and_ever_less_often_asked():
    server = Server(machine("sda", "sdb"), step=600)
    server.report("sdb", passed=False)
    server.run(600).host.asleep.add("sdb")
    assert server.run(10 * DAY).actions() == []
    assert sum(sum(counts.values()) for counts in server.controller.gate.actions.values()) < 50
    assert server.concerns() == [("sdb", "smart_failed"), ("sdb", "smart_old")]


def test_virtual_disks_make_no_noise():
    server = Server(machine("vda", vda={"virtual": True}), scope="all", step=60).run(DAY)
    assert (server.controller.gate.actions, server.concerns(), server.disk("vda").energy_joules) == (
        {},
        [],
        0,
    )


def test_lone_disks_sleep_and_wake_alone_even_in_one_linear_volume():
    server = Server(machine(pool("sda", "sdb", kind="lvm", together=False)), scope="all")
    assert server.run(600, sda=READ).host.asleep == {"sdb"}
    assert server.run(600).run(30, sdb=WRITE).host.asleep == {"sda"}
    assert (server.disk("sdb").role, server.disk("sdb").delayed_requests > 0) == ("single", True)


@pytest.mark.parametrize("volume", STRIPED.values(), ids=STRIPED)
def test_striped_disks_sleep_and_wake_together(volume):
    server = Server(machine(volume), scope="all", policy="adaptive")
    one_disk = {"sdc": READ, **({"md0": READ} if server.layout.arrays else {})}
    assert server.run(HOUR, **one_disk).actions() == []
    assert len(server.run(HOUR).host.asleep) == 4 and server.controller.needs_quick_polls
    assert server.run(10, **one_disk).host.asleep == set()
    assert {reason for _, _, reason in server.actions("spin_up")} == {"wake_together"}
    assert len({round(server.disk(name).budget_left, 3) for name in FOUR}) == 1


def test_waking_together_can_be_switched_off():
    server = Server(machine(RAID5), scope="all", wake_together=False).run(600)
    assert len(server.run(30, md0=READ, sda=READ).host.asleep) == 3


def test_one_disk_that_may_not_sleep_keeps_its_volume_spinning():
    server = Server(machine(RAID5), scope="all").reload(disks={"sdb": {"spin_down": False}}).run(HOUR)
    assert (server.host.asleep, server.disk("sda").reason) == (set(), "partner_awake")


def test_a_spare_of_a_parity_array_sleeps_alone():
    spare = Member("sde", ("sde",), None, in_sync=False)
    server = Server(machine(array("md0", *FOUR, spare, level="raid5", raid_disks=4)), scope="all")
    assert server.run(HOUR, md0=WRITE).host.asleep == {"sde"}


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"ill_health": Why.VOLUME_DEGRADED}, "volume_degraded"),
        ({"ill_health": Why.VOLUME_UNKNOWN}, "volume_unknown"),
        ({"busy": True}, "volume_busy"),
        ({"unsupported": Why.NOT_UNDERSTOOD}, "not_understood"),
    ],
)
def test_a_pool_that_is_sick_busy_or_not_understood_spins(fields, reason):
    server = Server(machine(pool("sda", "sdb", **fields)), scope="all").run(HOUR)
    assert (server.actions(), server.disk("sda").reason) == ([], reason)


def test_a_parity_array_that_degrades_is_woken_and_left_alone():
    server = Server(machine(RAID5), scope="all", scrub={"enabled": True}).run(HOUR)
    assert (len(server.host.asleep), server.replay.snapshot().arrays[0].scrub.coverage) == (4, 1)
    server.change("md0", degraded=1, sync_action="recover")
    since = server.run(20).time
    assert (server.host.asleep, server.run(HOUR).actions(since=since)) == (set(), [])


@pytest.mark.parametrize(
    ("fields", "reason"),
    [({"level": "raid0"}, "no_redundancy"), ({"level": "raid6", "check_is_safe": False}, "check_unsafe")],
)
def test_an_array_that_cannot_be_checked_sleeps_and_is_never_overdue(fields, reason):
    server = Server(machine(array("md0", *FOUR, **fields)), scope="all", scrub={"enabled": True}, step=HOUR)
    scrub = server.run(40 * DAY).replay.snapshot().arrays[0].scrub
    assert (scrub.state, scrub.reason, scrub.coverage, server.concerns()) == ("disabled", reason, 0, [])
    assert (server.actions("start_check"), len(server.host.asleep)) == ([], 4)


def test_narrowing_the_scope_wakes_what_was_stopped_and_stops_no_more():
    server = Server(machine("sda"), scope="all").run(600).reload(scope="mirrors").run(HOUR)
    assert [kind for kind, _, _ in server.actions()] == ["spin_down", "spin_up"]


@pytest.mark.parametrize("write_follows", [True, False])
def test_the_backup_is_woken_with_the_primary_only_where_a_write_usually_follows(write_follows):
    server = Server(step=5)
    for _ in range(3):
        server.run(900).run(10, md0=READ).run(5, **({"md0": WRITE} if write_follows else {}))
    assert server.actions("spin_up") == [("spin_up", "sdb", "write_expected")] * 2 * write_follows


def test_a_write_that_md_holds_back_still_counts_as_delayed():
    server = Server().run(600).run(10, sda=IN_FLIGHT, sdb=IN_FLIGHT).run(10, md0=WRITE)
    assert server.disk("sdb").delayed_requests == 1


def test_io_to_the_ssds_that_hold_a_pools_log_does_not_wake_its_hard_disks():
    ssd = {"rotational": False}
    root, tank = array("md0", "sda1", "sdb1"), pool("sda", "sdb", "sdc", "sdd", kind="zfs")
    server = Server(machine(root, tank, sda=ssd, sdb=ssd), scope="all").run(3600, every=60, md0=WRITE)
    assert (server.actions("spin_up"), server.host.asleep) == ([], {"sdc", "sdd"})
    assert server.run(20, sdc=READ).host.asleep == set()
