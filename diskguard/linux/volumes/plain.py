"""What no other kind accounts for: a filesystem or swap on one device, and all that is not understood."""

from collections.abc import Iterator

from diskguard.facts.reasons import Why
from diskguard.facts.topology import Volume
from diskguard.linux.volumes import lvm
from diskguard.linux.volumes.devices import Device, Devices, Health
from diskguard.linux.volumes.driver import Driver

# Parts of something that spans devices or machines in ways that sysfs does not show.
_SHARED = ("bcache", "bcachefs", "ceph_bluestore", "drbd", "gfs2", "mpath_member", "ocfs2", "stratis", "VMFS")
_TRANSPARENT = ("CRYPT-", "part")  # dm-crypt and dm-integrity; kpartx


def find(devices: Devices) -> Iterator[Volume]:
    """The plain filesystems, and the layers that are not understood.

    LUKS is no volume of its own: an open one is named after its mapping.
    """
    strangers = [device for device in devices.values() if _is_strange_layer(device)]
    for device in strangers:
        yield _not_understood(device, _layer_type(device), devices)
    covered = set(devices.above(device.name for device in strangers))
    for device in devices.topmost():
        if device.name in covered:
            continue
        if what := _strange_content(device, devices):
            yield _not_understood(device, what, devices)
        elif not devices.is_claimed(device.name):
            points = devices.mount_points([device.name])
            if points or device.dm_uuid or device.content not in ("", "LVM2_member"):
                disks = devices.disk_ids([device.name])
                yield Volume(_id(device), _name(device), "plain", "single", disks, points, device.size_bytes)


def health(volume: Volume) -> Health:
    """A plain volume's health, which is always sound, as it has none but its disk's."""
    return Health()


def _is_strange_layer(device: Device) -> bool:
    if not device.lower or device.is_partition or device.name.startswith("md"):
        return False
    passes_through = len(device.lower) == 1 and device.dm_uuid.startswith(_TRANSPARENT)
    return not (passes_through or lvm.is_logical_volume(device))


def _layer_type(device: Device) -> str:
    if device.name.startswith("dm-"):
        return "multipath" if device.dm_uuid.startswith("mpath-") else "device-mapper"
    return device.name.rstrip("0123456789")


def _strange_content(device: Device, devices: Devices) -> str | None:
    if device.content in _SHARED:
        return device.content
    if device.dm_name.startswith("ceph--"):
        return "ceph"
    if devices.is_claimed(device.name):
        return None
    if lvm.is_logical_volume(device):  # a pool with no active volume in it
        return "lvm"
    # A member of an array that is not running here may be in use by a virtual machine.
    return device.content if device.content.endswith(("_raid_member", "_volume_member")) else None


def _not_understood(device: Device, what: str, devices: Devices) -> Volume:
    return Volume(
        id=_id(device),
        name=_name(device),
        kind="unknown",
        layout=what,
        disks=devices.disk_ids([device.name]),
        mounts=devices.mount_points([device.name]),
        size_bytes=device.size_bytes,
        survives=None,
        unsupported=Why.NOT_UNDERSTOOD,
    )


def _id(device: Device) -> str:
    return device.properties.get("ID_FS_UUID") or device.dm_uuid or device.name


def _name(device: Device) -> str:
    return device.dm_name or device.name


DRIVER = Driver(find, health)
