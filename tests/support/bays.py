"""Disks with serials and partition tables on the stand-in machine, for `replace`, `locate` and doctor."""

import json
import struct

from click.testing import CliRunner

from diskguard.cli.main import diskguard
from diskguard.errors import DiskguardError
from diskguard.facts.smart import SmartReading
from diskguard.linux.drive import smart
from tests.support.machine import put
from tests.support.storage import Storage

SECTORS = 2**20  # of each partition
TYPES = {
    "raid": "a19d880f-05fc-4d3b-a006-743f0f84911e",
    "swap": "0657fd6d-a4ab-43c4-84e5-0933c84b4f4f",
    "efi": "c12a7328-f81f-11d2-ba4b-00a0c93ec93b",
    "bios": "21686148-6449-6e6f-744e-656564454649",
    "ext4": "0fc63daf-8483-4772-8e79-3d69d8477de4",
}


class Bays(Storage):
    """`readings` holds the SMART of each disk that is not simply sound."""

    def __init__(self, root, monkeypatch):
        super().__init__(root, monkeypatch)
        self.readings = {}
        for reader in ("read_smart", "read_smart_if_awake"):
            monkeypatch.setattr(smart, reader, self._reading)

    def _reading(self, disk, *_, **__):
        return self.readings.get(disk.name, SmartReading(0.0, passed=True, power_on_hours=1))

    def drive(self, name, *kinds, serial=None, **traits):
        """With a GPT partition for each of the kinds, which are keys of TYPES."""
        self.disk(name, partitions=len(kinds), **traits)
        serial = serial or f"S-{name}"
        self.udev[name].update(ID_SERIAL_SHORT=serial, DEVLINKS=f"/dev/disk/by-id/ata-X_{serial}")
        if kinds:
            self.udev[name]["ID_PART_TABLE_TYPE"] = "gpt"
        for index, kind in enumerate(kinds):
            part = f"{name}{index + 1}"
            self.attributes(part, start=2048 + index * SECTORS, size=SECTORS)
            self.udev[part]["ID_PART_ENTRY_TYPE"] = TYPES[kind]
            if kind in ("swap", "ext4"):
                self.label(part, kind, f"00000000-0000-0000-0000-{part.encode().hex():0>12}")
            elif kind == "efi":
                self.label(part, "vfat", f"ABCD-00{ord(name[-1]):02X}")

    def loaders(self, partition):
        """Makes it a FAT16 with a folder named EFI."""
        header = bytes(11) + struct.pack("<HBHBH3xH", 512, 1, 1, 1, 16, 1)
        (self.root / "dev" / partition).write_bytes(header.ljust(1024, b"\0") + b"EFI        ")

    def firmware(self, kind):
        (self.root / "boot/grub" / ("x86_64-efi" if kind == "uefi" else "i386-pc")).mkdir(parents=True)
        if kind == "uefi":
            (self.sys / "firmware/efi").mkdir(parents=True)

    def etc(self, name, *lines):
        put(self.root / "etc" / name, "\n".join(lines))

    def fail(self, array, member):
        self.set(array, degraded=1, **{f"dev-{member}/state": "faulty", f"dev-{member}/slot": "none"})


def command(*arguments, expect=0):
    """The real command, in this process, where the stand-in's udev records are. Returns standard output."""
    done = CliRunner().invoke(diskguard, arguments)
    if isinstance(done.exception, DiskguardError):
        assert done.exception.exit_code == expect, done.exception
        return done.stdout + str(done.exception)
    if done.exception and not isinstance(done.exception, SystemExit):
        raise done.exception
    assert done.exit_code == expect, done.output
    return done.stdout


def plan(*arguments, expect=0):
    return json.loads(command("replace", *arguments, "--json", expect=expect))
