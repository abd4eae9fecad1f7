"""Asks a Seagate disk for its FARM log, whose hours survive a reset of SMART's."""

import re

from msgspec.structs import replace

from diskguard.config.schema import DiskSettings
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Disk
from diskguard.linux.drive import smartctl
from diskguard.linux.drive.commands import CommandFailed
from diskguard.linux.drive.report.text import Report

_FIRST_VERSION = (7, 4)  # of smartctl that has -l farm
_SEAGATE = re.compile(r"SEAGATE |ST\d{3}|OOS\d")

# By disk id and serial: its hidden hours, and whether it is shingled. Neither changes, so one call is enough.
_known: dict[tuple[str, str], tuple[int | None, bool]] = {}


def with_farm_log(
    reading: SmartReading, printed: str, disk: Disk, settings: DiskSettings, time_limit: float
) -> SmartReading:
    """A copy with what the log adds to a report that smartctl has just printed. It wakes no disk."""
    version = re.match(r"smartctl (?:pre-)?(\d+)\.(\d+)", printed)
    can_ask = version and (int(version[1]), int(version[2])) >= _FIRST_VERSION
    if not (can_ask and _SEAGATE.match(reading.model)) or reading.power_on_hours is None:
        return reading
    key = disk.id, reading.serial
    if key not in _known:
        try:
            output = smartctl.call(disk, settings, ["-l", "farm"], time_limit)
        except CommandFailed:  # the log is only a note, and a bridge that hangs on it is not asked again
            _known[key] = None, False
            return reading
        if smartctl.power_mode(output):
            return reading
        log = Report(output.stdout)
        hours = log.farm_hours
        _known[key] = None if hours is None else max(0, hours - reading.power_on_hours), log.shingled
    hidden_hours, shingled = _known[key]
    return replace(reading, hidden_hours=hidden_hours, shingled=reading.shingled or shingled)
