"""Sealing as the daemon's planned work."""

import os
import threading
import time

import msgspec
import psutil
import pytest

from diskguard.config.schema import SealSettings
from diskguard.daemon import seal_checks, seal_child, sealing
from diskguard.policy.judge.seals import of_seals
from diskguard.seals import child, clean_checks, courtesy
from diskguard.seals.book import SealBook
from diskguard.seals.job import Job
from diskguard.seals.pace import Interrupted
from diskguard.units import DAY, HOUR
from tests.support.daemon import until


@pytest.fixture
def photos(machine, tmp_path):
    (folder := tmp_path / "photos").mkdir()
    machine.mount("md0", folder)
    for name in "abc":
        (folder / name).write_text(name)
    return folder


@pytest.fixture
def turns(monkeypatch):
    """The child's work runs in this process, where it sees the test's clock."""
    jobs = []

    def run(_, job):
        jobs.append(job)
        child.work(job, threading.Event())

    monkeypatch.setattr(seal_child.SealChild, "_run", run)
    return jobs


def start(stepped, photos, **settings):
    stepped.wall_clock_error = max(stepped.wall_clock_error, 2 * HOUR)
    return stepped.start(seal={"paths": [str(photos)]}, steer_reads=False, smart_max_age=0, **settings)


def status(stepped):
    return stepped.session.sealing.status


def codes(stepped):
    return [concern.code for concern in of_seals(status(stepped))]


def until_asleep(stepped):
    return stepped.run_until(lambda: all(disk.power == "standby" for disk in stepped.snapshot.disks))


def let_days_pass(stepped, days):
    stepped.wall_clock_error += days * DAY
    return stepped.run(60)


def test_files_are_sealed_once_they_have_settled_and_the_disks_then_sleep(stepped, photos, turns):
    stepped.start(seal={"paths": [str(photos)]}, spin_down=False).run(600)
    assert (status(stepped).waiting, status(stepped).sealed, len(turns)) == (3, 0, 1)
    stepped.stop()
    until_asleep(start(stepped, photos))
    assert (status(stepped).sealed, status(stepped).state, codes(stepped)) == (3, "up_to_date", [])


def test_it_waits_for_spinning_disks_and_wakes_them_only_near_the_deadline(
    stepped, photos, turns, machine, drives
):
    until_asleep(start(stepped, photos))
    let_days_pass(stepped, 70)
    assert (len(turns), drives.power("sda"), status(stepped).state) == (1, "standby", "waiting")
    for name in ("sda", "sdb"):
        drives.set_power(name, "active")
    machine.write("md0", "sda", "sdb")
    until_asleep(stepped.run(30))
    assert len(turns) == 2 and status(stepped).oldest_age < HOUR
    assert "spin_up" not in stepped.snapshot.actions
    let_days_pass(stepped, 82)
    assert stepped.snapshot.actions["spin_up"] == {"sealing": 2}
    assert len(turns) == 3 and status(stepped).oldest_age < HOUR


def test_without_budget_it_wakes_nothing_and_warns_when_overdue(stepped, photos, turns, drives):
    start(stepped, photos, cycles_per_day=0).run(60)
    for name in ("sda", "sdb"):
        drives.set_power(name, "standby")
    for state in stepped.session.controller.disks.values():  # as when their own timers have stopped them
        state.spindle.found_asleep(stepped.session.controller.clock, 600)
    stepped.session.sealing.take_news()
    let_days_pass(stepped, 91)
    assert (len(turns), drives.power("sda"), codes(stepped)) == (1, "standby", ["seal_overdue"])
    assert stepped.session.sealing.take_news()


def test_it_does_not_wake_the_disk_that_holds_the_ledger(stepped, photos, turns, machine, drives):
    machine.mirror("md1", "sdc", "sdd")
    drives.add("sdc"), drives.add("sdd")
    machine.mount("md1", stepped.state_dir)
    until_asleep(start(stepped, photos))
    stepped.wall_clock_error += 70 * DAY
    machine.write("md0", "sda", "sdb")
    stepped.run(50)
    assert (len(turns), drives.power("sdc")) == (1, "standby")


def test_it_leaves_busy_or_degraded_disks_alone(stepped, photos, turns, machine):
    start(stepped, photos).run(300, lambda: machine.read("md0", "sda"))
    machine.set_member("md0", "sdb", "faulty")
    machine.set("md0", degraded=1)
    stepped.session.real.look_again()
    stepped.run(10, lambda: machine.read("md0", "sda"))
    let_days_pass(stepped, 91)
    assert (turns, codes(stepped)) == ([], ["seal_overdue"])


def test_a_job_that_ends_a_long_sleep_has_the_disks_first(stepped, photos, turns, machine):
    let_days_pass(until_asleep(start(stepped, photos)), 2)
    stepped.session.controller.clock += 2 * DAY
    stepped.poll().run(100, lambda: machine.write("md0", "sda", "sdb"))
    assert len(turns) == 1
    stepped.run(20)
    assert len(turns) == 2


def test_near_the_deadline_it_runs_beside_users(stepped, photos, turns, machine):
    start(stepped, photos).run(60)
    stepped.wall_clock_error += 88 * DAY
    stepped.run(60, lambda: machine.read("md0", "sda"))
    assert [(job.beside_users, job.devices) for job in turns] == [(False, ["md0"]), (True, ["md0"])]


def test_the_disks_spin_while_the_child_lives_and_a_failed_member_stops_it(
    stepped, photos, machine, monkeypatch
):
    stops = []
    monkeypatch.setattr(seal_child.SealChild, "runs", True)
    monkeypatch.setattr(seal_child.SealChild, "start", lambda *_: None)
    start(stepped, photos)
    monkeypatch.setattr(seal_child.SealChild, "stop", lambda _: stops.append(1))
    stepped.run(300)
    assert ([disk.reason for disk in stepped.snapshot.disks], stops) == (["sealing"] * 2, [])
    machine.set_member("md0", "sdb", "faulty")
    stepped.session.real.look_again()
    stepped.run(10)
    assert stops


def test_a_dry_run_reads_and_writes_nothing_and_promises_nothing(stepped, photos, turns):
    let_days_pass(start(stepped, photos, control=False).run(120), 100)
    assert (turns, codes(stepped), status(stepped).state) == ([], [], "dry_run")
    assert not (stepped.state_dir / "seals").exists()


def test_damage_is_critical_names_no_file_and_outlasts_a_reboot(stepped, photos, turns, monkeypatch):
    start(stepped, photos, spin_down=False).run(60)
    monkeypatch.setattr("diskguard.seals.checking.digest_of", lambda *_: bytes(32))
    let_days_pass(stepped, 61).stop()
    stepped.reboot()
    start(stepped, photos)
    [concern] = of_seals(status(stepped))
    assert (concern.code, concern.urgency, concern.count) == ("seal_damage", "critical", 3)
    assert b"photos" not in msgspec.json.encode([concern, status(stepped), stepped.problems.current()])


@pytest.mark.parametrize("mismatches", [0, 128])
def test_only_a_clean_check_of_the_whole_array_lets_seals_vote(stepped, photos, turns, machine, mismatches):
    start(stepped, photos, spin_down=False).run(60).begin_check()
    machine.check_up_to("md0", 2**30, mismatches)
    stepped.run(10)
    assert not clean_checks.load(stepped.state_dir)
    machine.check_up_to("md0", 2**31, mismatches)
    machine.driver.end("md0", finished=True)
    stepped.run(20)
    with SealBook(stepped.state_dir) as book:
        assert book.may_vote(book.find(photos / "a"), [stepped.snapshot.arrays[0].uuid]) == (not mismatches)


def test_a_dry_runs_simulated_checks_give_no_seal_a_vote(stepped, photos, monkeypatch):
    polls = []
    monkeypatch.setattr(seal_checks.CleanCheckKeeper, "poll", lambda _, newest: polls.append(newest))
    start(stepped, photos, control=False).run(30)
    assert not polls


def test_a_child_that_fails_is_a_problem_and_is_tried_ever_less_often(stepped, photos, monkeypatch):
    log = photos.with_name("tries")
    monkeypatch.setattr(
        seal_child, "COMMAND", ("sh", "-c", f"cat >/dev/null; echo >>{log}; echo No space; exit 1")
    )
    start(stepped, photos, spin_down=False).run(4 * sealing.TURN)
    assert (stepped.problems.current()["state seals"], log.read_text()) == (
        "sealing failed: No space",
        "\n\n",
    )


def job_for(photos, **changes):
    settings = SealSettings(paths=(str(photos),), settle=0)
    job = Job(
        state_dir=str(photos.parent),
        settings=settings,
        roots=[bytes(photos)],
        devices=[],
        turn=600,
        beside_users=False,
    )
    return msgspec.structs.replace(job, **changes)


def test_turns_that_are_cut_short_add_up_to_a_whole_round(photos, monkeypatch):
    for number in range(12):
        (photos / f"{number}").mkdir()
        (photos / f"{number}/a").write_text("x")
    clock, steps, reads = time.time, [], []
    monkeypatch.setattr(time, "time", lambda: clock() + HOUR)

    def three_steps(_):
        steps.append(1)
        if len(steps) % 4 == 0:
            raise Interrupted

    monkeypatch.setattr(courtesy.Courtesy, "next_file", three_steps)
    monkeypatch.setattr(courtesy.Courtesy, "read", lambda _, size: reads.append(size))
    for _ in range(16):
        child.work(job_for(photos), threading.Event())
    with SealBook(photos.parent) as book:
        progress = book.summary.paths[bytes(photos)]
    assert (progress.coverage.sealed, progress.unfinished, len(reads)) == (15, False, 15)


@pytest.mark.parametrize(
    ("busy_for", "beside_users", "waited"), [(0, False, 0), (30, False, 34), (30, True, 1)]
)
def test_the_child_gives_way_to_users(machine, monkeypatch, busy_for, beside_users, waited):
    now = [0.0]

    def sleep(seconds):
        if now[0] < busy_for:
            machine.count("md0", reads=9, read_sectors=999)
        now[0] += seconds

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", sleep)
    pace = courtesy.Courtesy(["md0"], 600, beside_users, lambda: False)
    sleep(1)
    pace.read(1)
    assert now[0] - 1 == pytest.approx(waited, abs=0.7)


def test_the_real_child_runs_at_idle_priority_and_leaves_when_a_command_wants_the_ledger(photos):
    os.truncate(photos / "b", 2**40)
    runner = seal_child.SealChild()
    time.sleep(2.1)
    runner.start(job_for(photos))
    try:
        process = psutil.Process(until(lambda: runner._process).pid)
        until(lambda: any(file.path.endswith("photos/b") for file in process.open_files()))
        assert (process.ionice().ioclass, process.nice()) == (psutil.IOPRIO_CLASS_IDLE, 19)
        with SealBook(photos.parent, writing=True) as book:
            assert book.find(photos / "a") and not book.find(photos / "b")
        until(lambda: not runner.runs)
        assert runner.failure is None
    finally:
        runner.close()
