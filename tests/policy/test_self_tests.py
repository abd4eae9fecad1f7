from itertools import pairwise

import pytest
from msgspec.structs import replace

from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTest, SelfTestKind
from diskguard.policy.memory import DiskMemory, SelfTestMemory
from diskguard.units import DAY, Hours, within
from tests.support.rig import READ, WRITE, array
from tests.support.server import ABILITIES, HOUR, Server, machine, pool

NIGHT = (Hours(23 * HOUR, 5 * HOUR),)
RECENT = {"short": 1, "long": 1}
SHORT_DUE = {"short": 200, "long": 200}


def untested(layout=None, abilities=ABILITIES, **settings):
    """A server whose disks have never had a test, at the end of its first weeks."""
    server = Server(layout, {}, abilities, **settings)
    for disk in server.layout.disks:
        server.controller.memory.disks[disk.id] = DiskMemory(tokens=24, tests=SelfTestMemory(first_long=0.0))
    return server


def one_at_a_time(server):
    spans = sorted((began, ended) for _, _, began, ended, _ in server.history)
    return all(first[1] <= second[0] for first, second in pairwise(spans))


def test_untested_disks_get_a_long_test_in_turn_and_then_sleep():
    server = untested(step=60).run(DAY)
    assert server.tests() == [("sda", "long", "passed"), ("sdb", "long", "passed")]
    assert one_at_a_time(server) and server.host.asleep == {"sda", "sdb"}


def test_a_short_test_uses_time_in_which_both_disks_spin_anyway():
    server = Server(tested=SHORT_DUE).run(HOUR)
    assert server.tests() == [("sda", "short", "passed"), ("sdb", "short", "passed")]
    assert one_at_a_time(server) and server.actions("spin_up") == []
    assert [server.disk(name).spin_downs for name in ("sda", "sdb")] == [1, 1]


def test_a_sleeping_disk_waits_a_day_for_io_and_is_then_woken():
    server = Server(tested=RECENT, step=120, smart_max_age=0).run(7.5 * DAY)
    assert (server.tests(), server.disk("sda").self_test.reason) == ([], "test_awaiting_disk")
    assert len(server.run(DAY).tests()) == 2 and server.host.asleep == {"sda", "sdb"}
    assert [reason for _, _, reason in server.actions("spin_up")] == ["test_due"] * 2


def test_another_tools_test_counts_and_is_not_cut_off():
    server = untested()
    for name in ("sda", "sdb"):
        server.begin_test(name, SelfTest(SelfTestKind.LONG))
    server.step = 120
    assert [outcome for *_, outcome in server.run(2 * DAY).tests()] == ["passed"] * 2
    assert (server.actions("start_self_test"), server.declined) == ([], [])


def test_a_test_that_another_tool_has_just_begun_is_not_asked_for_again_and_again():
    server = Server(machine("sda"), RECENT, scope="all", spin_down=False).run(60)
    server.begin_test("sda", SelfTest(SelfTestKind.LONG))
    server.controller.order_test(server.controller.disks["sda"], SelfTestKind.SHORT)
    assert len(server.run(900).declined) == 1


@pytest.mark.parametrize("after", [20, HOUR])
def test_a_test_that_vanishes_without_a_row_in_the_log_does_not_count(after):
    server = untested(machine("sda"), scope="all")
    while not server.run(10).testing:
        pass
    server.run(after).testing.clear()  # as in a power cut
    assert server.restart().run(HOUR).disk("sda").self_test.last_long is None


def test_a_long_test_that_outlasts_the_night_goes_on_in_spans():
    server = untested(machine("sda"), scope="all", self_tests={"hours": NIGHT}, step=120).run(5 * DAY)
    spans = [(test.first, test.end) for _, test, *_ in server.history if test.kind == "selective"]
    assert (spans[0][0], spans[-1][1]) == (0, ABILITIES.selective_blocks)
    assert all(first[1] == second[0] for first, second in pairwise(spans))
    assert all(within(NIGHT, began) and within(NIGHT, ended - 1) for *_, began, ended, _ in server.history)
    assert server.disk("sda").self_test.next_long > server.time + 80 * DAY
    assert server.disk("sda").spin_downs <= 4


def test_without_selective_tests_it_runs_a_short_one_and_says_that_the_long_never_fits():
    abilities = replace(ABILITIES, selective_blocks=0)
    server = untested(machine("sda"), abilities, scope="all", self_tests={"hours": NIGHT}, step=60)
    assert server.run(2 * DAY).tests() == [("sda", "short", "passed")]
    assert server.disk("sda").self_test.reason == "test_too_long"


@pytest.mark.parametrize(
    "settings", [{"control": False}, {"self_tests": {"short": 0, "long": 0}}], ids=["dry run", "off"]
)
def test_none_is_started(settings):
    server = untested(**settings).run(HOUR)
    assert (server.actions("start_self_test"), server.disk("sda").self_test.state) == ([], "off")


def test_a_disk_can_have_its_own_schedule():
    server = Server(tested=SHORT_DUE).reload(disks={"sdb": {"self_tests": {"short": 30 * DAY}}}).run(HOUR)
    assert server.tests() == [("sda", "short", "passed")]


def test_disks_that_share_a_linear_volume_take_turns_too():
    server = Server(machine(pool("sda", "sdb", kind="lvm", together=False)), SHORT_DUE, scope="all").run(HOUR)
    assert len(server.tests()) == 2 and one_at_a_time(server)


def test_tests_and_checks_never_overlap():
    server = untested(machine(array("md0", "sda", "sdb", sectors=10**9)), scrub={"enabled": True}, step=60)
    for _ in range(1600):
        assert not (server.run(60).testing and server.host.checks)
    assert len(server.tests()) == 2 and server.replay.snapshot().arrays[0].scrub.coverage > 0


@pytest.mark.parametrize("fields", [{"degraded": 1}, {"sync_action": "recover"}, {"sync_action": "check"}])
def test_it_gives_way_to_trouble_and_to_md(fields):
    server = untested().run(600)
    server.change("md0", **fields)
    assert (server.run(20).tests(), server.run(HOUR).testing) == ([("sda", "long", "aborted")], {})


def test_it_gives_way_to_a_pool_that_has_lost_a_copy():
    server = untested(machine(pool("sda", "sdb")), scope="all").run(600)
    server.become(machine(pool("sda", ill_health=Why.VOLUME_DEGRADED)))
    assert server.run(60).tests() == [("sda", "long", "aborted")]


def test_it_gives_way_to_a_partner_that_begins_to_fail():
    server = untested(step=60).run(600, md0=WRITE).run(600)
    server.report("sdb", passed=False)
    assert server.run(HOUR, md0=WRITE).tests() == [("sda", "long", "aborted")]


def test_our_test_ends_when_its_disk_leaves_the_scope():
    server = untested(machine("sda"), scope="all").run(600).restart().run(60).reload(scope="mirrors")
    assert server.run(60).tests() == [("sda", "long", "aborted")]
    server.begin_test("sda", SelfTest(SelfTestKind.LONG))
    assert "sda" in server.run(HOUR).testing


def test_our_test_ends_when_its_mirror_becomes_a_raid5():
    server = untested().run(600)
    server.change("md0", level="raid5", sync_action="reshape")
    assert server.run(60).tests() == [("sda", "long", "aborted")]


def test_a_test_found_running_outside_the_scope_is_left_alone():
    server = untested(machine("sda"), scope="all").run(600)
    server.config = replace(server.config, scope="mirrors")
    assert "sda" in server.restart().run(HOUR).testing


def test_a_test_whose_end_cannot_be_seen_does_not_keep_the_disk_spinning_for_ever():
    server = untested(machine("sda"), scope="all", step=60).run(600).reload(has_smart=False)
    assert (server.run(DAY).tests(), server.host.asleep) == ([("sda", "long", "passed")], {"sda"})


def test_heat_prevents_a_test_and_ends_one():
    server = untested(machine("sda"), scope="all", spin_down=False)
    server.report("sda", temperature=51)
    assert (server.run(HOUR).testing, server.disk("sda").self_test.reason) == ({}, "test_too_hot")
    server.report("sda", temperature=40)
    assert "sda" in server.run(900).testing
    server.report("sda", temperature=55)
    assert server.run(400).tests() == [("sda", "long", "aborted")]


def test_a_failing_disk_and_its_partner_are_tested_only_on_request():
    server = untested()
    server.report("sdb", defects={197: 2})
    assert server.run(HOUR).testing == {}
    server.controller.order_test(server.controller.disks["sdb"], SelfTestKind.SHORT)
    assert server.run(600).tests() == [("sdb", "short", "passed")]


def test_a_stuck_test_is_ended_reported_and_tried_again_a_day_later():
    server = Server(machine("sda"), SHORT_DUE, scope="all", step=60)
    server.hung.add("sda")
    assert server.run(2 * HOUR).tests() == [("sda", "short", "aborted")]
    assert (server.concerns(), server.host.asleep) == ([("sda", "test_stuck")], {"sda"})
    server.hung.clear()
    assert (server.run(DAY).tests()[1:], server.concerns()) == ([("sda", "short", "passed")], [])


def test_a_restart_neither_cuts_off_nor_repeats_a_test():
    server = untested(machine("sda"), scope="all", step=60).run(HOUR).restart().run(DAY).restart().run(HOUR)
    assert server.tests() == [("sda", "long", "passed")]


def test_a_drive_that_logs_nothing_is_not_tested_over_and_over():
    server = untested(machine("sda"), scope="all", self_tests={"long": 0}, step=60)
    for _ in range(DAY // 60):
        server.run(60).logs["sda"].clear()
    assert len(server.tests()) == 1


def test_a_disk_that_is_never_idle_is_tested_all_the_same():
    assert len(Server(tested=SHORT_DUE).run(HOUR, md0=WRITE).tests()) == 2


def test_a_request_wakes_the_disk_at_any_hour_and_can_be_taken_back():
    server = Server(tested=RECENT, self_tests={"hours": (Hours(20 * HOUR, 21 * HOUR),)}).run(600, md0=READ)
    sleeper = server.controller.disks["sdb"]
    server.controller.order_test(sleeper, SelfTestKind.LONG)
    assert server.run(60).disk("sdb").self_test.seconds_left == pytest.approx(10 * HOUR, rel=0.01)
    server.controller.order_test(sleeper, None)
    assert (server.run(600).tests(), server.host.asleep) == ([("sdb", "long", "aborted")], {"sda", "sdb"})
