"""Which parts of a sealed path are left out, or are not mounted."""

import os
import re
from fnmatch import translate
from pathlib import Path

from diskguard.config.schema import SealSettings
from diskguard.linux.volumes import mounted
from diskguard.linux.volumes.mounted import Mount

# On these, an edit can leave the ctime as it was, and would then pass for rot.
_NO_CTIME = (
    "vfat",
    "msdos",
    "exfat",
    "fuseblk",
    "nfs",
    "nfs4",
    "cifs",
    "smb3",
    "9p",
    "fuse.sshfs",
    "fuse.rclone",
)


def can_be_sealed(mount: Mount) -> bool:
    """True for a filesystem on local disks that keeps a change time."""
    return mount.is_stored and mount.type not in _NO_CTIME


class Mounts:
    """The machine's mounts in and around one path. No mount point is entered."""

    def __init__(self, root: bytes) -> None:
        table, path = mounted.mount_table(mounted.machines_mountinfo()), Path(os.fsdecode(root))
        self.holding = mounted.holding(path, table)
        below = {mount.point: mount for mount in table if path in mount.point.parents}.values()
        self.needed = [*filter(None, [self.holding]), *filter(can_be_sealed, below)]
        self.foreign = [bytes(mount.point) for mount in below if not can_be_sealed(mount)]
        self.points = {bytes(mount.point) for mount in table}

    @property
    def objection(self) -> str | None:
        """Why the path itself cannot be sealed."""
        if self.holding and self.holding.type in _NO_CTIME:
            return f"on {self.holding.type}, an edit cannot be told from damage"
        return None


class Exclusions:
    """A pattern that starts with / matches a whole path, and any other its end. `*` also matches /."""

    def __init__(self, settings: SealSettings, places: list[bytes]) -> None:
        patterns = [pattern.rstrip("/") or "/" for pattern in settings.exclude]
        whole = [each if each.startswith("/") else f"*/{each}" for each in patterns if "/" in each]
        whole += [_through_links(each, path) for each in whole for path in settings.paths]
        self._name = _any_of([each for each in patterns if "/" not in each])
        self._path = _any_of(whole)
        self._places: dict[bytes, set[bytes]] = {}
        for place in places:
            folder, _, name = place.rpartition(b"/")
            self._places.setdefault(folder, set()).add(name)

    def kept(self, folder: bytes, names: list[bytes]) -> list[bytes]:
        """The names in a folder that are not left out."""
        if skipped := self._places.get(folder):
            names = [name for name in names if name not in skipped]
        if self._name:
            names = [name for name in names if not self._name.match(os.fsdecode(name))]
        if self._path:
            names = [name for name in names if not self._path.match(os.fsdecode(folder + b"/" + name))]
        return names


def _any_of(patterns: list[str]) -> re.Pattern[str] | None:
    return re.compile("|".join(map(translate, dict.fromkeys(patterns)))) if patterns else None


def _through_links(pattern: str, path: str) -> str:
    """The walk sees real paths, but the operator writes patterns as they wrote `paths`."""
    path = path.rstrip("/")
    return (
        os.path.realpath(path) + pattern[len(path) :] if path and pattern.startswith(f"{path}/") else pattern
    )
