"""Remembers which disks and arrays belong here, and so knows what has vanished or was replaced."""

from collections.abc import Iterator

from diskguard.facts.topology import Array, Topology
from diskguard.policy.memory import Announced
from diskguard.units import DAY

FORGET_AFTER = 30 * DAY


class Inventory:
    """Every disk, array and volume that is here, and those that should be."""

    def __init__(self, known: dict[str, Announced]) -> None:
        self.known = known
        self.replaced: set[str] = set()  # disks that are still here, though others have taken their places
        self.present: list[str] = []

    @property
    def missing(self) -> dict[str, Announced]:
        return {key: each for key, each in self.known.items() if each.missing_since is not None}

    def follow(self, topology: Topology, time: float) -> None:
        """Takes in a new topology."""
        present = dict(_listed(topology))
        new_places = {each.place for key, each in present.items() if key not in self.known}
        for key, each in present.items():
            if old := self.known.get(key):
                each.health, each.counts, each.first_seen = old.health, old.counts, old.first_seen
                each.unscrubbed_since = old.unscrubbed_since
                if not each.member_of and not _holds_data(key, topology):
                    each.member_of, each.replaced = old.member_of, old.replaced
                each.outgoing = old.outgoing
            else:
                each.first_seen = time
            self.known[key] = each
        for volume in topology.volumes:
            if volume.needs_scrubs:
                # A resilver, or a scrub that is cut short, overwrites the volume's own record.
                known = self.known[volume.id]
                known.unscrubbed_since = volume.scrubbed_at or known.unscrubbed_since or time
        for array in topology.arrays:
            present[array.uuid].outgoing = _outgoing(array, present[array.uuid].outgoing)
        for key, each in present.items():
            # It stays replaced, whatever becomes of its arrays later.
            if each.replaced or _was_taken_out(key, each, topology):
                each.permanent = False
                each.replaced |= _are_whole(each.member_of, topology)
        self.replaced = {key for key, each in present.items() if each.replaced}
        gone, self.present = set(self.present) - set(present), list(present)
        for key, each in list(self.known.items()):
            if key in present:
                continue
            if (each.place and each.place in new_places) or self._has_a_successor(each, topology):
                del self.known[key]
            elif key in gone:
                self._miss(key, time)

    def look_for_missing(self, time: float) -> None:
        """Misses what only an earlier run knew, and forgets what has been gone for long."""
        for key, each in list(self.known.items()):
            if each.missing_since is not None and time - each.missing_since > FORGET_AFTER:
                del self.known[key]
            elif each.missing_since is None and key not in self.present:
                self._miss(key, time)

    def forget(self, key: str) -> None:
        del self.known[key]

    def _miss(self, key: str, time: float) -> None:
        if self.known[key].permanent:
            self.known[key].missing_since = time
        else:
            del self.known[key]

    def _has_a_successor(self, gone: Announced, topology: Topology) -> bool:
        """True if its arrays are whole again, each with a disk that came after it had vanished."""
        if gone.missing_since is None or not gone.member_of or not _are_whole(gone.member_of, topology):
            return False
        since = gone.missing_since
        return all(
            any(self.known[disk].first_seen >= since for disk in array.disk_ids if disk in self.known)
            for array in topology.arrays
            if array.uuid in gone.member_of
        )


def _outgoing(array: Array, before: tuple[str, ...]) -> tuple[str, ...]:
    """The members that share their slot with a successor, and those that md then retired without a loss.

    Afterwards sysfs shows no difference from a member that failed, so this must be remembered.
    """
    filling = {each.slot for each in array.members if not (each.in_sync or each.faulty)} - {None}
    copied = (each.name for each in array.active_members if each.slot in filling)
    retired = (each.name for each in array.members if each.faulty and each.name in before)
    return (*copied, *(() if array.degraded else retired))


def _holds_data(disk_id: str, topology: Topology) -> bool:
    in_an_array = any(disk_id in array.disk_ids for array in topology.arrays)
    return in_an_array or any(each.mounts or each.kind != "plain" for each in topology.volumes_on(disk_id))


def _was_taken_out(disk_id: str, disk: Announced, topology: Topology) -> bool:
    """True if it has left arrays that still run, and holds nothing else."""
    running = {array.uuid for array in topology.arrays}
    return bool(disk.member_of) and running.issuperset(disk.member_of) and not _holds_data(disk_id, topology)


def _are_whole(uuids: tuple[str, ...], topology: Topology) -> bool:
    return {array.uuid for array in topology.arrays if not array.ill_health}.issuperset(uuids)


def _listed(topology: Topology) -> Iterator[tuple[str, Announced]]:
    in_use = {disk_id for array in topology.arrays for disk_id in array.disk_ids}
    in_use |= {disk_id for volume in topology.volumes if volume.mounts for disk_id in volume.disks}
    for volume in topology.volumes:
        if volume.kind != "md":
            yield volume.id, Announced(kind="volume", name=volume.name, permanent=False)
    for array in topology.arrays:
        yield array.uuid, Announced(kind="array", name=array.name)
    for disk in topology.disks:
        # An unmounted USB disk is there to be unplugged.
        permanent = disk.identified and not disk.virtual and (disk.transport != "usb" or disk.id in in_use)
        yield (
            disk.id,
            Announced(
                kind="disk",
                name=disk.name,
                model=disk.model,
                serial=disk.serial,
                place=disk.place,
                permanent=permanent,
                member_of=tuple(
                    array.uuid
                    for array in topology.arrays
                    if any(disk.id in each.disks for each in array.members if each.in_sync or each.faulty)
                ),
            ),
        )
