"""btrfs filesystems. All that /sys/fs/btrfs shows comes from memory (fs/btrfs/sysfs.c)."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from diskguard.facts.reasons import Why
from diskguard.facts.topology import Volume
from diskguard.linux import paths, sysfs
from diskguard.linux.volumes import btrfs_scrub
from diskguard.linux.volumes.devices import Devices, Health, is_present
from diskguard.linux.volumes.driver import Driver
from diskguard.linux.volumes.mounted import Mount
from diskguard.linux.volumes.questions import Question

# How many devices each profile can lose, weakest first.
_SPARE = {
    "raid0": 0,
    "single": 0,
    "dup": 0,
    "raid5": 1,
    "raid10": 1,
    "raid1": 1,
    "raid6": 2,
    "raid1c3": 2,
    "raid1c4": 3,
}
_COPIES = {"dup": 2, "raid1": 2, "raid10": 2, "raid1c3": 3, "raid1c4": 4}
_AT_REST = ("", "none", "balance paused")


def find(devices: Devices) -> Iterator[Volume]:
    """The btrfs filesystems: those mounted, as the kernel knows them, and the rest by their labels."""
    in_use = _mounted()
    for uuid, names in in_use.items():
        volume = _volume(uuid, sysfs.read(_home() / uuid / "label"), names, devices)
        ask, record = partial(btrfs_scrub.last_complete, uuid), str(btrfs_scrub.record(uuid))
        devices.put_question(f"btrfs {uuid}", Question(ask, devices=tuple(names), path=record))
        ended = devices.answer(f"btrfs {uuid}").value
        yield replace(volume, needs_scrubs=True, scrubbed_at=ended if isinstance(ended, int) else None)
    taken = {name for names in in_use.values() for name in names}
    resting: dict[str, list[str]] = {}
    for device in devices.topmost():
        if device.content == "btrfs" and device.name not in taken:
            resting.setdefault(device.properties.get("ID_FS_UUID", device.name), []).append(device.name)
    for uuid, names in resting.items():
        # A clone, or a device that dropped out and came back, is no part of the mounted filesystem.
        own_id = f"{uuid}#{names[0]}" if uuid in in_use else uuid
        volume = _volume(own_id, devices[names[0]].properties.get("ID_FS_LABEL", ""), names, devices)
        yield replace(volume, unsupported=Why.NOT_UNDERSTOOD) if volume.together else volume


def health(volume: Volume) -> Health:
    """One on several devices is of unknown health before Linux 5.14. One that is not mounted has none."""
    folder = _home() / volume.id
    slots = [folder / "devinfo" / number for number in sysfs.names_in(folder / "devinfo")]
    counts = [_errors(slot) for slot in slots]
    errors = sum(filter(None, counts))
    busy = sysfs.read(folder / "exclusive_operation") not in _AT_REST or _is_being_scrubbed(volume.id)
    # A device that is pulled out may not count as missing until the next mount.
    present = sum(map(is_present, sysfs.names_in(folder / "devices")))
    missing = tuple(f"device {slot.name}" for slot in slots if sysfs.read(slot / "missing") == "1")
    if present < len(slots) or missing:
        return Health(Why.VOLUME_DEGRADED, busy, errors, missing)
    if errors:
        return Health(Why.VOLUME_ERRORS, busy, errors)
    unknown = volume.together and folder.exists() and (not counts or None in counts)
    return Health(Why.VOLUME_UNKNOWN if unknown else None, busy)


def members_beside(device: str | None) -> list[str]:
    """All devices of the mounted filesystem that has this one. If none has, as with /dev/root, of all."""
    filesystems = _mounted().values()
    everyones = [name for names in filesystems for name in names] or ([device] if device else [])
    return next((names for names in filesystems if device in names), everyones)


def _under_mounts(mounts: Sequence[Mount]) -> dict[Mount, list[str]]:
    return {mount: members_beside(mount.device) for mount in mounts if mount.type == "btrfs"}


def _home() -> Path:
    return paths.sys() / "fs" / "btrfs"


def _mounted() -> dict[str, list[str]]:
    found = {uuid: sysfs.names_in(_home() / uuid / "devices") for uuid in sysfs.names_in(_home())}
    return {uuid: names for uuid, names in found.items() if names}


def _volume(uuid: str, label: str, names: list[str], devices: Devices) -> Volume:
    devices.claim(names)
    present = [devices[name] for name in names if name in devices]
    count = max(len(names), len(sysfs.names_in(_home() / uuid / "devinfo")))
    working = list(filter(is_present, names))
    data, metadata = _profiles(uuid, "data") or _profiles(uuid, "mixed"), _profiles(uuid, "metadata")
    spare = min((_SPARE[name] for name in data + metadata), default=None if count > 1 else 0)
    raw = sum(device.size_bytes for device in present)
    return Volume(
        id=uuid,
        name=label or (f"btrfs-{uuid[:8]}" if count > 1 or not present else present[0].dm_name or names[0]),
        kind="btrfs",
        layout=data[0] if data else "pool" if count > 1 else "single",
        disks=devices.disk_ids(names),
        mounts=devices.mount_points(names),
        size_bytes=_usable(raw, data[0], max(1, len(present)), count) if data else raw,
        together=count > 1,
        survives=None if spare is None else devices.survives(working, spare - count + len(working)),
    )


def _usable(raw: int, profile: str, present: int, count: int) -> int:
    """The usable size under a profile, as if all devices were of one size."""
    each = raw // present
    return each * count // _COPIES[profile] if profile in _COPIES else each * max(0, count - _SPARE[profile])


def _profiles(uuid: str, use: str) -> list[str]:
    """The profiles in use for data or metadata.

    There are several during a conversion, and after writes to a degraded filesystem.
    """
    folder = _home() / uuid / "allocation" / use
    return [name for name in _SPARE if sysfs.read_number(folder / name / "total_bytes")]


def _errors(slot: Path) -> int | None:
    counts = sysfs.read(slot / "error_stats").split()[1::2]
    return sum(map(int, counts)) if counts and all(map(str.isdecimal, counts)) else None


def _is_being_scrubbed(uuid: str) -> bool:
    """True while `btrfs scrub` runs on it.

    sysfs shows no scrub, but `btrfs scrub` listens on a socket with this name while it runs one.
    """
    return f"/scrub.progress.{uuid}" in sysfs.read(paths.proc() / "net" / "unix")


DRIVER = Driver(find, health, is_fickle=lambda _: True, under_mounts=_under_mounts)
