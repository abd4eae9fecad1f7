"""A mismatch is a mismatch, whoever checked."""

import pytest

from tests.support.kernel import failed, warnings

AWAKE = {"spin_down": False, "has_smart": False}
SECTORS = 2**31


def check(stepped, start=0, stop=None, mismatches=0, array="md0", action="check"):
    """As mdcheck does it: from sync_min, to the end or until its time is up."""
    machine = stepped.machine
    machine.set(array, sync_min=start)
    machine.driver.start(array, action)
    for step, found in ((SECTORS // 8, 0), (SECTORS // 8 + 1024, mismatches)):
        stepped.poll()
        machine.check_up_to(array, start + step, found)
    stepped.poll()
    machine.set(array, _completed=stop or 0)
    machine.driver.end(array, finished=not stop)
    return stepped.run(10)


def mismatches(stepped):
    return {device: each.count for (device, code), each in warnings(stepped).items() if code == "mismatch"}


@pytest.mark.parametrize("control", [True, False])
@pytest.mark.parametrize("array", ["md0", "md1"])
def test_it_is_told_once_until_a_clean_check_has_covered_it(stepped, machine, control, array):
    machine.raid("md1", "raid5", "sdc", "sdd", "sde")
    check(stepped.start(control=control, **AWAKE), stop=SECTORS // 2, mismatches=4096, array=array)
    (finding,) = stepped.scrub(array).findings
    assert mismatches(stepped) == {array: 4096}
    assert finding.start < SECTORS // 8 < finding.end < finding.start + SECTORS // 1000
    assert stepped.scrub(array).coverage == 0
    stepped.stop()
    assert stepped.start(control=control, **AWAKE).scrub(array).findings == (finding,)
    assert mismatches(check(stepped, start=SECTORS // 2, array=array)) == {array: 4096}
    assert mismatches(check(stepped, mismatches=4096, array=array)) == {array: 4096}
    assert mismatches(check(stepped, array=array)) == {}


@pytest.mark.parametrize(("last", "expected"), [("check", {"md0": 128}), ("repair", {}), ("resync", {})])
def test_a_count_left_from_before_the_start(stepped, machine, last, expected):
    machine.set("md0", mismatch_cnt=128, last_sync_action=last)
    assert mismatches(stepped.start(**AWAKE)) == expected
    stepped.ask("ack", "md0")
    stepped.stop()
    assert mismatches(stepped.start(**AWAKE).run(70)) == {}


@pytest.mark.parametrize(("checked", "expected"), [(SECTORS, {}), (SECTORS // 2, {"md0": 128})])
def test_a_clean_check_between_two_polls_ends_it_if_it_was_whole(stepped, machine, checked, expected):
    check(stepped.start(**AWAKE), mismatches=128)
    machine.driver.start("md0")
    machine.check_up_to("md0", checked)
    machine.driver.end("md0", finished=True)
    assert mismatches(stepped.run(70)) == expected


def test_a_count_that_shows_only_at_the_end(stepped, machine):
    stepped.start(**AWAKE)
    machine.set("md0", sync_action="check")
    stepped.run(10)
    machine.set("md0", mismatch_cnt=4096, sync_action="idle")
    assert mismatches(stepped.poll()) == {"md0": 4096}


def test_the_advice_says_that_md_counts_unreadable_sectors_too(stepped, kernel):
    check(stepped.start(**AWAKE), mismatches=128)
    assert "unreadable" not in warnings(stepped)["md0", "mismatch"].advice
    kernel.says(failed("sdb", 8))
    assert "unreadable" in warnings(stepped.poll())["md0", "mismatch"].advice


def test_a_repair_ends_it_and_a_check_that_a_failure_aborts_does_not(stepped, machine):
    check(stepped.start(**AWAKE), mismatches=128)
    machine.driver.start("md0")
    stepped.poll()
    machine.set("md0", degraded=1)
    machine.driver.end("md0", finished=True)
    assert mismatches(stepped.run(10)) == {"md0": 128}
    machine.set("md0", degraded=0)
    assert mismatches(check(stepped, mismatches=128, action="repair").run(70)) == {}


def test_a_simulated_scrub_clears_nothing(stepped, machine):
    machine.set("md0", mismatch_cnt=128, last_sync_action="check", component_size=2**18)
    stepped.start(control=False, **AWAKE).ask("scrub_now", "md0")
    stepped.run_until(lambda: stepped.scrub().coverage == 1)
    assert mismatches(stepped) == {"md0": 128}


def test_our_own_check_is_not_counted_twice_and_clears_anothers_finding(stepped, machine):
    check(stepped.start(**AWAKE), mismatches=128)
    for found, expected in ((256, {"md0": 256}), (0, {})):
        stepped.begin_check()
        machine.check_up_to("md0", SECTORS, found)
        machine.driver.end("md0", finished=True)
        assert mismatches(stepped.run(70)) == expected
