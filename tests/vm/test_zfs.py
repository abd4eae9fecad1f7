"""ZFS on its real module, which the Debian 13 guest has. The drives' own log is the witness."""

import json
import time

import pytest

from tests.vm.harness.image import DEBIAN
from tests.vm.scenes import assert_no_errors, only_drives, status_of, wait_known_asleep, wait_smart_read
from tests.vm.test_defaults import FIRST_SLEEP, assert_watching_wakes_nothing
from tests.vm.test_notify import start_receiver
from tests.vm.test_volumes import only, start

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not DEBIAN.has_zfs_module, reason="needs the ZFS module; run `make test-vm-13`"),
]
FILL = "yes precious | head -c 4M >/tank/file || true; zpool sync"


def spoil(disk):
    """Inverts a sector of the file's data, from outside the guest."""
    for start_sector in range(0, 2**22, 2**15):
        if (place := disk.read(start_sector, 2**15).find(b"precious\n" * 200)) >= 0:
            return disk.corrupt(start_sector + place // 512 + 1)
    raise AssertionError("the file is not on this disk")


def concerns(guest):
    """Without the one that stands while a warning is on its way."""
    found = guest.service.status()["concerns"]
    return {(each["code"], each["device"]): each for each in found}


def wait_for(guest, *keys):
    return guest.wait_until(lambda: (found := concerns(guest)).keys() >= set(keys) and found, timeout=300)


def test_a_mirror_with_a_spare_is_silent_and_sleeps_until_a_scrub_finds_errors_on_one_disk(guest):
    sound, sick, spare = drives = only_drives(guest, 3)
    guest.run(f"zpool create -f -O compression=off tank mirror {sound} {sick} spare {spare}; {FILL}", 600)
    start_receiver(guest)
    notify = {"urls": ["json://127.0.0.1:8099/hook"]}
    guest.service.start(control=True, scope="all", self_tests={"short": 0, "long": 0}, notify=notify)
    wait_smart_read(guest, 3)
    wait_known_asleep(guest, *drives, timeout=FIRST_SLEEP)
    assert_watching_wakes_nothing(guest, drives)
    assert (concerns(guest), guest.run("cat /run/posts")) == ({}, "")
    (risk,) = guest.service.json("risk tank")["volumes"]
    assert (risk["layout"], risk["survives"], risk["assumptions"]["replacement_seconds"]) == ("mirror", 1, 0)
    assert [drive.counts()["wake"] for drive in drives] == [0, 0, 0]

    spoil(sick)
    guest.run("zpool scrub -w tank")
    guest.wait_until(f"grep -q {sick.serial} /run/posts", timeout=400, every=2)
    told = guest.run("cat /run/posts")
    assert "checksum errors on it" in told and sound.serial not in told
    status = guest.service.status()
    assert concerns(guest).keys() == {("pool_errors", sick.name), ("volume_errors", "tank")}
    seen = [(disk["health"], disk["reason"]) for disk in status_of(status, sound, sick)]
    assert seen == [("ok", "volume_errors"), ("watch", "volume_errors")]
    assert (sound.asleep, sick.asleep, spare.asleep) == (False, False, True)

    guest.run("zpool clear tank")
    guest.wait_until(lambda: not concerns(guest))
    assert_no_errors(guest)


def test_a_cache_and_an_exported_pool_are_no_fault_but_lost_members_and_data_are(guest):
    first, second, spare, extras, other = only(guest, 5)
    cache, log = extras.partition("128M", "128M")
    guest.run(
        f"""
        zpool create -f -O compression=off tank mirror {first} {second} log {log} cache {cache} spare {spare}
        zpool create -f old mirror {" ".join(other.partition("128M", "128M"))}; zpool export old
        {FILL}; zpool scrub -w tank; udevadm trigger --settle
        """,
        timeout=600,
    )
    start(guest)
    guest.wait_until(lambda: all(disk.asleep for disk in (first, second, spare, extras)))
    assert concerns(guest) == {}

    guest.run("date -s '71 days'")
    wait_for(guest, ("volume_unscrubbed", "tank"))
    guest.run("zpool scrub -w tank")
    guest.wait_until(lambda: not concerns(guest))

    guest.run(f"zpool offline -f tank {second}")
    guest.wait_until(lambda: concerns(guest).get(("volume_degraded", "tank"), {}).get("copies_left") == 1)
    guest.run(f"zpool replace -w tank {second} {spare}")
    guest.wait_until(lambda: concerns(guest)["volume_degraded", "tank"]["copies_left"] == 2)
    guest.run(f"zpool detach tank {second}")
    guest.wait_until(lambda: not concerns(guest))

    for disk in first, spare:
        spoil(disk)
    guest.run("zpool scrub -w tank")
    wait_for(guest, ("pool_data_lost", "tank"), ("pool_errors", first.name), ("pool_errors", spare.name))


def test_a_suspended_pool_is_told_and_does_not_stop_the_watch(guest):
    (disk,) = only(guest, 1)
    guest.run(f"zpool create -f tank {disk}; {FILL}")
    start(guest, spin_down=False)
    guest.wait_until(lambda: any(volume["groups"] for volume in guest.service.status()["volumes"]))
    guest.run(f"""
        echo offline >/sys/block/{disk.name}/device/state
        systemd-run -q sh -c 'echo more >/tank/more; zpool sync'
    """)
    guest.wait_until("grep -q SUSPENDED /proc/spl/kstat/zfs/tank/state")
    wait_for(guest, ("volume_degraded", "tank"))
    time.sleep(25)
    status = json.loads(guest.run("curl -sSf http://127.0.0.1:9863/api/v1/status"))
    assert status["poll_age"] < 10
    assert guest.service.show("NRestarts") == "0"
