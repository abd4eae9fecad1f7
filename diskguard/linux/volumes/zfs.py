"""ZFS pools: their state from the module's kstats, and their layout, errors and scrubs from `zpool status`.

Until that has answered, and for a pool that is not imported, the labels that udev has read give the devices.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from diskguard.errors import DiskguardError
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Volume
from diskguard.linux import paths, sysfs
from diskguard.linux.udev import Database
from diskguard.linux.volumes import zpool
from diskguard.linux.volumes.devices import Device, Devices, Health
from diskguard.linux.volumes.driver import Driver
from diskguard.linux.volumes.mounted import Mount
from diskguard.linux.volumes.questions import Question
from diskguard.linux.volumes.zfs_layout import PoolLayout
from diskguard.linux.volumes.zpool_status import PoolStatus

_PARTITION_TYPE = "6a898cc3-1dd2-11b2-99a6-080020736631"  # what `zpool` makes of a whole disk
_UNPLACED = "unplaced"
_BROKEN = ("DEGRADED", "FAULTED", "OFFLINE", "REMOVED", "SUSPENDED", "UNAVAIL")
_NO_MODULE = "it is mounted, but the ZFS kernel module does not list it"


def find(devices: Devices) -> Iterator[Volume]:
    """Each pool, and one volume for the devices whose pool cannot be told."""
    imported = _imported()
    by_label = _by_label(devices)
    placed: set[str] = set()
    unplaced_pools: dict[str, str] = {}  # those in use whose devices are not known, with the problem if any
    for pool, state in states().items():
        guid = next(
            (g for g, found in by_label.items() if _imported_as(g, _label(found[0]), imported) == pool), ""
        )
        names = [device.name for device in by_label.pop(guid, ())]
        answer = devices.answer(f"zfs {pool}")
        volume = _volume(guid or imported.get(pool) or f"zfs-{pool}", pool, names, devices, pool)
        if isinstance(answer.value, PoolStatus):
            layout = PoolLayout(answer.value, volume.id, devices)
            volume, names = layout.applied_to(volume), layout.device_names("data", "log")
            placed.update(layout.device_names())
        elif not names:
            unplaced_pools[pool] = answer.problem
        devices.claim([*names, *placed])
        devices.put_question(f"zfs {pool}", Question(partial(zpool.status, pool), state, tuple(names)))
        yield replace(volume, needs_scrubs=True, problem=answer.problem)
    labels = {_label(found[0]) for guid, found in by_label.items() if guid != _UNPLACED}
    unplaced_pools |= dict.fromkeys(devices.mounted_pools() - imported.keys() - labels, _NO_MODULE)
    if unplaced_pools:
        by_label.setdefault(_UNPLACED, []).extend(_unused(devices))
    for guid, found in by_label.items():
        if names := [device.name for device in found if device.name not in placed]:
            devices.claim(names)
            if guid == _UNPLACED:
                yield _unplaced(names, max(unplaced_pools.values(), default=""), devices)
            else:
                yield _not_imported(guid, _label(found[0]), names, devices)


def health(volume: Volume) -> Health:
    """Its state this instant, with the errors and the scan that `zpool status` last gave."""
    state = _state(volume)
    if state in _BROKEN:
        ill_health: Why | None = Why.VOLUME_DEGRADED
    elif volume.errors or volume.data_errors:
        ill_health = Why.VOLUME_ERRORS
    else:
        ill_health = Why.VOLUME_UNKNOWN if volume.problem or state not in (None, "ONLINE") else None
    return Health(ill_health, volume.busy, volume.errors, volume.losses)


def _confirmed_health(volume: Volume) -> Health:
    """A pool's health, confirmed by asking zpool now.

    Errors since the last answer must keep the disks spinning too.
    """
    known = health(volume)
    pool = _imported_as(volume.id, volume.name, _imported())
    if known.ill_health or pool is None:
        return known
    try:
        status = zpool.status(pool)
    except DiskguardError:
        return Health(Why.VOLUME_UNKNOWN)
    counted = any(any(each.errors) for _, vdev in status.vdevs for each in (vdev, *vdev.leaves()))
    return Health(Why.VOLUME_ERRORS if counted or status.data_errors else None, status.scanning)


def members(pool: str, devices: Devices) -> list[str]:
    """The devices that may belong to the pool of this name, going by the labels alone."""
    imported, by_label = _imported(), _by_label(devices)
    labelled = [
        device
        for guid, found in by_label.items()
        for device in found
        if guid != _UNPLACED and pool in (label := _label(device), _imported_as(guid, label, imported))
    ]
    return [device.name for device in (*(labelled or _unused(devices)), *by_label.get(_UNPLACED, ()))]


def pool_of_zvol(device: Device) -> str:
    """The pool's name, from the zvol's link in /dev/zvol, or an empty string if it has none."""
    links = device.properties.get("DEVLINKS", "").split()
    return next((link.split("/")[3] for link in links if link.startswith("/dev/zvol/")), "")


def states() -> dict[str, str]:
    """Each imported pool's state. udev announces neither an import nor a change of state."""
    # spa_state_to_name takes no lock and does no I/O.
    found = {name: sysfs.read(_home() / name / "state") for name in sysfs.names_in(_home())}
    return {name: state for name, state in found.items() if state and not name.startswith("$")}


def _under_mounts(mounts: Sequence[Mount]) -> dict[Mount, list[str]]:
    if not (pools := {mount.pool for mount in mounts if mount.pool}):
        return {}
    devices = Devices(Database())
    found = {pool: members(pool, devices) for pool in pools}
    return {mount: found[mount.pool] for mount in mounts if mount.pool}


def _under_zvols(disks: Iterable[str]) -> dict[str, list[str]]:
    if not (zvols := [name for name in disks if name.startswith("zd")]):
        return {}
    devices = Devices(Database())
    return {name: members(pool_of_zvol(devices[name]), devices) for name in zvols if name in devices}


def _volume(guid: str, name: str, names: list[str], devices: Devices, pool: str | None) -> Volume:
    several = len(names) > 1
    return Volume(
        id=guid,
        name=name,
        kind="zfs",
        layout="pool" if several else "single",
        disks=devices.disk_ids(names),
        mounts=devices.mount_points((), pool),
        size_bytes=sum(devices[each].size_bytes for each in names),
        together=several,
        survives=None if several else devices.survives(names),
    )


def _not_imported(guid: str, label: str, names: list[str], devices: Devices) -> Volume:
    """The volume of a pool that is not imported.

    Nothing is wrong with an exported pool. It may be in use elsewhere, as in a virtual machine.
    """
    volume = _volume(guid, label or "zfs", names, devices, label if label not in states() else None)
    if volume.mounts:
        return replace(volume, problem=_NO_MODULE)
    may_sleep = not volume.together and _home().exists()
    return replace(volume, unsupported=None if may_sleep else Why.NOT_UNDERSTOOD)


def _unplaced(names: list[str], problem: str, devices: Devices) -> Volume:
    disks = devices.disk_ids(names)
    return Volume(
        _UNPLACED, "zfs", "zfs", "pool", disks, survives=None, unsupported=Why.NOT_UNDERSTOOD, problem=problem
    )


def _home() -> Path:
    return paths.proc() / "spl" / "kstat" / "zfs"


def _state(volume: Volume) -> str | None:
    """The pool's state, or None if it is not imported."""
    pool = _imported_as(volume.id, volume.name, _imported())
    return sysfs.read(_home() / pool / "state") if pool else None


def _imported() -> dict[str, str]:
    """Each pool's GUID, which is empty where the module is too old to give it."""
    return {name: sysfs.read(_home() / name / "guid") for name in states()}


def _imported_as(guid: str, label: str, imported: dict[str, str]) -> str | None:
    """The name under which a pool is imported, if it is.

    udev keeps the old label of a pool that was imported under another name.
    """
    by_guid = next((name for name, its_guid in imported.items() if its_guid == guid), None)
    return by_guid or (label if imported.get(label) == "" and guid != _UNPLACED else None)


def _label(device: Device) -> str:
    return device.properties.get("ID_FS_LABEL", "")


def _by_label(devices: Devices) -> dict[str, list[Device]]:
    """Groups the devices that have a ZFS label.

    By their pool's GUID. Spares and caches name no pool, nor does a device that udev has yet to read.
    """
    pools: dict[str, list[Device]] = {}
    for device in filter(_is_marked, devices.topmost()):
        pools.setdefault(device.properties.get("ID_FS_UUID") or _UNPLACED, []).append(device)
    return pools


def _is_marked(device: Device) -> bool:
    if device.content:
        return device.content == "zfs_member"
    return device.properties.get("ID_PART_ENTRY_TYPE") == _PARTITION_TYPE


def _unused(devices: Devices) -> list[Device]:
    """The devices with no other use, any of which may be part of a pool that no label names."""
    return [
        device
        for device in devices.topmost()
        if device.size_bytes
        and not (_is_marked(device) or (device.content and devices.is_claimed(device.name)))
        and not devices.mount_points([device.name])
    ]


DRIVER = Driver(
    find, health, _confirmed_health, signs=states, under_mounts=_under_mounts, under_disks=_under_zvols
)
