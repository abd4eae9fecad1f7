"""Which disks an array's I/O reaches.

On a mirror, a write reaches all and a read every one that is not write-mostly. Nothing that diskguard
does changes where other I/O goes, so that stays where it was recorded.
"""

from collections.abc import Mapping
from typing import NamedTuple

from diskguard.facts.activity import Activity, from_fields
from diskguard.facts.topology import Topology


class _Route(NamedTuple):
    readers: tuple[str, ...]
    standing_by: tuple[str, ...]


class _Paths(NamedTuple):
    arrays: tuple[str, ...]
    other_partitions: tuple[str, ...]


class Router:
    """Works out which disks the arrays' I/O reaches, for one topology with its flags."""

    def __init__(self, topology: Topology) -> None:
        names = {disk.id: disk.name for disk in topology.disks}
        self._routes: dict[str, _Route] = {}
        for array in topology.mirrors:
            active = sorted(array.active_members, key=lambda member: member.slot or 0)
            reading = [member for member in active if not member.write_mostly] or active[:1]
            self._routes[array.name] = _Route(
                tuple(names[disk] for member in reading for disk in member.disks),
                tuple(names[disk] for member in active if member not in reading for disk in member.disks),
            )
        self._stripes = {
            array.name: tuple(names[disk] for member in array.active_members for disk in member.disks)
            for array in topology.arrays
            if not array.is_mirror
        }
        self._disks = {
            disk.name: _Paths(
                tuple(
                    name
                    for name, route in self._routes.items()
                    if disk.name in route.readers + route.standing_by
                ),
                topology.other_partitions(disk),
            )
            for disk in topology.disks
        }

    def route(self, recorded: Mapping[str, Activity]) -> dict[str, Activity]:
        """The activity that the kernel would show with the present flags."""
        activity: dict[str, Activity] = {}
        for name, (readers, standing_by) in self._routes.items():
            load = recorded.get(name)
            if load is None:
                continue
            activity[name] = load
            reads, read_bytes, writes, write_bytes, busy, in_flight = load
            read_busy = busy * reads / (reads + writes) if reads else 0.0
            share = len(readers)
            on_reader = load
            if reads and share > 1:
                own_busy = busy - read_busy + read_busy / share
                own = -(-reads // share), read_bytes // share, writes, write_bytes, own_busy, in_flight
                on_reader = from_fields(Activity, own)
            for disk in readers:
                activity[disk] = on_reader.plus(activity.get(disk))
            if writes or not reads:
                written = 0, 0, writes, write_bytes, busy - read_busy, in_flight
                on_backup = from_fields(Activity, written) if reads else load
                for disk in standing_by:
                    activity[disk] = on_backup.plus(activity.get(disk))
        for disk, paths in self._disks.items():
            if direct := _direct(recorded, disk, paths, activity):
                activity[disk] = direct.plus(activity.get(disk))
        for name, disks in self._stripes.items():
            if load := recorded.get(name):
                activity[name] = load
                _spread(load, disks, recorded, activity)
        return activity


def _spread(
    load: Activity, disks: tuple[str, ...], recorded: Mapping[str, Activity], activity: dict[str, Activity]
) -> None:
    """The disks' own lines say where the I/O went. A history without them shares it evenly."""
    if own_lines := {disk: recorded[disk] for disk in disks if disk in recorded}:
        activity |= own_lines
        return
    count = len(disks) or 1
    reads, read_bytes, writes, write_bytes = (-(-int(whole) // count) for whole in load[:4])
    for disk in disks:
        share = Activity(reads, read_bytes, writes, write_bytes, load.busy, load.in_flight)
        activity[disk] = share.plus(activity.get(disk))


def _direct(
    recorded: Mapping[str, Activity], disk: str, paths: _Paths, activity: dict[str, Activity]
) -> Activity | None:
    """A disk's own I/O.

    I/O that did not come through a mirror stays on the disk where it was recorded.
    """
    direct = None
    for partition in paths.other_partitions:
        if moved := recorded.get(partition):
            activity[partition] = moved
            direct = moved.plus(direct)
    whole = recorded.get(disk)
    if direct or whole is None:
        return direct
    reads = writes = loaded = False
    for name in paths.arrays:
        if load := recorded.get(name):
            loaded = True
            reads = reads or load.reads > 0
            writes = writes or load.writes > 0
    if not loaded:
        return whole
    if whole.writes and not writes:
        return Activity(0, 0, whole.writes, whole.write_bytes)
    return Activity(whole.reads, whole.read_bytes) if whole.reads and not reads else None
