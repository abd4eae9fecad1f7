import pytest

from tests.support.bays import Bays


@pytest.fixture
def bays(away_from_this_machine, monkeypatch):
    return Bays(away_from_this_machine, monkeypatch)


@pytest.fixture
def mirror(bays):
    """md0 on the whole of sda and sdb, and a blank sdc."""
    for name in ("sda", "sdb", "sdc"):
        bays.drive(name)
    bays.array("md0", "sda", "sdb", member_sectors=2**30)
    return bays


@pytest.fixture
def system(bays):
    """sda and sdb each have an EFI partition, half of the root mirror, and swap. sdc is blank."""
    for name in ("sda", "sdb"):
        bays.drive(name, "efi", "raid", "swap")
    bays.drive("sdc")
    bays.array("md0", "sda2", "sdb2", member_sectors=2**19)
    bays.mount("md0", "/")
    bays.mount("sda1", "/boot/efi")
    bays.loaders("sda1")
    bays.swap("/dev/sda3")
    bays.etc("fstab", "UUID=ABCD-0061 /boot/efi vfat umask=0077 0 1", "/dev/sda3 none swap sw")
    bays.firmware("uefi")
    return bays
