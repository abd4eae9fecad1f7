"""Looks for what endangers the arrays or keeps their disks awake. It changes nothing."""

from collections.abc import Iterator

from diskguard.doctor import arrays, disks, filesystems, installation, judged, readiness, rivals, smartd
from diskguard.doctor.findings import Finding, Unchecked
from diskguard.doctor.machine import Machine
from diskguard.outputs.status import DaemonStatus


def examine(machine: Machine, status: DaemonStatus | None = None) -> Iterator[Finding | Unchecked]:
    """The judge's concerns, doctor's own findings topic by topic, and whatever could not be checked."""
    yield from judged.check(machine, status)
    for topic in (installation, arrays, readiness, disks, rivals, smartd, filesystems):
        yield from topic.check(machine)
    # Kernel threads are the first thing that hidepid or a PID namespace hides.
    if machine.disks and "kthreadd" not in machine.processes:
        yield Unchecked(
            "processes", "hd-idle, smartd, udisks, cron and ext4lazyinit: others' processes are hidden"
        )
