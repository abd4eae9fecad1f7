"""The machine's disks, arrays and mounts at one moment. Looking at them reaches no disk."""

import re
from functools import cached_property
from pathlib import Path

from diskguard.facts.topology import Array, Disk, Member, Topology, Volume
from diskguard.linux import mounts, paths, sysfs
from diskguard.linux.udev import Database
from diskguard.linux.volumes import mounted
from diskguard.linux.volumes.devices import Devices, is_present
from diskguard.policy.snapshot import MissingStatus, Snapshot
from diskguard.replace.fstab import Line, read_fstab

_BY_ID = "/dev/disk/by-id/"
_OWN_LINK = re.compile(rf"{_BY_ID}(ata|nvme|scsi|wwn|usb|virtio|mmc)-")


class System:
    """The machine's disks, mounts and boot set-up. `snapshot` is what the daemon knows, if it runs."""

    def __init__(self, topology: Topology, snapshot: Snapshot | None = None) -> None:
        self.topology, self.snapshot = topology, snapshot
        self.devices = Devices(Database())

    @cached_property
    def fstab(self) -> list[Line]:
        return read_fstab()

    @cached_property
    def swaps(self) -> set[str]:
        """Kernel names of the devices in use as swap."""
        return {name for path in mounted.swaps() if (name := mounted.device_at(path))}

    @cached_property
    def boot_disks(self) -> set[str]:
        """Kernel names of the disks that hold /boot."""
        return mounts.disks_under("/boot")

    @cached_property
    def _in_btrfs(self) -> dict[str, str]:
        """For each device of a mounted btrfs, that filesystem's UUID."""
        home = paths.sys() / "fs" / "btrfs"
        uuids = sysfs.names_in(home)
        return {name: uuid for uuid in uuids for name in sysfs.names_in(home / uuid / "devices")}

    def recorded(self, name: str, key: str) -> str:
        """What udev has on record for a device. It can miss a btrfs that was mounted as soon as made."""
        if key in ("ID_FS_TYPE", "ID_FS_UUID") and name in self._in_btrfs:
            return "btrfs" if key == "ID_FS_TYPE" else self._in_btrfs[name]
        return self.devices[name].properties.get(key, "") if name in self.devices else ""

    def content(self, name: str) -> str:
        """What a device holds, such as ext4, swap or linux_raid_member."""
        return self.recorded(name, "ID_FS_TYPE")

    def mount_points(self, name: str) -> list[str]:
        """Where this very device is mounted."""
        return [point for point in self.devices.mount_points([name]) if point != "[SWAP]"]

    def fstab_line(self, name: str) -> Line | None:
        return next((line for line in self.fstab if name in line.devices(self.devices)), None)

    def membership(self, name: str) -> tuple[Array, Member] | None:
        """The array that holds a device, whether as a working, failed or spare member."""
        pairs = ((array, member) for array in self.topology.arrays for member in array.members)
        return next((pair for pair in pairs if pair[1].name == name), None)

    def array_of(self, name: str) -> Array | None:
        """The array that holds a device, or that its superblock names."""
        if held := self.membership(name):
            return held[0]
        label = hex_digits(self.recorded(name, "ID_FS_UUID"))
        if self.content(name) != "linux_raid_member" or not label:
            return None
        named = (a for a in self.topology.arrays if label in map(hex_digits, (a.uuid, array_path(a)[-35:])))
        return next(named, None)

    def pool_of(self, name: str) -> Volume | None:
        """The mounted btrfs or imported ZFS pool that uses a device, if only as a spare or a cache."""
        kind = {"btrfs": "btrfs", "zfs_member": "zfs"}.get(self.content(name))
        ids = {disk.id for disk in self.topology.disks if name in (disk.name, *disk.partitions)}
        uuid = self.recorded(name, "ID_FS_UUID")
        for pool in self.topology.volumes:
            disks = {*pool.disks, *(disk for member in pool.members for disk in member.disks)}
            if (
                pool.kind == kind
                and (pool.mounts or pool.needs_scrubs)
                and ids & disks
                and uuid in ("", pool.id)
            ):
                return pool
        return None

    def works(self, disk: Disk) -> bool:
        """False once it is offline, or md has failed all its members for errors."""
        members = [m for a in self.topology.arrays for m in a.members if disk.id in m.disks]
        failed = bool(members) and all(member.faulty for member in members)
        return bool(disk.size_bytes) and is_present(disk.name) and not failed

    def find(self, name: str) -> Disk | None:
        """Finds a disk by its kernel name, path, serial or WWN."""
        kernel_name = mounted.device_at(name) or name
        by_name = [d for d in self.topology.disks if kernel_name == d.name or name in d.links]
        by_label = [d for d in self.topology.disks if name and name in (d.id, d.serial, d.wwn)]
        by_link = [d for d in self.topology.disks if name == by_id(d) or _BY_ID + name in d.links]
        found = by_name or by_label or by_link
        return found[0] if len(found) == 1 else None

    def find_missing(self, name: str) -> MissingStatus | None:
        """A disk that the daemon saw, and that is gone."""
        last = Path(name).name
        for gone in self.snapshot.missing if self.snapshot else ():
            labels = [label for label in (gone.id, gone.serial) if label]
            linked = any(last.endswith((f"_{label}", f"-{label}")) for label in labels)
            if gone.kind == "disk" and (last in (gone.device, *labels) or linked):
                return gone
        return None


def by_id(disk: Disk) -> str:
    """A path that always means this disk, with its serial if possible. Empty if there is none."""
    if not disk.identified:
        return ""
    links = [link for link in disk.links if _OWN_LINK.match(link) and link.isprintable()]
    if not disk.links and re.fullmatch("0x[0-9a-f]+", disk.wwn):
        return f"{_BY_ID}wwn-{disk.wwn}"
    return min(links, key=lambda link: (not (disk.serial and disk.serial in link), link), default="")


def array_path(array: Array) -> str:
    """A path that means this array, whatever number it has."""
    digits = hex_digits(array.uuid)
    made = f"{_BY_ID}md-uuid-" + ":".join(digits[start : start + 8] for start in range(0, 32, 8))
    return next((link for link in array.links if link.startswith(f"{_BY_ID}md-uuid-")), made)


def node(name: str) -> Path:
    return paths.dev() / name


def sector_size(disk: Disk) -> int:
    """The logical one, in which partition tables and filesystems count."""
    return sysfs.read_number(sysfs.block(disk.name) / "queue" / "logical_block_size", 512)


def hex_digits(uuid: str) -> str:
    """A UUID's digits alone, since mdadm, blkid and sysfs each group them in their own way."""
    return re.sub("[-:. ]", "", uuid).lower()
