"""The scripts that `replace` prints, run on a real kernel."""

import json
from itertools import pairwise

import pytest

from tests.vm.harness.image import DEBIAN
from tests.vm.replacing import ask, check_data, due, follow, write_load

pytestmark = pytest.mark.slow
EFI, RAID, SWAP = "size=8M,type=U", "size=20M,type=R", "size=8M,type=S"


@pytest.fixture(autouse=True)
def without_smart(guest):
    """Reading it takes most of the time under emulation."""
    guest.service.configure(has_smart=False)


def partition(guest, disk, label, *rows):
    table = "\n".join([f"label: {label}", *rows])
    guest.run(f"flock {disk} sfdisk -q {disk}; udevadm trigger --settle {disk}; udevadm settle", stdin=table)


def members(guest, md):
    """Each member's kernel name and state."""
    lines = guest.run(f"cd /sys/block/{md.name}/md; grep . dev-*/state").split("\n")
    return dict(line.removeprefix("dev-").split("/state:") for line in lines)


def assert_consistent(guest, *arrays):
    for md in arrays:
        guest.run(f"sync; echo check >/sys/block/{md.name}/md/sync_action; mdadm --wait {md} || true")
        assert (md.get("degraded"), md.get("mismatch_cnt")) == ("0", "0")


def test_every_level_on_one_gpt_disk_with_swap_survives_a_stop_before_each_command(guest):
    *disks, new = guest.disks
    for disk in disks:
        partition(guest, disk, "gpt", *[RAID] * 4, SWAP, EFI)
    arrays = [
        guest.mirror(*(f"{d}-part{n}" for d in disks[:count]), name=f"md{n}", size="16M", level=level)
        for n, (level, count) in enumerate([(1, 2), (10, 4), (5, 3), (6, 4)], 1)
    ]
    for md in arrays:
        md.mount(f"/mnt/{md.name}")
    old = disks[0]
    guest.run(f"""
        mkswap -q {old}-part5; swapon {old}-part5; echo '{old}-part5 none swap sw 0 0' >>/etc/fstab
        mkfs.vfat {old}-part6; mkdir /efi
        echo '{old}-part6 /efi vfat umask=0077 0 0' >>/etc/fstab; mount /efi
        mkdir -p /efi/EFI/debian; echo loader >/efi/EFI/debian/grubx64.efi; sync; udevadm settle
    """)
    script = ask(guest, old, new)["script"]
    guest.write("/run/replace.sh", script)

    # Each of these tools kills the script as soon as it has made a change that is new.
    for tool in ("sfdisk", "mdadm", "mkswap", "swapon", "swapoff", "mkfs.vfat", "fatlabel", "cp", "umount"):
        stub = f"""#!/bin/sh
            {guest.run(f"which {tool}")} "$@" || exit
            grep -qxF -- "$0 $*" /run/seen && exit
            echo "$0 $*" >>/run/seen; kill -9 $PPID"""
        guest.write(f"/root/stubs/{tool}", stub, 0o755)
    guest.run("touch /run/seen")
    stops, said = 0, []
    with write_load(guest, *(f"/mnt/{md.name}" for md in arrays)) as load:
        while (done := guest.attempt("PATH=/root/stubs:$PATH sh /run/replace.sh; exit $?", 900)).code:
            assert done.code == 137, done.out + done.err
            stops += 1
            if stops in (1, 2, 15):
                plan = ask(guest, old, new)
                said.append(plan["steps"][plan["next_step"] - 1]["title"])
    print(stops, "stops", said, load["writes"], "writes")
    assert stops >= 20 and load["lacking"] == 0
    assert said[0].startswith("Copy md1") and said[1].startswith("Copy md1")
    assert said[2].startswith("Copy the boot loaders")

    assert due(ask(guest, old, new)) == []
    name = new.name
    assert guest.run("awk 'NR > 1 {print $1}' /proc/swaps; findmnt -no SOURCE /efi").split() == [
        f"/dev/{name}5",
        f"/dev/{name}6",
    ]
    assert guest.run("cat /efi/EFI/debian/grubx64.efi; grep -c ^UUID.*nofail /etc/fstab").split() == [
        "loader",
        "2",
    ]
    old.unplug()
    follow(guest, script)
    assert_consistent(guest, *arrays)
    disks[1].unplug()  # so that the data must come from the new disk
    check_data(guest, load["sums"])


def test_whole_disks_unfit_new_ones_and_the_version_that_a_copy_keeps(guest):
    first, second, new, used, _ = guest.disks
    md = guest.mirror(first, second, size="32M")
    md.mount()
    md.corrupt(second, 65000)
    guest.run(f"echo check >/sys/block/md0/md/sync_action; mdadm --wait {md} || true; mkfs.ext4 -q {used} 8M")
    least = ask(guest, second)["buy"]["least_bytes"]
    [small], [exact] = guest.add_drives(1, size=least - 512), guest.add_drives(1, size=least)
    for unfit, why in ((small, "too small"), (used, "holds data"), (first, "in use")):
        plan = ask(guest, second, unfit, expect=1)
        assert why in plan["refusals"][0] and plan["script"] is None

    guest.service.configure()
    plan = ask(guest, second, new)
    assert f"{new.name}, the new disk, is sound." in [note["text"] for note in plan["safety"]]
    [mismatch] = [note["text"] for note in plan["safety"] if note["code"] == "mismatch"]
    assert f"keeps the version on {first.name}, and the old disk's is lost" in mismatch
    guest.write("/run/replace.sh", plan["script"])
    guest.run(f"mkfs.ext4 -q {new} 8M")  # after the script was made
    stopped = guest.attempt("sh /run/replace.sh")
    assert stopped.code == 1 and "holds data (ext4)" in stopped.err
    guest.run(f"wipefs -qa {new}; echo 'label: gpt' | sfdisk -q {new}; udevadm settle")
    guest.service.start(control=True, has_smart=False)
    with write_load(guest, "/mnt") as load:
        follow(guest, plan["script"])
        offset = int(md.get(f"dev-{new.name}/offset")) + 65000
        assert new.read(offset) == first.read(offset) != second.read(offset)
        # By hand this time, onto a disk of the very size that it said to buy.
        for step in ask(guest, first, exact)["steps"]:
            for command in step["commands"]:
                guest.run(command + " || true; sleep 1" * ("--wait" in command))
    assert load["lacking"] == 0
    assert members(guest, md) == {new.name: "in_sync", exact.name: "in_sync"}
    assert_consistent(guest, md)
    check_data(guest, load["sums"])


def test_mbr_disks_that_are_dead_absent_or_have_no_free_bay(guest):
    first, second, third, fourth, fifth = guest.disks
    for disk in (first, second):
        partition(guest, disk, "dos", RAID + ",bootable", "size=40M,type=5", f"5: {RAID}", f"6: {SWAP}")
    arrays = [
        guest.mirror(f"{first}-part{n}", f"{second}-part{n}", name=f"md{n}", size="16M") for n in (1, 5)
    ]
    for md in arrays:
        md.mount(f"/mnt/{md.name}")
    guest.run(
        f"mkswap -q {first}-part6; mkswap -q {second}-part6\n"
        f"echo UUID=$(blkid -po value -s UUID {second}-part6) none swap sw >>/etc/fstab"
    )
    guest.run("udevadm settle; swapon -a")
    with write_load(guest, "/mnt/md1", "/mnt/md5") as load:
        guest.run(f"echo offline >/sys/block/{first.name}/device/state")
        guest.wait_until(lambda: all(md.get("degraded") == "1" for md in arrays))
        assert "lacks a member" in ask(guest, second, third, expect=1)["refusals"][0]
        follow(guest, ask(guest, first, third)["script"])
        first.unplug()

        follow(guest, ask(guest, second, "--no-free-bay")["script"])
        assert guest.run("tail -n +2 /proc/swaps") == "" and arrays[0].get("degraded") == "1"
        second.unplug()
        follow(guest, ask(guest, second, fourth)["script"])
        assert due(ask(guest, second, fourth)) == []
        assert f"/dev/{fourth.name}6" in guest.run("cat /proc/swaps")

        third.unplug()  # with no warning
        guest.wait_until(lambda: all(md.get("degraded") == "1" for md in arrays))
        assert "in use" in ask(guest, "missing", fourth, expect=1)["refusals"][0]
        follow(guest, ask(guest, "missing", fifth)["script"])
    assert members(guest, arrays[1]) == {f"{fourth.name}5": "in_sync", f"{fifth.name}5": "in_sync"}
    assert_consistent(guest, *arrays)
    fourth.unplug()
    check_data(guest, load["sums"])


def test_a_copy_goes_on_after_a_power_cut(guest):
    first, second, new = guest.disks[:3]
    md = guest.mirror(first, second, size="64M")
    md.mount()
    digest = guest.run("head -c 30M /dev/urandom | tee /mnt/file | md5sum; sync").split()[0]
    guest.write("/root/replace.sh", ask(guest, first, new)["script"])
    md.set("sync_speed_max", 1000)
    guest.run("sync; sh /root/replace.sh &>/dev/null &")
    guest.wait_until("grep -Eq 'recovery = +[1-9]' /proc/mdstat")
    guest.power_cut()
    guest.wait_until("grep -q 'md0 : active' /proc/mdstat")
    print(guest.run(f"cat /proc/mdstat; diskguard replace {first} {new}; sh /root/replace.sh", timeout=600))
    assert members(guest, md) == {second.name: "in_sync", new.name: "in_sync"}
    second.unplug()
    guest.run(f"mount {md} /mnt")
    check_data(guest, {"/mnt/file": digest})


def test_btrfs_is_given_its_own_command(guest):
    first, second, new = guest.disks[:3]
    guest.run(
        f"mkfs.btrfs -qK -b 300M -d raid1 -m raid1 {first} {second}; mount {first} /mnt; udevadm settle"
    )
    with write_load(guest, "/mnt") as load:
        script = ask(guest, first, new)["script"]
        follow(guest, script)
        follow(guest, script)
    assert set(guest.run("ls /sys/fs/btrfs/*/devices").split()) == {second.name, new.name}
    check_data(guest, load["sums"])


@pytest.mark.skipif(not DEBIAN.has_zfs_module, reason="zfs-fuse does not take a working device's GUID")
def test_zfs_is_given_its_own_command(guest):
    first, pooled, other = guest.disks[:3]
    guest.run(f"zpool create tank mirror {pooled} {first}")
    digest = guest.run("head -c 1M /dev/urandom | tee /tank/file | md5sum").split()[0]
    guest.run("udevadm trigger --settle -s block")
    script = ask(guest, pooled, other)["script"]
    follow(guest, script)
    follow(guest, script)
    status = guest.run("zpool status tank")
    assert other.serial in status and pooled.serial not in status
    check_data(guest, {"/tank/file": digest})


def test_locate_reads_in_bursts_and_writes_nothing(guest):
    first, second = guest.disks[:2]
    guest.keep_only(first, second)
    mark = guest.mark()
    told = json.loads(guest.run(f"diskguard locate {first.serial} --for 6s --json"))
    assert (told["method"], told["serial"]) == ("activity", first.serial) and "ata1" in told["port"]
    assert set(first.counts(mark)) == {"read"} and not second.counts(mark)
    times = [command.time for command in first.commands(mark)]
    assert sum(later - earlier > 0.8 for earlier, later in pairwise(times)) >= 2

    guest.run(f"echo offline >/sys/block/{first.name}/device/state")
    mark = guest.mark()
    told = json.loads(guest.run(f"diskguard locate {first} --for 2s --json"))
    assert (told["method"], told["blinking"]) == ("others", [second.name])
    assert set(second.counts(mark)) == {"read"} and not first.counts(mark)
