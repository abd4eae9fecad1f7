"""LVM RAID, multipath and containers on a real kernel: a lost copy is told, and nothing else."""

import time

import pytest

from tests.vm.test_volumes import LVCREATE, only, start, volumes

pytestmark = pytest.mark.slow
FAIL = """
    fail() {
        echo "0 $(blockdev --getsz /dev/mapper/$1) flakey $2 0 0 9999" | dmsetup reload $1; dmsetup resume $1
    }
"""


def concerns(guest):
    return {(each["code"], each["device"]) for each in guest.service.status()["concerns"]}


def assert_silent(guest):
    time.sleep(15)  # volumes' health is read every ten polls
    assert concerns(guest) == set()


def test_lvm_raid_is_silent_after_a_replacement_and_tells_of_a_leg_under_a_pool_cache_or_snapshot(guest):
    first, second, third = only(guest, 3)
    raid = f"{LVCREATE} -L 8M --type raid1 --mirrors 1 --nosync"
    guest.run(
        f"""
        modprobe -a dm-thin-pool dm-cache dm-cache-smq dm-snapshot
        vgcreate -qq vg_cdata {first} {second} {third}
        for name in plain pool cached origin; do {raid} -n $name vg_cdata {first} {second}; done
        {LVCREATE} -L 8M -n meta vg_cdata {third}; {LVCREATE} -L 24M -n fast vg_cdata {third}
        lvconvert -qq -y --type thin-pool --poolmetadata meta --poolmetadataspare n vg_cdata/pool
        lvcreate -qq -V 4M -T vg_cdata/pool -n thin
        lvconvert -qq -y --type cache --cachevol fast vg_cdata/cached
        lvcreate -qq -s -L 4M -n snap vg_cdata/origin {third}
        lvchange -an vg_cdata/plain; lvremove -qq -y vg_cdata/plain
        {raid.removesuffix("--nosync")} -n plain vg_cdata {first} {second}
        until dmsetup status vg_cdata-plain | grep -q ' AA '; do sleep .5; done
        """,
        timeout=600,
    )
    start(guest)
    guest.run(f"lvconvert -qq -y --replace {second} vg_cdata/plain {third}")
    guest.wait_until("dmsetup status vg_cdata-plain | grep -q ' AA '")
    assert_silent(guest)
    found = volumes(guest)
    layouts = [found[f"vg_cdata/{name}"]["layout"] for name in ("plain", "thin", "cached", "origin")]
    assert layouts == ["raid1", "thin", "cache", "snapshot"]

    # After a replacement only device-mapper can tell, so this shows that the sandbox lets the daemon ask it.
    guest.run(f"""{FAIL}
        fail vg_cdata-plain_rimage_1 {third}
        for raid in pool_tdata cached_corig origin; do fail vg_cdata-${{raid}}_rimage_1 {second}; done
        for name in plain thin cached origin; do
            dd if=/dev/zero of=/dev/vg_cdata/$name bs=4k count=1 oflag=direct
        done
    """)
    degraded = {("volume_degraded", f"vg_cdata/{name}") for name in ("plain", "thin", "cached", "origin")}
    guest.wait_until(lambda: concerns(guest) >= degraded)
    assert volumes(guest)["vg_cdata/thin"]["losses"] == ["pool_tdata_rimage_1"]


def test_containers_and_a_multipath_device_on_its_last_path_are_silent(guest):
    disks = " ".join(map(str, only(guest, 4)))
    guest.run(
        f"""
        set -- $(realpath {disks}); export IMSM_NO_PLATFORM=1 MDADM_NO_SYSTEMCTL=1
        mdadm --create /dev/md/imsm --run -q --metadata=imsm --raid-devices=2 $1 $2
        mdadm --create /dev/md/ddf --run -q --metadata=ddf --raid-devices=2 $3 $4
        for container in imsm ddf; do
            mdadm --create /dev/md/in_$container --run -q --assume-clean -l 1 -n 2 -z 64M /dev/md/$container
        done
        modprobe -a dm-multipath dm-round-robin
        modprobe scsi_debug add_host=2 dev_size_mb=32 vpd_use_hostno=0
        udevadm settle
        set -- $(ls -d /sys/bus/pseudo/devices/adapter*/host*/target*/*/block/* | xargs -n1 basename)
        dmsetup create mpatha --uuid mpath-1 --table \
            "0 65536 multipath 0 0 1 1 round-robin 0 2 1 /dev/$1 1 /dev/$2 1"
        vgcreate -qq --devices /dev/mapper/mpatha vg /dev/mapper/mpatha
        {LVCREATE} --devices /dev/mapper/mpatha -L 8M -n data vg
        echo offline >/sys/block/$1/device/state
        dd if=/dev/vg/data of=/dev/null bs=1M iflag=direct
        """,
        timeout=400,
    )
    layouts = sorted(volume["layout"] for volume in volumes(guest).values() if volume["name"] != "vda")
    assert layouts == ["container", "container", "linear", "multipath", "raid1", "raid1"]
    start(guest)
    assert_silent(guest)
