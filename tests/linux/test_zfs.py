"""When ZFS is asked, and what is made of its answer. tests/vm/test_zfs.py has the real module."""

import pytest

from diskguard.errors import DiskguardError
from diskguard.linux.inquiries import Inquiries
from diskguard.linux.topology import discover, discover_in_full
from diskguard.linux.volumes import objection, zpool
from tests.support.machine import put
from tests.support.server import Server

MIRROR = " mirror-0 ONLINE 0 0 0", "  /dev/sda ONLINE 0 0 0"
SOUND, SICK = "  /dev/sdb ONLINE 0 0 0", "  /dev/sdb ONLINE 0 2 196"
EXTRAS = "cache", " /dev/sdc ONLINE 0 0 0", "spares", " /dev/sdd AVAIL"


@pytest.fixture
def tank(storage):
    storage.disks("sda", "sdb", "sdd")
    storage.disk("sdc")
    storage.attributes("sdc", queue__rotational=0)
    for name in "sdc", "sdd":
        storage.label(name, "zfs_member")
    storage.kstats = storage.zpool("tank", "42", "sda", "sdb")
    storage.zpool_says("tank", *MIRROR, SOUND, *EXTRAS)
    return storage


class Watch:
    """Polls every five seconds, by a clock of its own."""

    def __init__(self, storage):
        self.now, self._calls = 0.0, storage.tools / "calls"
        self.inquiries = Inquiries(lambda: self.now)

    def asks_in(self, seconds, *active):
        self._calls.write_text("")
        discover(self.inquiries)
        for _ in range(seconds // 5):
            self.now += 5
            self.inquiries.poll(active)
            assert self.inquiries.workers.wait(30)
        self.inquiries.collect()
        return self._calls.read_text().count("--json-int")

    def pool(self):
        return next(volume for volume in discover(self.inquiries).volumes if volume.name == "tank")


def test_a_pool_is_asked_at_first_around_its_io_and_when_its_state_changes(tank):
    watch = Watch(tank)
    assert watch.asks_in(3600) == 1
    assert watch.asks_in(600, "sdc", "sdd", "sdz") == 0  # none of them shows that its disks spin
    assert watch.asks_in(150, "sda") == 3
    assert watch.asks_in(15) == 1
    assert watch.asks_in(3600) == 0
    put(tank.kstats / "state", "DEGRADED")
    assert watch.asks_in(3600) == 1


def test_a_spare_a_cache_and_an_exported_pool_are_no_fault_before_or_after_the_answer(tank):
    tank.disks("sde", "sdf")
    tank.zpool("old", "43", "sde", "sdf", state=None)
    assert not any(volume.ill_health for volume in discover().volumes)
    topology = discover_in_full()
    pool, exported = topology.volumes
    assert (pool.layout, pool.survives, len(pool.disks), objection(pool)) == ("mirror", 1, 2, None)
    assert [member.role for member in pool.members] == ["data", "data", "cache", "spare"]
    assert (exported.ill_health, objection(exported)) == (None, "not_understood")
    assert [each for each in Server(topology).run(60).status().concerns() if each.kind == "volume"] == []


def test_errors_since_the_last_answer_keep_the_disks_spinning(tank):
    (pool,) = discover_in_full().volumes
    tank.zpool_says("tank", *MIRROR, SICK)
    assert objection(pool) == "volume_errors"
    tank.zpool_says("tank", *MIRROR, SOUND, scan="scrub in progress since Sun Jan  4 00:00:00 2026")
    assert objection(pool) == "volume_busy"
    put(tank.tools / "tank.txt", "what?")
    assert objection(pool) == "volume_unknown"


def test_a_failed_members_path_may_have_passed_to_another_disk(tank):
    tank.disk("sde")
    tank.zpool_says("tank", *MIRROR, "  1234 UNAVAIL 0 0 0  was /dev/sde")
    put(tank.kstats / "state", "DEGRADED")
    pool = discover_in_full().volumes[0]
    assert (len(pool.disks), pool.survives, pool.losses, objection(pool)) == (
        1,
        0,
        ("sde",),
        "volume_degraded",
    )


def test_a_pool_that_lastingly_gives_no_answer_is_of_unknown_health(tank):
    watch = Watch(tank)
    (tank.tools / "tank.txt").unlink()
    assert (watch.asks_in(40), watch.pool().ill_health) == (2, None)
    assert (watch.asks_in(300), watch.pool().ill_health) == (1, "volume_unknown")
    assert "`zpool status` failed" in watch.pool().problem
    tank.zpool_says("tank", *MIRROR, SOUND)
    assert (watch.asks_in(600), watch.pool().ill_health) == (1, None)


def test_a_zpool_that_hangs_holds_up_no_poll_and_is_given_up(tank, monkeypatch):
    (tank.tools / "zpool").write_text("#!/bin/sh\nexec /bin/sleep 600")
    monkeypatch.setattr(zpool, "TIME_LIMIT", 1.0)
    inquiries = Inquiries()
    discover(inquiries)
    inquiries.poll(())
    assert inquiries.workers.busy("zfs tank")
    with pytest.raises(DiskguardError, match="no answer within"):
        zpool.status("tank")


def test_zpool_runs_without_privileges_and_the_caller_keeps_its_own(tank):
    def effective(path):
        with open(path) as status:  # noqa: PTH123
            return next(line for line in status if line.startswith("CapEff"))

    before = effective("/proc/thread-self/status")
    (tank.tools / "zpool").write_text(f"#!/bin/sh\n/bin/cat /proc/self/status >{tank.tools}/status; exit 1")
    with pytest.raises(DiskguardError):
        zpool.status("tank")
    assert int(effective(tank.tools / "status").split()[1], 16) == 0
    assert effective("/proc/thread-self/status") == before


RECORD = "f00d:{}|data_extents_scrubbed:9|t_start:1700000000|t_resumed:0|duration:60|canceled:{}|finished:{}"


@pytest.mark.parametrize(("canceled", "finished", "ended"), [(0, 1, 1700000060), (1, 1, None), (0, 0, None)])
def test_only_a_btrfs_scrub_that_ended_on_every_device_counts(storage, canceled, finished, ended):
    storage.disks("sda", "sdb")
    storage.btrfs("f00d", "sda", "sdb")
    lines = "scrub status:1", RECORD.format(1, 0, 1), RECORD.format(2, canceled, finished)
    put(storage.root / "var/lib/btrfs/scrub.status.f00d", "\n".join(lines))
    (volume,) = discover_in_full().volumes
    assert (volume.needs_scrubs, volume.scrubbed_at) == (True, ended)
