"""The kernel's account of the disks' I/O, from /proc/diskstats."""

import re
import time
from collections.abc import Mapping

from diskguard.facts.activity import Activity, Interval
from diskguard.facts.diskstats import DiskstatsDiffer
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import paths, sysfs
from diskguard.linux.drive.power import WAKING_READ
from diskguard.linux.evidence.log import KernelLog as KernelLog

_SUSPEND_SECONDS = 2.0


def read_lines(path: str | None = None) -> list[str]:
    """The present text of /proc/diskstats, one device a line."""
    return sysfs.read_often(path or str(paths.proc() / "diskstats")).splitlines()


class Sampler:
    """Gives the I/O since its last sample, and notices when the machine was suspended meanwhile."""

    def __init__(self) -> None:
        self._path = str(paths.proc() / "diskstats")
        self.differ = DiskstatsDiffer()
        self.differ.feed(read_lines())
        self._awake, self._total = time.monotonic(), time.clock_gettime(time.CLOCK_BOOTTIME)

    def sample(self) -> Interval:
        """Its end is wall time, but its length is not, so setting the clock earns no idle time or budget."""
        activity = self.differ.feed(read_lines(self._path))
        awake, total, now = time.monotonic(), time.clock_gettime(time.CLOCK_BOOTTIME), time.time()
        elapsed = total - self._total
        suspended = elapsed - (awake - self._awake) > _SUSPEND_SECONDS
        self._awake, self._total = awake, total
        return Interval(now - elapsed, now, activity, suspended)


_LARGEST_ANSWERS = 256 * 1024


def counts_commands(disk: Disk) -> bool:
    """True if the kernel counts a command such as a SMART poll as a read of the disk.

    Linux 5.10 to 5.17 count a passthrough command as a read. 6.1 does not, and 6.18 only on request.
    """
    release = re.match(r"(\d+)\.(\d+)", sysfs.read(paths.proc() / "sys/kernel/osrelease"))
    if release is None or (int(release[1]), int(release[2])) < (6, 1):
        return True
    return sysfs.read(sysfs.block(disk.name) / "queue/iostats_passthrough") == "1"


def could_be_ours(
    disk: Disk, topology: Topology, activity: Mapping[str, Activity], waking: bool = False
) -> bool:
    """Whether the disk's line shows only a few reads that nothing above it accounts for."""
    moved = activity.get(disk.name)
    if moved is None or moved.writes or moved.read_bytes > _LARGEST_ANSWERS:
        return False
    if any(name in activity for name in disk.partitions):
        return False
    # Nothing lies above a filesystem on a whole disk, so no more is put down to us than can be ours.
    if not counts_commands(disk) and not (waking and moved.read_bytes <= WAKING_READ):
        return False
    for array in topology.arrays:
        load = activity.get(array.name)
        for member in array.members:
            if load and disk.id in member.disks:
                spared = member.write_mostly and not array.trouble and load.reads and not load.writes
                if not spared:
                    return False
    return True
