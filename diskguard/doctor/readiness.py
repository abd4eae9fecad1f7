"""Whether the machine is ready for the loss of a disk: its boot, its swap, mdadm.conf and its spares."""

import re
import shlex
from collections.abc import Iterator
from contextlib import suppress

from diskguard.doctor.findings import Finding, Unchecked, found
from diskguard.doctor.machine import Machine, files_in_etc, lines_if_readable
from diskguard.errors import DiskguardError
from diskguard.facts.activity import Power
from diskguard.facts.topology import Array, Disk, Topology, Volume
from diskguard.linux import paths, sysfs
from diskguard.linux.drive import power
from diskguard.linux.topology import discover_in_full
from diskguard.linux.volumes import md
from diskguard.replace import boot
from diskguard.replace.layout import EFI_TYPES, read_layout
from diskguard.replace.system import System, array_path, by_id, hex_digits

_MDADM_CONF = ("mdadm/mdadm.conf", "mdadm.conf", "mdadm/mdadm.conf.d/*.conf", "mdadm.conf.d/*.conf")


def check(machine: Machine) -> Iterator[Finding | Unchecked]:
    """Finds what would go wrong on the day that a disk fails.

    It reads a disk's boot sectors only while that spins.
    """
    yield from _arrays(machine)
    topology = machine.topology
    if any(volume.kind == "zfs" and volume.survives is None for volume in _under_root(topology)):
        topology = discover_in_full()  # only zpool knows whether it is a mirror
    under_root = _under_root(topology)
    if under_root and all(volume.survives for volume in under_root):
        system = System(topology)
        mirrored = {topology.disk(disk).name for volume in under_root for disk in volume.disks}
        yield from _lone_volumes(system)
        yield from _needed_at_boot(system, mirrored)
        yield from _loaders(machine, system)


def _under_root(topology: Topology) -> list[Volume]:
    return [volume for volume in topology.volumes if "/" in volume.mounts]


def _lone_volumes(system: System) -> Iterator[Finding]:
    volumes = system.topology.volumes
    boot_is_efi = any(line.folder == "/boot" and line.type == "vfat" for line in system.fstab)
    for volume in (each for each in volumes if each.survives == 0 and not each.ill_health):
        if "[SWAP]" in volume.mounts:
            problem = f"The root filesystem outlives a disk, but the swap on {volume.name} does not."
            fix = "Put swap on an md mirror, in a file on the root filesystem, or in zram."
            yield found("swap_not_mirrored", volume.name, problem, fix)
        if "/boot" in volume.mounts and not boot_is_efi:
            problem = f"The root filesystem outlives a disk, but /boot on {volume.name} does not."
            yield found(
                "boot_not_redundant", "/boot", problem, "Move /boot to the mirror, and install GRUB again."
            )


def _needed_at_boot(system: System, mirrored: set[str]) -> Iterator[Finding]:
    """Finds filesystems that the boot needs, and that lie on one disk only.

    systemd stops in emergency mode if a filesystem in fstab is missing.
    """
    for line in system.fstab:
        if (
            line.is_optional
            or line.type in ("swap", "btrfs")
            or (line.folder == "/boot" and line.type != "vfat")
        ):
            continue
        disks = {disk for name in line.devices(system.devices) for disk in sysfs.stack_under(name)[0]}
        if len(disks) == 1 and disks <= mirrored:
            problem = f"/etc/fstab needs {line.folder}, which is only on {min(disks)}."
            yield found(
                "boot_not_redundant", line.folder, problem, "Add nofail to its options in /etc/fstab."
            )


def _loaders(machine: Machine, system: System) -> Iterator[Finding | Unchecked]:
    uefi, installer = boot.by_uefi(), boot.grub_installer("i386-pc")
    holders = [disk for disk in system.topology.disks if disk.name in system.boot_disks]
    if not uefi and (not installer or len(holders) < 2):
        return
    others = [disk for disk in system.topology.disks if uefi and _has_efi_in_use(system, disk)]
    boots = {disk: _boots(machine, system, disk) for disk in dict.fromkeys([*holders, *others])}
    able = [disk.name for disk, answer in boots.items() if answer]
    unknown = [disk.name for disk, answer in boots.items() if answer is None]
    lacking = [disk for disk in holders if boots[disk] is False]
    if len(able) >= 2 or (uefi and not able and not unknown):
        return
    if len(able) + len(unknown) >= 2:
        yield Unchecked(", ".join(unknown), "its boot loader: it may be asleep, or only root can read it")
        return
    names = ", ".join(disk.name for disk in lacking) or "any second disk"
    if uefi:
        problem = f"There is no EFI partition with a boot loader on {names}."
        fix = (
            "Give it a FAT partition of type EFI, copy the mounted one's files there after each GRUB update, "
            "and add a boot entry with efibootmgr. `grub-install --removable --efi-directory=DIR` fills one."
        )
        yield found("boot_not_redundant", names, problem, fix)
    else:
        commands = (shlex.join([installer, by_id(disk) or f"/dev/{disk.name}"]) for disk in lacking)
        fix = "Install it. On Debian, `dpkg-reconfigure grub-pc` also keeps it up to date there:"
        yield found(
            "boot_not_redundant", names, f"GRUB is not in the first sector of {names}.", fix, *commands
        )


def _has_efi_in_use(system: System, disk: Disk) -> bool:
    """An installer's stick, or a data disk with an earlier system's loaders, does not boot this one."""
    return any(
        system.fstab_line(part.name)
        or set(system.mount_points(part.name)) & set(boot.EFI_FOLDERS)
        or boot.has_entry(system.recorded(part.name, "ID_PART_ENTRY_UUID"))
        for part in read_layout(system, disk).parts
        if part.type in EFI_TYPES
    )


def _boots(machine: Machine, system: System, disk: Disk) -> bool | None:
    """True if the machine could boot from this disk. None if only reading a sleeping disk would tell."""
    if not boot.by_uefi():
        code = boot.boot_code(disk.name) if _spins(machine, disk) else None
        return None if code is None else b"GRUB" in code
    parts = [p for p in read_layout(system, disk).parts if p.type in EFI_TYPES and system.content(p.name)]
    answers = [boot.holds_loaders(part.name) if _spins(machine, disk) else None for part in parts]
    return any(answers) or (None if None in answers else False)


def _spins(machine: Machine, disk: Disk) -> bool:
    """The daemon knows of disks that claim to spin when stopped, and in a dry run only the disk knows."""
    if not disk.has_motor:
        return True
    status = machine.daemon.get(disk.id) if machine.daemon else None
    if disk.transport == "usb" or (
        machine.daemon is not None and not (status and status.power is Power.SPINNING)
    ):
        return False
    with suppress(DiskguardError):
        return power.probe(disk, machine.settings(disk), machine.config.command_time_limit) is Power.SPINNING
    return False


def _arrays(machine: Machine) -> Iterator[Finding]:
    """Finds arrays that mdadm.conf lacks, and spares that are too small.

    Without any mdadm.conf, a system is built to assemble whatever it finds.
    """
    files = files_in_etc(*_MDADM_CONF)
    entries = array_lines(" ".join(line for file in files for _, line in lines_if_readable(file)))
    running = [array for array in machine.topology.arrays if array.state != "inactive"]
    groups: dict[str, list[Array]] = {}
    for array in running:
        entry = next((each for each in entries if _names(each, array)), None)
        if entry is None and files and not array.external_metadata:
            where = f"/etc/{files[0].relative_to(paths.etc())}"
            yield found(
                "array_not_in_conf",
                array.name,
                f"{where} has no ARRAY line for {array.name}.",
                "Add one, and remake the initramfs:",
                f"mdadm --detail --brief /dev/{array.name} >> {shlex.quote(where)}",
                "update-initramfs -u" if where.startswith("/etc/mdadm/") else "dracut --force",
            )
        groups.setdefault((entry or {}).get("spare-group") or f" {array.name}", []).append(array)
    for group in groups.values():
        yield from _small_spares(group)


def array_lines(text: str) -> list[dict[str, str]]:
    """The settings of each ARRAY line of mdadm.conf, by their names in lower case."""
    entries: list[dict[str, str]] = []
    for word in re.findall(r"""(?:[^\s"']|"[^"]*"|'[^']*')+""", text):
        key, is_setting, value = word.partition("=")
        if len(word) >= 3 and "array".startswith(word.lower()):
            entries.append({})
        elif entries and is_setting:
            entries[-1].setdefault(key.lower(), value.strip("\"'"))
        elif entries and word.startswith("/dev/"):
            entries[-1].setdefault("", word)
    return entries


def _names(entry: dict[str, str], array: Array) -> bool:
    if "uuid" in entry:
        return hex_digits(entry["uuid"]) in (hex_digits(array.uuid), hex_digits(array_path(array)[-35:]))
    name = entry.get("name", "\0")
    by_name = any(link.endswith((f"md-name-{name}", f":{name}")) for link in array.links)
    return by_name or entry.get("") in (f"/dev/{array.name}", *array.links)


def _small_spares(group: list[Array]) -> Iterator[Finding]:
    """Finds arrays whose spares are all too small.

    mdadm's monitor moves spares between the arrays of one spare-group.
    """
    spares = {
        member.name: sysfs.read_number(md.folder(array.name) / f"dev-{member.name}" / "size")
        for array in group
        for member in array.members
        if member.slot is None and "spare" in md.attribute(array.name, f"dev-{member.name}/state")
    }
    for array in (each for each in group if each.is_redundant):
        needed = md.number(array.name, "component_size")
        if spares and 0 < max(spares.values()) < needed:
            largest = max(spares, key=spares.__getitem__)
            problem = (
                f"{array.name} needs {needed * 1024:,} bytes of each member, "
                f"and its spare {largest} has {spares[largest] * 1024:,}."
            )
            yield found("spare_too_small", array.name, problem, "Add a spare that is large enough.")
