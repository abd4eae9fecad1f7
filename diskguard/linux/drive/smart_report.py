"""Turns smartctl's report into a SmartReading. The daemon runs this as a short-lived child."""

import re
import sys

import msgspec
from msgspec.structs import astuple, replace

from diskguard.facts.smart import SmartReading
from diskguard.linux.drive.report.ata import with_ata_values
from diskguard.linux.drive.report.logs import with_nvme_values, with_scsi_values
from diskguard.linux.drive.report.self_tests import UNREAL_FAILURE, with_self_tests
from diskguard.linux.drive.report.text import MAX_TEXT, Report

# Bits of smartctl's exit status.
_BAD_USAGE, _FAILING, _AT_THRESHOLD, _TEST_FAILED = 1, 8, 16, 128
_WARNING = re.compile(r"\n==> WARNING: (.*(?:\n(?!===|SMART |==> ).+){0,9})")
_MAX_WARNINGS = 3


def read_report(report: Report, time: float, exit_status: int = 0) -> SmartReading:
    """Where the text and the exit status disagree, the worse one counts."""
    serial = report.find(r"\nSerial [Nn]umber: (.*)")
    warnings = (" ".join(text.split()) for text in _WARNING.findall(report.text)[:_MAX_WARNINGS])
    reading = SmartReading(
        time,
        passed={"PASSED": True, "FAILED": False}.get(report.find(r"self-assessment test result:\s(\w+)")),
        model=report.model,
        serial=serial if re.match(r"\w", serial) else "",  # one that was left out is dashes or in brackets
        solid_state=report.solid_state,
        warnings=tuple(text[: 2 * MAX_TEXT] for text in warnings),
        shingled=report.shingled,
    )
    with_values = (
        with_nvme_values if report.is_nvme else with_ata_values if report.is_ata else with_scsi_values
    )
    reading = with_self_tests(with_values(reading, report), report)
    if report.farm_hours is not None and reading.power_on_hours is not None:
        reading = replace(reading, hidden_hours=max(0, report.farm_hours - reading.power_on_hours))
    if not exit_status & _BAD_USAGE:
        reading = _with_exit_status(reading, report, exit_status)
    return in_doubt(reading, reading.unknown_because)


def in_doubt(reading: SmartReading, cause: str) -> SmartReading:
    """A copy that gives no verdict for this cause, unless it is failing anyway. No cause changes nothing."""
    if not cause:
        return reading
    return replace(reading, unknown_because=cause, passed=reading.passed if reading.failing else None)


def _with_exit_status(reading: SmartReading, report: Report, exit_status: int) -> SmartReading:
    # A temperature at its threshold sets the same bit as any other attribute, and the table has been read.
    explained = report.find(r"\n\d+ \S*Temp.* (\w*NOW) ")
    if exit_status & _FAILING or (exit_status & _AT_THRESHOLD and not explained):
        reading = replace(reading, passed=False)
    if UNREAL_FAILURE in reading.doubts:
        return reading
    # Only for ATA does smartctl let a long test that passed outdate a failure.
    if exit_status & _TEST_FAILED and (report.is_ata or not reading.self_tests):
        reading = replace(reading, self_test_failed=True)
    return reading


def parse_report(report: str, time: float) -> SmartReading:
    """The verdict, counters and settings of a report, without its tables and details."""
    brief = SmartReading.__struct_fields__.index("self_tests")
    return SmartReading(*astuple(read_report(Report(report), time))[:brief])


if __name__ == "__main__":
    printed = Report(sys.stdin.buffer.read().decode())
    sys.stdout.buffer.write(msgspec.json.encode(read_report(printed, float(sys.argv[1]), int(sys.argv[2]))))
