"""With `scope: all`, disks sleep as what lies on them allows. The volumes are made by the real tools."""

import json
import time

import pytest

from tests.vm.harness.image import DEBIAN
from tests.vm.scenes import assert_left_in_peace, assert_no_errors, disturbances, wait_asleep
from tests.vm.test_wakeups import EAGER, facts, report

LOOK = """/opt/diskguard/bin/python -c '
import msgspec, sys
from diskguard.linux.topology import discover
sys.stdout.buffer.write(msgspec.json.encode(discover()))'"""
EXT4 = "mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0,nodiscard"
LVCREATE = "lvcreate -qq --yes --zero n --wipesignatures n"
LONGER_THAN_THE_TIMEOUT = 5
# One process, because a loop that forks can stall for longer than the timeout under emulation.
READER = """import mmap, os, sys, time
device, buffer = os.open(sys.argv[1], os.O_RDONLY | os.O_DIRECT), mmap.mmap(-1, 4096)
while os.preadv(device, [buffer], 0): time.sleep(0.3)"""


def keep_reading(guest, unit, device):
    guest.run(f"systemd-run -q -u {unit} --nice=-20 python3 -S -c '{READER}' {device}")


def only(guest, count):
    """That many hard disks, with the rest unplugged."""
    names = " ".join(disk.path for disk in (*guest.disks[count:], guest.ssd))
    guest.run(f"for d in $(realpath {names}); do echo 1 >/sys/block/${{d##*/}}/device/delete; done")
    return guest.disks[:count]


def start(guest, **settings):
    """Without SMART, which takes seconds for each disk under emulation."""
    settings = {"has_smart": False, "probe": "none", **settings}
    guest.run("sync; udevadm settle")
    guest.service.start(
        **{"control": True, "scope": "all", **EAGER, "self_tests": {"short": 0, "long": 0}, **settings}
    )


def volumes(guest):
    """By name, with their disks' serials in place of ids."""
    topology = json.loads(guest.run(f"udevadm settle; {LOOK}"))
    serials = {disk["id"]: disk["serial"] for disk in topology["disks"]}
    return {v["name"]: {**v, "disks": sorted(map(serials.get, v["disks"]))} for v in topology["volumes"]}


def assert_kept_spinning(guest, reason, *disks):
    def reasons():
        metrics = guest.service.metrics()
        return [metrics.values("diskguard_disk_status_info", device=name, reason=reason) for name in names]

    names = [disk.name for disk in disks]
    guest.wait_until(lambda: all(reasons()), timeout=40, every=1)
    mark = guest.mark()
    time.sleep(LONGER_THAN_THE_TIMEOUT)
    assert [disk.counts(mark)["standby"] for disk in disks] == [0] * len(disks)
    assert not any(disk.asleep for disk in disks)


def wake(guest, *disks):
    for disk in disks:
        guest.run(f"dd if={disk} of=/dev/null bs=4k count=1 iflag=direct")


def test_disks_under_luks_linear_lvm_and_mergerfs_sleep_alone(guest):
    encrypted, head, tail, films, music = only(guest, 5)
    guest.run(f"""
        echo secret >/run/key
        cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --luks2-keyslots-size 1M \
            {encrypted} /run/key
        cryptsetup open --key-file /run/key {encrypted} vault
        vgcreate -qq vg {head} {tail}; {LVCREATE} -n long -l 4 vg {head}:0-1 {tail}:0-1
        put() {{ {EXT4} $1 16M; mkdir -p $2; mount -o noatime $1 $2; }}
        put /dev/mapper/vault /vault; put /dev/vg/long /long; put {films} /mnt/disk1; put {music} /mnt/disk2
        head -c 64k /dev/urandom >/vault/diary
        mkdir /pool; mergerfs '/mnt/disk*' /pool
    """)
    found = volumes(guest)
    assert facts(found["vault"], "kind", "disks", "mounts") == ("plain", ["HDD0"], ["/vault"])
    assert facts(found["vg/long"], "layout", "disks", "mounts") == ("linear", ["HDD1", "HDD2"], ["/long"])
    assert found[music.name]["mounts"] == ["/mnt/disk2", "/pool"]

    keep_reading(guest, "lvm", "/dev/vg/long")
    keep_reading(guest, "branch", films)
    start(guest)
    wait_asleep(guest, encrypted, tail, music)
    assert_left_in_peace(guest, [encrypted, tail, music], 4, lambda: report(guest))
    assert [disk.counts()["standby"] for disk in (head, films)] == [0, 0]
    users = {
        usage["devices"][0]: [user["unit"] for user in usage["users"]] for usage in report(guest)["usage"]
    }
    assert ("lvm.service" in users[head.name], "lvm.service" in users[tail.name]) == (True, False)

    mark = guest.mark()
    guest.run("systemd-run --wait -u snoop dd if=/vault/diary of=/dev/null bs=64k iflag=direct")
    (woken,) = guest.wait_until(
        lambda: [w for w in report(guest)["wakeups"] if w["device"] == encrypted.name]
    )
    assert facts(woken, "direction", "process", "unit") == ("read", "dd", "snoop.service")
    assert not tail.commands(mark)
    assert not music.commands(mark)
    assert_no_errors(guest)


@pytest.mark.slow
def test_striped_and_mirrored_lvm_sleep_together_and_only_when_whole(guest):
    disks = only(guest, 4)
    stripes, legs = disks[:2], disks[2:]
    guest.run(f"""
        vgcreate -qq vg {" ".join(map(str, disks))}
        {LVCREATE} -n fast -L 16M --stripes 2 vg {stripes[0]} {stripes[1]}
        {LVCREATE} -n safe -L 8M --type raid1 --mirrors 1 vg {legs[0]} {legs[1]}
    """)
    found = volumes(guest)
    assert facts(found["vg/fast"], "layout", "disks", "survives") == ("striped", ["HDD0", "HDD1"], 0)
    assert facts(found["vg/safe"], "layout", "disks", "survives") == ("raid1", ["HDD2", "HDD3"], 1)

    keep_reading(guest, "reader", "/dev/vg/fast")  # its first chunk, which is on one disk
    start(guest)
    wait_asleep(guest, *legs)
    assert [disk.counts()["standby"] for disk in stripes] == [0, 0]
    guest.run("systemctl stop reader")
    wait_asleep(guest, *stripes)

    # The leg fails while its disk stays, which only the mapping's status tells.
    guest.run(f"""
        echo "0 16384 flakey {legs[1]} 0 0 9999" | dmsetup reload vg-safe_rimage_1
        dmsetup resume vg-safe_rimage_1
        dd if=/dev/zero of=/dev/vg/safe bs=4k count=1 oflag=direct
        dmsetup status vg-safe | grep AD
    """)
    assert_kept_spinning(guest, "volume_degraded", legs[0])
    legs[1].unplug()
    assert facts(volumes(guest)["vg/safe"], "ill_health", "survives") == ("volume_degraded", 0)
    assert all(disk.asleep for disk in stripes)


def btrfs_pair(guest, first, second):
    guest.run(f"""
        mkfs.btrfs -q -K -L media -d raid1 -m raid1 {first} {second}
        mount -o noatime {first} /mnt
        yes precious | head -c 4M >/mnt/file || true
        sync
    """)


def test_a_btrfs_pair_sleeps_together_but_not_in_a_scrub_or_with_errors(guest):
    first, second = only(guest, 2)
    btrfs_pair(guest, first, second)
    found = volumes(guest)["media"]
    assert facts(found, "layout", "disks", "mounts") == ("raid1", ["HDD0", "HDD1"], ["/mnt"])
    start(guest)
    wait_asleep(guest, first, second)
    assert_left_in_peace(guest, [first, second], 11)  # the daemon reads its health meanwhile

    # A scrub so slow that the disks look idle, as between the bursts of a throttled one.
    guest.run("""
        echo 1k | tee /sys/fs/btrfs/*/devinfo/*/scrub_speed_max
        systemd-run -q -u scrub btrfs scrub start -B /mnt
        until grep -q scrub.progress /proc/net/unix; do sleep .1; done
    """)
    wake(guest, first, second)
    assert_kept_spinning(guest, "volume_busy", first, second)
    guest.run("echo 0 | tee /sys/fs/btrfs/*/devinfo/*/scrub_speed_max")
    guest.wait_until("! systemctl is-active scrub")
    guest.run("sync")
    wait_asleep(guest, first, second)

    second.corrupt(second.read(0, 2**20).index(b"precious\n" * 50) // 512)
    guest.run("btrfs scrub start -B /mnt; sync")
    assert_kept_spinning(guest, "volume_errors", first, second)
    guest.run("btrfs device stats --reset /mnt; sync")
    wait_asleep(guest, first, second)
    assert_no_errors(guest)


@pytest.mark.slow
def test_a_btrfs_pair_that_loses_a_disk_is_left_spinning(guest):
    first, second = only(guest, 2)
    btrfs_pair(guest, first, second)
    start(guest)
    wait_asleep(guest, first, second)
    second.unplug()
    wake(guest, first)
    assert_kept_spinning(guest, "volume_degraded", first)
    assert facts(volumes(guest)["media"], "ill_health", "survives") == ("volume_degraded", 0)
    guest.run(f"umount /mnt; btrfs device scan --forget; mount -o degraded,noatime {first} /mnt; sync")
    assert facts(volumes(guest)["media"], "ill_health", "mounts") == ("volume_degraded", ["/mnt"])


@pytest.mark.slow
def test_the_daemons_own_files_do_not_wake_a_btrfs_pair(guest):
    first, second, other = only(guest, 3)
    btrfs_pair(guest, first, second)
    guest.run("btrfs subvolume create /mnt/state; mkdir -p /var/lib/diskguard")
    guest.run(f"mount -o noatime,subvol=state {second} /var/lib/diskguard")
    start(guest)
    guest.wait_until("ls /mnt/state/state.json && sync")
    wait_asleep(guest, first, second, other)
    guest.run("sync")
    wait_asleep(guest, first, second)

    mark = guest.mark()
    for _ in range(2):  # another disk's wake-ups and spin-downs give it something to record
        wake(guest, other)
        guest.wait_until(lambda: other.asleep, timeout=40)
    assert_left_in_peace(guest, [first, second], 5, lambda: guest.run("sync"))
    assert [disturbances(disk, mark) for disk in (first, second)] == [{}, {}]


@pytest.mark.slow
@pytest.mark.skipif(DEBIAN.has_zfs_module, reason="needs zfs-fuse, which the Debian 12 guest has")
def test_a_zfs_pool_is_found_by_its_labels_and_spins_while_its_health_is_unknown(guest):
    """The guest has no ZFS module, so zfs-fuse makes the pool. It has no kstats to give its state."""
    first, second, lone = only(guest, 3)
    guest.run(f"""
        systemctl start zfs-fuse; zpool create -f tank mirror {first} {second}
        {EXT4} {lone} 16M; mount -o noatime {lone} /mnt
    """)
    assert volumes(guest)["zfs"]["disks"] == ["HDD0", "HDD1"]  # udev has yet to read the labels
    guest.run(f"udevadm trigger --settle {first} {second}")
    pool = volumes(guest)["tank"]
    assert facts(pool, "disks", "mounts", "together") == (["HDD0", "HDD1"], ["/tank"], True)
    assert pool["ill_health"] == "volume_unknown"
    guest.run("systemctl kill --signal=STOP zfs-fuse")  # so that the pool is quite idle
    start(guest)
    wait_asleep(guest, lone)
    assert_kept_spinning(guest, "volume_unknown", first, second)


@pytest.mark.slow
def test_disks_are_looked_after_as_they_are_plugged_in(guest):
    only(guest, 0)
    start(guest, probe="hdparm", has_smart=True)

    def watched():
        samples = guest.service.metrics().samples
        return {sample.labels["device"] for sample in samples if sample.name == "diskguard_disk_info"}

    assert watched() == {"vda"}
    (drive,) = guest.add_drives(1)
    nvme, usb = guest.add_nvme(), guest.add_usb_disk()
    names = {drive.name, nvme.name, usb.name}
    guest.wait_until(lambda: watched() == {"vda", *names})
    wait_asleep(guest, drive)
    for disk in drive, nvme, usb:
        disk.pull()
    guest.wait_until(lambda: watched() == {"vda"})
    assert "Traceback" not in guest.service.journal()
