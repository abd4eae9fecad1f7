"""Sleep and steering on a real kernel, with the drives' own logs as the witness."""

import time

import pytest

from tests.vm.scenes import (
    QUICK,
    assert_left_in_peace,
    assert_no_errors,
    disturbances,
    flagged,
    md_settings,
    only_drives,
    read_lightly,
    wait_asleep,
    wait_known_asleep,
    write_once,
)


def test_reads_are_steered_by_load_and_a_write_wakes_both(guest):
    disks = only_drives(guest, 2)
    md = guest.mirror(*disks)
    found = md_settings(guest)
    guest.service.start(**QUICK)
    wait_known_asleep(guest, *disks)
    (backup,) = flagged(md, *disks)
    (primary,) = set(disks) - {backup}

    mark = guest.mark()
    read_lightly(guest, md)
    assert primary.counts(mark)["read"] == 8
    assert disturbances(backup, mark) == {}
    assert guest.service.metrics().value("diskguard_disk_wakeups_total", device=backup.name) == 0

    for disk in disks:
        disk.model.bytes_per_second = 50 * 4096
    guest.run(
        f"systemd-run -q -u heavy fio --name=heavy --filename={md} --readonly --rw=randread --direct=1 "
        "--ioengine=libaio --iodepth=8 --time_based --runtime=300"
    )
    guest.wait_until(lambda: not flagged(md, *disks))
    mark = guest.mark()
    guest.wait_until(lambda: min(disk.counts(mark)["read"] for disk in disks) > 100)
    guest.run("systemctl stop heavy")
    wait_asleep(guest, *disks)

    mark = guest.mark()
    write_once(guest, md)
    assert [disk.counts(mark)["wake"] for disk in disks] == [1, 1]
    wait_asleep(guest, *disks)
    assert [disk.counts(mark)["standby"] for disk in disks] == [1, 1]
    assert_left_in_peace(guest, disks, 5)
    assert_no_errors(guest)
    assert flagged(md, *disks)
    guest.service.stop()
    assert md_settings(guest) == found


def test_a_dry_run_decides_and_changes_nothing(guest):
    disks = only_drives(guest, 2, tested_hours_ago=None)
    md = guest.mirror(*disks, bitmap="none")  # a new bitmap goes on writing by itself
    time.sleep(1)
    found, mark = md_settings(guest), guest.mark()
    settings = {key: value for key, value in QUICK.items() if key not in ("control", "scrub")}
    guest.service.start(**settings)
    guest.run("diskguard scrub now")

    def decided():
        log = guest.run("cat /run/diskguard/dry-run-events.jsonl || true")
        return all(f'"{action}"' in log for action in ("spin_down", "set_write_mostly", "start_check"))

    guest.wait_until(decided)
    assert md_settings(guest) == found
    guest.service.stop()
    for disk in disks:
        assert set(disk.counts(mark)) <= {"smart", "identify", "power_check"}
    assert md.get("last_sync_action") != "check"
    kept = set(guest.run("ls -A /var/lib/diskguard").split())
    assert kept - {"dry-run-state.json.previous"} == {"dry-run-state.json"}  # to miss a disk after a reboot


def test_state_and_journal_on_the_mirror_do_not_keep_it_awake(guest):
    disks = only_drives(guest, 2)
    md = guest.mirror(*disks, size="256M")
    md.mount("/mnt")
    guest.run(
        "mkdir -p /mnt/state /mnt/journal /var/lib/diskguard /var/log/journal\n"
        "mount --bind /mnt/state /var/lib/diskguard; mount --bind /mnt/journal /var/log/journal\n"
        # Whatever is written then reaches the disks in seconds, not minutes.
        "sysctl -q vm.dirty_expire_centisecs=200 vm.dirty_writeback_centisecs=100\n"
        "printf '[Journal]\\nStorage=persistent\\nSyncIntervalSec=3s\\n' >/etc/systemd/journald.conf\n"
        "systemctl restart systemd-journald; journalctl --flush"
    )
    guest.service.start(**QUICK, metrics={"textfile": "/var/lib/diskguard/diskguard.prom"})
    wait_asleep(guest, *disks)
    assert guest.run("ls /mnt/state/state.json /mnt/state/undo.json /mnt/journal/*/system.journal")
    assert_left_in_peace(guest, disks, 15)

    mark = guest.mark()
    read_lightly(guest, md)
    wait_asleep(guest, *disks)
    assert_left_in_peace(guest, disks, 15)
    assert sum(disk.counts(mark)["write"] for disk in disks) == 0
    assert sum(disk.counts()["standby"] for disk in disks) == 3


@pytest.mark.slow
def test_a_buffered_write_on_ext4_or_xfs_costs_one_wake_up_and_is_named(guest):
    disks = only_drives(guest, 4)
    guest.mirror(*disks[:2], bitmap="none").mount("/ext4")
    xfs = guest.mirror(*disks[2:], name="md1", size="320M", bitmap="none")
    # The kernel's 30 s timers, and the wait before a spin-down, are cut alike.
    guest.run(f"""
        sysctl -q vm.dirty_expire_centisecs=200 vm.dirty_writeback_centisecs=100 fs.xfs.xfssyncd_centisecs=200
        mkfs.xfs -q -K {xfs}; mkdir /xfs; mount {xfs} /xfs; sync; udevadm settle
    """)
    guest.service.start(**{**QUICK, "min_idle": "8s"})
    wait_known_asleep(guest, *disks)

    mark = guest.mark()
    for name in ("ext4", "xfs"):
        guest.run(f"systemd-run -q --wait -u save-{name} cp /etc/os-release /{name}/note")
    guest.wait_until(lambda: all(disk.counts(mark)["write"] for disk in disks))
    wait_known_asleep(guest, *disks)
    assert_left_in_peace(guest, disks, 10)
    assert [disk.counts(mark)["wake"] for disk in disks] == [1] * 4
    assert all(b"PRETTY_NAME" in disk.read(0, 330 * 2048) for disk in disks)  # with no sync
    wakeups = guest.service.json("wakeups")["wakeups"]
    assert {wake["unit"] for wake in wakeups} == {"save-ext4.service", "save-xfs.service"}
    assert_no_errors(guest)
