"""Whether a disk is fit to be the new one."""

import re
from collections.abc import Iterator

from diskguard import programs
from diskguard.linux import paths, sysfs
from diskguard.replace.actions import Handover
from diskguard.replace.layout import Part, Use
from diskguard.replace.system import System, by_id, node, sector_size
from diskguard.replace.system_steps import UNFINISHED

_TIME_LIMIT = 60.0
_TABLES = ("gpt", "PMBR", "dos")
_PART_COPIED = re.compile(r"^ *(Recovery Offset :|Device Role : (spare|Replacement))", re.MULTILINE)


def objections(job: Handover) -> Iterator[str]:
    """Each reason why the steps must not be run on it. Its health is judged apart."""
    new, layout = job.new, job.layout
    if new.size_bytes < layout.least_bytes:
        yield f"{new.name} is too small: it has {new.size_bytes:,} bytes, and needs {layout.least_bytes:,}."
    if (has := sector_size(new)) != (needs := sector_size(layout.disk)):
        yield f"{new.name} has another sector size: {has} bytes, where {layout.disk.name} has {needs}."
    if sysfs.read(sysfs.block(new.name) / "ro") == "1":
        yield f"{new.name} is read-only."
    if sysfs.read(sysfs.block(new.name) / "queue" / "zoned") == "host-managed":
        yield f"{new.name} is a host-managed shingled disk, which takes only sequential writes."
    array = None if layout.table or job.present.table else layout.parts[0].array
    if job.is_partitioned or (array and job.present.parts[0].array == array):
        for part in layout.parts:
            yield from _unfit_part(job, part)
    elif layout.table or not _succeeds_in_pool(job.system, layout.parts[0], job.present.parts[0].name):
        yield from not_blank(job.system, new.name, *new.partitions)


def not_blank(system: System, disk: str, *partitions: str) -> Iterator[str]:
    """Why a disk, or one partition, may not be overwritten."""
    names = (disk, *partitions)
    if uses := [use for name in names if (use := _use_of(system, name))]:
        yield f"{disk} is in use: {'; '.join(uses)}."
        return
    found = [f"{kind} on {name}" for name in names for kind in _signatures(system, name)]
    if found or partitions:
        owner = system.find(disk)
        path = by_id(owner) if owner else f"/dev/{disk}"
        yield (
            f"{disk} holds data: {', '.join(found) or 'partitions'}. If you are sure that nobody needs it, "
            f"erase it with `wipefs --all {path}`, and ask again."
        )


def _use_of(system: System, name: str) -> str:
    if held := system.membership(name):
        return f"{name} is a member of {held[0].name}"
    if holders := sysfs.names_in(sysfs.block(name) / "holders"):
        return f"{name} is held by {', '.join(holders)}"
    if name in system.swaps:
        return f"{name} is swap"
    if pool := system.pool_of(name):
        return f"{name} is part of the {pool.kind} pool {pool.name}"
    points = [] if _has_partitions(system, name) else system.mount_points(name)
    return f"{name} is mounted on {points[0]}" if points else ""


def _has_partitions(system: System, name: str) -> bool:
    return any(disk.name == name and disk.partitions for disk in system.topology.disks)


def _signatures(system: System, name: str) -> list[str]:
    """The signatures on a device.

    udev's record can be stale, and is empty where a device has several signatures.
    """
    found = {system.content(name)}
    if node(name).is_block_device():
        listed = programs.run(
            ["wipefs", "--no-act", "--noheadings", "--output=TYPE", node(name)], _TIME_LIMIT
        )
        found |= set(listed.stdout.split()) if listed.returncode == 0 else {"something that cannot be read"}
    return sorted(found - {"", *_TABLES})


def _unfit_part(job: Handover, part: Part) -> Iterator[str]:
    """Why a part of the new disk cannot be used.

    For a disk on which the work has begun. Each part must be blank, or be what the steps make of it.
    """
    system, present = job.system, job.present.part(part.number)
    if part.use in (Use.EMPTY, Use.STRUCTURE):
        return
    if present is None:
        if job.new.partitions:
            yield f"{job.new.name} is partitioned already, and has no partition {part.number}."
        return
    name = present.name
    if part.number and present.size < part.size and not job.has_joined(part):
        yield f"{name} is too small: it has {present.size:,} bytes, and needs {part.size:,}."
    elif part.array and job.has_joined(part):
        yield from _unfit_member(job, part)
    elif part.array and present.array == part.array and _is_part_copied(name):
        return
    elif part.use is present.use and part.use in (Use.SWAP, Use.EFI):
        lines = {system.fstab_line(name), system.fstab_line(part.name) if job.old_path(part) else None}
        if len(lines - {None}) > 1 and system.recorded(name, "ID_FS_UUID") != UNFINISHED:
            yield f"{job.new.name} is in use: {name} has a line of its own in /etc/fstab."
    elif not _succeeds_in_pool(system, part, name):
        yield from not_blank(system, name)


def _unfit_member(job: Handover, part: Part) -> Iterator[str]:
    held = job.system.membership(job.successor(part))
    if held is None:
        return
    array, member = held
    finished = [job.has_joined(each) for each in job.layout.used_for(Use.ARRAY)]
    old = job.vacancy.old_member(array)  # md marks it as faulty once another has taken its place
    if member.faulty:
        yield f"{job.new.name} is failing: md has failed {member.name} in {array.name}."
    elif member.in_sync and ((old and not old.faulty) or (array.degraded and all(finished))):
        yield f"{job.new.name} is in use: {member.name} is a working member of {array.name}."


def _is_part_copied(name: str) -> bool:
    """Whether md's superblock says that a copy to this device never finished."""
    return bool(_PART_COPIED.search(programs.run(["mdadm", "--examine", node(name)], _TIME_LIMIT).stdout))


def _succeeds_in_pool(system: System, old: Part, new: str) -> bool:
    """Whether `new` has taken the old device's place, or btrfs is copying to it, as its device 0.

    To be in the same pool is not enough, since a partner is too.
    """
    uuid = system.recorded(old.name, "ID_FS_UUID")
    if old.use not in (Use.BTRFS, Use.ZFS) or not uuid or uuid != system.recorded(new, "ID_FS_UUID"):
        return False
    if old.use is Use.ZFS:
        return bool(system.pool_of(new)) and not system.pool_of(old.name)
    return (paths.sys() / "fs" / "btrfs" / uuid / "devinfo" / "0").exists()
