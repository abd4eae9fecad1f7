"""How this machine boots. Only `boot_code` and `holds_loaders` read a disk."""

import platform
import re
import struct
import uuid
from pathlib import Path

from diskguard.linux import paths, sysfs
from diskguard.replace.system import node

EFI_FOLDERS = ("/boot/efi", "/efi", "/boot")
_GLOBAL = "8be4df61-93ca-11d2-aa0d-00e098032b8c"
_MOST_READ = 65536  # of a firmware variable, or of a FAT's root folder
_FILE_NODE = re.compile(rb"\x04\x04..((?:[ -~]\x00){5,200})\x00\x00", re.DOTALL)


def by_uefi() -> bool:
    """Whether UEFI started the running system."""
    return (paths.sys() / "firmware" / "efi").exists()


def grub_installer(platforms: str) -> str:
    """The program that installs this system's GRUB, if there is one for such as i386-pc or *-efi."""
    boot = paths.etc().parent / "boot"
    return next(
        (f"{name}-install" for name in ("grub", "grub2") if any(boot.glob(f"{name}/{platforms}"))), ""
    )


def fallback_loader() -> str:
    """What firmware starts from a disk for which it has no boot entry."""
    return f"EFI/BOOT/BOOT{'AA64' if platform.machine() == 'aarch64' else 'X64'}.EFI"


def boot_code(disk: str) -> bytes | None:
    """What a BIOS would run from a disk, without padding. None if it cannot be read."""
    sector = _read(disk, 0, 440)
    return None if sector is None else sector.strip(b"\0")


def holds_loaders(partition: str) -> bool | None:
    """Whether a FAT filesystem has a folder named EFI. None if it cannot be read."""
    header = _read(partition, 0, 512)
    if header is None:
        return None
    header = header.ljust(512, b"\0")
    sector, cluster, reserved, tables, entries = struct.unpack_from("<HBHBH", header, 11)
    (table,), (table32, first) = struct.unpack_from("<H", header, 22), struct.unpack_from("<I4xI", header, 36)
    start = reserved + tables * (table or table32) + (0 if table else max(0, first - 2) * cluster)
    folder = _read(partition, start * sector, min(_MOST_READ, entries * 32 or cluster * sector))
    if folder is None:
        return None
    return any(folder[at : at + 11] == b"EFI        " for at in range(0, len(folder), 32))


def has_entry(partition_id: str) -> bool:
    """Whether the firmware has a boot entry for the partition with this PARTUUID."""
    if found := re.fullmatch("([0-9a-f]{8})-([0-9a-f]{2})", partition_id):  # on an MBR disk
        signature = bytes.fromhex(found[1])[::-1] + bytes(12)
    elif re.fullmatch("[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", partition_id):
        signature = uuid.UUID(partition_id).bytes_le
    else:
        return False
    return any(signature in entry for entry in _entries())


def loader(efi_folder: str | None) -> str:
    """The file that starts this system, on an EFI partition that may be mounted at `efi_folder`."""
    named = (found[1].decode("utf-16-le") for entry in _entries() if (found := _FILE_NODE.search(entry)))
    known = [name.replace("\\", "/").lstrip("/") for name in named]
    known = [name for name in known if re.fullmatch(r"(?i)EFI/(?!microsoft)[\w-]+/[\w-]+\.efi", name)]
    if efi_folder is not None:
        top = paths.etc().parent / efi_folder.lstrip("/")
        seen = (
            path for name in ("shim", "grub", "systemd-boot") for path in top.glob(f"EFI/*/{name}*64.efi")
        )
        known = [name for name in known if (top / name).exists()] + [str(p.relative_to(top)) for p in seen]
    return next((name for name in known if name.isprintable()), fallback_loader())


def _entries() -> list[bytes]:
    """The one that started this system comes first."""
    folder = paths.sys() / "firmware" / "efi" / "efivars"
    current = f"Boot{_variable(folder / f'BootCurrent-{_GLOBAL}')[::-1].hex().upper()}-"
    names = [name for name in sysfs.names_in(folder) if re.fullmatch(f"Boot[0-9A-F]{{4}}-{_GLOBAL}", name)]
    return [_variable(folder / name) for name in sorted(names, key=lambda name: not name.startswith(current))]


def _variable(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MOST_READ)[4:]
    except OSError:
        return b""


def _read(name: str, start: int, length: int) -> bytes | None:
    try:
        with node(name).open("rb", buffering=0) as device:
            device.seek(start)
            return device.read(length)
    except OSError:
        return None
