"""`sleep`, `wake` and `hold` on drives that really stop, with nothing set but control and no scrub."""

import time

import pytest

from tests.vm import recipes
from tests.vm.scenes import assert_no_errors, only_drives, status_of, wait_smart_read

pytestmark = pytest.mark.slow


def started(guest, spin_up):
    drives = only_drives(guest, 2, spin_up=spin_up)
    recipes.mount_mirror(guest, drives)
    guest.service.start(control=True, scrub={"enabled": False}, self_tests={"short": 0, "long": 0})
    wait_smart_read(guest, 2)
    return drives


def test_the_three_commands(guest):
    drives = started(guest, spin_up=6)
    assert "only root" in guest.attempt("sudo -u nobody diskguard sleep md0").err
    guest.run("diskguard sleep /srv/backup/file")
    assert [drive.asleep for drive in drives] == [True, True]

    mark, before = guest.mark(), status_of(guest.service.status(), *drives)
    guest.run("diskguard wake md0")
    assert [drive.asleep for drive in drives] == [False, False]
    first, second = (drive.events("wake", mark)[0].time for drive in drives)
    assert abs(first - second) < 3
    after = status_of(guest.service.status(), *drives)
    assert [disk["reason"] for disk in after] == ["woken_by_hand"] * 2
    assert all(now["idle_seconds"] > then["idle_seconds"] for now, then in zip(after, before, strict=True))

    assert guest.attempt("diskguard hold md0 -- sh -c 'exit 7'").code == 7
    guest.run("systemd-run -q -u holder diskguard hold /srv/backup -- sleep 999")
    guest.wait_until("diskguard status | grep -q 'held by sleep'", every=2)
    refused = guest.attempt("diskguard sleep md0")
    assert refused.code == 1 and "hold" in refused.err
    assert [drive.counts(mark)["stop"] for drive in drives] == [0, 0]
    guest.run("systemctl kill -s KILL holder")
    time.sleep(12)
    guest.run("diskguard sleep md0")
    assert [drive.counts(mark)["stop"] for drive in drives] == [1, 1]
    assert_no_errors(guest)


def test_the_manuals_recipes(guest):
    drives = started(guest, spin_up=2)
    recipes.start_samba(guest)
    guest.run("diskguard sleep md0")
    guest.run("smbclient -N //127.0.0.1/waking -c 'echo 1 hello'")
    guest.wait_until(lambda: not any(drive.asleep for drive in drives))

    guest.run("diskguard sleep md0")
    recipes.backup_wait(guest, with_recipe=True, meanwhile="diskguard status | grep -q 'held for'")
    assert not any(drive.asleep for drive in drives) and guest.service.status()["holds"] == []
