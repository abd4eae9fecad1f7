"""Works out which mirrors, volumes and lone disks a recording is to be replayed as."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import reduce
from typing import Literal

from msgspec.structs import replace

from diskguard.errors import InputError
from diskguard.facts.activity import SECTOR, Activity, Interval
from diskguard.facts.topology import Array, Disk, Member, Topology, Volume
from diskguard.policy.scope import takes_every_disk, teams
from diskguard.replay.readers.rates import kernel_name
from diskguard.replay.recording import Recording

Scope = Literal["mirrors", "all"]

DEFAULT_SIZE = 8 * 10**12
_PARTITION = re.compile(r"(.*\d)p\d+|((?:[shv]d|xvd)[a-z]+)\d+")
_NOT_A_DISK = re.compile(r"(ram|loop|zram|sr|fd|nbd)\d+|dev(1|7|11)-\d+")
_MOST_LISTED = 40


def lone_mirror(name: str, size: int = DEFAULT_SIZE) -> Topology:
    """Two hard disks under an array that carries the load of the device `name`."""
    return _topology({name: [f"{name}-a", f"{name}-b"]}, (), size)


def default_scope(recording: Recording, configured: Scope) -> Scope:
    """A machine that has no mirror is replayed whole, since `mirrors` would leave nothing."""
    recorded = recording.topology
    if configured == "all" or not recorded or recorded.mirrors or not recorded.disks:
        return configured
    recording.notes.append(
        "This machine has no md RAID-1 mirror, so all its disks were replayed. To control them, the config "
        "needs `scope: all`."
    )
    return "all"


def choose_topology(
    recording: Recording,
    mirrors: Sequence[str],
    as_mirrors: Sequence[str],
    size: int | None,
    disks: Sequence[str] = (),
    scope: Scope = "mirrors",
) -> Topology:
    """What the user names, or else what the recording knows to be in `scope`, or else its only device."""
    devices = recording.devices
    if not (mirrors or as_mirrors or disks):
        if recording.topology and (found := _in_scope(recording.topology, scope)).disks:
            _note_the_rest(recording, found)
            return _as_found_idle(found, size)
        if len(devices) != 1:
            whole = (
                "Add --scope all to replay all its disks. "
                if recording.topology and recording.topology.disks
                else ""
            )
            raise InputError(f"this recording names no mirror. {whole}{_how_to_choose(devices)}")
        disks, as_mirrors = (list(devices), ()) if scope and takes_every_disk(scope) else ((), list(devices))
    wanted = [_parse_mirror(text, devices) for text in mirrors]
    for name in (_as_recorded(text, devices) for text in as_mirrors):
        wanted.append((name, [f"{name}-a", f"{name}-b"]))
    for _, members in wanted if len(wanted) == 1 else ():
        # sar lists whole disks only.
        members[:] = [_disk_of(m) if m not in devices and _disk_of(m) in devices else m for m in members]
    lone = [_lone_disk(text, recording) for text in disks]
    names = [name for array, members in wanted for name in (array, *members)]
    counts = Counter([*names, *(disk.name for disk in lone)])
    counts.update({_disk_of(name) for name in names} - set(names))
    if repeated := next((name for name, count in counts.items() if count > 1), None):
        raise InputError(f"{repeated} is given twice; a device can be in only one mirror, or alone")
    built = _topology(dict(wanted), devices, size or DEFAULT_SIZE)
    volumes = tuple(Volume(disk.id, disk.name, "plain", "single", (disk.id,)) for disk in lone)
    return Topology(built.arrays, (*built.disks, *lone), volumes)


def _in_scope(topology: Topology, scope: Scope) -> Topology:
    chosen = {disk for team in teams(topology, scope) if team.controlled for disk in team.disks}
    if len(chosen) == len(topology.disks):
        return topology
    return Topology(
        tuple(array for array in topology.arrays if chosen.intersection(array.disk_ids)),
        tuple(disk for disk in topology.disks if disk.id in chosen),
        tuple(
            replace(volume, disks=on_them)
            for volume in topology.volumes
            if (on_them := tuple(disk for disk in volume.disks if disk in chosen))
        ),
    )


def _note_the_rest(recording: Recording, chosen: Topology) -> None:
    recorded = recording.topology.disks if recording.topology else ()
    if rest := [d.name for d in recorded if d.rotational and not d.virtual and d not in chosen.disks]:
        recording.notes.append(f"Hard disks outside the mirrors ({_listed(rest)}) need --scope all.")


def _lone_disk(text: str, recording: Recording) -> Disk:
    """A partition stands for its disk, since all I/O to that keeps it awake."""
    devices, recorded = recording.devices, recording.topology or Topology()
    if not (name := _as_recorded(text, devices)):
        raise InputError("--disk needs the name of a device, like sdc")
    for disk in recorded.disks:
        if name in (disk.name, *disk.partitions) or text in disk.links:
            if any(len(team.disks) > 1 and disk.id in team.disks for team in teams(recorded, "all")):
                recording.notes.append(
                    f"{disk.name} was replayed as if it stood alone, but it shares a volume with other "
                    "disks. --scope all, without --disk, replays them together."
                )
            return disk
    name = _disk_of(name) if _disk_of(name) in devices else name
    partitions = tuple(device for device in devices if device != name == _disk_of(device))
    return Disk(name, name, rotational=not name.startswith("nvme"), partitions=partitions)


def loads(recording: Recording, topology: Topology) -> Iterator[Interval]:
    """The recording's intervals, with what it lacks worked out from members and partitions."""
    in_arrays = {disk for array in topology.arrays for disk in array.disk_ids}
    unlisted = [d for d in topology.disks if d.id not in in_arrays and d.name not in recording.devices]
    absent = [array for array in topology.mirrors if array.name not in recording.devices]
    for interval in recording.intervals:
        for array in absent:
            if array.name not in recording.devices and (load := _from_members(array, interval)):
                interval = interval._replace(activity={**interval.activity, array.name: load})
        for disk in unlisted:
            parts = [interval.activity[name] for name in disk.partitions if name in interval.activity]
            if parts and disk.name not in interval.activity:
                whole = reduce(Activity.plus, parts)
                interval = interval._replace(activity={**interval.activity, disk.name: whole})
        yield interval
    for disk in unlisted:
        if not any(name in recording.devices for name in (disk.name, *disk.partitions)):
            raise InputError(f"{disk.name} is not in this recording. {_how_to_choose(recording.devices)}")
    for array in topology.mirrors:
        unseen = [member.name for member in array.members if member.name not in recording.devices]
        if array.name in recording.devices:
            if 0 < len(unseen) < len(array.members):
                recording.notes.append(
                    f"{', '.join(unseen)} is not in the recording; only {array.name} was used."
                )
        elif unseen:
            lacking = array.name if unseen[0] == f"{array.name}-a" else unseen[0]
            raise InputError(f"{lacking} is not in this recording. {_how_to_choose(recording.devices)}")
        else:
            recording.notes.append(
                f"{array.name} is not in the recording, so its load was worked out from its members. "
                "md's own metadata writes and checks then count as use."
            )


def _from_members(array: Array, interval: Interval) -> Activity | None:
    moved = [activity for member in array.members if (activity := interval.activity.get(member.name))]
    if not moved:
        return None
    # A read reaches one member, a write all of them.
    reads, read_bytes = sum(m.reads for m in moved), sum(m.read_bytes for m in moved)
    writes, write_bytes = max(m.writes for m in moved), max(m.write_bytes for m in moved)
    return Activity(
        reads, read_bytes, writes, write_bytes, max(m.busy for m in moved), sum(m.in_flight for m in moved)
    )


def _parse_mirror(text: str, devices: Collection[str]) -> tuple[str, list[str]]:
    name, _, listed = text.partition("=")
    name, *members = (_as_recorded(part, devices) for part in (name, *listed.split(",")))
    if not name or len(members) < 2 or not all(members):
        raise InputError(f"--mirror {text!r} needs an array and two or more members, like md0=sda,sdb")
    return name, members


def _as_recorded(name: str, devices: Collection[str]) -> str:
    """A device's name as the recording spells it.

    sda, /dev/sda and dev8-0 are one device, whichever the file or the user says.
    """

    def plain(name: str) -> str:
        return kernel_name(name.strip().removeprefix("/dev/"))

    return name if name in devices else next((d for d in devices if plain(d) == plain(name)), plain(name))


def _disk_of(name: str) -> str:
    match = _PARTITION.fullmatch(name)
    return (match[1] or match[2]) if match else name


def _topology(arrays: dict[str, list[str]], devices: Collection[str], size: int) -> Topology:
    disks = {
        disk: Disk(
            disk,
            disk,
            rotational=not (disk.startswith("nvme") and member in devices),
            partitions=tuple(name for name in devices if member != disk != name and _disk_of(name) == disk),
        )
        for members in arrays.values()
        for member in members
        for disk in [_disk_of(member)]
    }
    built = tuple(
        Array(
            name,
            name,
            tuple(Member(member, (_disk_of(member),), slot) for slot, member in enumerate(members)),
            max(8, size // SECTOR),
            raid_disks=len(members),
        )
        for name, members in arrays.items()
    )
    return Topology(built, tuple(disks.values()))


def _as_found_idle(topology: Topology, size: int | None) -> Topology:
    """A scrub that ran when the recording began did not run throughout; its reads are in the samples."""
    arrays = tuple(
        replace(
            array,
            sync_action="idle" if array.sync_action == "check" else array.sync_action,
            sync_max_set=False,
            sectors=max(8, array.sectors * size // (array.size_bytes or 1)) if size else array.sectors,
            capacity=size if size and array.capacity else array.capacity,
        )
        for array in topology.arrays
    )
    volumes = tuple(replace(volume, busy=False) for volume in topology.volumes)
    return replace(topology, arrays=arrays, volumes=volumes)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (" ..." if len(names) > _MOST_LISTED else "")


def _how_to_choose(devices: Collection[str]) -> str:
    names = [name for name in devices if not _NOT_A_DISK.fullmatch(name)] or list(devices)
    if not names:
        return "It lists no devices."
    example = next((name for name in names if name.startswith("md")), names[0])
    return (
        f"Its devices are: {_listed(names)}\n"
        f"Use --as-mirror {example} to replay one device's load as if it were on a mirror,\n"
        "--disk DEVICE to replay a lone disk,\n"
        "or name a mirror and its members, as in --mirror ARRAY=MEMBER,MEMBER."
    )
