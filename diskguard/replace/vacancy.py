"""Which disk is to go, and what its successor has to take over."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from diskguard.errors import DiskguardError, InputError
from diskguard.facts.topology import Array, Disk, Member
from diskguard.linux import sysfs
from diskguard.linux.volumes import md
from diskguard.linux.volumes.devices import is_present
from diskguard.replace import boot
from diskguard.replace.layout import Layout, Part, Use, read_layout, table_id
from diskguard.replace.system import System

ABSENT = "missing"  # what the user calls a disk that is gone, if they have no name for it
_POOLS = (Use.BTRFS, Use.ZFS)


class Vacancy(NamedTuple):
    """The place of the old disk."""

    old: Disk | None  # None if it is gone from the machine
    layout: Layout  # the old disk's, or else that of a partner

    @property
    def is_own_layout(self) -> bool:
        return self.layout.disk == self.old

    @property
    def arrays(self) -> list[Array]:
        return [part.array for part in self.layout.parts if part.array]

    def old_member(self, array: Array) -> Member | None:
        return next((m for m in array.members if self.old and self.old.id in m.disks), None)

    def still_serves(self, array: Array) -> bool:
        """Whether the old disk is a working copy in this array."""
        return self.old_member(array) in array.active_members

    def partners(self, system: System) -> list[Disk]:
        """The other disks that hold the same data."""
        ids = {disk for array in self.arrays for member in array.active_members for disk in member.disks}
        for volume in system.topology.volumes_on(self.layout.disk.id):
            ids |= set(volume.disks) if volume.kind in ("btrfs", "zfs") else set()
        return [disk for disk in system.topology.disks if disk.id in ids and disk != self.old]


def find_vacancy(system: System, name: str, new: Disk | None) -> Vacancy | None:
    """Finds the place that the new disk is to fill.

    None if the disk is gone and no md array lacks it. Raises InputError for a name that fits nothing.
    """
    old = system.find(name) or _failed_disk(system, name)
    if old:
        layout = read_layout(system, old)
        if layout.used_for(Use.ARRAY, *_POOLS) or (system.works(old) and _holds_something(layout)):
            return Vacancy(old, layout)
    arrays = _short_arrays(system, name, old)
    if not arrays and not (old and system.works(old)):  # a blank disk that works may be the new one
        arrays = _arrays_taken_over(system, new)
    if not arrays:
        return Vacancy(old, read_layout(system, old)) if old else None
    wanted = {array.uuid for array in arrays}
    partners = [
        read_layout(system, disk)
        for disk in system.topology.disks
        if disk != old and any(disk.id in m.disks for a in arrays for m in a.active_members)
    ]
    fitting = [each for each in partners if wanted <= {p.array.uuid for p in each.parts if p.array}]
    if not fitting:
        _refuse_layers(system, arrays)
        names = ", ".join(array.name for array in arrays)
        raise InputError(
            f"no other disk is in all of {names}. Give the name of one array in place of {name}."
        )
    layout = min(
        fitting, key=lambda each: (each.disk == new, len(each.used_for(Use.ARRAY)), each.least_bytes)
    )
    return Vacancy(old, layout._replace(parts=tuple(_inherited(p, arrays, new) for p in layout.parts)))


def not_understood(system: System, vacancy: Vacancy) -> Iterator[str]:
    """Each reason why no safe steps can be given."""
    layout, disk = vacancy.layout, vacancy.layout.disk.name
    if layout.table not in ("", "gpt", "dos") or not all(_has_type(part) for part in layout.parts):
        yield f"The partition table of {disk} is not known to be GPT or MBR."
    yield from (_immovable(system, part.name) for part in layout.used_for(Use.OTHER))
    if not layout.used_for(Use.ARRAY, Use.OTHER, *_POOLS):
        yield (
            f"{disk} is in no array or pool, so nothing can be rebuilt from other disks. OLD comes first, "
            f"and NEW second. If {disk} is dead and its place is taken already, give `{ABSENT}` for it."
        )
    for array in {array.uuid: array for array in vacancy.arrays}.values():
        yield from _array_obstacles(system, vacancy, array)
    in_boot = layout.table and disk in system.boot_disks and not boot.by_uefi()
    if in_boot and not boot.grub_installer("i386-pc") and boot.boot_code(disk):
        yield f"{disk} holds /boot and a boot loader, but GRUB for BIOS is not installed. No other is known."


def _immovable(system: System, name: str) -> str:
    """It never advises erasing, since this may be the only copy."""
    above, content = system.devices.above([name])[1:], system.content(name)
    what = content or ", ".join(above) or "a mounted filesystem"
    text = f"{name} holds {what}, which diskguard does not know how to move."
    if arrays := [array.name for array in system.topology.arrays if array.name in above]:
        return f"{text} {arrays[0]} lies on that, so make the same on the new disk, and use mdadm by hand."
    if content == "linux_raid_member":
        return f"{name} is of an array that is not running. Assemble that, and ask again."
    return f"{text} There are steps only once that partition is gone, so move it with its own tools first."


def _refuse_layers(system: System, arrays: list[Array]) -> None:
    plain = {name for disk in system.topology.disks for name in (disk.name, *disk.partitions)}
    for array in arrays:
        if layered := [member.name for member in array.active_members if member.name not in plain]:
            raise DiskguardError(
                f"{array.name} lies on {layered[0]}, which is no disk or partition. diskguard does not know "
                "how to make the same on a new disk, so there are no steps and no script."
            )


def _twins(system: System, array: Array) -> list[str]:
    """The other running arrays with its UUID, to which its name in /dev/disk/by-id may lead."""
    return [
        other.name
        for other in system.topology.arrays
        if other != array and other.state != "inactive" and _own_uuid(other) == _own_uuid(array)
    ]


def _own_uuid(array: Array) -> str:
    return array.uuid.partition("/")[0]


def _array_obstacles(system: System, vacancy: Vacancy, array: Array) -> Iterator[str]:
    name, mine = array.name, vacancy.old_member(array)
    state = sysfs.read(md.folder(name) / f"dev-{mine.name}/state") if mine else ""
    if array.external_metadata:
        yield f"{name} is firmware RAID (IMSM or DDF), which diskguard does not know how to rebuild."
    elif twins := _twins(system, array):
        yield (
            f"{name} and {twins[0]} are parts of one array, and a copy could be made of the stale one. "
            "Find out which that is, stop it with `mdadm --stop`, and ask again."
        )
    elif array.state not in ("clean", "read-auto"):
        yield f"{name} is {array.state}. It must run, and be writable: see `mdadm --detail /dev/{name}`."
    elif not array.is_redundant and array.level != "raid1":
        yield f"{name} is {array.level}, so md cannot copy a member. Back it up, and make it anew."
    elif array.sync_action == "reshape" or md.attribute(name, "reshape_position") not in ("none", ""):
        yield f"{name} is being reshaped. Wait for that to end."
    elif array.sync_action == "frozen" or array.sync_max_set:
        yield f"{name} is frozen or has sync_max set, so a copy would halt. See `diskguard doctor`."
    elif "journal" in state:
        yield f"The old disk holds the journal of {name}, which diskguard does not know how to move."
    elif vacancy.arrays.count(array) > 1:
        yield f"The disk holds several members of {name}, which diskguard does not know how to move."
    elif array.degraded > _most_losses(array):
        yield f"{name} has lost too many members for a rebuild. Change nothing, and restore from a backup."
    elif array.degraded and vacancy.still_serves(array):
        advice = f"Keep this disk in, and replace the lost one first: `diskguard replace {name}`."
        if lacking := [a.name for a in vacancy.arrays if a.degraded and not vacancy.still_serves(a)]:
            advice = (
                f"{lacking[0]} has lost this disk, so two disks are at fault. Keep both in, back up, and "
                "give each array a partition of the new disk by hand, with `mdadm --add`."
            )
        yield f"{name} already lacks a member, and md would give a new disk that one's place. {advice}"


def _most_losses(array: Array) -> int:
    """The most members that an array could lose and still run.

    RAID-10 may outlive more than one, and md fails no member that it cannot do without.
    """
    return {"raid4": 1, "raid5": 1, "raid6": 2}.get(array.level, array.raid_disks - 1)


def _has_type(part: Part) -> bool:
    return not part.number or bool(re.fullmatch("0x[0-9a-f]{1,2}|[0-9a-f-]{36}", part.type))


def _holds_something(layout: Layout) -> bool:
    return bool(layout.used_for(Use.OTHER, Use.SWAP, Use.EFI))


def _named_array(system: System, name: str) -> Array | None:
    return next((a for a in system.topology.arrays if name in (a.name, f"/dev/{a.name}", *a.links)), None)


def _failed_disk(system: System, name: str) -> Disk | None:
    """The disk that an array's name, or `missing`, stands for, if md has failed it and it is still here."""
    named = _named_array(system, name)
    arrays = [named] if named else system.topology.arrays if name == ABSENT else []
    failed = [disk for array in arrays for m in array.members if m.faulty for disk in m.disks]
    return system.topology.disk(failed[0]) if failed and (named or len(set(failed)) == 1) else None


def _short_arrays(system: System, name: str, old: Disk | None) -> list[Array]:
    """The arrays that lack a member, and that the name can refer to."""
    gone = {a.name: [m.name for m in a.members if not is_present(m.name)] for a in system.topology.arrays}
    short = [array for array in system.topology.arrays if array.degraded or gone[array.name]]
    last = re.escape(Path(name).name)
    held = [a for a in short if any(re.fullmatch(rf"{last}(p?\d+)?", member) for member in gone[a.name])]
    named = _named_array(system, name)
    if not (old or named or held or name == ABSENT or system.find_missing(name)):
        if name in system.devices or Path(name).resolve().name in system.devices:
            raise InputError(f"{name} is not a whole disk. `diskguard health` lists the disks.")
        if failed := [m.name for a in short for m in a.members if m.faulty and m.disks]:
            raise InputError(f"no disk is called {name}. md has failed {', '.join(failed)}: name its disk.")
    chosen = [named] if named else held or short
    groups = [group for group in system.topology.groups() if any(array in group for array in chosen)]
    if len(groups) > 1:
        names = " or ".join(next(a.name for a in group if a in short) for group in groups)
        raise InputError(f"arrays on different disks lack a member. Give {names} in place of {name}.")
    return [array for group in groups for array in group if array in short]


def _arrays_taken_over(system: System, new: Disk | None) -> list[Array]:
    """The arrays in which the new disk has already taken a place.

    Once the arrays are whole again, only the new disk shows what was being replaced.
    """
    if new is None:
        return []
    layout = read_layout(system, new)
    if layout.table and system.recorded(new.name, "ID_PART_TABLE_UUID") != table_id(new, layout.table):
        return []
    return [held[0] for part in layout.parts if (held := system.membership(part.name))]


def _inherited(part: Part, arrays: list[Array], new: Disk | None) -> Part:
    """A partner's partition, as the new disk is to have it. What is the partner's alone stays empty."""
    if part.array:
        joined = new is not None and new.id in part.array.disk_ids
        return part if joined or part.array in arrays else part._replace(use=Use.EMPTY, array=None)
    return part._replace(use=Use.EMPTY) if part.use in (Use.OTHER, *_POOLS) else part
