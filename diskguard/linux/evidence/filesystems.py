"""Finds the ext4, XFS and btrfs filesystems that have errors, or that the kernel has stopped.

No mount point is entered, since that could wake a disk or hang.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from diskguard.errors import InputError
from diskguard.facts.evidence import FilesystemFault
from diskguard.facts.topology import Topology
from diskguard.linux import paths, sysfs
from diskguard.linux.store import Store
from diskguard.linux.volumes import btrfs, mounted

State = Literal["errors", "read_only", "shut_down"]
_GRAVEST_FIRST: tuple[State, ...] = ("shut_down", "read_only", "errors")
_TYPES = ("ext2", "ext3", "ext4", "xfs", "btrfs")
_LINE = re.compile(r"(EXT4-fs|XFS|BTRFS):? ?(\w*) \((?:device )?([^ :)]{1,32})[^)]*\):? (.*)")
_MEANINGS: dict[str, tuple[tuple[re.Pattern[str], State | None], ...]] = {
    "EXT4-fs": (
        (re.compile(r"^ (mounted|unmounting) filesystem"), None),
        (re.compile(r"^ Remounting filesystem read-only"), "read_only"),
        (re.compile(r"^ shut down requested"), "shut_down"),
        (re.compile(r"^error "), "errors"),
    ),
    "XFS": (
        (re.compile(r"^ (Mounting V\d|Unmounting) Filesystem"), None),
        (re.compile(r"Shutting down filesystem|has been shut down|^ User initiated shutdown"), "shut_down"),
        (
            re.compile(r"^ (Corruption|Metadata (corruption|CRC error)) detected|^ metadata I/O error"),
            "errors",
        ),
    ),
    # Its counts of read, write and checksum errors are part of the volume's health.
    "BTRFS": (
        (re.compile(r"^info (first mount of|last unmount of|using \S+ \S+ checksum algorithm)"), None),
        (re.compile(r"^info forced readonly"), "read_only"),
        (re.compile(r"^critical corrupt (leaf|node)"), "errors"),
    ),
}
_MOST_MOUNT_POINTS = 10


class Logged(Struct):
    """What the log has said since each filesystem was mounted. It outlasts the log's own buffer."""

    boot: str = ""
    states: dict[str, set[State]] = {}  # by kernel name


class _Mounted(NamedTuple):
    sound: FilesystemFault  # all but its state
    names: tuple[str, ...]  # what the log may call it
    count_path: str | None
    states: frozenset[State]  # as the mount table shows them


class FilesystemWatch:
    """A filesystem that the operator mounted or remounted read-only is no fault."""

    def __init__(self, boot: str) -> None:
        self._store = Store(paths.runtime() / "filesystems.json", Logged, 1, durable=False)
        saved = None
        with suppress(OSError, InputError):
            saved = self._store.load(set_aside=False).content
        self._logged = saved if saved and saved.boot == boot else Logged(boot)
        self._saved = self._store.encode(self._logged)
        self._mountinfo = str(mounted.machines_mountinfo())
        self._table, self._topology = "", Topology()
        self._mounted: list[_Mounted] = []
        self.has_news = False

    def read(self, line: str) -> None:
        """Takes in a line of the kernel log."""
        if not (parts := _LINE.match(line)):
            return
        driver, level, name, text = parts.groups()
        for pattern, state in _MEANINGS[driver]:
            if pattern.search(f"{level} {text}"):
                known = self._logged.states.get(name, set())
                self.has_news |= state not in known
                self._logged.states[name] = known | {state} if state else set()
                return

    def faults(self, topology: Topology) -> tuple[FilesystemFault, ...]:
        """The filesystems' faults as they are this instant."""
        table = _read(self._mountinfo)
        if table != self._table or topology is not self._topology or self.has_news:
            self._table, self._topology, self.has_news = table, topology, False
            self._mounted = list(_filesystems(table, topology))
            self._keep_those_mounted()
        found: dict[str, FilesystemFault] = {}
        for fault in filter(None, map(self._fault, self._mounted)):
            own_id = fault.mounts[0] if fault.id in found else fault.id  # an array may have partitions
            found[own_id] = replace(fault, id=own_id)
        return tuple(found.values())

    def _keep_those_mounted(self) -> None:
        names = {name for each in self._mounted for name in each.names}
        self._logged.states = {
            k: states for k, states in self._logged.states.items() if states and k in names
        }
        if (data := self._store.encode(self._logged)) != self._saved:
            with suppress(OSError):
                self._store.write(data)
                self._saved = data

    def _fault(self, filesystem: _Mounted) -> FilesystemFault | None:
        count = _read(filesystem.count_path).strip() if filesystem.count_path else ""
        errors = int(count) if count.isdecimal() else 0
        if not (errors or filesystem.states or self._logged.states):
            return None
        states = filesystem.states.union(*(self._logged.states.get(name, ()) for name in filesystem.names))
        state = next((each for each in _GRAVEST_FIRST if each in states), "errors" if errors else None)
        return replace(filesystem.sound, state=state, errors=max(1, errors)) if state else None


def _read(path: str) -> str:
    try:
        return sysfs.read_often(path)
    except OSError:
        return ""


def _filesystems(table: str, topology: Topology) -> Iterator[_Mounted]:
    """The mounted filesystems on this machine's disks. One whose disk was unplugged is not among them."""
    by_device: dict[str, list[tuple[mounted.Mount, str, str]]] = {}
    for line in table.split("\n"):
        before, _, after = line.partition(" - ")
        cells, (kind, source, options, *_) = before.split(" "), [*after.split(" "), "", ""]
        if kind in _TYPES and len(cells) > 5:
            point, source = mounted.unescaped(cells[4]), mounted.unescaped(source)
            mount = mounted.Mount(cells[2], Path(point), source, kind, cells[3])
            if device := mount.device:
                by_device.setdefault(device, []).append((mount, cells[5], options))
    present = {disk.name for disk in topology.disks}
    for device, uses in by_device.items():
        mounts, first = [mount for mount, _, _ in uses], uses[0][0]
        members = btrfs.members_beside(device) if first.type == "btrfs" else []
        names = members if device in members else [device]
        disks = sorted({disk for name in names for disk in sysfs.stack_under(name)[0]} & present)
        if not disks:
            continue
        whole = [mount for mount in mounts if mount.root == "/"] or mounts
        points = tuple(dict.fromkeys(str(mount.point) for mount in whole))[:_MOST_MOUNT_POINTS]
        holders = [volume for volume in topology.volumes if points[0] in volume.mounts]
        holder = min(holders, key=lambda volume: volume.kind == "md", default=None)
        sound = FilesystemFault(
            id=holder.id if holder else points[0],
            device=disks[0] if len(disks) == 1 else holder.name if holder else device,
            type=first.type,
            mounts=points,
            source=first.source,
            state="errors",
            disks=tuple(disks),
        )
        count = (
            str(paths.sys() / "fs/ext4" / device / "errors_count") if first.type.startswith("ext") else None
        )
        yield _Mounted(sound, tuple(names), count, _shown([own for _, own, _ in uses], uses[0][2]))


def _shown(of_mounts: list[str], of_filesystem: str) -> frozenset[State]:
    """The operator's remount makes a mount read-only too. The kernel's leaves every mount as it was.

    Since Linux 6.12 ext4 no longer shows as read-only, and only 6.15 gave it these two options instead.
    """
    options = of_filesystem.split(",")
    if "shutdown" in options:
        return frozenset({"shut_down"})
    forced = "ro" in options and all(each.startswith("rw") for each in of_mounts)
    return frozenset({"read_only"} if forced or "emergency_ro" in options else ())
