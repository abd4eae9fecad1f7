"""Finds the disks, and the arrays and volumes on them, without touching any."""

from msgspec.structs import replace

from diskguard.facts.topology import Array, Member, Topology
from diskguard.linux import sysfs, volumes
from diskguard.linux.drive import inventory
from diskguard.linux.inquiries import Inquiries
from diskguard.linux.udev import Database
from diskguard.linux.volumes import md
from diskguard.linux.volumes.devices import Device, Devices

_PATIENCE = 30.0
NO_MIRROR = (
    "this machine has no md RAID-1 mirror (see /proc/mdstat). Try `diskguard demo`, or "
    "`diskguard replay FILE --as-mirror DEVICE` on a disk's history."
)


def discover(inquiries: Inquiries | None = None) -> Topology:
    """The machine as it is this instant. `inquiries` adds what only the volumes' own tools can tell."""
    devices = Devices(Database(), inquiries.answers if inquiries else None)
    found = [_array(d) for name, d in devices.items() if name.startswith("md") and md.folder(name).is_dir()]
    disks = inventory.disks(devices, {disk for array in found for disk in array.disk_ids})
    ids = {disk.name: disk.id for disk in disks}
    arrays = tuple(_with_ids(array, ids) for array in _tell_apart(found) if array.members)
    devices.identify(ids, arrays)
    topology = Topology(arrays, disks, volumes.find(devices))
    if inquiries:
        inquiries.follow(devices.questions, disks)
    return topology


def discover_in_full() -> Topology:
    """The same after asking the volumes' own tools once, for a command that runs without the daemon."""
    inquiries = Inquiries()
    topology = discover(inquiries)
    inquiries.poll(())
    inquiries.workers.wait(_PATIENCE)
    return discover(inquiries) if inquiries.collect() else topology


def _array(device: Device) -> Array:
    """Its members' disks go by their kernel names."""
    array = md.read_array(device.name)
    uuid = array.uuid or device.properties.get("MD_UUID") or device.name
    members = tuple(_with_disks(member) for member in array.members)
    return replace(array, uuid=uuid, members=members, links=inventory.links(device))


def _tell_apart(arrays: list[Array]) -> list[Array]:
    """The halves of a split or cloned mirror share a UUID. The most complete one keeps it."""
    keepers = {array.uuid: array for array in sorted(arrays, key=lambda array: -array.degraded)}
    return [a if keepers[a.uuid] is a else replace(a, uuid=f"{a.uuid}/{a.name}") for a in arrays]


def _with_disks(member: Member) -> Member:
    disks, between = sysfs.stack_under(member.name)
    return replace(member, disks=tuple(disks), beneath=tuple(between[1:]))


def _with_ids(array: Array, ids: dict[str, str]) -> Array:
    """A disk that was plugged in since the devices were listed has none yet."""
    members = (replace(m, disks=tuple(ids[d] for d in m.disks if d in ids)) for m in array.members)
    return replace(array, members=tuple(members))
