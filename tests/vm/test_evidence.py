"""Faults that SMART does not show reach a webhook, from the installed service with nothing else set."""

import json
import time

import pytest

from tests.vm.scenes import assert_no_errors, wait_smart_read
from tests.vm.test_notify import start_receiver
from tests.vm.test_volumes import EXT4, LVCREATE

pytestmark = pytest.mark.slow
RANDOM_READS = "fio --name=load --rw=randread --bs=4k --direct=1 --ioengine=libaio --time_based --runtime=900"


def start(guest):
    start_receiver(guest)
    guest.service.start(notify={"urls": ["json://127.0.0.1:8099/hook"]})


def posts(guest):
    return [json.loads(line)["message"] for line in guest.run("cat /run/posts").splitlines()]


def wait_told(guest, *phrases, timeout=300):
    """Until one message holds them all."""
    guest.wait_until(lambda: any(all(p in post for p in phrases) for post in posts(guest)), timeout, every=5)


def concerns(guest):
    return {(each["device"], each["code"]): each for each in guest.service.status()["concerns"]}


def keep_reading(guest, device, unit="load", options="--iodepth=4"):
    guest.run(f"systemd-run -q -u {unit} {RANDOM_READS} {options} --filename={device}")


def first_sector(guest, path):
    """Of a file on ext4 with blocks of 4 KiB, within its filesystem."""
    return 8 * int(guest.run(f"filefrag -v {path} | awk '$1 == \"0:\" {{print $4 + 0}}'"))


def test_four_faults_are_told_and_no_sound_disk_is_blamed(guest):
    guest.keep_only()
    scratched, partner, lone, slow, quick = guest.add_drives(5)
    md0, md1 = guest.mirror(scratched, partner, size="16M"), guest.mirror(slow, quick, name="md1")
    md0.mount("/srv")
    guest.run(f"{EXT4} -b 4096 {lone} 16M; mount {lone} /mnt; head -c 64k /dev/urandom >/mnt/file; sync")
    start(guest)
    guest.wait_until(lambda: all(drive.counts()["smart"] for drive in guest.drives), timeout=300)
    guest.wait_until("! pgrep -P $(systemctl show --value -p MainPID diskguard)", timeout=300, every=3)

    sectors = [int(md0.get(f"dev-{scratched.name}/offset")) + 20_000 + 1024 * n for n in range(6)]
    scratched.unreadable.update(sectors)
    md0.set("sync_action", "check")
    lost = first_sector(guest, "/mnt/file")
    lone.unreadable.add(lost)
    guest.run("echo 1 >/proc/sys/vm/drop_caches")
    assert "Input/output error" in guest.attempt("cat /mnt/file >/dev/null").err
    guest.run("echo test >/sys/fs/ext4/md0/trigger_fs_error")
    wait_told(guest, scratched.serial, "md0 had another copy")
    wait_told(guest, lone.serial, "data on /mnt was lost")
    wait_told(guest, "filesystem at /srv has 1 error")

    slow.model.read_seconds, mark = 0.4, guest.mark()  # its partner takes some 12 ms under emulation
    keep_reading(guest, md1)
    loaded_at = guest.wait_until(lambda: slow.events("read", mark))[0].time
    wait_told(guest, slow.serial, "it is slow", timeout=loaded_at + 300 - time.time())
    print(f"the slow disk was told after {time.time() - loaded_at:.0f} s of load")
    guest.run("systemctl stop load")
    expected = {
        (scratched.name, "medium_errors"): 6,
        (lone.name, "medium_errors"): 1,
        (lone.name, "data_lost"): 1,
        (slow.name, "slow_disk"): 1,
        ("md0", "filesystem_errors"): 1,
        ("md0", "mismatch"): int(md0.get("mismatch_cnt")),  # md counts what it could not read
    }
    print(*posts(guest), sep="\n\n")
    assert not any(sound.serial in post for post in posts(guest) for sound in (partner, quick))

    told = len(posts(guest))
    guest.run("systemctl restart diskguard")
    status = guest.service.status()
    assert {(each["device"], each["code"]): each["count"] for each in status["concerns"]} == expected
    kept = {disk["serial"]: sorted(disk["unreadable_sectors"]) for disk in status["disks"]}
    assert (kept[scratched.serial], kept[lone.serial], kept[partner.serial]) == (sectors, [lost], [])
    assert len(posts(guest)) == told
    guest.run(f"for name in {scratched.name} {lone.name} {slow.name} /srv; do diskguard ack $name; done", 400)
    assert concerns(guest) == {}
    assert_no_errors(guest)


def test_a_second_failure_is_told_after_a_spare_took_over(guest):
    first, second, spare = guest.disks[:3]
    guest.keep_only(first, second, spare)
    md = guest.mirror(first, second, spare, spares=1, size="16M")
    start(guest)
    guest.run(f"mdadm {md} --fail {first}")
    guest.wait_until(lambda: md.get("degraded") == "0" and md.get("sync_action") == "idle")
    wait_told(guest, "md0", f"md has failed {first.name}")
    guest.wait_until(lambda: "spare has taken over" in concerns(guest)["md0", "array_degraded"]["text"])

    guest.run(f"mdadm {md} --fail {second}")
    wait_told(guest, "md0", f"md has failed {first.name}, {second.name}", timeout=120)
    ((key, concern),) = concerns(guest).items()
    assert (key, concern["copies_left"]) == (("md0", "array_degraded"), 1)


def test_stopped_filesystems_and_anothers_check_are_told_and_the_operators_read_only_is_not(guest):
    disk, first, second = guest.disks[:3]
    guest.keep_only(disk, first, second)
    xfs, rotten, btrfs, ext4, frozen, archive = disk.partition("320M", "320M", "128M", "16M", "16M", "16M")
    md = guest.mirror(first, second, size="16M")
    guest.run(f"""
        put() {{ mkdir $2; mount -o ${{3:-rw}} $1 $2; }}
        mkfs.xfs -q -K {xfs}; put {xfs} /xfs
        mkfs.xfs -q -K {rotten}; put {rotten} /rotten; mkdir /rotten/folder; touch /rotten/folder/{{1..200}}
        sync; sector=$(xfs_bmap /rotten/folder | awk 'NR == 2 {{print $3 + 0}}'); umount /rotten
        dd if=/dev/urandom of={rotten} seek=$((sector + 1)) count=1 oflag=direct
        mount {rotten} /rotten
        dmsetup create weak --table "0 262144 linear {btrfs} 0"
        mkfs.btrfs -q -K /dev/mapper/weak; put /dev/mapper/weak /btrfs
        {EXT4} {ext4}; put {ext4} /ext4 errors=remount-ro
        {EXT4} {frozen}; put {frozen} /frozen; {EXT4} {archive}; put {archive} /archive ro
    """)
    start(guest)
    md.corrupt(second, 4096)
    md.set("sync_action", "check")
    guest.run(f"""
        mount -o remount,ro /frozen
        xfs_io -x -c shutdown /xfs
        if ls /rotten/folder; then exit 1; fi
        echo test >/sys/fs/ext4/{guest.kernel_name(ext4)}/trigger_fs_error
        dmsetup reload weak --table "0 262144 flakey {btrfs} 0 0 9999 1 error_writes"; dmsetup resume weak
        touch /btrfs/file; ! btrfs filesystem sync /btrfs
    """)
    for phrase in ("/xfs has shut down", "/rotten has errors", "/btrfs has turned", "/ext4 has turned"):
        wait_told(guest, phrase)
    wait_told(guest, "md0", "the copies differ")
    print(*posts(guest), guest.run("dmesg | grep -iE 'xfs|btrfs|ext4'"), sep="\n\n")
    assert not any("/frozen" in post or "/archive" in post for post in posts(guest))

    guest.run(f"""
        umount /xfs /rotten /btrfs /ext4; mount {xfs} /xfs
        e2fsck -fy {ext4} || test $? = 1; mount {ext4} /ext4
        echo repair >/sys/block/md0/md/sync_action; mdadm --wait {md} || true
        sleep 6; echo check >/sys/block/md0/md/sync_action
    """)
    guest.wait_until(lambda: concerns(guest) == {}, timeout=240, every=5)


def test_healthy_layouts_are_silent(guest):
    """The other guest tests' layouts, under load, a check, trims, spin-ups and an unplugged USB disk."""
    drives = guest.add_drives(4, spin_up=3)
    usb, nvme = guest.add_usb_disk(), guest.add_nvme()
    a, b, c, d, e = (disk.partition(*["40M"] * 6, "320M") for disk in guest.disks)
    guest.mirror(*drives[:3], spares=1)
    guest.mirror(guest.ssd, "--write-mostly", drives[3], name="md1")
    guest.mirror(a[0], b[0], c[0], name="md2", size="8M").mount("/srv")
    guest.mirror(a[1], b[1], c[1], name="md3", size="8M", level=5)
    guest.mirror(a[2], b[2], c[2], d[2], name="md4", size="8M", level=6)
    guest.mirror(a[3], b[3], c[3], d[3], name="md5", size="8M", level=10)
    guest.run(
        f"""
        head -c 32 /dev/urandom >/run/key
        cryptsetup open --type plain -c aes-xts-plain64 -s 256 -d /run/key {e[0]} vault
        vgcreate -qq vg {a[4]} {b[4]} {c[4]} {d[4]}
        {LVCREATE} -n fast -L 16M --stripes 2 vg {a[4]} {b[4]}
        {LVCREATE} -n safe -L 8M --type raid1 --nosync --mirrors 1 vg {c[4]} {d[4]}
        put() {{ mkdir -p $2; mount $1 $2; }}
        for each in /dev/mapper/vault /dev/vg/fast {d[0]} {e[1]} {nvme}; do {EXT4} $each 8M; done
        put /dev/mapper/vault /vault; put /dev/vg/fast /fast; put {nvme} /flash
        put {d[0]} /mnt/disk1; put {e[1]} /mnt/disk2; mkdir /pool; mergerfs '/mnt/disk*' /pool
        mkfs.btrfs -q -K -d raid1 -m raid1 {a[6]} {b[6]}; put {a[6]} /btrfs
        mkfs.xfs -q -K {c[6]}; put {c[6]} /xfs
        mkswap -q {e[2]}; swapon {e[2]}
    """,
        timeout=600,
    )
    keep_reading(guest, f"/dev/{usb.name}", "usb", "--iodepth=4 --rate_iops=50")
    guest.wait_until(lambda: int(guest.run(f"awk '{{print $1}}' /sys/block/{usb.name}/stat")) > 400)
    usb.pull()
    start(guest)
    # An emulated processor cannot read every disk's SMART and serve the load at the same time.
    wait_smart_read(guest, len(guest.disks) + len(drives), timeout=400)
    guest.wait_until("! pgrep -P $(systemctl show --value -p MainPID diskguard)", timeout=300, every=3)
    for drive in drives:
        drive.model.standby_timer = 20
    for unit in ("md1", "md2", "md3"):
        keep_reading(guest, f"/dev/{unit}", unit, "--iodepth=2 --rate_iops=5")
    guest.run("echo check >/sys/block/md5/md/sync_action; mount -o remount,ro /vault; fstrim -a || true")
    guest.attempt(f"blkdiscard -f -o 1G -l 1M {drives[3]}")
    until = time.monotonic() + 270
    while time.monotonic() < until:
        guest.run("dd if=/dev/zero of=/dev/md0 bs=4k count=10 oflag=direct")
        time.sleep(45)
    assert drives[0].counts()["wake"] > 1
    assert concerns(guest) == {}
    assert posts(guest) == []
    assert_no_errors(guest)
