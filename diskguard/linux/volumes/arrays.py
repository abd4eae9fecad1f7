"""md arrays as volumes. `md` reads their files."""

from collections.abc import Iterator

from diskguard.facts.topology import Volume, may_lose
from diskguard.linux.volumes import md
from diskguard.linux.volumes.devices import Devices, Health
from diskguard.linux.volumes.driver import Driver


def find(devices: Devices) -> Iterator[Volume]:
    """Each array, with all that is mounted above it."""
    for array in devices.arrays:
        working = [member.name for member in array.active_members]
        spare = (may_lose(array.level, array.raid_disks) or 0) - array.degraded
        devices.note_redundancy(array.name, working, spare)
    for array in devices.arrays:
        devices.claim([array.name, *(member.name for member in array.members)])
        understood = may_lose(array.level, array.raid_disks) is not None
        yield Volume(
            id=array.uuid,
            name=array.name,
            kind="md",
            layout=array.level,
            disks=array.disk_ids,
            mounts=devices.mount_points([array.name]),
            size_bytes=array.size_bytes,
            together=array.level not in ("raid1", "linear"),
            survives=devices.survives([array.name]) if understood else None,
            unsupported=array.unsupported,
        )


def health(volume: Volume) -> Health:
    """An array's health, as that of a volume.

    A check does not count as busy: the controller knows of it, and whose it is, from the array.
    """
    return Health(md.read_array(volume.name).ill_health)


DRIVER = Driver(find, health)
