"""Puts the log's failures down to disks, and says whether the data had another copy."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from diskguard.facts.evidence import Failure, LoggedError
from diskguard.facts.topology import Array, Disk, Member, Topology, may_lose
from diskguard.linux import sysfs
from diskguard.linux.evidence.disk_lines import Changed, Failed

# Unplugging a disk logs errors too, and within this many seconds it is gone.
USB_PATIENCE, LINK_PATIENCE = 10.0, 30.0
_MOST_WAITING = 10_000
_ATA_DEVICE = re.compile(r"/(ata\d+)/host\d+/target\d+:(\d+):(\d+)/")


class _Waiting(NamedTuple):
    position: int
    failed: Failed
    read_at: float


class Blame:
    """Holds each failure until it is clear which disk it is of, and that the disk is still there."""

    def __init__(self) -> None:
        self.waiting: deque[_Waiting] = deque(maxlen=_MOST_WAITING)
        self._changed_at: dict[str, int] = {}  # positions in the log

    def note(self, position: int, event: Failed | Changed, clock: float) -> None:
        if isinstance(event, Changed):
            self._changed_at[event.subject] = position
        else:
            self.waiting.append(_Waiting(position, event, clock))

    def settle(self, topology: Topology, clock: float) -> list[LoggedError]:
        """The failures that need wait no longer, in the log's order for each disk."""
        names = {disk: _names(disk) for disk in topology.disks}
        owners: dict[str, list[Disk]] = {}
        for disk, its_names in names.items():
            for name in its_names:
                owners.setdefault(name, []).append(disk)
        settled: list[LoggedError] = []
        held: set[Disk] = set()
        for _ in range(len(self.waiting)):
            position, failed, read_at = waiting = self.waiting.popleft()
            errors = list(self._errors(position, failed, topology, owners))
            disks = [topology.disk(error.disk) for error in errors]
            if any(disk in held or clock - read_at < _patience(disk, failed) for disk in disks):
                held.update(disks)
                self.waiting.append(waiting)
                continue
            for error, disk in zip(errors, disks, strict=True):
                # Before that, the name was another disk's.
                if all(self._changed_at.get(name, -1) < position for name in names[disk]):
                    settled.append(error)
        return settled

    def _errors(
        self, position: int, failed: Failed, topology: Topology, owners: dict[str, list[Disk]]
    ) -> Iterator[LoggedError]:
        subject, kind, sector = failed
        if kind is Failure.LOST:
            for array in topology.arrays:
                if any(member.name == subject for member in array.members):
                    yield from (
                        LoggedError(m.disks[0], kind, position, sector, array.name, False, m.name == subject)
                        for m in array.members
                        if len(m.disks) == 1
                    )
        elif len(disks := owners.get(subject, [])) == 1 or subject.startswith("nvme"):
            for disk in disks:
                error = LoggedError(disk.id, kind, position, sector)
                yield self._placed(error, disk, topology) if kind is Failure.MEDIUM else error

    def _placed(self, error: LoggedError, disk: Disk, topology: Topology) -> LoggedError:
        """The error, with the volume that lies at its sector, and whether that has another copy."""
        device = _device_at(disk, error.sector or 0)
        for array in topology.arrays:
            for member in array.members:
                if device in (member.name, *member.beneath) or (
                    disk.id in member.disks and not disk.partitions
                ):
                    other_copy = self._has_copy(array, member, error.position)
                    # What lies on a stripe may be mirrored further up.
                    above = any(
                        array.name in (m.name, *m.beneath) for a in topology.arrays for m in a.members
                    )
                    known = other_copy or not above
                    return error._replace(volume=array.name, other_copy=other_copy if known else None)
        volumes = [volume for volume in topology.volumes_on(disk.id) if volume.kind != "md"]
        if disk.partitions:
            elsewhere = set(disk.partitions) - {device}
            here = [volume for volume in volumes if volume.name == device]
            volumes = here or [v for v in volumes if v.name not in elsewhere and device != disk.name]
        survivals = {None if v.survives is None or v.ill_health else v.survives > 0 for v in volumes}
        if len(survivals) != 1 or any(volume.kind == "unknown" for volume in volumes):
            return error
        name = " or ".join(next(iter(volume.mounts), volume.name) for volume in volumes[:3])
        return error._replace(volume=name, other_copy=survivals.pop())

    def _has_copy(self, array: Array, member: Member, position: int) -> bool | None:
        """Where md has a copy but cannot read it, it says so in a line of its own."""
        if member not in array.active_members or self._changed_at.get(array.name, -1) > position:
            return True
        spare = may_lose(array.level, array.raid_disks)
        if spare is None or (array.degraded and array.level == "raid10"):
            return None
        return spare > array.degraded


def _patience(disk: Disk, failed: Failed) -> float:
    if disk.transport == "usb":
        return USB_PATIENCE
    return LINK_PATIENCE if failed.kind is Failure.LINK else 0.0


def _names(disk: Disk) -> list[str]:
    """What the log may call it."""
    if controller := re.match(r"nvme\d+", disk.name):
        # With native multipath its device is the subsystem, which lists the controllers.
        device = sysfs.block(disk.name) / "device"
        found = (device.resolve().name, *sysfs.names_in(device))
        return [disk.name, *([name for name in found if re.fullmatch(r"nvme\d+", name)] or [controller[0]])]
    ata = _ATA_DEVICE.search(str(sysfs.block(disk.name).resolve()))
    return [disk.name, ata[1], f"{ata[1]}.{int(ata[2]) + int(ata[3]):02}"] if ata else [disk.name]


def _device_at(disk: Disk, sector: int) -> str:
    """The partition that holds a sector, or else the disk."""
    for name in disk.partitions:
        start = sysfs.read_number(sysfs.block(name) / "start")
        if start <= sector < start + sysfs.read_number(sysfs.block(name) / "size"):
            return name
    return disk.name
