"""Block devices as sysfs shows them. Nothing here reaches a disk."""

import os
from pathlib import Path

from diskguard.linux import paths


def read(path: Path, default: str = "") -> str:
    """An attribute, or the default if it is absent: devices can vanish at any moment."""
    try:
        return read_often(str(path)).strip()
    except OSError:
        return default


def read_often(path: str) -> str:
    """Raises OSError. pathlib and buffering would cost more than the kernel does."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        parts = []
        while part := os.read(descriptor, 65536):
            parts.append(part)
        return b"".join(parts).decode(errors="replace")
    finally:
        os.close(descriptor)


def read_number(path: Path, default: int = 0) -> int:
    """The default stands in for a file that is missing or holds no whole number."""
    text = read(path)
    return int(text) if text.isdigit() else default


def names_in(folder: Path) -> list[str]:
    """A folder's entries, sorted. Empty if the folder is gone, as it is once its device is unplugged."""
    try:
        return sorted(os.listdir(folder))  # noqa: PTH208 (several times faster)
    except OSError:
        return []


def memory_errors() -> int:
    """RAM errors since boot, corrected or not. Only machines with ECC memory count them."""
    controllers = paths.sys() / "devices/system/edac/mc"
    return sum(
        read_number(controllers / name / counter)
        for name in names_in(controllers)
        for counter in ("ce_count", "ue_count")
    )


def block(name: str) -> Path:
    """The sysfs folder of a disk, partition, array or mapping, by its kernel name."""
    return paths.sys() / "class" / "block" / name


def stack_under(name: str) -> tuple[list[str], list[str]]:
    """The physical disks under a device, and the partitions and mappings on the way, itself included."""
    folder = block(name)
    if not folder.exists():
        return [], []
    lower = [folder.resolve().parent.name] if (folder / "partition").exists() else names_in(folder / "slaves")
    if not lower:
        return [name], []
    disks, between = [], [name]
    for device in lower:
        more_disks, more_between = stack_under(device)
        disks += [disk for disk in more_disks if disk not in disks]
        between += more_between
    return disks, between
