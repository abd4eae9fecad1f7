"""The standard logs of SAS and NVMe drives."""

import re

from msgspec.structs import replace

from diskguard.facts.smart import SmartReading
from diskguard.linux.drive.report.hours import MAX_HOURS
from diskguard.linux.drive.report.library import nvme_log, scsi_counters
from diskguard.linux.drive.report.text import Report

_MAX_COUNT = 1 << 31  # beyond it, a counter has run below zero or was never set
_MAX_CELSIUS = 127
_UNMENDED = re.compile(
    r"\n\d+ \d+:\d\d ([\da-f]{16}) \S+ (?:Require Write|Reassignment by disk failed|Unsuccessfully)"
)
_NVME_ERROR = re.compile(r"\n\d{1,3} (\d{1,20}) \S+ \S+ 0x([\da-f]{4}) ")
# Status codes, with their type above: a failed transfer, an internal error, and those of the medium.
_NVME_FAULTS = {0x004, 0x006, *range(0x280, 0x285)}


def with_scsi_values(reading: SmartReading, report: Report) -> SmartReading:
    """A copy of the reading, filled in from a SAS drive's health status and counters."""
    log = scsi_counters(report)
    uncorrected = [
        count
        for count in (log._Uncorrected_Reads, log._Uncorrected_Writes, log._Uncorrected_Verifies)
        if count is not None
    ]
    health = report.find(r"\nSMART Health Status: (.*)")
    health = "OK" if re.match(r"\W*OK\b", health) else health
    # A RAID card's volume, or a disk with its reports switched off, says OK whatever its state.
    mute = report.find(
        r"(SMART support is: (?:Unavailable|Disabled)|does not support SMART|SMART and is Dis)"
    )
    hours = log.Power_On_Hours or report.number("number of hours powered up =") or log.Power_On_Hours
    degrees = report.number(r"\nCurrent Drive Temperature:") or report.number(r"\nCurrent temperature =")
    return replace(
        reading,
        passed=False if health not in ("", "OK") else True if health and not mute else None,
        complaint="" if health == "OK" else health,
        power_on_hours=_within(hours, MAX_HOURS),
        temperature=_within(degrees, _MAX_CELSIUS) or None,
        start_stops=_within(log.Start_Stop_Cycles),
        load_cycles=_within(log.Load_Cycle_Count),
        rated_start_stops=_within(log.Start_Stop_Spec) or None,
        rated_load_cycles=_within(log.Load_Cycle_Spec) or None,
        defects=_known(
            {
                5: log.Reallocated_Sector_Ct,
                187: sum(uncorrected) if uncorrected else None,
                197: report.number("Pending defect count:"),
            }
        ),
        percentage_used=None if log.Life_Left is None else _within(100 - log.Life_Left, 255),
        scan_unreadable=len(set(_UNMENDED.findall(report.text))) or None,
    )


def with_nvme_values(reading: SmartReading, report: Report) -> SmartReading:
    """A copy of the reading, filled in from an NVMe drive's health and error logs."""
    log = nvme_log(report)
    warning, logged = _within(log.criticalWarning, 255), _within(log.errorEntries)
    return replace(
        reading,
        # This byte is all that smartctl's verdict rests on.
        passed=reading.passed if warning is None else not warning and reading.passed is not False,
        power_on_hours=_within(log.powerOnHours, MAX_HOURS),
        temperature=_within(log.temperature, _MAX_CELSIUS) or None,
        defects=_known({187: log.integrityErrors}),
        logged_errors=logged,
        harmless_errors=_harmless_errors(report, logged or 0),
        percentage_used=_within(log.percentageUsed, 255),
        # A drive that keeps no such count, as a hypervisor's, leaves both at 0.
        spare=_within(log.availableSpare, 100) if log.availableSpare or log.availableSpareThreshold else None,
        spare_threshold=_within(log.availableSpareThreshold, 100),
        critical_warning=warning,
    )


def _harmless_errors(report: Report, logged: int) -> int:
    """How many of the logged errors mean nothing.

    Many NVMe drives log an error at each boot, for a command that they do not know.
    """
    heading, table = report.text.partition("\nError Information (NVMe Log")[1:]
    if not heading:
        return 0
    faults = [
        int(n) for n, status in _NVME_ERROR.findall(table) if int(status, 16) >> 1 & 0x7FF in _NVME_FAULTS
    ]
    return max(0, logged - max(faults, default=0))


def _within(number: int | None, limit: int = _MAX_COUNT) -> int | None:
    return number if number is not None and 0 <= number <= limit else None


def _known(counts: dict[int, int | None]) -> dict[int, int]:
    return {
        number: count for number, count in counts.items() if count is not None and 0 <= count < _MAX_COUNT
    }
