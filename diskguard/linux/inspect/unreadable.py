"""Says what lies under the sectors that the kernel could not read, on any disk."""

import errno
import mmap
import os
from collections.abc import Iterable
from itertools import groupby

from diskguard.errors import DiskguardError
from diskguard.facts.activity import SECTOR, merged
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import paths, sysfs
from diskguard.linux.inspect import contents
from diskguard.linux.inspect.report import UnreadablePlace


def unreadable_places(disk: Disk, sectors: Iterable[int], topology: Topology) -> list[UnreadablePlace]:
    """Tries each sector once more, and names what it holds. Sectors are the whole disk's."""
    for array in topology.arrays:
        if disk.id in array.disk_ids and array.sync_action not in ("idle", "check"):
            raise DiskguardError(f"{disk.name} is left alone until md has finished its work on {array.name}")
    size = sysfs.read_number(sysfs.block(disk.name) / "size")
    ranges = merged((sector, sector + 1) for sector in sectors if sector < size)
    lookup = contents.survey(disk.name, ranges)
    block = sysfs.read_number(sysfs.block(disk.name) / "queue" / "logical_block_size", SECTOR)
    descriptor = os.open(paths.dev() / disk.name, os.O_RDONLY | os.O_DIRECT)
    try:
        places = []
        for start, end in ranges:
            alike = groupby(range(start, end), lambda at: (_is_readable(descriptor, at, block), lookup(at)))
            for (readable, content), group in alike:
                run = list(group)
                places.append(
                    UnreadablePlace(
                        device=disk.name,
                        serial=disk.serial,
                        start=run[0],
                        end=run[-1] + 1,
                        readable_now=readable,
                        content=content,
                    )
                )
        return places
    finally:
        os.close(descriptor)


def _is_readable(descriptor: int, sector: int, block: int) -> bool:
    try:
        return os.preadv(descriptor, [mmap.mmap(-1, block)], sector * SECTOR // block * block) == block
    except OSError as error:
        if error.errno == errno.EINVAL:  # a fault in the request, and no evidence against the disk
            raise
        return False
