"""LVM's logical volumes, from the mappings that sysfs shows.

sysfs does not show a mapping's table, and LVM's own tools read every disk. So the layout
follows from the names and sizes of the hidden volumes, and from the I/O hints that striping sets.
"""

import math
import re
from collections.abc import Iterator

from diskguard.facts.reasons import Why
from diskguard.facts.topology import Volume, VolumeMember
from diskguard.linux import paths, sysfs
from diskguard.linux.volumes import lvm_raid
from diskguard.linux.volumes.devices import Device, Devices, Health, is_present
from diskguard.linux.volumes.driver import Driver
from diskguard.linux.volumes.mounted import device_at

_UUID_LENGTH = len("LVM-") + 64  # the group's and the volume's; a private layer has a suffix
_DM_NAME = re.compile(r"(?:[^-]|--)*-(.*)")  # a dash within the group's name is doubled
_HIDDEN = re.compile(
    r"_([rm]image_\d+|rmeta_\d+|mlog|[tc](data|meta)|w?corig|cpool|cvol|vdata|pmspare|imeta|iorig)"
    r"|^pvmove\d+$|-missing_\d+_\d+$"
)
_NOT_UNDERSTOOD = {
    "thin": re.compile(r"_t(data|meta)"),
    "cache": re.compile(r"_(w?corig|cdata|cmeta)"),
    "vdo": re.compile(r"_vdata"),
    "snapshot": re.compile(r"[^-](--)*-(real|cow)$"),
}


def find(devices: Devices) -> Iterator[Volume]:
    """Each active logical volume that `lvs` would list, and each pool that lies on a RAID."""
    mappings = [device for device in devices.values() if is_logical_volume(device)]
    members = {device.name: _members(device, devices) for device in mappings}
    shown = [device for device in mappings if not _is_hidden(device)]
    # A thin pool counts as hidden, but while no volume in it is active nothing else would show its RAID.
    covered = {part.name for part in devices.beneath(device.name for device in shown)}
    topmost = {device.name for device in devices.topmost()}
    for device in mappings:
        beneath = [part.name for part in devices.beneath([device.name])]
        its_members = tuple(member for name in beneath for member in members.get(name, ()))
        is_bare_pool = device.name in topmost and any(members.get(n) for n in set(beneath) - covered)
        if not _is_hidden(device) or is_bare_pool:
            devices.claim([device.name])
            yield _volume(device, its_members, devices)


def health(volume: Volume) -> Health:
    """The health of all that it lies on, since a RAID may be hidden under a pool, cache or snapshot."""
    name = next((name for name in _candidates(volume) if _attribute(name, "dm/uuid") == volume.id), None)
    if name is None:
        return Health(Why.VOLUME_UNKNOWN)
    stack = {part: _own_name(_attribute(part, "dm/name")) for part in sysfs.stack_under(name)[1]}
    raids = [lvm_raid.legs(part) for part, alias in stack.items() if alias and not lvm_raid.LEG.search(alias)]
    busy = any(each.busy for each in raids) or any(re.match(r"pvmove\d+$", a) for a in stack.values())
    losses = tuple(stack.get(leg, leg) for each in raids for leg in each.failed)
    return Health(Why.VOLUME_DEGRADED if losses or not is_present(name) else None, busy, losses=losses)


def is_logical_volume(device: Device) -> bool:
    """True for a logical volume, a hidden one too."""
    return device.dm_uuid.startswith("LVM-")


def _candidates(volume: Volume) -> Iterator[str]:
    """The kernel names that may be this volume: where its link leads, and then all, in case of a rename."""
    if linked := device_at(f"/dev/mapper/{volume.name.replace('-', '--').replace('/', '-')}"):
        yield linked
    yield from (dm.name for dm in (paths.sys() / "class" / "block").glob("dm-*"))


def _own_name(dm_name: str) -> str:
    """A logical volume's own name.

    Without the group's, which may hold any of the words that LVM reserves in a volume's.
    """
    found = _DM_NAME.fullmatch(dm_name)
    return found[1] if found else dm_name


def _is_hidden(device: Device) -> bool:
    return len(device.dm_uuid) > _UUID_LENGTH or bool(_HIDDEN.search(_own_name(device.dm_name)))


def _legs(device: Device, devices: Devices) -> list[Device]:
    lower = (devices[name] for name in device.lower if name in devices)
    return [part for part in lower if is_logical_volume(part) and lvm_raid.LEG.search(part.dm_name)]


def _members(device: Device, devices: Devices) -> tuple[VolumeMember, ...]:
    """The legs directly beneath a mapping. It notes the redundancy that they give."""
    if not (legs := _legs(device, devices)):
        return ()
    state = lvm_raid.legs(device.name)
    if (spare := _redundancy(device, legs)[1]) is not None:
        working = [leg.name for leg in legs if leg.name not in (*state.failed, *state.behind)]
        devices.note_redundancy(device.name, working, spare - len(legs) + len(working))
    return tuple(
        VolumeMember(_own_name(leg.dm_name), devices.disk_ids([leg.name]), failed=leg.name in state.failed)
        for leg in legs
    )


def _volume(device: Device, members: tuple[VolumeMember, ...], devices: Devices) -> Volume:
    inner = [_own_name(part.dm_name) for part in devices.beneath(device.lower) if is_logical_volume(part)]
    strange = [kind for kind, sign in _NOT_UNDERSTOOD.items() if any(map(sign.search, inner))]
    if strange:
        layout, is_known = strange[0], bool(members)
    elif legs := _legs(device, devices):
        layout, spare = _redundancy(device, legs)
        is_known = spare is not None
    else:
        layout, is_known = "striped" if _is_striped(device) else "linear", True
    return Volume(
        id=device.dm_uuid,
        name=re.sub("--?", lambda dashes: "-" if dashes[0] == "--" else "/", device.dm_name),
        kind="lvm",
        layout=layout,
        disks=devices.disk_ids([device.name]),
        mounts=devices.mount_points([device.name]),
        size_bytes=device.size_bytes,
        together=not strange and layout != "linear",
        survives=devices.survives([device.name]) if is_known else None,
        unsupported=Why.NOT_UNDERSTOOD if strange else None,
        members=members,
    )


def _redundancy(device: Device, legs: list[Device]) -> tuple[str, int | None]:
    """The level, and how many legs may fail, from how many legs' worth of data it holds."""
    data = round(device.size_bytes / max(1, *(leg.size_bytes for leg in legs)))
    spare = len(legs) - data
    if data == 1:
        return "mirror" if "_mimage_" in legs[0].dm_name else "raid1", spare
    if spare == data:  # LVM's RAID-6 has at least three data legs, so 2 + 2 is RAID-10
        return "raid10", 1
    return {0: ("raid0", 0), 1: ("raid5", 1), 2: ("raid6", 2)}.get(spare, ("raid", None))


def _is_striped(device: Device) -> bool:
    """A linear mapping inherits its I/O hints, and a striped one sets its own (stripe_io_hints)."""
    if len(device.lower) < 2:
        return False
    chunk, stripe = _hints(device.name)
    chunks, stripes = zip(*map(_hints, device.lower), strict=True)
    inherited = max(chunks), math.lcm(*filter(None, stripes))
    return stripe >= 2 * chunk > 0 and (chunk, stripe) != inherited


def _hints(name: str) -> tuple[int, int]:
    queue = sysfs.block(name) / "queue"
    return sysfs.read_number(queue / "minimum_io_size"), sysfs.read_number(queue / "optimal_io_size")


def _attribute(name: str, key: str) -> str:
    return sysfs.read(sysfs.block(name) / key)


DRIVER = Driver(find, health, is_fickle=lambda volume: volume.together or bool(volume.members))
