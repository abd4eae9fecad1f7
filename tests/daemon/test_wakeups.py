"""Which disks are traced, and how md's sync threads are named. tests/vm has the real tracing."""

import time

import pytest

from diskguard.cli.everyday.wakeups import culprits
from diskguard.daemon import wakeups
from diskguard.daemon.events import EventLog
from diskguard.facts.activity import Activity
from diskguard.linux.topology import discover
from diskguard.linux.tracing import requests
from diskguard.linux.tracing.blame import Access, Sighting
from diskguard.linux.tracing.processes import KERNEL, Process
from diskguard.policy.actions import Action, CheckReport, CheckState, Observation
from diskguard.policy.actions import Kind as ActionKind
from tests.support.storage import Storage


class ScriptedTracer:
    problem = None

    def __init__(self):
        self.seen = []

    def take(self):
        seen, self.seen = self.seen, []
        return seen

    watch = renew = note_resting = lambda *_: None


@pytest.fixture
def tracer(monkeypatch):
    scripted = ScriptedTracer()
    monkeypatch.setattr(wakeups, "Tracer", lambda: scripted)
    return scripted


@pytest.fixture
def storage(away_from_this_machine, monkeypatch):
    return Storage(away_from_this_machine, monkeypatch)


@pytest.mark.parametrize(
    ("scope", "traced"),
    [("mirrors", [("sda", "sdb")]), ("all", [("sda", "sdb"), ("sdc", "sdd"), ("sde",)])],
)
def test_every_controlled_hard_disk_is_traced(storage, tracer, scope, traced):
    storage.mirror()
    storage.disks("sdc", "sdd", "sde", "vda")
    storage.disk("sdf", rotational=False)
    storage.btrfs("f00d", "sdc", "sdd")
    log = wakeups.WakeLog(True, EventLog(), scope)
    log.poll(Observation(0, 1, {}, discover()), [], [])
    assert sorted(usage.devices for usage in log.answer(root=True).usage) == traced


@pytest.mark.parametrize(
    ("level", "thread", "action", "ours", "culprit"),
    [
        ("raid1", "md0_resync", "check", True, None),
        ("raid1", "md0_resync", "idle", True, None),
        ("raid5", "md0_raid5", "check", True, None),
        ("raid1", "md0_resync", "check", False, "someone else's check of md0"),
        ("raid5", "md0_raid5", "check", False, "someone else's check of md0"),
        ("raid1", "md0_resync", "recover", True, "the rebuild of md0"),
        ("raid1", "mdX_resync", "idle", False, "a check or resync of an LVM volume"),
    ],
)
def test_our_own_scrub_is_no_culprit(storage, tracer, level, thread, action, ours, culprit):
    storage.mirror()
    storage.set("md0", level=level, sync_action=action)
    topology, log = discover(), wakeups.WakeLog(True, EventLog(), "all")
    reports = [CheckReport(topology.arrays[0].uuid, CheckState.RUNNING, 0, 0)] * ours
    tracer.seen = [Sighting(time.monotonic(), ("sda", "sdb"), Access.READ, Process(9, thread, KERNEL), "sda")]
    log.poll(Observation(0, 1, {"sda": Activity(reads=1)}, topology, reports), [topology.disks[0].id], [])
    report, expected = log.answer(root=True), [culprit] if culprit else []
    assert [wake.process for wake in report.wakeups] == [culprit or "diskguard's scrub"]
    assert [user.process for user in report.usage[0].users] == expected
    assert [each.process for each in culprits(report.wakeups)] == expected


def test_a_check_is_ours_from_the_moment_we_ask_until_it_is_reported_ended(storage, tracer):
    storage.mirror()
    storage.set("md0", sync_action="check")
    topology, log = discover(), wakeups.WakeLog(True, EventLog())
    uuid = topology.arrays[0].uuid

    def users(*reports):
        tracer.seen = [
            Sighting(time.monotonic(), ("sda", "sdb"), Access.READ, Process(9, "md0_resync", KERNEL))
        ]
        log.poll(Observation(0, 1, {}, topology, reports), [], [])
        return [user.process for user in log.answer(root=True).usage[0].users]

    start = Action(0, ActionKind.START_CHECK, "scrub_due", array=uuid)
    log.poll(Observation(0, 1, {}, topology), [], [], [start])
    assert users() == users(CheckReport(uuid, CheckState.STOPPED, 0, 8)) == []
    assert users() == ["someone else's check of md0"]


def test_a_filter_for_hundreds_of_encrypted_disks_fits_in_a_page():
    disks = {
        f"{major}:{minor}" for major in (8, *range(65, 72), *range(128, 135)) for minor in range(0, 256, 16)
    }
    assert len(requests.on_devices(disks | {f"253:{minor}" for minor in range(240)})) < 4096
    sda, sdc, sde = (8 << 20 | minor for minor in (0, 32, 64))
    assert requests.on_devices({"8:0", "8:16", "8:32", "8:64"}) == f"(dev>={sda}&&dev<={sdc})||dev=={sde}"
