"""Which disks are decided together, and which of them diskguard may control."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from diskguard.facts.topology import Array, Topology, Volume


class _MaybeMirror(Protocol):
    @property
    def is_mirror(self) -> bool: ...


class Team(NamedTuple):
    """Disks that an array or a volume ties together, or one disk alone."""

    disks: tuple[str, ...]  # ids
    arrays: tuple[Array, ...]
    volumes: tuple[Volume, ...]  # all that lie on any of its disks
    controlled: bool  # or else only watched
    together: bool = False  # its disks sleep as one. A mirror's do not: its backup may sleep alone
    striped: bool = False  # I/O that reaches one disk will soon reach the others


def takes_every_disk(scope: str) -> bool:
    """True if diskguard may control all disks, and false if only those of md mirrors."""
    return scope == "all"


def takes_array(scope: str, array: _MaybeMirror) -> bool:
    """True if diskguard may control this array, given as an Array or an ArrayStatus."""
    return array.is_mirror or takes_every_disk(scope)


def takes_disk(scope: str, disk_id: str, arrays: Iterable[Array]) -> bool:
    """True if diskguard may control and self-test this disk."""
    return takes_every_disk(scope) or any(array.is_mirror and disk_id in array.disk_ids for array in arrays)


def heeded_volumes(scope: str, volumes: Iterable[Volume]) -> tuple[Volume, ...]:
    """The volumes whose state decides whether their disks may stop. What lies above a mirror does not."""
    return tuple(volumes) if takes_every_disk(scope) else ()


def teams(topology: Topology, scope: str) -> list[Team]:
    """Divides the disks and arrays into teams. Each is in exactly one."""
    ties = [array.disk_ids for array in topology.arrays]
    ties += [volume.disks for volume in heeded_volumes(scope, topology.volumes) if volume.together]
    tied: dict[str, tuple[str, ...]] = {}
    for tie in ties:
        joined = tuple(dict.fromkeys(other for disk in tie for other in tied.get(disk, (disk,))))
        tied |= dict.fromkeys(joined, joined)
    arrays: dict[tuple[str, ...], list[Array]] = {disks: [] for disks in tied.values()}
    arrays |= {(disk.id,): [] for disk in topology.disks if disk.id not in tied}
    bare = []  # arrays whose disks are all gone
    for array in sorted(topology.arrays, key=lambda array: array.name):
        if array.disk_ids:
            arrays[tied[array.disk_ids[0]]].append(array)
        else:
            bare.append(((), [array]))
    volumes_on: dict[str, list[Volume]] = {}
    for volume in topology.volumes:
        for disk in volume.disks:
            volumes_on.setdefault(disk, []).append(volume)
    return [
        _team(disks, on_them, (volume for disk in disks for volume in volumes_on.get(disk, ())), scope)
        for disks, on_them in (*arrays.items(), *bare)
    ]


def _team(disks: tuple[str, ...], arrays: list[Array], on_disks: Iterable[Volume], scope: str) -> Team:
    volumes = tuple(dict.fromkeys(on_disks))
    if not takes_every_disk(scope):
        return Team(disks, tuple(arrays), volumes, controlled=any(array.is_mirror for array in arrays))
    spread = len(disks) > 1 and any(volume.together for volume in volumes)
    return Team(
        disks,
        tuple(arrays),
        volumes,
        controlled=True,
        together=spread or any(not array.is_mirror for array in arrays),
        striped=spread or any(array.level not in ("raid1", "linear") for array in arrays),
    )
