"""The steps that move swap, the EFI partition and GRUB to the new disk.

Swap and the EFI partition keep their UUID and label, so whatever names them goes on working.
"""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from diskguard.linux.volumes.devices import is_present
from diskguard.replace import boot
from diskguard.replace.actions import Action, Handover, Task, check, part_path, run, words
from diskguard.replace.fstab import Line
from diskguard.replace.layout import BIOS_BOOT_TYPE, EFI_TYPES, Part, Use, made_up_uuid, read_layout
from diskguard.replace.system import System, by_id, sector_size

UNFINISHED = "D15C-0000"  # the volume id of an EFI partition until all its files are there
_NEW, _SOURCE = "/run/diskguard-efi/new", "/run/diskguard-efi/source"
_FAT32_SECTORS = 70_000
_UUIDS = {"swap": "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "vfat": "[0-9A-F]{4}-[0-9A-F]{4}"}


def swap(job: Handover) -> Iterator[Task]:
    """The steps that move swap. The new is switched on before the old is switched off."""
    system = job.system
    for part in job.layout.used_for(Use.SWAP):
        line, new, old = job.fstab_line(part, "swap"), job.new_path(part), job.old_path(part)
        if not (old or line):
            continue
        uuid, name = _uuid(job, part, "swap", line), job.successor(part)
        label = _label(job, part, "-L")
        in_use = bool(old) and part.name in system.swaps
        wanted = in_use or bool(line and "noauto" not in line.options)
        made = words("holds", new, "swap")
        actions = [
            Action("", f"{made} ||\n    {words('expect_blank', new)}"),
            run(words("mkswap", "-q", "-U", uuid, *label, new), unless=made),
            *edit_fstab(line, uuid),
        ]
        if wanted:
            priority = re.search(r"\bpri=(\d+)", line.options) if line else None
            options = ["-p", priority[1]] if priority else []
            actions.append(run(words("swapon", *options, new), unless=words("is_swapping", new)))
        if in_use:
            actions.append(run(words("swapoff", old), unless=f"! {words('is_swapping', old)}"))
        done = system.content(name) == "swap" and not in_use and (name in system.swaps or not wanted)
        yield Task(f"Move swap to {job.new.name}", actions, done and _is_edited(line, uuid))


def efi(job: Handover) -> Iterator[Task]:
    """Fills the new EFI partition, mounts it where the old one was, and tells the firmware of it."""
    system = job.system
    for part in (part for part in job.layout.parts if part.type in EFI_TYPES):
        source = _source(job, part)
        folder = next(iter(system.mount_points(source.name)), None) if source else None
        installer = boot.grub_installer("*-efi") if job.layout.disk.name in system.boot_disks else ""
        loader = boot.loader(folder) if source else boot.fallback_loader()
        if part.use is Use.EFI:
            yield from _efi_partition(job, part, source, loader, installer)
        # The firmware tries a new entry first, so loaders left from an earlier system must get none.
        listed = boot.has_entry(system.recorded(part.name, "ID_PART_ENTRY_UUID"))
        in_use = folder or listed or system.boot_disks & {job.layout.disk.name, job.new.name}
        if boot.by_uefi() and in_use and (source or installer) and part.use in (Use.EFI, Use.ARRAY):
            label = f"Linux on {job.new.serial or job.new.name}"
            where = ("--disk", by_id(job.new), "--part", part.number)
            file = "\\" + loader.replace("/", "\\")
            create = words("efibootmgr", "-q", "--create", *where, "--label", label, "--loader", file)
            done = boot.has_entry(system.recorded(job.successor(part), "ID_PART_ENTRY_UUID"))
            actions = [run(create, unless=words("has_boot_entry", job.new_path(part)))]
            actions.append(check("tell_debconf", "grub-efi", job.old_path(part), job.new_path(part)))
            yield Task(f"Add {job.new.name} to the firmware's boot entries", actions, done)


def grub(job: Handover) -> Iterator[Task]:
    """The step that installs GRUB for BIOS, on a disk that holds /boot and has room for it."""
    layout, installer = job.layout, boot.grub_installer("i386-pc")
    has_room = layout.table == "dos" or any(part.type == BIOS_BOOT_TYPE for part in layout.parts)
    holds_boot = job.system.boot_disks & {layout.disk.name, job.new.name}
    if installer and has_room and holds_boot:
        new, old = by_id(job.new), by_id(job.vacancy.old) if job.vacancy.old else ""
        actions = [run(words(installer, "--target=i386-pc", "--recheck", new))]
        actions.append(check("tell_debconf", "grub-pc", old, new))
        done = job.is_partitioned and b"GRUB" in (boot.boot_code(job.new.name) or b"")
        yield Task(f"Install GRUB on {job.new.name}", actions, done)


def _efi_partition(
    job: Handover, part: Part, source: Part | None, loader: str, installer: str
) -> Iterator[Task]:
    system, new, name = job.system, job.new_path(part), job.successor(part)
    line = job.fstab_line(part, "vfat")
    uuid, sector = _uuid(job, part, "vfat", line), sector_size(job.new)
    shape = ["-F", "32", *["-s", "1"] * (sector > 512)] if part.size // sector >= _FAT32_SECTORS else []
    commands = [
        words("mkfs.vfat", *shape, "-i", UNFINISHED.replace("-", ""), *_label(job, part, "-n"), new),
        words("mount", "-o", "X-mount.mkdir", new, _NEW),
        *_fill(system, source, loader, installer),
        words("umount", _NEW),
        words("fatlabel", "-i", new, uuid.replace("-", "")),
    ]
    body = "".join(f"    {command}\n" for command in (words("expect_unfinished", new), *commands))
    actions = [Action(command, "") for command in commands]
    actions.append(Action("", f"if ! {words('is_filled', new)}; then\n{body}fi"))
    filled = system.content(name) == "vfat" and system.recorded(name, "ID_FS_UUID") != UNFINISHED
    what = "Copy the boot loaders to" if source else "Install GRUB in" if installer else "Format"
    yield Task(f"{what} the EFI partition of {job.new.name}", actions, filled)

    points = system.mount_points(part.name) if job.old_path(part) else []
    point = points[0] if points else line.folder if line and "noauto" not in line.options else ""
    actions = edit_fstab(line, uuid)
    if point:
        options = ["-o", line.options] if line else []
        actions += [
            Action(words("umount", point) if points or not job.old_path(part) else "", ""),
            check("unmount_unless", new, point),
            run(words("mount", *options, new, point), unless=words("is_mounted", new, point)),
        ]
    if actions:
        done = filled and _is_edited(line, uuid) and (not point or point in system.mount_points(name))
        yield Task(f"Use that partition for {point or (line and line.folder)}", actions, done)


def _fill(system: System, source: Part | None, loader: str, installer: str) -> Iterator[str]:
    if source is None:
        if installer:
            yield words(installer, f"--efi-directory={_NEW}", "--removable", "--no-nvram")
        return
    if points := system.mount_points(source.name):
        yield words("cp", "-r", f"{points[0]}/.", _NEW)
    else:
        disk = next(disk for disk in system.topology.disks if source.name in disk.partitions)
        yield words("mount", "-o", "ro,X-mount.mkdir", part_path(disk, source.number), _SOURCE)
        yield words("cp", "-r", f"{_SOURCE}/.", _NEW)
        yield words("umount", _SOURCE)
    fallback = PurePosixPath(_NEW, boot.fallback_loader())
    if not boot.by_uefi():
        return
    yield words("ls", f"{_NEW}/{loader}")
    if loader.upper() != boot.fallback_loader():  # firmware forgets its entries when disks or boards change
        folder = words("cp", "-rT", PurePosixPath(_NEW, loader).parent, fallback.parent)
        yield f"[ -e {fallback} ] || {{ {folder}; {words('cp', f'{_NEW}/{loader}', fallback)}; }}"


def _source(job: Handover, part: Part) -> Part | None:
    """The EFI partition to copy. The one that is mounted in the usual place is the one that gets updates."""
    system, old = job.system, job.vacancy.old
    if part.use is Use.ARRAY:
        return part
    disks = [*job.vacancy.partners(system), *([old] if old and is_present(old.name) else [])]
    found = [each for disk in disks if by_id(disk) for each in read_layout(system, disk).used_for(Use.EFI)]
    found.sort(key=lambda each: not set(system.mount_points(each.name)) & set(boot.EFI_FOLDERS))
    usable = (each for each in found if system.recorded(each.name, "ID_FS_UUID") != UNFINISHED)
    return next((each for each in usable if boot.holds_loaders(each.name)), None)


def _uuid(job: Handover, part: Part, kind: str, line: Line | None) -> str:
    """The one that the new partition has already, or else the old one's, or else a new one."""
    system, successor = job.system, job.successor(part)
    made_up = made_up_uuid(job.new, f"{kind} {part.number}")
    known = (
        system.recorded(successor, "ID_FS_UUID") if system.content(successor) == kind else "",
        system.recorded(part.name, "ID_FS_UUID") if job.old_path(part) else "",
        line.tag[1] if line and line.tag[0] == "UUID" else "",
        made_up if kind == "swap" else made_up[9:18].upper(),
    )
    return next(uuid for uuid in known if re.fullmatch(_UUIDS[kind], uuid) and uuid != UNFINISHED)


def _label(job: Handover, part: Part, option: str) -> list[str]:
    label = job.system.recorded(part.name, "ID_FS_LABEL") if job.old_path(part) else ""
    return [option, label] if re.fullmatch(r"\w[\w-]{0,10}", label, re.ASCII) else []


def _is_edited(line: Line | None, uuid: str) -> bool:
    return line is None or line == line.by_uuid(uuid)


def edit_fstab(line: Line | None, uuid: str) -> list[Action]:
    """Names the device by UUID, and adds nofail, so that the machine boots without this disk too."""
    if line is None or _is_edited(line, uuid):
        return []
    text = " ".join(line.by_uuid(uuid))
    pattern = re.sub(r"[][\\.*^$#]", r"\\\g<0>", line.source)
    replacement = re.sub(r"[\\&#]", r"\\\g<0>", text)
    edit = words(
        "sed", "-i.before-replace", "--follow-symlinks", rf"s#^\s*{pattern}\s.*#{replacement}#", "/etc/fstab"
    )
    return [
        run(edit, unless=words("fstab_has", text)),
        Action("systemctl daemon-reload", words("expect_in_fstab", text)),
    ]
