"""The udev rule that makes the kernel outwait a drive's error recovery.

Of the two cures that `doctor` knows, this one suits every disk, and changes nothing in a drive.
"""

from typing import NamedTuple

from diskguard.config.loader import read_settings_file
from diskguard.doctor import firmware
from diskguard.doctor.machine import Machine
from diskguard.facts.topology import Disk
from diskguard.linux import paths
from diskguard.setup.changes import Changes, FileChange


class LongerTimeout(NamedTuple):
    """The disks that need it now, and the rule that gives it to every hard disk at boot."""

    disks: list[Disk]
    rule: FileChange

    def apply(self, changes: Changes) -> None:
        if self.rule.after != self.rule.before:
            changes.write(self.rule)
        for disk in self.disks:
            changes.set_timeout(disk, firmware.SAFE_TIMEOUT)


def needed(machine: Machine) -> LongerTimeout | None:
    """The change, if the daemon's readings show a disk in scope that `doctor` would ask it for."""
    statuses = machine.daemon or {}
    disks = [
        disk
        for disk in machine.disks
        if disk.id in statuses
        and (reading := statuses[disk.id].smart)
        and 0 < (firmware.short_timeout(disk, reading) or 0) < firmware.SAFE_TIMEOUT
    ]
    if not disks:
        return None
    path = paths.etc() / "udev/rules.d" / firmware.TIMEOUT_RULES_FILE
    before = read_settings_file(path) if path.exists() else ""
    after = before if firmware.TIMEOUT_RULE in before else f"{before.rstrip()}\n{firmware.TIMEOUT_RULE}\n"
    return LongerTimeout(disks, FileChange(path, before, after.lstrip("\n")))
