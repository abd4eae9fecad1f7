"""What a report says about self-tests, for ATA, SAS and NVMe."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal

from msgspec.structs import replace

from diskguard.facts.smart import LoggedTest, SelfTestAbilities, SelfTestKind, SmartReading
from diskguard.linux.drive.report.text import Report

MAX_TESTS = 21  # as many as an ATA drive's summary log holds
UNREAL_FAILURE = "its self-test log shows a failure in a row that cannot be real, which is left out"
_WRAP = 1 << 16  # of the hours in ATA's and SCSI's logs
_SHORT_SECONDS = 120  # the limit that SCSI and NVMe set
_SLOW_HARD_DISK, _SLOW_SOLID_STATE = 100e6, 400e6  # bytes a second

# Each gives the row's number, kind, result and hours. ATA's has the percent left before the hours.
_ATA_ROW = re.compile(r"\n# ?(\d{1,4}) (Abort offline test|Offline|\S+ \S+) (.{1,40}?) ?(\d{1,3})% (\d{1,9})")
_SCSI_ROW = re.compile(
    r"\n# ?(\d{1,4}) (\w+ground \w+|Abort background|\S+) (.{1,40}?) (?:-|\d+) (\d{1,9}|NOW) "
)
_NVME_ROW = re.compile(r"\n(\d\d?) (Short|Extended|Vendor specific|Unknown \S+) ([A-Z].{1,40}?) (\d{1,20})")
_KINDS = {
    "short": SelfTestKind.SHORT,
    "extended": SelfTestKind.LONG,
    "long": SelfTestKind.LONG,
    "selective": SelfTestKind.SELECTIVE,
}
_Row = tuple[str, str, str, str]
_ATA_FAILURES = range(3, 9)  # in the upper half of the execution status


def is_running(report: Report) -> bool | None:
    """True if a self-test is running, or None if the report does not say."""
    status = _ata_status(report)
    if status is not None:
        # It overrules the log, which keeps the row of a test that lost power. Some Samsungs stay at 240.
        return status >> 4 == 15 and "with unknown result or self-test in" not in report
    if _percent_left(report) is not None or report.find(r"\n# ?1 .*(Self.test (routine )?in progress)"):
        return True
    # A drive without self-tests prints its other values with no execution status among them.
    signs = (
        r"General SMART Values|SMART Attributes|[Ss]elf-test [Ll]og|No [Ss]elf-tests? |not support Self Test"
    )
    return False if report.find(f"({signs}|Self-tests not supported)") else None


def with_self_tests(reading: SmartReading, report: Report) -> SmartReading:
    """A copy of the reading with the test that runs, those logged, and those the drive offers."""
    running = bool(is_running(report))
    rows, unreal = _rows(report, reading.power_on_hours)
    logs = _logs(rows, running, report.is_nvme)
    failed = (
        any(map(_has_standing_failure, logs)) if logs else (_ata_status(report) or 0) >> 4 in _ATA_FAILURES
    )
    doubted = any(_outcome(result, may_run=False) == "failed" for _, _, result, _ in unreal)
    return replace(
        reading,
        self_test_running=running,
        self_test_left=_percent_left(report) if running else None,
        self_test_failed=failed,
        self_tests=tuple(_unwrapped(logs[0][:MAX_TESTS], reading.power_on_hours)) if logs else (),
        self_test_abilities=_abilities(report),
        doubts=(*reading.doubts, UNREAL_FAILURE) if doubted else reading.doubts,
    )


def logged_hours(report: Report) -> list[int]:
    """The hours of the self-test log's rows as they were printed, newest first."""
    return [int(hours) for *_, hours in _ATA_ROW.findall(report.text)]


def _ata_status(report: Report) -> int | None:
    return report.number(r"Self-test execution status: \(")


def _percent_left(report: Report) -> int | None:
    if done := report.find(r"self-test in progress \((\d{1,3})% completed"):
        return max(0, 100 - int(done))
    if (status := _ata_status(report)) is not None:
        return min(100, (status & 15) * 10)
    left = report.find(r"Self-test execution status: (\d{1,3})% of test remaining")
    return min(100, int(left)) if left else None


def _rows(report: Report, now: int | None) -> tuple[list[_Row], list[_Row]]:
    """The rows that can be real, and those that cannot. Some SSDs keep other data where the log belongs."""
    if not report.is_ata:
        return (_NVME_ROW if report.is_nvme else _SCSI_ROW).findall(report.text), []
    printed = _ATA_ROW.findall(report.text)
    bad_checksum = report.find(r"Warning! SMART (?:Extended )?Self-[Tt]est Log Structure (error)")
    garbled = bool(bad_checksum) or any(int(left) > 100 for *_, left, _ in printed)
    real: list[_Row] = []
    unreal: list[_Row] = []
    for number, name, result, left, hours in printed:
        no_such_kind = name.startswith("Reserved")
        in_the_future = now is not None and int(hours) > now + 1
        # One oddity alone also occurs in true rows, as after a reset of the hours.
        oddities = garbled + in_the_future + (no_such_kind or name.startswith("Vendor"))
        impossible = int(left) > 100 or oddities > 1 or (no_such_kind and report.solid_state)
        (unreal if impossible else real).append((number, name, result, hours))
    return real, unreal


def _logs(rows: Sequence[_Row], running: bool, nvme: bool) -> list[list[LoggedTest]]:
    """Splits the rows into self-test logs. An ATA drive has two, and a report may hold both."""
    logs: list[list[LoggedTest]] = []
    for number, name, result, hours in rows:
        if not logs or (number == "1" and not nvme):
            logs.append([])
        kind = next((_KINDS[word] for word in name.lower().split() if word in _KINDS), SelfTestKind.OTHER)
        outcome = _outcome(result, may_run=running and not logs[-1])
        logs[-1].append(LoggedTest(kind, outcome, None if hours == "NOW" else int(hours)))
    return logs


def _outcome(result: str, may_run: bool) -> Literal["passed", "failed", "aborted", "running"]:
    if re.search(r"[Ff]ail|Fatal|damage|Unknown error", result):
        return "failed"
    if result in ("Completed", "Completed without error"):
        return "passed"
    return "running" if may_run and "in progress" in result else "aborted"


def _has_standing_failure(log: Sequence[LoggedTest]) -> bool:
    """True if a test has failed, and no long one has passed since.

    Only a long test reads the place where an earlier one failed.
    """
    for test in log:
        if test.outcome == "failed":
            return True
        if test.outcome == "passed" and test.kind is SelfTestKind.LONG:
            break
    return False


def _unwrapped(log: Sequence[LoggedTest], now: int | None) -> Iterator[LoggedTest]:
    """Each test ended at the latest time that fits its low bits. One from before a reset has no time."""
    latest = now
    for test in log:
        hours = test.power_on_hours
        if latest is None or hours is None or hours > latest + 1:  # the two clocks may be an hour apart
            hours = None
        elif test.outcome != "running" and (hours or latest < _WRAP):
            hours = latest = min(latest, hours + (latest + 1 - hours) // _WRAP * _WRAP)
        yield replace(test, power_on_hours=hours)


def _abilities(report: Report) -> SelfTestAbilities | None:
    speed = _SLOW_SOLID_STATE if report.solid_state else _SLOW_HARD_DISK
    whole_read = max(600, int(min(report.capacity, 1e15) / speed))
    if not report.is_ata:
        if not report.find(r"\n(SMART Self-test log|Self-test Log \(NVMe|No [Ss]elf-tests have been)"):
            return None
        return SelfTestAbilities(_SHORT_SECONDS, report.number(r"Self.[Tt]est duration:") or whole_read)
    if "\nSelf-test supported" not in report and "\nShort self-test routine" not in report:
        return None
    short, long = (
        60 * (report.number(rf"{kind} self-test routine\s+recommended polling time: \(") or 0)
        for kind in ("Short", "Extended")
    )
    selective = "\nSelective Self-test supported" in report
    block = report.number(r"\nSector Sizes?:") or 512
    return SelfTestAbilities(
        short or _SHORT_SECONDS, long or whole_read, selective * (report.capacity // block)
    )
