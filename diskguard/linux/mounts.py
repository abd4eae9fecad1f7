"""Which disks a path lies on."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from diskguard.linux import sysfs, volumes
from diskguard.linux.volumes import mounted
from diskguard.linux.volumes.mounted import Mount, mount_table, unescaped

__all__ = ["Mount", "devices_of", "disks_under", "mount_table", "unescaped"]


def disks_under(path: Path | str) -> set[str]:
    """The disks on which a path lies.

    Kernel names: all of a pool's. Empty for memory and network filesystems. The path need not exist.
    """
    table = mount_table()
    mount = mounted.holding(Path(os.path.realpath(path)), table)
    if mount is None:
        return set()
    disks = _disks_of(
        device for found in devices_of(mounted.parts(mount, table)).values() for device in found
    )
    made_up = volumes.under_disks(disks)
    return disks - made_up.keys() | _disks_of(device for found in made_up.values() for device in found)


def devices_of(mounts: Sequence[Mount]) -> dict[Mount, list[str]]:
    """The block devices that each filesystem reads and writes itself."""
    spanning = volumes.under_mounts(mounts)
    return {mount: spanning.get(mount) or list(filter(None, [mount.device])) for mount in mounts}


def _disks_of(devices: Iterable[str]) -> set[str]:
    return {disk for device in devices for disk in sysfs.stack_under(device)[0]}
