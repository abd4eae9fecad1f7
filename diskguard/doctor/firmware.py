"""What a SMART reading says about a drive's firmware and settings."""

import time
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from diskguard.config.schema import DiskSettings
from diskguard.doctor.findings import Finding, found
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Disk
from diskguard.linux import sysfs
from diskguard.units import DAY, format_duration

SAFE_TIMEOUT = 180  # outlasts the retries of a drive that has no limit
_LEAST_HOURS_FOR_A_PACE = 500
_ON_EVERY_DISK = 'ACTION=="add", KERNEL=="sd*[!0-9]", \\\n '
TIMEOUT_RULES_FILE = "61-disk-timeout.rules"
TIMEOUT_RULE = f'{_ON_EVERY_DISK} ATTR{{queue/rotational}}=="1", ATTR{{device/timeout}}="{SAFE_TIMEOUT}"'
_RESET_OUTSIDE_MD = (
    "The kernel may reset the disk while it retries a bad sector, so that a read which would have "
    "succeeded fails, or the disk goes offline."
)


def check(
    disk: Disk, settings: DiskSettings, reading: SmartReading, managed: bool = True, redundant: bool = True
) -> Iterator[Finding]:
    """Finds faults in a reading, and poor drive settings if the disk is `managed`, not only watched.

    `redundant` says that the disk is in an md array that could repair a bad sector.
    """
    age = time.time() - reading.time
    when = f" (read {format_duration(age)} ago)." if age >= DAY else "."
    if reading.warnings:
        fix = (
            "Compare its firmware with the maker's advice. If it is not affected, use --ignore model_warning."
        )
        yield found("model_warning", disk.name, f'smartctl says: "{" ".join(reading.warnings)}"', fix)
    if not disk.rotational or not managed:
        return
    yield from _error_recovery(disk, reading, when, redundant)
    if reading.apm_level is not None and reading.apm_level < 128:
        problem = f"APM is at level {reading.apm_level}, which allows spin-down{when}"
        fix = "Raise it, and set apm = 254 in /etc/hdparm.conf to keep it so:"
        yield found("apm_spins_down", disk.name, problem, fix, f"hdparm -B 254 /dev/{disk.name}")
    yield from _head_parking(disk, settings, reading, when)


def short_timeout(disk: Disk, reading: SmartReading) -> int | None:
    """The kernel's command timeout for a hard disk, if the drive's error recovery can outlast it."""
    if not disk.rotational or disk.transport not in ("sata", "usb"):
        return None
    timeout = sysfs.read_number(timeout_file(disk))
    return timeout if 0 < timeout <= (reading.error_recovery_limit or SAFE_TIMEOUT - 1) else None


def timeout_file(disk: Disk) -> Path:
    """Where the kernel keeps how long it waits for one command to this disk."""
    return sysfs.block(disk.name) / "device" / "timeout"


def _error_recovery(disk: Disk, reading: SmartReading, when: str, redundant: bool) -> Iterator[Finding]:
    if not (timeout := short_timeout(disk, reading)):
        return
    limit = reading.error_recovery_limit
    # A drive that holds the only copy should be left to try for as long as it can.
    if limit is None or timeout <= 7 or not redundant:
        fix = "Make the kernel wait longer, now and at every boot. `sudo diskguard setup` offers that, or:"
        now = f"echo {SAFE_TIMEOUT} > /sys/block/{disk.name}/device/timeout"
        rule, file = TIMEOUT_RULE, TIMEOUT_RULES_FILE
    else:
        fix = "`sudo diskguard setup` offers to make the kernel wait longer. Or limit the drive to 7 s:"
        now = f"smartctl -l scterc,70,70 /dev/{disk.name}"
        rule = f'{_ON_EVERY_DISK} RUN+="/usr/sbin/smartctl -l scterc,70,70 $devnode"'
        file = "61-disk-recovery.rules"
    recovery = f"may take {limit:g} s" if limit else "has no known time limit"
    problem = f"Its error recovery {recovery}, and the kernel waits {timeout} s{when}"
    at_boot = f"echo '{rule}' \\\n  > /etc/udev/rules.d/{file}"
    finding = found("recovery_outlasts_timeout", disk.name, problem, fix, now, at_boot)
    yield finding if redundant else replace(finding, consequence=_RESET_OUTSIDE_MD)


def _head_parking(disk: Disk, settings: DiskSettings, reading: SmartReading, when: str) -> Iterator[Finding]:
    hours, cycles = reading.power_on_hours or 0, reading.load_cycles or 0
    rated = reading.rated_load_cycles or settings.rated_load_cycles
    if hours >= _LEAST_HOURS_FOR_A_PACE and cycles / hours * settings.service_life / 3600 > rated:
        yield found(
            "load_cycles_fast",
            disk.name,
            f"Its heads were parked {cycles:,} times in {hours:,} hours, and are rated for {rated:,}{when}",
            "Lengthen the drive's parking timer: idle3ctl on older WD drives, openSeaChest on Seagate's, or:",
            f"hdparm -B 254 /dev/{disk.name}",
        )
