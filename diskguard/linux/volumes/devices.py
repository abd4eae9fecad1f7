"""How the block devices are stacked and where they are mounted: what each kind of volume is found from."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from diskguard.facts.activity import SECTOR
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Array
from diskguard.linux import sysfs
from diskguard.linux.udev import Database
from diskguard.linux.volumes import mounted
from diskguard.linux.volumes.mounted import Mount
from diskguard.linux.volumes.questions import Answer, Question

_MOST_MOUNT_POINTS = 100  # a pool can have thousands of datasets
_POOL = "pool "  # before a pool's name, to keep it apart from the devices'


class Health(NamedTuple):
    """The fields of a volume that change while its devices stay the same."""

    ill_health: Why | None = None
    busy: bool = False
    errors: int = 0
    losses: tuple[str, ...] = ()


class Device(NamedTuple):
    """A disk, partition, array or mapping."""

    name: str
    lower: tuple[str, ...]  # a partition's disk, or what a mapping is made of
    is_partition: bool
    size_bytes: int
    properties: Mapping[str, str]  # udev's
    dm_name: str
    dm_uuid: str

    @property
    def content(self) -> str:
        """What udev last found on it, such as ext4 or zfs_member."""
        return self.properties.get("ID_FS_TYPE", "")


def is_present(name: str) -> bool:
    """Whether a device, and all that it is made of, can still take I/O."""
    folder = sysfs.block(name)
    if not folder.exists():
        return False
    if (folder / "md").exists():  # it makes up for a lost member itself, and is judged as an array
        return True
    if (folder / "partition").exists():
        return is_present(folder.resolve().parent.name)
    if name.startswith("dm-"):  # one that stands in for a missing device is made of nothing
        lower = sysfs.names_in(folder / "slaves")
        enough = any if sysfs.read(folder / "dm" / "uuid").startswith("mpath-") else all  # one path will do
        return bool(lower) and enough(map(is_present, lower))
    return sysfs.read(folder / "device" / "state") not in ("offline", "transport-offline", "dead")


class Devices(Mapping[str, Device]):
    """Every block device at one moment, by kernel name."""

    def __init__(self, udev: Database, answers: Mapping[str, Answer] | None = None) -> None:
        self.questions: dict[str, Question] = {}
        self._answers = answers or {}
        self._devices = {name: _read(name, udev) for name in udev.block_devices()}
        self._upper: dict[str, list[str]] = {}
        for device in self._devices.values():
            for name in device.lower:
                self._upper.setdefault(name, []).append(device.name)
        self._claimed: set[str] = set()
        self._disk_ids: Mapping[str, str] = {}
        self._redundant: dict[str, tuple[Sequence[str], int]] = {}
        self.arrays: Sequence[Array] = ()

    def __getitem__(self, name: str) -> Device:
        return self._devices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._devices)

    def __len__(self) -> int:
        return len(self._devices)

    def identify(self, disk_ids: Mapping[str, str], arrays: Sequence[Array]) -> None:
        """Says which devices are disks, by what ids, and which are arrays."""
        self._disk_ids, self.arrays = disk_ids, arrays

    def put_question(self, key: str, question: Question) -> None:
        """Has something asked off the poll loop. Its answer comes with a later look."""
        self.questions[key] = question

    def answer(self, key: str) -> Answer:
        """The latest answer to a question that an earlier look put."""
        return self._answers.get(key, Answer())

    def beneath(self, names: Iterable[str]) -> list[Device]:
        """These devices and all that they are made of."""
        found: dict[str, Device] = {}
        for device in (self[name] for name in names if name in self):
            found |= {lower.name: lower for lower in (device, *self.beneath(device.lower))}
        return list(found.values())

    def above(self, names: Iterable[str]) -> list[str]:
        """These devices and all that is made of them."""
        found = (upper for name in names for upper in (name, *self.above(self._upper.get(name, ()))))
        return list(dict.fromkeys(found))

    def topmost(self) -> list[Device]:
        """The devices that no other device is made of."""
        return [device for name, device in self._devices.items() if name not in self._upper]

    def disk_ids(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(self._disk_ids[d.name] for d in self.beneath(names) if d.name in self._disk_ids)

    def note_redundancy(self, name: str, working: Sequence[str], spare: int) -> None:
        """A device outlives the loss of `spare` more of its working members."""
        self._redundant[name] = working, spare

    def survives(self, members: Sequence[str], spare: int = 0) -> int:
        """How many whole disks may fail, whichever they are, if `spare` of these members may."""
        each = sorted(
            self.survives(*self._redundant.get(name, (self[name].lower, 0)))
            for name in members
            if name in self
        )
        disks = [disk for name in members for disk in self.disk_ids([name])]
        if len(set(disks)) < len(disks):  # one disk can take several members with it
            spare = 0
        return max(0, sum(losses + 1 for losses in each[: max(0, spare + 1)]) - 1)

    def claim(self, names: Iterable[str]) -> None:
        """A volume accounts for these devices, and so for a filesystem on top of them."""
        self._claimed.update(self.above(names))

    def is_claimed(self, name: str) -> bool:
        return name in self._claimed

    def mount_points(self, names: Iterable[str], pool: str | None = None) -> tuple[str, ...]:
        """Where these devices, whatever lies on them, and a ZFS pool's datasets are in use."""
        keys = [*self.above(names), *([_POOL + pool] if pool else [])]
        points = {point for key in keys for point in self._points.get(key, ())}
        return tuple(sorted(sorted(points, key=lambda point: (len(point), point))[:_MOST_MOUNT_POINTS]))

    def mounted_pools(self) -> set[str]:
        return {key.removeprefix(_POOL) for key in self._points if key.startswith(_POOL)}

    @cached_property
    def _points(self) -> dict[str, list[str]]:
        table = mounted.stored_mounts()
        whole = {mount.number for mount in table if mount.root == "/"}
        uses: list[tuple[Mount | None, str]] = []
        for mount in table:
            if mount.type == mounted.MERGERFS:
                uses += [(branch, _text(mount.point)) for branch in mounted.branches(mount, table)]
            elif mount.root == "/" or mount.type == "btrfs" or mount.number not in whole:  # no bind mounts
                uses.append((mount, _text(mount.point)))
        points: dict[str, list[str]] = {}
        for path in mounted.swaps():
            if device := mounted.device_at(path):
                points[device] = ["[SWAP]"]
            else:
                uses.append((mounted.holding(Path(path), table), "[SWAP]"))
        for used, point in uses:
            if used and (key := _POOL + used.pool if used.pool else used.device):
                points.setdefault(key, []).append(point)
        return points


def _text(point: Path) -> str:
    return os.fsencode(point).decode(errors="backslashreplace")


def _read(name: str, udev: Database) -> Device:
    folder = sysfs.block(name)
    is_partition, is_mapping = (folder / "partition").exists(), name.startswith("dm-")
    return Device(
        name=name,
        lower=(folder.resolve().parent.name,) if is_partition else tuple(sysfs.names_in(folder / "slaves")),
        is_partition=is_partition,
        size_bytes=sysfs.read_number(folder / "size") * SECTOR,
        properties=udev.properties(name),
        dm_name=sysfs.read(folder / "dm" / "name") if is_mapping else "",
        dm_uuid=sysfs.read(folder / "dm" / "uuid") if is_mapping else "",
    )
