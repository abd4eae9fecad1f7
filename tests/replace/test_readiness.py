import pytest

from diskguard.config.loader import parse_config
from diskguard.doctor import readiness
from diskguard.doctor.findings import Finding
from diskguard.doctor.machine import Machine
from diskguard.facts.activity import Power
from diskguard.linux.topology import discover
from diskguard.replace import boot
from tests.support.statuses import disk_status


@pytest.fixture(autouse=True)
def asleep(monkeypatch):
    """The names of the disks that say so."""
    names = set()
    monkeypatch.setattr("psutil.PROCFS_PATH", "/proc")
    monkeypatch.setattr(
        readiness.power, "probe", lambda disk, *_: Power.STANDBY if disk.name in names else Power.SPINNING
    )
    return names


def results(daemon=None):
    found = readiness.check(Machine(parse_config("", "config"), discover(), daemon))
    return sorted((each.code if isinstance(each, Finding) else "unchecked", each.subject) for each in found)


def test_what_an_installer_leaves_is_found_and_a_sound_system_is_silent(system):
    assert results() == [
        ("boot_not_redundant", "/boot/efi"),
        ("boot_not_redundant", "sdb"),
        ("swap_not_mirrored", "sda3"),
    ]
    system.loaders("sdb1")
    system.etc("fstab", "UUID=ABCD-0061 /boot/efi vfat nofail 0 1")
    system.array("md1", "sda3", "sdb3")
    system.swap("/dev/md1", "/dev/zram0")
    assert results() == []


def test_swap_beside_a_root_that_is_no_mirror_is_not_a_finding(system):
    system.convert("md0", "raid0")
    assert results() == []


def test_grub_is_looked_for_only_on_a_disk_that_spins(bays, asleep, monkeypatch):
    for name in ("sda", "sdb"):
        bays.drive(name, "bios", "raid")
    bays.array("md0", "sda2", "sdb2")
    bays.mount("md0", "/")
    bays.firmware("bios")
    (bays.root / "dev/sda").write_bytes(b"\xebc GRUB")
    assert results() == [("boot_not_redundant", "sdb")]
    (bays.root / "dev/sdb").write_bytes(b"\xebc GRUB")
    assert results() == []

    monkeypatch.setattr(boot, "_read", None)
    stopped = {disk.id: disk_status(disk.name, power=Power.STANDBY) for disk in discover().disks}
    assert results(stopped) == [("unchecked", "sda, sdb")]
    asleep.update(["sda", "sdb"])
    assert results() == [("unchecked", "sda, sdb")]


@pytest.mark.parametrize(
    ("lines", "is_listed"),
    [
        (["ARRAY /dev/md/0 metadata=1.2 UUID=00000000:00000000:00000000:006D6430 name=a:0"], True),
        (["array /dev/md/x", "   uuid=00000000-0000-0000-0000-0000006d6430"], True),
        (["ARRAY /dev/md0 devices=/dev/sda,/dev/sdb"], True),
        (["ARRAY /dev/md0 UUID=11111111:00000000:00000000:006d6430"], False),
        (["MAILADDR root", "# ARRAY /dev/md0"], False),
    ],
)
def test_an_array_missing_from_mdadm_conf(mirror, lines, is_listed):
    mirror.etc("mdadm/mdadm.conf", *lines)
    assert results() == [("array_not_in_conf", "md0")] * (not is_listed)


def test_a_shared_spare_that_fits_only_the_smaller_array(mirror):
    mirror.raid("md1", "raid1", "sdd", "sde", member_sectors=2**31)
    mirror.add_member("md0", "sdc", "none")
    mirror.set("md0", **{"dev-sdc/state": "spare", "dev-sdc/size": 2**29})
    mirror.etc("mdadm.conf", "ARRAY /dev/md0", "ARRAY /dev/md1")
    assert results() == []
    mirror.etc("mdadm.conf", "ARRAY /dev/md0 spare-group=all", "ARRAY /dev/md1 spare-group=all")
    assert results() == [("spare_too_small", "md1")]


def test_a_journal_is_no_spare(mirror):
    mirror.add_member("md0", "sdc", "journal")
    mirror.set("md0", **{"dev-sdc/state": "journal", "dev-sdc/size": 2**20})
    assert results() == []


def test_loaders_on_a_disk_that_this_system_does_not_use_are_no_second_way_to_boot(system):
    system.drive("sdd", "efi")
    system.loaders("sdd1")
    assert ("boot_not_redundant", "sdb") in results()
    system.etc("fstab", "UUID=ABCD-0064 /boot/efi2 vfat x-systemd.automount 0 1")
    assert results() == [("swap_not_mirrored", "sda3")]


def test_a_root_on_a_zfs_mirror_is_checked_too(bays):
    for name in ("sda", "sdb"):
        bays.drive(name, "efi", "raid")
    bays.zpool("rpool", "7", "sda2", "sdb2")
    bays.mount_pool("zfs", "rpool/ROOT", "/")
    bays.firmware("uefi")
    bays.loaders("sda1")
    bays.disk("zd0")
    bays.swap("/dev/zd0")
    assert results() == [("boot_not_redundant", "sdb")]
    bays.loaders("sdb1")
    assert results() == []
