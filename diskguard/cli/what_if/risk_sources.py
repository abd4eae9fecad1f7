"""What `risk` knows of this machine's volumes: from the daemon, or else from sysfs. Neither wakes a disk."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from diskguard.config.schema import Config
from diskguard.facts.topology import RedundancyGroup, Topology, Volume, may_lose
from diskguard.models.data_loss import REPLACEMENT
from diskguard.models.layout_loss import Disks
from diskguard.models.volume_risk import Subject
from diskguard.outputs import risk
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import ArrayStatus, DiskStatus, VolumeStatus

_NO_DAEMON = "The daemon is not running, so nothing is known of the disks' ages or of scrubs."
_OWN_SCRUB = "No scrub of it is on record, so the scrub age is assumed."
_EMPTY = "No volume is known on it, so it may be empty."


class _Drive(NamedTuple):
    rate: float
    size_bytes: int
    notes: tuple[str, ...]
    id: str
    virtual: bool


class _Raid(NamedTuple):
    """An md array."""

    name: str
    level: str
    raid_disks: int
    size_bytes: int
    devices: tuple[str, ...]
    working: list[tuple[str, ...]]  # the disks beneath each member that is in sync
    figures: Disks
    notes: tuple[str, ...]


def watched(status: DaemonStatus, config: Config, afr: float | None) -> list[Subject]:
    """The volumes as the daemon sees them. Each disk has its own failure rate, unless `afr` gives one."""
    snapshot = status.snapshot
    drives = {
        disk.device: _Drive(
            afr or risk.failure_rate(disk),
            disk.size_bytes,
            tuple(_disk_notes(disk, afr)),
            disk.id,
            disk.virtual,
        )
        for disk in snapshot.disks
    }
    arrays = [
        _Raid(
            array.device,
            array.level,
            array.raid_disks,
            array.size_bytes,
            tuple(dict.fromkeys(disk for member in array.members for disk in member.disks)),
            [member.disks for member in array.members if member.state == "in_sync"],
            risk.live_figures(array, status.dry_run),
            tuple(_scrub_notes(array, status.dry_run)),
        )
        for array in snapshot.arrays
    ]
    volumes = [(volume, volume.devices, volume.health) for volume in snapshot.volumes]
    notes = ("The daemon has stopped polling, so its figures are old.",) * status.stale
    return _Machine(drives, config, notes, snapshot.time).subjects(arrays, volumes)


def unwatched(topology: Topology, config: Config, afr: float) -> list[Subject]:
    """The volumes as seen without a daemon, where all disks have the same failure rate."""

    def names(ids: Iterable[str]) -> tuple[str, ...]:
        return tuple(topology.disk(each).name for each in ids)

    drives = {
        disk.name: _Drive(afr, disk.size_bytes, _virtual(disk.name, disk.virtual), disk.id, disk.virtual)
        for disk in topology.disks
    }
    arrays = [
        _Raid(
            array.name,
            array.level,
            array.raid_disks,
            array.size_bytes,
            names(array.disk_ids),
            [names(member.disks) for member in array.active_members],
            risk.unwatched_figures(array, config),
            (),
        )
        for array in topology.arrays
    ]
    volumes = [(volume, names(volume.disks), volume.ill_health or "ok") for volume in topology.volumes]
    return _Machine(drives, config, (_NO_DAEMON,), time.time()).subjects(arrays, volumes)


class _Machine(NamedTuple):
    drives: Mapping[str, _Drive]  # by kernel name
    config: Config
    notes: tuple[str, ...]
    now: float

    def subjects(
        self, arrays: Sequence[_Raid], volumes: Sequence[tuple[Volume | VolumeStatus, tuple[str, ...], str]]
    ) -> list[Subject]:
        """Everything whose risk is to be assessed.

        `volumes` holds each with its disks and its health. A disk in none is listed by itself.
        """
        as_volume = {volume.name: volume for volume, *_ in volumes if volume.kind == "md"}
        found = [each for array in arrays if (each := self._array(array, as_volume.get(array.name)))]
        found += [self._volume(*each) for each in volumes if each[0].kind != "md" and each[1]]
        used = set[str]().union(*(each.devices for each in found), *(each.devices for each in arrays))
        for name, drive in self.drives.items():
            if name not in used:
                lone = self._other(name, "single", (name,), drive.size_bytes, 0)
                found.append(lone._replace(notes=(*lone.notes, _EMPTY), is_minor=True))
        virtual = {name for name, drive in self.drives.items() if drive.virtual}
        return [each._replace(is_minor=True) if virtual.issuperset(each.devices) else each for each in found]

    def _volume(self, volume: Volume | VolumeStatus, devices: tuple[str, ...], health: str) -> Subject:
        subject = self._other(volume.name, volume.layout, devices, volume.size_bytes, volume.survives)
        figures, notes = subject.disks, subject.notes
        if volume.scrubbed_at is not None:
            figures = figures._replace(scrub_age=max(0.0, self.now - volume.scrubbed_at))
        elif volume.survives:
            notes += (_OWN_SCRUB,)
        if any(member.role == "spare" and not member.failed for member in volume.members):
            figures = figures._replace(replacement=0.0)
        subject = subject._replace(
            disks=figures, notes=notes, mounts=volume.mounts, missing=int(health.endswith("degraded"))
        )
        groups = [part for group in volume.groups if (part := self._group(group, subject))]
        if not groups or len(groups) < len(volume.groups):
            return subject
        return subject._replace(
            groups=tuple(groups),
            members=tuple(member for group in groups for member in group.members),
            disks=figures._replace(failure_rates=tuple(r for g in groups for r in g.disks.failure_rates)),
            missing=sum(group.missing for group in groups),
        )

    def _group(self, group: RedundancyGroup, whole: Subject) -> Subject | None:
        """One redundancy group of a pool, or None if it is lost or lies on what is no disk."""
        names = {drive.id: name for name, drive in self.drives.items()}
        working = [tuple(names.get(disk, "") for disk in disks) for disks in group.working]
        copies = risk.copy_rates(working, {name: drive.rate for name, drive in self.drives.items()})
        if group.survives < 0 or not copies or not all(working):
            return None
        return whole._replace(
            layout=group.layout,
            members=tuple(map(" and ".join, copies)),
            disks=whole.disks._replace(failure_rates=tuple(copies.values()), capacity=group.member_bytes),
            survives=group.survives,
            missing=group.width - len(working),
        )

    def _array(self, array: _Raid, volume: Volume | VolumeStatus | None) -> Subject | None:
        copies = risk.copy_rates(array.working, {name: drive.rate for name, drive in self.drives.items()})
        if not copies:
            return None
        missing = max(0, array.raid_disks - len(array.working))
        parity = may_lose(array.level, array.raid_disks)
        survives = None if parity is None else max(0, parity - missing)
        if array.level == "raid1":
            survives = len(copies) - 1
        elif survives and len(copies) < len(array.working):  # one disk's failure takes several members
            survives = 0
        return Subject(
            name=array.name,
            layout=array.level,
            devices=array.devices,
            members=tuple(map(" and ".join, copies)),
            disks=array.figures._replace(failure_rates=tuple(copies.values())),
            size_bytes=array.size_bytes,
            survives=survives,
            missing=missing,
            mounts=volume.mounts if volume else (),
            notes=(*self._notes(array.devices), *(array.notes if parity else ())),
            is_array=True,
        )

    def _other(
        self, name: str, layout: str, devices: tuple[str, ...], size: int, survives: int | None
    ) -> Subject:
        drives = [self.drives[device] for device in devices]
        # What a rebuild copies is no more than the volume, and no more than a disk.
        capacity = min(size, max(drive.size_bytes for drive in drives) or size)
        rates, usual = tuple(drive.rate for drive in drives), self.config
        figures = Disks(
            rates,
            capacity,
            usual.throughput,
            risk.DETECTION,
            REPLACEMENT,
            risk.UNKNOWN_SCRUB_AGE,
            usual.scrub.error_interval,
        )
        return Subject(name, layout, devices, devices, figures, size, survives, notes=self._notes(devices))

    def _notes(self, devices: Iterable[str]) -> tuple[str, ...]:
        drives = (self.drives[device] for device in devices if device in self.drives)
        return *self.notes, *(note for drive in drives for note in drive.notes)


def _virtual(name: str, virtual: bool) -> tuple[str, ...]:
    return (f"{name} is virtual. What lies beneath it is not known, so it counts as one disk.",) * virtual


def _disk_notes(disk: DiskStatus, afr: float | None) -> Iterator[str]:
    chance = None if afr else disk.yearly_failure_probability
    if disk.smart and disk.smart.failing:
        counted = (
            "Its rate here is the estimate for that."
            if chance
            else "The model leaves that out: the real risk is far higher."
        )
        yield f"SMART says that {disk.device} is failing. {counted}"
    yield from _virtual(disk.device, disk.virtual)
    if not (disk.smart or disk.virtual):
        yield f"The health of {disk.device} is not known, so its rate is assumed and may be far too low."


def _scrub_notes(array: ArrayStatus, dry_run: bool) -> Iterator[str]:
    if dry_run:
        yield "A dry run checks nothing, so the scrub age is assumed."
    elif array.scrub.never_checked:
        yield "Some of it was never checked by diskguard, and that part's age is assumed."
    if array.bad_sectors:
        yield "md lists bad blocks on it. The model leaves them out: there, it is a copy short already."
