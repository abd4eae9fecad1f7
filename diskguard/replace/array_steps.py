"""The steps that partition the new disk, and move md arrays and pools to it."""

from collections.abc import Iterator

from diskguard.facts.reasons import Why
from diskguard.facts.topology import Array, Member
from diskguard.linux import paths, sysfs
from diskguard.linux.volumes import md
from diskguard.linux.volumes.devices import is_present
from diskguard.replace import boot
from diskguard.replace.actions import Action, Handover, Task, check, run, words
from diskguard.replace.layout import Part, Use, sfdisk_lines, table_id
from diskguard.replace.system import System, array_path, by_id


def partition(job: Handover) -> Iterator[Task]:
    """Gives the new disk the old one's partitions."""
    layout, new = job.layout, by_id(job.new)
    if not layout.table or (job.is_partitioned and not job.has_our_table):
        return
    table = " \\\n    ".join(map(words, sfdisk_lines(job.system, layout, job.new)))
    write = f"printf '%s\\n' {table} |\n    {words('sfdisk', '-q', '--wipe-partitions', 'always', new)}"
    ours = words("has_table", new, table_id(job.new, layout.table))
    # Boot code from the disk's earlier life would pass for an installed GRUB.
    erase = words("dd", "if=/dev/zero", f"of={new}", "bs=440", "count=1", "conv=notrunc,fsync", "status=none")
    actions = [
        Action("", f"{ours} ||\n    {words('expect_blank', new)}"),
        *([run(erase, unless=ours)] if not job.has_our_table and boot.boot_code(job.new.name) else []),
        run(write, unless=ours),
        Action("udevadm settle", words("await_partitions", new, *(part.number for part in layout.parts))),
    ]
    done = job.has_our_table and all(map(job.successor, layout.parts))
    yield Task(f"Partition {job.new.name} like {layout.disk.name}", actions, done)


def arrays(job: Handover) -> Iterator[Task]:
    """One array at a time, and first those that lack a copy."""
    parts = [(part, part.array) for part in job.layout.parts if part.array]
    for part, array in sorted(parts, key=lambda pair: not pair[1].degraded):
        yield _copy(job, part, array)
    for part, array in parts:
        old, path = job.old_path(part), array_path(array)
        if old:
            remove = run(words("mdadm", path, "--remove", old), unless=words("is_released", path, old))
            done = job.vacancy.old_member(array) is None
            yield Task(f"Remove {part.name} from {array.name}", [remove], done)


def _copy(job: Handover, part: Part, array: Array) -> Task:
    path, old, new = array_path(array), job.old_path(part), job.new_path(part)
    serves, mine = job.vacancy.still_serves(array), job.vacancy.old_member(array)
    held = job.system.membership(job.successor(part))
    successor = held[1] if held else None
    flags = ["--write-mostly"] if mine and job.new.rotational and _operators_flag(job, mine) else []
    detached = [member for member in array.members if not is_present(member.name)]
    lost = words("mdadm", path, "--fail", "detached", "--remove", "detached")
    add = words("mdadm", path, "--add", *flags, new)
    replace = words("mdadm", path, "--replace", old, "--with", new)
    actions = [
        _when(array.state == "read-auto", words("mdadm", "--readwrite", path), words("is_writable", path)),
        _when(bool(detached), lost, words("has_all_its_devices", path)),
        check("expect_room", path, old, new),
        Action(words("wipefs", "--all", new) if not successor and _has_leftovers(job, part) else "", ""),
        _when(not successor, add, words("is_member", path, new)),
    ]
    if serves:
        begun = successor is not None and successor.slot is not None
        actions.append(_when(not begun, replace, words("needs_no_order", path, old, new)))
    actions.append(Action(words("mdadm", "--wait", path), words("await_copy", path, old, new, int(serves))))
    as_spare = not serves and not array.degraded and not (successor and successor.in_sync)
    done = successor is not None and not serves and not detached and (successor.in_sync or as_spare)
    if as_spare:
        title = f"Add {job.new.name} to {array.name} as a spare, since that has all its members"
    elif serves:
        title = f"Copy {array.name} to {job.new.name}, while {part.name} stays in service"
    else:
        title = f"{'Rebuild' if array.degraded else 'Copy'} {array.name} onto {job.new.name}"
    if successor and successor.slot is not None and not successor.in_sync:
        title += f" (md is at {_progress(array)})"
    return Task(title, actions, done)


def _has_leftovers(job: Handover, part: Part) -> bool:
    """True if the new part holds signatures that must be wiped first.

    Vetting lets only an empty partition table pass, or the superblock of an unfinished copy.
    """
    name = job.successor(part)
    has_table = not part.number and job.system.recorded(name, "ID_PART_TABLE_TYPE")
    return bool(has_table or job.system.content(name))


def _when(due: bool, command: str, unless: str) -> Action:
    """A command that may already have been done.

    A person is shown the command only if it is due. The script looks for itself.
    """
    return Action(command if due else "", run(command, unless).scripted)


def _operators_flag(job: Handover, member: Member) -> bool:
    return member.write_mostly and member.name not in steered(job.system)


def steered(system: System) -> set[str]:
    """The members whose write-mostly flag is diskguard's own."""
    known = system.snapshot.arrays if system.snapshot else ()
    return {m.device for array in known for m in array.members if m.write_mostly == "diskguard"}


def _progress(array: Array) -> str:
    done, _, total = md.attribute(array.name, "sync_completed").partition(" / ")
    return f"{int(done) / int(total):.0%}" if done.isdigit() and total.isdigit() and int(total) else "0%"


def pools(job: Handover) -> Iterator[Task]:
    """The steps that replace a ZFS or btrfs device.

    ZFS and btrfs copy a device themselves, and keep the old one in service meanwhile.
    """
    for part in job.layout.used_for(Use.BTRFS, Use.ZFS):
        new, name = job.new_path(part), pool_name(job.system, part)
        command = pool_command(job.system, part, job.old_path(part), new)
        uuid = job.system.recorded(part.name, "ID_FS_UUID")
        if part.use is Use.BTRFS:
            joined, wait = words("is_in_btrfs", uuid, new), words("await_btrfs", uuid, job.old_path(part))
        else:
            joined, wait = words("is_in_zpool", uuid, new), words("await_zpool", name)
        actions = [Action("", f"{joined} ||\n    {words('expect_blank', new)}"), run(command, joined)]
        done = bool(job.system.pool_of(job.successor(part))) and not job.system.pool_of(part.name)
        title = f"Have {part.use.name.lower()} copy {name} to {job.new.name}"
        yield Task(title, [*actions, Action("", wait)], done)


def pool_name(system: System, part: Part) -> str:
    """A ZFS pool's name, or where a btrfs is mounted. Empty if it is not in use."""
    uuid = system.recorded(part.name, "ID_FS_UUID")
    volume = next((each for each in system.topology.volumes if each.id == uuid), None)
    if volume is None:
        return ""
    return volume.name if part.use is Use.ZFS else min(volume.mounts, key=len, default="")


def pool_command(system: System, part: Part, old: str, new: str) -> str:
    """The ZFS or btrfs command that replaces one device.

    ZFS is given the device's own number, since it knows a path only as it was first spelled.
    """
    if part.use is Use.ZFS:
        guid = system.recorded(part.name, "ID_FS_UUID_SUB")
        return words("zpool", "replace", pool_name(system, part), guid or old, new)
    return words("btrfs", "replace", "start", "-B", old, new, pool_name(system, part))


def commands_for_lost_devices(system: System, new: str) -> Iterator[Task]:
    """The commands for the pools that have lost a device, whose partitions cannot be known."""
    for volume in system.topology.volumes:
        if volume.kind == "zfs" and volume.ill_health is Why.VOLUME_DEGRADED:
            show, replace = words("zpool", "status", "-g", volume.name), ("zpool", "replace", volume.name)
            title = f"Have zfs rebuild {volume.name}. For NUMBER, give that of the lost device"
            yield Task(title, [run(show), run(words(*replace, "NUMBER", new))])
        elif volume.kind == "btrfs" and volume.mounts:
            folder = paths.sys() / "fs" / "btrfs" / volume.id
            lost = [
                n
                for n in sysfs.names_in(folder / "devinfo")
                if sysfs.read(folder / f"devinfo/{n}/missing") == "1"
            ]
            point = min(volume.mounts, key=len)
            if lost:
                command = words("btrfs", "replace", "start", "-B", lost[0], new, point)
                yield Task(f"Have btrfs rebuild {point}", [run(command)])
            elif not all(map(is_present, sysfs.names_in(folder / "devices"))):
                title = f"Have btrfs rebuild {point}. For DEVID, give that of the lost device"
                replace_it = words("btrfs", "replace", "start", "-B", "DEVID", new, point)
                yield Task(title, [run(words("btrfs", "filesystem", "show", point)), run(replace_it)])
