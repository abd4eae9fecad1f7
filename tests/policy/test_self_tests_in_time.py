"""With the default schedule, every disk is tested in time, or a warning says what holds it."""

from itertools import pairwise
from random import Random

import pytest

from diskguard.facts.activity import Activity
from diskguard.facts.smart import Attribute, SelfTestAbilities
from diskguard.units import DAY, Hours
from tests.support.rig import MIDNIGHT, array
from tests.support.server import HOUR, Server, machine

RECENT = {"short": 1, "long": 1}
LONG_DUE_SOON = {"short": 1, "long": 89 * 24}
SLOW = {"step": 1800}
RAID5 = ("sda", "sdb", "sdc", "sdd")


def lone(tested, *abilities, **settings):
    return Server(machine("sda"), tested, *abilities, scope="all", **SLOW, **settings)


def days_of(server, kind):
    return [(began - MIDNIGHT) / DAY for _, test, began, *_ in server.history if test.kind == kind]


def overdue(server):
    return [each.text for each in server.status().concerns() if each.code == "test_overdue"]


def test_first_long_tests_are_spread_over_four_weeks_and_short_ones_begin_at_once():
    server = Server(machine(array("md0", *RAID5, level="raid5")), {}, scope="all", **SLOW).run(2 * DAY)
    assert server.tests() == [(name, "short", "passed") for name in RAID5]
    assert server.host.asleep == set(RAID5)
    days = days_of(server.run(10 * DAY).restart().run(24 * DAY), "long")
    assert len(days) == 4 and all(later - earlier > 2 for earlier, later in pairwise(days))
    assert server.concerns() == []


def test_a_disk_with_symptoms_gets_its_first_long_test_at_once():
    server = Server(tested={}, **SLOW)
    server.report("sdb", defects={5: 24})
    assert [name for name, kind, _ in server.run(DAY).tests() if kind == "long"] == ["sdb"]


@pytest.mark.parametrize(("degrees", "limit"), [(40, 45), (47, 45), (53, None)])
def test_a_warm_disk_is_tested_in_the_end(degrees, limit):
    server = lone(LONG_DUE_SOON, spin_down=False, warn_temperature=limit)
    server.report("sda", temperature=degrees)
    assert server.run(5 * DAY).tests() == []
    assert ("sda", "long", "passed") in server.run(20 * DAY).tests() and not overdue(server)


@pytest.mark.parametrize(
    "heat",
    [
        {"temperature": 56},
        {
            "temperature": 48,
            "attributes": (Attribute(190, "Airflow_Temperature", 52, 52, 55, 48, failed="now"),),
        },
    ],
    ids=["ours", "its own"],
)
def test_a_disk_past_a_real_limit_is_never_tested_and_the_warning_names_the_heat(heat):
    server = lone(RECENT, spin_down=False, self_tests={"hours": (Hours(HOUR, 5 * HOUR),)})
    server.report("sda", **heat)
    assert not overdue(server.run(20 * DAY).restart())
    assert overdue(server.run(1.5 * DAY)) == [
        "its short self-test is overdue: the disk is too warm for a self-test"
    ]
    assert server.tests() == []
    server.report("sda", temperature=35, attributes=())
    assert not overdue(server.run(DAY))


def test_an_array_that_is_always_busy_is_tested_in_the_end():
    server, busy = Server(tested=RECENT, **SLOW), Activity(reads=180_000, read_bytes=10**10, busy=1620)
    assert server.run(8 * DAY, md0=busy, sda=busy, sdb=busy).tests() == []
    assert len(server.run(2 * DAY, md0=busy, sda=busy, sdb=busy).tests()) == 2


def test_a_long_test_that_cannot_fit_its_hours_is_a_warning_once_it_is_due():
    server = lone(
        {"short": 1, "long": 80 * 24},
        SelfTestAbilities(120, 12 * HOUR),
        self_tests={"hours": (Hours(0, 6 * HOUR),)},
    )
    assert not overdue(server.run(9 * DAY))
    [text] = overdue(server.run(2 * DAY))
    assert "outlasts self_tests.hours" in text
    assert not overdue(server.reload(control=False).run(HOUR))


def test_a_long_test_that_keeps_being_aborted_backs_off_while_short_ones_go_on():
    server = lone(LONG_DUE_SOON)
    for _ in range(60 * 48):
        test, began, _ = server.run(1800).testing.get("sda", (None, 0, 0))
        if test and test.kind == "long" and server.time > began:
            server._end_test("sda", "aborted")
    longs, shorts = days_of(server, "long"), days_of(server, "short")
    assert 4 <= len(longs) <= 7 and longs[-1] - longs[-2] > 10
    assert all(later - earlier < 12 for earlier, later in pairwise([0, *shorts, 60]))
    [text] = overdue(server)
    assert "keep being cut short" in text
    assert not overdue(server.run(30 * DAY))


def test_every_disk_of_a_volume_gets_its_turn_under_a_schedule_that_cannot_be_met():
    layout = machine(array("md0", *RAID5, level="raid5"))
    server = Server(layout, {}, scope="all", self_tests={"short": 0, "long": DAY / 2}, **SLOW).run(4 * DAY)
    assert {name for name, *_ in server.tests()} == set(RAID5)


def test_a_machine_that_was_off_for_weeks_is_not_warned_of_the_test_that_was_waiting():
    server = lone(RECENT, spin_down=False)
    server.report("sda", temperature=53)
    assert server.run(7.5 * DAY).status().snapshot.disks[0].self_test.state == "waiting"
    server.time += 40 * DAY
    server.report("sda", temperature=30)
    server.restart()
    assert not any(overdue(server.run(1800)) for _ in range(8))
    assert server.tests() == [("sda", "short", "passed")]


def test_a_clock_that_is_wrong_for_a_while_neither_warns_nor_bunches_the_first_long_tests():
    server = Server(machine(array("md0", *RAID5, level="raid5")), RECENT, scope="all", **SLOW)
    places = [disk.tests.schedule for disk in server.run(DAY).controller.disks.values()]
    before = [each._memory.first_long for each in places]
    for jump in (-400 * DAY, 400 * DAY):
        server.time += jump
        assert not overdue(server.run(HOUR))
    assert [each._memory.first_long for each in places] == pytest.approx(before, abs=1.1 * DAY)


@pytest.mark.parametrize("while_stopped", [False, True])
def test_an_overdue_test_stays_so_when_the_clock_is_set_back(while_stopped):
    server = lone({"long": 1}, spin_down=False).run(8 * DAY)
    server.report("sda", temperature=58)
    assert overdue(server.run(22 * DAY))
    server.time -= 30 * DAY
    server.report("sda", power_on_hours=server.smart["sda"].power_on_hours + 30 * 24)
    if while_stopped:
        server.restart()
    assert all(overdue(server.run(HOUR)) for _ in range(12))


def test_a_mirror_that_is_assembled_only_by_day_still_gets_its_first_long_tests():
    server = Server(tested={}, **SLOW)
    assembled = server.layout
    for _ in range(35):
        server.become(assembled).run(20 * HOUR).become(machine("sda", "sdb")).run(4 * HOUR)
    assert {name for name, kind, _ in server.tests() if kind == "long"} == {"sda", "sdb"}


def test_an_upgrade_or_the_end_of_a_dry_run_warns_of_nothing_however_old_the_last_tests():
    server = Server(tested={"short": 4000, "long": 4000}, control=False, scrub={"enabled": True}, **SLOW)
    server.run(35 * DAY).reload(control=True)
    assert not any(overdue(server.run(DAY / 2)) for _ in range(4))
    for disk in server.controller.memory.disks.values():  # as an older version saved them
        disk.tests.first_long, disk.tests.waiting_since, disk.tests.reviewed_at = None, {}, None
    server.restart()
    assert not any(overdue(server.run(DAY)) for _ in range(35))
    assert len(days_of(server, "long")) == 2


def test_a_failing_partner_is_named_and_a_drive_without_tests_is_not_warned_of():
    server = Server(tested=RECENT, **SLOW)
    server.report("sdb", defects={197: 8})
    assert ["failing" in text for text in overdue(server.run(22 * DAY))] == [True, True]
    assert Server(**SLOW).run(22 * DAY).concerns() == []


@pytest.mark.parametrize("seed", range(2))
def test_whatever_happens_every_disk_is_tested_in_time_or_warned_of(seed):
    chance, layout = Random(seed), machine(array("md0", "sda", "sdb"), "sdc")
    server = Server(layout, RECENT, scope="all", step=HOUR)
    busy = dict.fromkeys(("md0", "sda", "sdb"), Activity(reads=360_000, read_bytes=10**10, busy=3240))
    # The interval, the wait that is allowed, and a day's leeway.
    allowed = {"short": (7 + 14 + 1) * DAY, "long": (90 + 30 + 1) * DAY}
    load, aborts, warned = {}, set(), False
    for day in range(150):
        if day % 10 == 0:
            name = chance.choice(["sda", "sdb", "sdc"])
            server.report(name, temperature=chance.choice([35, 53, 58]))
            server.report(name, defects=chance.choice([{}, {}, {197: 1}]))
            load, aborts = chance.choice([{}, busy]), aborts ^ {name}
        if chance.random() < 0.2:
            chance.choice([server.restart, server.reload])()
        for _ in range(4):
            for name in aborts & server.run(6 * HOUR, **load).testing.keys():
                server._end_test(name, "aborted")
        late = {device for device, code in server.concerns() if code == "test_overdue"}
        warned |= bool(late)
        for name in {"sda", "sdb", "sdc"} - late:
            passed = [(t.kind, end) for d, t, _, end, how in server.history if (d, how) == (name, "passed")]
            for kind, seconds in allowed.items():
                last = max((end for each, end in passed if each in (kind, "long")), default=MIDNIGHT)
                assert server.time - last <= seconds, (day, name, kind)
    assert warned and server.tests()
