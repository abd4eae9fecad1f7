"""Everything that lies on some disks: partitions, arrays, mappings and filesystems."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from diskguard.linux import paths, sysfs
from diskguard.linux.mounts import Mount

# Marking one means asking for its size, which FAT answers by reading the disk, and FUSE by asking a program.
_SAFE_TO_MARK = ("ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "zfs")


class Stack(NamedTuple):
    """The devices and filesystems whose I/O can reach some disks."""

    devices: dict[str, str]  # kernel names by major:minor, without partitions: traces name the whole device
    names: frozenset[str]  # with partitions
    writeback: frozenset[str]  # what the page cache calls them
    mounts: dict[str, Path]  # one mount point for each filesystem, by its major:minor
    markable: dict[str, Path]  # those of them that fanotify may watch


def stack_on(disks: Iterable[str], mounts: Mapping[Mount, list[str]]) -> Stack:
    """The stack of devices and filesystems on some disks. `mounts` gives each filesystem's devices."""
    devices: dict[str, str] = {}
    names: set[str] = set()
    waiting = list(disks)
    while waiting:
        name = waiting.pop()
        folder = sysfs.block(name)
        if name in names or not (number := sysfs.read(folder / "dev")):
            continue
        names.add(name)
        waiting += sysfs.names_in(folder / "holders")
        if not (folder / "partition").exists():
            devices[number] = name
            waiting += [part for part in sysfs.names_in(folder) if part.startswith(name)]
    points: dict[str, Path] = {}
    markable: dict[str, Path] = {}
    for mount, its_devices in mounts.items():
        if mount.number not in points and names.intersection(its_devices):
            points[mount.number] = mount.point
            if mount.type in _SAFE_TO_MARK:
                markable[mount.number] = mount.point
    return Stack(devices, frozenset(names), frozenset({*devices, *_btrfs_writeback(names)}), points, markable)


def _btrfs_writeback(devices: set[str]) -> list[str]:
    home = paths.sys() / "fs" / "btrfs"
    return [
        (home / uuid / "bdi").resolve().name
        for uuid in sysfs.names_in(home)
        if devices.intersection(sysfs.names_in(home / uuid / "devices"))
    ]


_MOST_DESCRIPTORS = 64


def file_waited_for(thread: int, stack: Stack) -> str | None:
    """A thread that waits for a disk is still in its system call, whose first argument names the file."""
    call = sysfs.read(paths.proc() / str(thread) / "syscall").split()
    return _path(thread, int(call[1], 16), stack) if len(call) > 3 else None


def file_with_inode(thread: int, inode: int, stack: Stack) -> str | None:
    """The path of a file that the thread has open, looked up in /proc so that no disk is read."""
    folder = paths.proc() / str(thread) / "fdinfo"
    with suppress(OSError), os.scandir(folder) as entries:
        for _, entry in zip(range(_MOST_DESCRIPTORS), entries, strict=False):
            # Linux 5.14 added the inode number.
            if f"\nino:\t{inode}\n" in sysfs.read(folder / entry.name) + "\n":
                return _path(thread, int(entry.name), stack)
    return None


def _path(thread: int, descriptor: int, stack: Stack) -> str | None:
    """The path of a thread's open file, or None unless the file lies on the stack."""
    folder = paths.proc() / str(thread)
    try:
        target = (folder / "fd" / str(descriptor)).readlink()
    except OSError:
        return None
    if not (target.is_relative_to("/dev") and target.name in stack.names):
        found = re.search(r"mnt_id:\s+(\d+)", sysfs.read(folder / "fdinfo" / str(descriptor)))
        table = sysfs.read(folder / "mountinfo")
        mount = re.search(rf"^{found[1]} \d+ (\S+)", table, re.MULTILINE) if found else None
        if not mount or mount[1] not in stack.mounts:
            return None
    return bytes(target).decode(errors="backslashreplace")
