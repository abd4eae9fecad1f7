"""Which legs of an LVM RAID or mirror have failed. LVM's own tools would read every disk."""

import fcntl
import os
import re
import struct
from typing import NamedTuple

from diskguard.linux import paths, sysfs
from diskguard.linux.volumes.devices import is_present

LEG = re.compile(r"_[rm]image_(\d+)$")
_METADATA = re.compile(r"_rmeta_(\d+)$")
_WRITES_AT_ONCE = 8  # by how many one leg's metadata may lead while it is being written

# From linux/dm-ioctl.h: struct dm_ioctl, and struct dm_target_spec before each target's status.
_HEADER, _TARGET = struct.Struct("=10IQ128s129s7x"), struct.Struct("=QQiI16s")
_DM_TABLE_STATUS, _DM_NOFLUSH_FLAG, _BUFFER_BYTES = 0xC138FD0C, 1 << 11, 4096
_RAID = re.compile(r"raid \S+ \d+ ([AaD-]+) \d+/\d+ (\w+)")
_MIRROR = re.compile(r"mirror \d+ [\d: ]+/\d+ 1 ([A-Z]+)")


class Legs(NamedTuple):
    """The legs of an LVM RAID that have failed or are behind, by kernel name."""

    failed: tuple[str, ...] = ()
    behind: tuple[str, ...] = ()  # being rebuilt
    busy: bool = False  # with a resync, rebuild or check


def legs(name: str) -> Legs:
    """The state of the legs directly beneath this mapping."""
    images, metadata = _numbered(name, LEG), _numbered(name, _METADATA)
    if not images:
        return Legs()
    gone = {leg for leg in images.values() if not is_present(leg)}
    status = table_status(sysfs.read(sysfs.block(name) / "dm" / "name"))
    raid = _RAID.match(status)
    if (found := raid or _MIRROR.match(status)) and len(found[1]) == len(images):
        letters, action = dict(zip(images.values(), found[1], strict=True)), raid[2] if raid else "idle"
        failed = tuple(leg for leg, letter in letters.items() if letter not in "Aa" or leg in gone)
        behind = tuple(leg for leg, letter in letters.items() if letter == "a" and action == "recover")
        return Legs(failed, behind, action not in ("idle", "frozen"))
    lagging = _lagging(name, metadata)
    return Legs(tuple(leg for number, leg in images.items() if leg in gone or number in lagging))


def table_status(alias: str) -> str:
    """The type and status of a mapping's first target, from the kernel's memory. Empty unless root asks."""
    request = (4, 0, 0, _BUFFER_BYTES, _HEADER.size, 0, 0, _DM_NOFLUSH_FLAG, 0, 0, 0, alias.encode(), b"")
    buffer = bytearray(_HEADER.pack(*request).ljust(_BUFFER_BYTES, b"\0"))
    try:
        control = os.open(paths.dev() / "mapper" / "control", os.O_RDONLY)
        try:
            fcntl.ioctl(control, _DM_TABLE_STATUS, buffer)
        finally:
            os.close(control)
    except OSError:
        return ""
    start, targets = _HEADER.unpack_from(buffer)[4:6]
    if not targets:
        return ""
    words = _TARGET.unpack_from(buffer, start)[4], bytes(buffer[start + _TARGET.size :])
    return " ".join(each.partition(b"\0")[0].decode(errors="replace") for each in words)


def _numbered(name: str, pattern: re.Pattern[str]) -> dict[int, str]:
    parts = sysfs.names_in(sysfs.block(name) / "slaves")
    found = ((pattern.search(sysfs.read(sysfs.block(part) / "dm" / "name")), part) for part in parts)
    return dict(sorted((int(match[1]), part) for match, part in found if match))


def _lagging(name: str, metadata: dict[int, str]) -> set[int]:
    """A guess from sysfs, for those who may not ask device-mapper.

    md writes its metadata to every working leg alike, so one that it has failed falls behind. A leg that
    is newer than its volume has missed earlier writes, and cannot be compared.
    """
    parts = {number: part for number, part in metadata.items() if _sequence(part) <= _sequence(name)}
    first, second = ({number: _writes(part) for number, part in parts.items()} for _ in range(2))
    settled = first == second and not any(flying for _, flying in second.values())
    expected = max((done for done, _ in first.values()), default=0) - (0 if settled else _WRITES_AT_ONCE)
    return {number for number, writes in second.items() if sum(writes) < expected}


def _sequence(name: str) -> int:
    return sysfs.read_number(sysfs.block(name) / "diskseq")


def _writes(name: str) -> tuple[int, int]:
    """A device's completed writes, and its requests in flight."""
    cells = re.findall("[0-9]+", sysfs.read(sysfs.block(name) / "stat"))
    return (int(cells[4]), int(cells[8])) if len(cells) > 8 else (0, 0)
