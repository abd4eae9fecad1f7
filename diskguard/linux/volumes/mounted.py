"""The mount table, swap, and the branches of mergerfs pools, all from /proc. No mount point is entered."""

import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from diskguard.linux import paths, sysfs

MERGERFS = "fuse.mergerfs"
ZFS = ("zfs", "fuse.zfs")


class Mount(NamedTuple):
    """A line of mountinfo."""

    number: str  # the filesystem's major:minor
    point: Path
    source: str
    type: str = ""
    root: str = "/"  # the folder of the filesystem that is seen there

    @property
    def device(self) -> str | None:
        """The kernel name of its block device. None for memory and network filesystems."""
        if not self.number.startswith("0:"):
            numbered = paths.sys() / "dev" / "block" / self.number
            if numbered.exists():
                return numbered.resolve().name
        # btrfs gives its mounts numbers of their own.
        return device_at(self.source)

    @property
    def pool(self) -> str | None:
        """The name of its ZFS pool."""
        return re.split("[/@]", self.source)[0] if self.type in ZFS else None

    @property
    def is_stored(self) -> bool:
        """Whether it can lie on local disks, unlike the many that containers mount and unmount."""
        if self.type in ZFS:
            return "@" not in self.source  # a snapshot is mounted whenever someone looks into it
        return self.type == MERGERFS or self.source.startswith("/dev/") or not self.number.startswith("0:")


def device_at(path: str) -> str | None:
    """The kernel name behind a path in /dev."""
    if not path.startswith("/dev/") or "\0" in path:
        return None
    return Path(os.path.realpath(paths.dev() / path.removeprefix("/dev/"))).name


def unescaped(path: str) -> str:
    """Undoes the escapes in a path from /proc.

    /proc writes a space in a path as \\040.
    """
    return re.sub(r"\\([0-3][0-7]{2})", lambda octal: chr(int(octal[1], 8)), path)


def machines_mountinfo() -> Path:
    """The path of init's mountinfo, since the service's own holds the mounts of its sandbox too."""
    inits = paths.proc() / "1" / "mountinfo"
    return inits if os.access(inits, os.R_OK) else paths.proc() / "self" / "mountinfo"


def mount_table(mountinfo: Path | None = None) -> list[Mount]:
    """The mounts, in the order they were mounted. By default, as this process sees them."""
    try:
        text = os.fsdecode((mountinfo or paths.proc() / "self" / "mountinfo").read_bytes())
    except OSError:
        return []
    mounts = []
    for line in text.split("\n"):
        mount, _, filesystem = line.partition(" - ")
        if len(cells := mount.split(" ")) >= 5:
            kind, source, *_ = *filesystem.split(" "), ""
            mounts.append(Mount(cells[2], Path(unescaped(cells[4])), unescaped(source), kind, cells[3]))
    return mounts


def stored_mounts() -> list[Mount]:
    """The machine's mounts that can lie on its disks."""
    return [mount for mount in mount_table(machines_mountinfo()) if mount.is_stored]


def swaps() -> list[str]:
    """The paths of the devices and files in use as swap."""
    lines = sysfs.read(paths.proc() / "swaps").split("\n")[1:]
    return [unescaped(cells[0]) for line in lines if (cells := line.split())]


def holding(path: Path, table: Sequence[Mount]) -> Mount | None:
    """The mount that a path lies in. Of two on one point, the later hides the earlier."""
    above = [mount for mount in reversed(table) if path.is_relative_to(mount.point)]
    return max(above, key=lambda mount: len(mount.point.parts), default=None)


def branches(pool: Mount, table: Sequence[Mount]) -> list[Mount]:
    """The mounts that a mergerfs pool joins. Its source shows only their names' endings, if that."""
    found: list[Mount] = []
    others = [mount for mount in table if mount.type != MERGERFS]
    for arguments in _mergerfs_commands():
        if pool.point in map(Path, arguments):
            lists = [word for word in arguments if word.startswith("/") and Path(word) != pool.point]
            for branch in ":".join(lists).split(":"):
                found += _matching(Path(branch.partition("=")[0]), others)
    return found


def parts(mount: Mount, table: Sequence[Mount]) -> list[Mount]:
    """The mounts that really hold its files: a mergerfs pool's branches, or else itself."""
    return branches(mount, table) if mount.type == MERGERFS else [mount]


def _mergerfs_commands() -> Iterator[list[str]]:
    for pid in sysfs.names_in(paths.proc()):
        if pid.isdigit() and sysfs.read(paths.proc() / pid / "comm") == "mergerfs":
            yield sysfs.read(paths.proc() / pid / "cmdline").split("\0")[1:]


def _matching(pattern: Path, table: Sequence[Mount]) -> list[Mount]:
    """The deepest mounts that hold a branch such as /mnt/disk*/media."""
    matches = [
        mount
        for mount in table
        if len(mount.point.parts) <= len(pattern.parts)
        and all(map(fnmatchcase, mount.point.parts, pattern.parts))
    ]
    depth = max((len(mount.point.parts) for mount in matches), default=0)
    return [mount for mount in matches if len(mount.point.parts) == depth]
