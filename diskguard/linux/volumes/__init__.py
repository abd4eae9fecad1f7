"""What lies on the disks, one module for each kind. Reading it wakes nothing."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import replace

from diskguard.facts.reasons import Why
from diskguard.facts.topology import Volume
from diskguard.linux.volumes import arrays, btrfs, lvm, plain, zfs
from diskguard.linux.volumes.devices import Devices
from diskguard.linux.volumes.driver import Driver
from diskguard.linux.volumes.mounted import Mount

Kind = Driver  # its released name

# `plain` takes whatever the others leave, so it comes last.
_DRIVERS = {
    "md": arrays.DRIVER,
    "lvm": lvm.DRIVER,
    "btrfs": btrfs.DRIVER,
    "zfs": zfs.DRIVER,
    "plain": plain.DRIVER,
}


def find(devices: Devices) -> tuple[Volume, ...]:
    """Every array, and every other volume that lies on a disk."""
    found = [volume for driver in _DRIVERS.values() for volume in driver.find(devices)]
    found = [volume for volume in found if volume.disks or volume.kind == "md"]
    return tuple(refreshed(volume) for volume in _tell_apart(found))


def refreshed(volume: Volume) -> Volume:
    """The volume with its health as it is this instant."""
    return replace(volume, **_driver(volume).health(volume)._asdict())


def objection(volume: Volume) -> Why | None:
    """Why its disks must not be stopped this instant. It may run the volume's own tool, and so block."""
    driver = _driver(volume)
    if volume.unsupported:
        return volume.unsupported
    now = (driver.confirmed_health or driver.health)(volume)
    return now.ill_health or (Why.VOLUME_BUSY if now.busy else None)


def is_fickle(volume: Volume) -> bool:
    """True if its health can change unannounced."""
    return _driver(volume).is_fickle(volume)


def signs() -> list[object]:
    """Something cheap that changes when the volumes must be found anew."""
    return [driver.signs() for driver in _DRIVERS.values()]


def under_mounts(mounts: Sequence[Mount]) -> dict[Mount, list[str]]:
    """The block devices beneath those of these mounts that can span several."""
    return {mount: found for each in _DRIVERS.values() for mount, found in each.under_mounts(mounts).items()}


def under_disks(disks: Iterable[str]) -> dict[str, list[str]]:
    """The block devices beneath those of these disks that are really a part of a volume."""
    names = list(disks)
    return {name: found for each in _DRIVERS.values() for name, found in each.under_disks(names).items()}


def _driver(volume: Volume) -> Driver:
    return _DRIVERS.get(volume.kind, plain.DRIVER)


def _tell_apart(volumes: list[Volume]) -> Iterator[Volume]:
    """Makes the volumes' ids and names unique.

    A clone has its original's UUID, and labels need not differ. The first keeps its own.
    """
    ids: Counter[str] = Counter()
    names: Counter[str] = Counter()
    for volume in volumes:
        ids[volume.id] += 1
        names[volume.name] += 1
        yield replace(volume, id=_numbered(volume.id, ids), name=_numbered(volume.name, names))


def _numbered(text: str, uses: Counter[str]) -> str:
    return text if uses[text] == 1 else f"{text}#{uses[text]}"
