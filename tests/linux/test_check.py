"""What our own check may claim to have compared, on the stand-in md driver."""

import time

import pytest

from diskguard.linux.changes import check
from diskguard.linux.changes.check import Declined, OwnCheck
from diskguard.linux.changes.journal import Journal
from diskguard.linux.changes.undo import undo
from diskguard.linux.topology import discover
from diskguard.linux.volumes import md
from tests.support.machine import Machine

LEVELS = ["raid1", "raid4", "raid5", "raid6", "raid10"]
DISKS = ("sda", "sdb", "sdc", "sdd")
MIDWAY = 2**26


@pytest.fixture
def machine(away_from_this_machine, monkeypatch):
    machine = Machine(away_from_this_machine)
    machine.driver.load(monkeypatch.setattr)
    monkeypatch.setattr(check, "_PATIENCE", 0.05)
    return machine


def begin(machine, start=0, name="md0"):
    array = next(array for array in discover().arrays if array.name == name)
    own = OwnCheck(array, start, Journal(machine.root / "state"))
    own.begin()
    return own


def poll(own):
    return own.progress(md.mdstat()) or own.conclude()


@pytest.mark.parametrize("level", LEVELS)
def test_two_slices_cover_the_array(machine, level):
    machine.raid("md0", level, *DISKS)
    own = begin(machine)
    machine.check_up_to("md0", MIDWAY, mismatches=128)
    assert MIDWAY - 2**17 < poll(own).position < MIDWAY
    assert own.stop()[1:] == ("stopped", 0, MIDWAY, 128, ())
    own = begin(machine, MIDWAY)
    machine.check_up_to("md0", total := int(machine.driver.get("md0", "_total")))
    machine.driver.end("md0", finished=True)
    assert poll(own)[1:] == ("finished", MIDWAY, total, 0, ())


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("seen_by", ["a poll", "a stop"])
def test_the_100_percent_after_an_abort_earns_nothing(machine, level, seen_by):
    machine.raid("md0", level, *DISKS)
    own = begin(machine)
    machine.check_up_to("md0", MIDWAY)
    poll(own)
    machine.driver.end("md0", reaped=False)
    assert "100.0%" in md.mdstat()
    reports = [own.stop()] if seen_by == "a stop" else [poll(own), machine.driver.reap("md0") or poll(own)]
    assert all(report.position <= MIDWAY and report.state != "finished" for report in reports)


def test_a_stop_in_the_moment_after_the_real_end_counts_as_finished(machine):
    machine.mirror()
    own = begin(machine)
    machine.check_up_to("md0", 2**31, mismatches=128)
    machine.driver.end("md0", finished=True, reaped=False)
    assert own.stop()[1:] == ("finished", 0, 2**31, 128, ())


def test_a_jump_to_the_end_earns_nothing(machine):
    machine.raid("md0", "raid10", *DISKS)
    own = begin(machine)
    machine.check_up_to("md0", MIDWAY)
    machine.set("md0", _position=2**32 - 512)
    assert poll(own).position <= MIDWAY
    machine.driver.end("md0", finished=True)
    assert poll(own)[1:4] == ("lost", 0, 0)


@pytest.mark.parametrize("level", LEVELS)
def test_an_abort_near_the_end_with_sync_min_reset_is_not_the_end(machine, level):
    machine.raid("md0", level, *DISKS)
    own = begin(machine)
    machine.check_up_to("md0", own.array.sectors - 2**20)
    poll(own)
    machine.driver.end("md0")
    machine.set("md0", sync_min=0)
    assert poll(own).state == "lost"


def test_a_last_slice_from_the_stripe_cache_finishes_unless_it_was_seen_waiting(machine):
    machine.raid("md0", "raid6", *DISKS)
    for waited, state in ((False, "finished"), (True, "lost")):
        own = begin(machine, 2**31 - 2048)
        if waited:
            poll(own)
        machine.driver.end("md0", finished=True)
        assert poll(own).state == state


def test_bad_blocks_are_reported_as_skipped_even_if_they_come_or_go_meanwhile(machine):
    machine.raid("md0", "raid1", "sda", "sdb", member_sectors=2**16)
    machine.set("md0", **{"dev-sda/bad_blocks": "2056 8\n12048 4096", "dev-sdb/bad_blocks": "62048 8"})
    own = begin(machine, 4096)
    machine.check_up_to("md0", 40_000, skipped=4096)
    machine.set("md0", **{"dev-sda/bad_blocks": "22048 16"})
    assert poll(own).skipped == ((10_000, 14_096), (20_000, 20_016))
    machine.check_up_to("md0", 2**16, skipped=8)
    machine.driver.end("md0", finished=True)
    assert poll(own)[1:] == (
        "finished",
        4096,
        2**16,
        0,
        ((10_000, 14_096), (20_000, 20_016), (60_000, 60_008)),
    )


@pytest.mark.parametrize("release", ["5.15.0-91-generic", "6.1.0-18-amd64"])
@pytest.mark.parametrize("name", ["md_archive", "md_archive12", "md_archive123", "md_archive_of_all_2026"])
@pytest.mark.parametrize("twin", [False, True])
def test_with_a_long_name_we_end_our_check_and_nobody_elses(machine, release, name, twin):
    machine.kernel(release)
    machine.mirror(name)
    if twin:
        machine.mirror(f"{name}x", "sdc", "sdd")
        machine.driver.start(f"{name}x")
    else:
        assert md.sync_thread(name) is None
    assert begin(machine, name=name).stop().state == "stopped"
    own = begin(machine, name=name)
    machine.driver.end(name)
    machine.driver.start(name)
    assert own.stop().state == "lost"
    assert machine.driver.get(name, "sync_action") == "check"


@pytest.mark.parametrize(
    ("replaced", "state", "action"), [(True, "lost", "check"), (False, "stopped", "idle")]
)
def test_held_up_before_it_has_seen_its_thread_it_adopts_nobody_elses(
    machine, monkeypatch, replaced, state, action
):
    machine.mirror()
    monkeypatch.setattr(check, "_LONGEST_BLIND_SECONDS", 0.02)
    real = md.sync_threads

    def held_up(name):
        if machine.driver.get(name, "sync_action") != "check":
            return real(name)
        monkeypatch.setattr(md, "sync_threads", real)
        time.sleep(0.1)
        if replaced:
            machine.driver.end(name)
            machine.driver.start(name)
        return []

    monkeypatch.setattr(md, "sync_threads", held_up)
    assert (begin(machine).stop().state, machine.driver.get("md0", "sync_action")) == (state, action)


def test_a_check_that_ended_unseen_is_not_confused_with_the_next(machine, monkeypatch):
    machine.mirror()
    monkeypatch.setattr(
        md, "start_check", lambda name: (machine.driver.start(name), machine.driver.end(name))
    )
    own = begin(machine)
    machine.driver.start("md0")
    assert (own.stop().state, machine.driver.get("md0", "sync_action")) == ("lost", "check")


@pytest.mark.parametrize("shown", ["recover", "frozen"])
def test_sync_min_is_put_back_only_once_an_aborted_check_has_written_it(machine, shown):
    machine.mirror()
    own = begin(machine)
    machine.check_up_to("md0", MIDWAY)
    machine.set("md0", sync_action=shown, _completed=MIDWAY)
    assert own.stop().state == "lost"
    machine.driver.end("md0")
    assert machine.driver.get("md0", "sync_min") != "0"
    undo(Journal(machine.root / "state"))
    assert machine.driver.get("md0", "sync_min") == "0"


@pytest.mark.parametrize(
    ("release", "safe"),
    [
        ("5.14.0-427.el9.x86_64", {"raid1"}),
        ("6.1.0-40-amd64", {"raid1", "raid10"}),
        ("6.5.13", {"raid1", "raid10"}),
        ("6.6.0", set(LEVELS)),
        ("6.12.48+deb13-amd64", set(LEVELS)),
        ("7.0.0", set(LEVELS)),
    ],
)
def test_no_check_starts_where_ending_it_could_hang_the_array(machine, release, safe):
    machine.kernel(release)
    machine.raid("md0", "raid1", *DISKS)
    for level in LEVELS:
        machine.convert("md0", level)
        assert discover().arrays[0].check_is_safe == (level in safe)
        if level not in safe:
            with pytest.raises(Declined, match="check_unsafe"):
                begin(machine)
    assert machine.driver.writes() == []


@pytest.mark.parametrize("level", ["raid0", "linear"])
def test_an_array_without_redundancy_is_sound_and_never_checked(machine, level):
    machine.raid("md0", level, *DISKS)
    machine.set("md0", resync_start=0)
    assert discover().arrays[0].ill_health is None
    with pytest.raises(Declined):
        begin(machine)
    assert machine.driver.writes() == []


def test_no_check_starts_on_an_array_that_was_converted_since_it_was_seen(machine):
    machine.mirror()
    own = OwnCheck(discover().arrays[0], 0, Journal(machine.root / "state"))
    machine.convert("md0", "raid5")
    with pytest.raises(Declined, match="changed"):
        own.begin()


def test_a_slice_starts_on_a_whole_stripe(machine):
    machine.raid("md0", "raid5", *DISKS)
    machine.set("md0", stripe_size=65536)
    assert poll(begin(machine, 1000)).start == 1000
    assert machine.driver.get("md0", "sync_min") == "896"
