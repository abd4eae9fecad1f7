"""A disk's partitions and what each is for, from sysfs and udev's database, so a dead disk has one too."""

import re
import uuid
from enum import Enum, auto
from typing import NamedTuple

from diskguard.facts.activity import SECTOR
from diskguard.facts.topology import Array, Disk
from diskguard.linux import sysfs
from diskguard.linux.volumes import md
from diskguard.replace.system import System, sector_size

EFI_TYPES = ("c12a7328-f81f-11d2-ba4b-00a0c93ec93b", "0xef")
BIOS_BOOT_TYPE = "21686148-6449-6e6f-744e-656564454649"
_EXTENDED_TYPES = ("0x5", "0xf", "0x85")
_ZFS_RESERVED_TYPE = "6a945a3b-1dd2-11b2-99a6-080020736631"
_GPT_ENTRIES = 16384  # bytes; a copy lies at the end of the disk, with a header of one sector
_END_METADATA = 256 * 1024  # more than the superblock and bitmap of metadata 0.90 or 1.0
_NAMESPACE = uuid.UUID("6f1b5c0e-7d0a-4c55-9a53-d15c6a2d0001")


class Use(Enum):
    """What a partition, or a disk without any, is for."""

    ARRAY = auto()
    SWAP = auto()
    EFI = auto()
    BTRFS = auto()
    ZFS = auto()
    STRUCTURE = auto()  # GRUB's own partition, or an extended one
    EMPTY = auto()
    OTHER = auto()


class Part(NamedTuple):
    """A partition, or with number 0 the whole disk. Places are in bytes."""

    name: str  # the kernel's
    number: int
    start: int
    size: int
    type: str
    use: Use
    array: Array | None = None


class Layout(NamedTuple):
    """What lies where on one disk."""

    disk: Disk
    table: str  # gpt or dos, and empty for a disk that is used whole
    parts: tuple[Part, ...]

    def used_for(self, *uses: Use) -> list[Part]:
        return [part for part in self.parts if part.use in uses]

    def part(self, number: int) -> Part | None:
        return next((part for part in self.parts if part.number == number), None)

    @property
    def least_bytes(self) -> int:
        """The smallest disk that can take its place."""
        if self.table:
            end = max(part.start + part.size for part in self.parts)
            return end + (_GPT_ENTRIES + sector_size(self.disk)) * (self.table == "gpt")
        whole = self.parts[0]
        if whole.array is None:
            return whole.size
        name = whole.array.name
        offsets = (sysfs.read_number(md.folder(name) / f"dev-{m.name}/offset") for m in whole.array.members)
        data = max(offsets, default=0) * SECTOR + md.number(name, "component_size") * 1024
        at_end = md.attribute(name, "metadata_version") in ("0.90", "1.0")
        return min(data + _END_METADATA * at_end, whole.size or data + _END_METADATA)


def read_layout(system: System, disk: Disk) -> Layout:
    """A disk that an array or a pool uses whole may show partitions that are really the array's."""
    whole = _part(system, disk.name)
    parts = sorted((_part(system, name) for name in disk.partitions), key=lambda part: part.number)
    if not parts or (whole.array and not any(system.membership(part.name) for part in parts)):
        return Layout(disk, "", (whole,))
    if [(part.use, part.type == _ZFS_RESERVED_TYPE) for part in parts] == [(Use.ZFS, 0), (Use.EMPTY, 1)]:
        return Layout(disk, "", (parts[0]._replace(number=0, size=disk.size_bytes),))  # zpool's own table
    return Layout(disk, system.recorded(disk.name, "ID_PART_TABLE_TYPE") or "unknown", tuple(parts))


def made_up_uuid(disk: Disk, purpose: str) -> str:
    """The same every time, so that a later run can recognize what the steps made on this disk."""
    return str(uuid.uuid5(_NAMESPACE, f"{disk.id} {purpose}"))


def table_id(disk: Disk, table: str) -> str:
    """The identifier that the steps give to the new disk's partition table, as blkid prints it."""
    return made_up_uuid(disk, "table")[: None if table == "gpt" else 8]


def sfdisk_lines(system: System, layout: Layout, new: Disk) -> list[str]:
    """The layout for another disk. Its identifiers are new, since firmware and fstab go by them."""
    sector, gpt = sector_size(layout.disk), layout.table == "gpt"
    lines = [f"label: {layout.table}", f"label-id: {'' if gpt else '0x'}{table_id(new, layout.table)}"]
    if gpt:
        lines.append(f"first-lba: {2 + _GPT_ENTRIES // sector}")
    for part in layout.parts:
        flags = int(system.recorded(part.name, "ID_PART_ENTRY_FLAGS") or "0", 16)
        label = system.recorded(part.name, "ID_PART_ENTRY_NAME").replace("\\x20", " ")
        fields = [f"start={part.start // sector}", f"size={part.size // sector}"]
        fields.append(f"type={part.type.removeprefix('0x')}")
        if gpt and re.fullmatch(r"[\w .-]+", label, re.ASCII):
            fields.append(f'name="{label}"')
        if flags & (0x4 if gpt else 0x80):
            fields.append('attrs="LegacyBIOSBootable"' if gpt else "bootable")
        lines.append(f"{part.number}: {', '.join(fields)}")
    return lines


def _part(system: System, name: str) -> Part:
    folder, kind = sysfs.block(name), system.recorded(name, "ID_PART_ENTRY_TYPE").lower()
    size = sysfs.read_number(folder / "size")
    if kind in _EXTENDED_TYPES:  # the kernel shows only its first sectors
        size = int(system.recorded(name, "ID_PART_ENTRY_SIZE") or size)
    array = system.array_of(name)
    return Part(
        name=name,
        number=sysfs.read_number(folder / "partition"),
        start=sysfs.read_number(folder / "start") * SECTOR,
        size=size * SECTOR,
        type=kind,
        use=Use.ARRAY if array else _use(system, name, kind),
        array=array,
    )


def _use(system: System, name: str, kind: str) -> Use:
    content = system.content(name)
    if len(system.devices.above([name])) > 1:
        return Use.OTHER
    if kind in EFI_TYPES and content in ("vfat", ""):
        return Use.EFI
    if content == "swap" or name in system.swaps:
        return Use.SWAP
    if content or system.mount_points(name):
        return {"btrfs": Use.BTRFS, "zfs_member": Use.ZFS}.get(content, Use.OTHER)
    return Use.STRUCTURE if kind in (BIOS_BOOT_TYPE, *_EXTENDED_TYPES) else Use.EMPTY
