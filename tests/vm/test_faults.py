"""Disks, arrays, the daemon and the power fail, on a real kernel."""

import random
import time

import pytest

from tests.vm.scenes import QUICK, flagged, md_settings, only_drives, read_lightly, wait_asleep, wait_rebuilt

CHECKSUMS = "cd /mnt; cat sums/* | sha256sum --quiet --strict -c"
# Each file's sum is synced after the file, so every sum that survives must hold.
WRITER = (
    "mkdir -p /mnt/sums; cd /mnt; for n in $(seq 9999); do head -c 100k /dev/urandom >data$n; sync data$n; "
    "sha256sum data$n >sum; sync sum; mv sum sums/$n; sync sums; sleep .3; done"
)


def budgets(guest):
    samples = guest.service.metrics().samples
    return {s.labels["id"]: s.value for s in samples if s.name == "diskguard_disk_budget_remaining_cycles"}


def test_the_primary_fails_while_the_backup_sleeps(guest):
    *disks, replacement = only_drives(guest, 3)
    md = guest.mirror(*disks, size="16M")
    guest.run(f"dd if=/dev/urandom of={md} bs=1M count=4 oflag=direct")
    checksum = guest.run(f"dd if={md} bs=1M count=4 iflag=direct | sha256sum")
    guest.service.start(**QUICK)
    wait_asleep(guest, *disks)
    (backup,) = flagged(md, *disks)
    (primary,) = set(disks) - {backup}

    mark = guest.mark()
    guest.run(f"mdadm {md} --fail {primary}")
    assert guest.run(f"dd if={md} bs=1M count=4 iflag=direct | sha256sum") == checksum
    guest.wait_until(lambda: not flagged(md, backup))
    time.sleep(8)
    assert guest.service.metrics().value("diskguard_array_missing_members") == 1
    backup.model.bytes_per_second = 2 * 10**6
    guest.run(f"mdadm {md} --remove {primary}; mdadm {md} --add {replacement}")
    guest.wait_until(f"grep -qx 0 /sys/block/{md.name}/md/degraded", every=0.1)
    assert backup.counts(mark)["standby"] == replacement.counts(mark)["standby"] == 0
    assert md.copy_on(backup) == md.copy_on(replacement)
    wait_asleep(guest, backup, replacement)


@pytest.mark.slow
def test_a_disk_replugged_under_another_name_keeps_its_budget_and_loses_our_flag(guest):
    *disks, other = only_drives(guest, 3)
    md = guest.mirror(*disks)
    guest.service.start(**QUICK)
    wait_asleep(guest, *disks)
    (backup,) = flagged(md, *disks)
    old_name = backup.name
    guest.wait_until(
        lambda: guest.service.metrics().value("diskguard_disk_spin_downs_total", device=old_name)
    )

    other.pull()
    backup.pull()
    guest.attempt(f"mdadm {md} --fail detached; mdadm {md} --remove detached")
    for disk in (other, backup):
        disk.plug()
    assert backup.name != old_name
    guest.attempt(f"mdadm {md} --re-add {backup}")
    wait_rebuilt(guest, md)
    guest.wait_until(
        lambda: guest.service.metrics().values("diskguard_disk_spin_downs_total", device=backup.name)
    )
    metrics = guest.service.metrics()
    assert metrics.value("diskguard_disk_spin_downs_total", device=backup.name) >= 1
    assert metrics.value("diskguard_disk_budget_remaining_cycles", device=backup.name) < 23.5
    guest.service.stop()
    assert flagged(md, *disks) == []


@pytest.mark.slow
def test_an_array_is_assembled_stopped_and_grown(guest):
    disks = only_drives(guest, 2)
    guest.service.start(**{**QUICK, "scrub": {}})
    md = guest.mirror(*disks, size="8M")
    guest.run("diskguard scrub now")
    guest.wait_until(lambda: guest.service.metrics().values("diskguard_scrub_coverage_ratio") == [1])
    wait_asleep(guest, *disks)
    guest.run("diskguard scrub pause")

    guest.run(f"mdadm --stop {md}")
    guest.wait_until(lambda: not guest.service.metrics().values("diskguard_scrub_coverage_ratio"))
    guest.run(f"mdadm --assemble {md} {disks[0]} {disks[1]}; mdadm --readwrite {md} || true")
    guest.wait_until(lambda: guest.service.metrics().values("diskguard_scrub_coverage_ratio") == [1])

    guest.run(f"mdadm --grow {md} --size=16M")
    guest.wait_until(lambda: guest.service.metrics().values("diskguard_scrub_coverage_ratio") == [0.5])
    read_lightly(guest, md)
    guest.service.stop()
    assert flagged(md, *disks) == []


@pytest.mark.slow
def test_sigkill_at_random_moments_and_a_power_cut_under_writes(guest):
    disks = guest.disks[:2]  # these are there at boot
    guest.keep_only(*disks)
    md = guest.mirror(*disks, size="512M")
    md.mount("/mnt")
    found = md_settings(guest)
    mixed_in = {"scrub": {"max_age": "10m", "max_share": "50%"}}
    guest.service.configure(**QUICK)
    guest.run("systemctl enable --now diskguard; sync")
    wait_asleep(guest, *disks)
    guest.wait_until(lambda: max(budgets(guest).values()) < 23.5)
    for disk in disks:
        disk.throttle(4 * 10**6)
    guest.service.configure(**{**QUICK, **mixed_in})
    guest.run("systemctl reload diskguard; diskguard scrub now")
    guest.write("/run/writer", WRITER)
    guest.run("systemd-run -q -u writer sh /run/writer")

    rng, checks = random.Random(7), 0
    for round_ in range(3):
        guest.wait_until(lambda: md.get("sync_action") == "check", every=0.1)
        time.sleep(rng.uniform(0, 2) * round_)
        checks += md.get("sync_action") == "check"
        guest.service.kill()
        guest.service.stop()
        assert md_settings(guest) == found
        guest.service.start()
        assert max(budgets(guest).values()) < 23.5
    assert checks

    guest.wait_until(lambda: guest.service.metrics().value("diskguard_scrub_coverage_ratio") > 0)
    guest.run("systemctl stop writer diskguard")
    guest.service.configure(**QUICK)
    guest.service.start()
    covered = guest.service.metrics().value("diskguard_scrub_checked_bytes_total")
    guest.run("diskguard scrub pause")
    guest.wait_until(lambda: flagged(md, *disks))
    guest.service.configure(**{**QUICK, "spin_down": False})
    guest.run("sync; rm -r /mnt/sums; sync; systemd-run -q -u second-writer sh /run/writer")
    guest.wait_until("test -e /mnt/sums/3")
    before = budgets(guest)
    assert flagged(md, *disks)

    guest.power_cut()
    guest.wait_until("systemctl is-active diskguard")
    guest.run(f"mdadm --readwrite {md} || true")
    guest.wait_until(lambda: md_settings(guest).count("in_sync") == 2 and md.get("resync_start") == "none")
    assert flagged(md, *disks) == []
    # The service can start before the disks appear, and the boot has brought the other disks back.
    guest.wait_until(lambda: before.keys() <= budgets(guest).keys())
    after = budgets(guest)
    assert all(after[disk_id] <= earlier for disk_id, earlier in before.items())
    assert guest.service.metrics().value("diskguard_scrub_checked_bytes_total") >= covered > 0
    guest.run(f"e2fsck -fp {md} || test $? = 1; mount {md} /mnt; {CHECKSUMS}; cd /; umount /mnt")
    assert md.copy_on(disks[0]) == md.copy_on(disks[1])
