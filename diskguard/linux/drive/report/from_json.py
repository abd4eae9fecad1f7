"""Writes smartctl's JSON as the lines of its text, so that one reader judges both."""

import json
import re
from collections.abc import Iterator
from typing import Any

from diskguard.errors import InputError
from diskguard.linux.drive.report.accounting import NOT_UNDERSTOOD, letters

_SIGN = re.compile(r'"(?:json_format_version|smartctl|smart_status|ata_smart_attributes)"\s*:')
_START = re.compile(r'\{\s*"')
_MARKS = {"json_format_version", "smartctl", "smart_status", "ata_smart_attributes"}
_DEVICE = re.compile(r"/dev/|(?:sd[a-z]+|nvme\d.*|a?da\d+)$")
_MAX_DEPTH = 8  # of the objects and lists around a report

# Each line, and the path of the value that fills it. The first path that has a value counts.
_LINES = (
    ("Model Family: {}", "model_family"),
    ("Serial Number: {}", "serial_number"),
    ("User Capacity: {} bytes", "user_capacity.bytes nvme_total_capacity"),
    ("Sector Size: {}", "logical_block_size"),
    ("Zoned Device: {}", "zoned_device.capabilities"),
)
_ATA_LINES = (
    ("Device Model: {}", "model_name"),
    ("Self-test execution status: ({})", "ata_smart_data.self_test.status.value"),
    (
        "Short self-test routine recommended polling time: ({})",
        "ata_smart_data.self_test.polling_minutes.short",
    ),
    (
        "Extended self-test routine recommended polling time: ({})",
        "ata_smart_data.self_test.polling_minutes.extended",
    ),
    ("ATA Error Count: {}", "ata_smart_error_log.extended.count ata_smart_error_log.summary.count"),
    (
        "Error occurred at disk power-on lifetime: {}",
        "ata_smart_error_log.extended.table.0.lifetime_hours "
        "ata_smart_error_log.summary.table.0.lifetime_hours",
    ),
    ("Current Temperature: {}", "temperature.current"),
    ("APM level is: {}", "ata_apm.level"),
    ("SCT Error Recovery Control: Read: {}", "ata_sct_erc.read.deciseconds"),
)
_FARM_LINES = (
    (
        "(FARM)\nPower on Hours: {}",
        "seagate_farm_log.page_1_drive_information.poh seagate_farm_log.drive_information.power_on_hour",
    ),
    ("Drive Recording Type: {}", "seagate_farm_log.page_1_drive_information.drive_recording_type"),
)
_CYCLES = "scsi_start_stop_cycle_counter"
_SCSI_LINES = (
    ("Product: {}", "scsi_model_name model_name scsi_product product"),
    ("Current Drive Temperature: {}", "temperature.current"),
    ("Current temperature = {}", "scsi_environmental_reports.temperature_1.current"),
    ("Accumulated power on time, hours:minutes {}:00", "power_on_time.hours"),
    ("Specified cycle count: {}", f"{_CYCLES}.specified_cycle_count_over_device_lifetime"),
    ("Accumulated start-stop cycles: {}", f"{_CYCLES}.accumulated_start_stop_cycles"),
    ("Specified load-unload count: {}", f"{_CYCLES}.specified_load_unload_count_over_device_lifetime"),
    ("Accumulated load-unload cycles: {}", f"{_CYCLES}.accumulated_load_unload_cycles"),
    ("Elements in grown defect list: {}", "scsi_grown_defect_list"),
    ("Pending defect count: {}", "scsi_pending_defects.count"),
    ("Percentage used endurance indicator: {}%", "scsi_percentage_used_endurance_indicator"),
    ("Long (extended) Self-test duration: {}", "scsi_extended_self_test_seconds"),
    *(
        (f"{kind}: 0 0 0 0 0 0 {{}}", f"scsi_error_counter_log.{kind}.total_uncorrected_errors")
        for kind in ("read", "write", "verify")
    ),
)
_HEALTH = "nvme_smart_health_information_log"
_NVME_LINES = (
    ("Temperature: {} Celsius", f"{_HEALTH}.temperature temperature.current"),
    ("Available Spare: {}%", f"{_HEALTH}.available_spare"),
    ("Available Spare Threshold: {}%", f"{_HEALTH}.available_spare_threshold"),
    ("Percentage Used: {}%", f"{_HEALTH}.percentage_used"),
    ("Power On Hours: {}", f"{_HEALTH}.power_on_hours power_on_time.hours"),
    ("Media and Data Integrity Errors: {}", f"{_HEALTH}.media_errors"),
    ("Error Information Log Entries: {}", f"{_HEALTH}.num_err_log_entries"),
    ("Error Information (NVMe Log 0x01, {} entries)", "nvme_error_information_log.size"),
)
_NVME_TEST_LINES = (
    ("Self-test Log (NVMe Log 0x06, {})", "nvme_self_test_log.current_self_test_operation.value"),
    (
        "Self-test status: A self-test in progress ({}% completed)",
        "nvme_self_test_log.current_self_test_completion_percent",
    ),
)


# The parts that carry a verdict, by their letters alone.
_PARTS = {
    letters(key): key
    for key in (
        *_MARKS,
        *("ata_smart_data", "ata_smart_self_test_log", "ata_device_statistics", "scsi_background_scan"),
        *(_HEALTH, "nvme_self_test_log", "scsi_grown_defect_list", "scsi_pending_defects"),
        *("scsi_error_counter_log", "scsi_percentage_used_endurance_indicator"),
    )
}


def is_json(text: str) -> bool:
    """Whether the text bears the marks of `smartctl --json`. It need not be valid."""
    return bool(_SIGN.search(text))


def as_texts(text: str) -> Iterator[tuple[str, int]]:
    """Each report in a file, with smartctl's exit status. What stands around them is passed over."""
    return ((piece, status) for piece, status in pieces(text) if status is not None)


def pieces(text: str) -> Iterator[tuple[str, int | None]]:
    """Splits a text into JSON reports and what lies between them.

    As `as_texts`, but also the text between the reports, which has None for a status.
    """
    # A tool that the report has passed through may have written 9 as 9.0.
    decoder = json.JSONDecoder(strict=False, parse_float=lambda n: int(float(n)), object_pairs_hook=_object)
    position = 0
    while start := _START.search(text, position):
        yield text[position : start.start()], None
        try:
            document, position = decoder.raw_decode(text, start.start())
        except (ValueError, OverflowError, RecursionError) as error:
            cause = error.msg.removesuffix(" at") if isinstance(error, json.JSONDecodeError) else error
            line = text.count("\n", 0, getattr(error, "pos", start.start()))
            raise InputError(f"its JSON is cut short or damaged near line {line}: {cause}") from None
        for report in _reports_in(document, _MAX_DEPTH) or [document]:
            if isinstance(report, str):
                yield report, None
            else:
                yield "\n".join(_lines(report)), _number(report, "smartctl.exit_status")
    yield text[position:], None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A key that comes twice is kept twice, since either may be a disk."""
    found: dict[str, Any] = {}
    for number, (key, value) in enumerate(pairs):
        found[f"{key} {number}" if key in found else key] = value
    return found


def _reports_in(value: Any, depth: int, name: str = "") -> list[Any]:
    """The reports that a script has gathered. A device's name with no report under it is a disk too."""
    if isinstance(value, dict) and any(key in value for key in _MARKS):
        wraps_one = isinstance(inner := value.get("smartctl"), dict) and not _MARKS.isdisjoint(inner)
        if not wraps_one:
            return [value]
    if isinstance(value, str) and "\n" in value:
        return [value]
    found = []
    if isinstance(value, dict | list):
        if not depth:
            raise InputError(f"its JSON is nested deeper than the limit of {_MAX_DEPTH} levels")
        members = value.items() if isinstance(value, dict) else (("", each) for each in value)
        found = [report for key, each in members for report in _reports_in(each, depth - 1, key)]
    return found or ([{}] if _DEVICE.match(name) else [])


def _get(value: Any, path: str) -> Any:
    for key in path.split("."):
        if isinstance(value, list) and key == "0":
            value = value[0] if value else None
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value


def _rows(value: Any, path: str) -> list[Any]:
    rows = _get(value, path)
    return rows if isinstance(rows, list) else []


def _number(value: Any, path: str) -> int:
    number = _get(value, path)
    return number if isinstance(number, int) else 0


def _filled(report: Any, lines: tuple[tuple[str, str], ...]) -> Iterator[str]:
    for line, paths in lines:
        values = [value for path in paths.split() if (value := _get(report, path)) is not None]
        if values:
            yield line.format(values[0])


def _lines(report: Any) -> Iterator[str]:
    yield "=== START OF INFORMATION SECTION ==="
    for message in _rows(report, "smartctl.messages"):
        yield f"{_get(message, 'string')}\n"
    # --json=o carries the text too, and only that has the warnings about a model.
    if original := _rows(report, "smartctl.output"):
        yield from map(str, original)
        return
    yield from _identity(report)
    yield from _values(report)
    yield ""
    yield from _filled(report, _FARM_LINES)


def _identity(report: Any) -> Iterator[str]:
    for key in report:
        if _PARTS.get(letters(key), key) != key:
            yield f"{NOT_UNDERSTOOD} {key}"
    for line in _filled(report, _LINES):
        yield line.replace("device_managed", "Device managed").replace("host_", "Host ")
    if (rate := _get(report, "rotation_rate")) is not None:
        yield f"Rotation Rate: {rate or 'Solid State Device'}"
    if _get(report, "smart_support.available") is False:
        yield "SMART support is: Unavailable"
    elif _get(report, "smart_support.enabled") is False:
        yield "SMART support is: Disabled"


def _values(report: Any) -> Iterator[str]:
    protocol, passed = _get(report, "device.protocol"), _get(report, "smart_status.passed")
    nvme, ata = (any(key.startswith(kind) for key in report) for kind in ("nvme_", "ata_"))
    if not (nvme or ata) and (protocol == "SCSI" or any(key.startswith("scsi_") for key in report)):
        if isinstance(passed, bool):
            complaint = _get(report, "smart_status.scsi.ie_string") or "FAILED"
            yield f"SMART Health Status: {'OK' if passed else complaint}"
        yield from _scsi(report)
        return
    if isinstance(passed, bool):
        yield f"SMART overall-health self-assessment test result: {'PASSED' if passed else 'FAILED!'}"
    yield from _nvme(report) if nvme or protocol == "NVMe" else _ata(report)


def _ata(report: Any) -> Iterator[str]:
    yield "General SMART Values:"
    yield from _filled(report, _ATA_LINES)
    if _get(report, "ata_apm.enabled") is False:
        yield "APM feature is: Disabled"
    if _get(report, "ata_sct_erc.read.enabled") is False:
        yield "SCT Error Recovery Control: Read: Disabled"
    if _get(report, "ata_smart_data.capabilities.selective_self_test_supported"):
        yield "Selective Self-test supported."
    for row in _rows(report, "ata_smart_attributes.table"):
        levels = " ".join(str(_get(row, key)).replace("None", "---") for key in ("value", "worst", "thresh"))
        kind = "Pre-fail" if _get(row, "flags.prefailure") or _number(row, "flags.value") & 1 else "Old_age"
        failed = {"now": "NOW", "past": "Past"}.get(str(_get(row, "when_failed")), "-")
        raw = _get(row, "raw.string") or _get(row, "raw.value")
        yield f"{_get(row, 'id')} {_get(row, 'name')} 0x0000 {levels} {kind} Always {failed} {raw}"
    for log in ("extended", "standard"):
        for number, row in enumerate(_rows(report, f"ata_smart_self_test_log.{log}.table"), start=1):
            result = f"{_get(row, 'type.string')} {_get(row, 'status.string')}"
            left = _number(row, "status.value") % 16 * 10
            yield f"# {number} {result} {left:02}% {_number(row, 'lifetime_hours')}"
    yield "Device Statistics"
    for page in _rows(report, "ata_device_statistics.pages"):
        for row in _rows(page, "table"):
            if (value := _get(row, "value")) is not None:
                flags = "N--" if _get(row, "flags.normalized") else "---"
                yield f"0x01 0x000 4 {value} {flags} {_get(row, 'name')}"
    if not _rows(report, "ata_smart_attributes.table"):
        yield from _filled(report, (("0x01 0x000 4 {} --- Power-on Hours", "power_on_time.hours"),))


def _scsi(report: Any) -> Iterator[str]:
    yield from _filled(report, _SCSI_LINES)
    if "scsi_self_test_0" in report:
        yield "SMART Self-test log"
    for number in range(20):
        if row := report.get(f"scsi_self_test_{number}"):
            result = f"{_get(row, 'code.string')} {_get(row, 'result.string')}"
            yield f"# {number + 1} {result} - {_get(row, 'power_on_time.hours') or 'NOW'} -"
    scan = report.get("scsi_background_scan")
    for key, row in scan.items() if isinstance(scan, dict) else ():
        if key.startswith("result_"):
            yield f"1 0:00 {_number(row, 'lba'):016x} [0,0,0] {_get(row, 'reassign_status.string')}"


def _nvme(report: Any) -> Iterator[str]:
    yield from _filled(report, (("Model Number: {}", "model_name"),))
    yield "SMART/Health Information (NVMe Log 0x02)" if _HEALTH in report else "NVMe Version: unknown"
    if isinstance(warning := _get(report, f"{_HEALTH}.critical_warning"), int):
        yield f"Critical Warning: {warning:#x}"
    yield from _filled(report, _NVME_LINES)
    for row in _rows(report, "nvme_error_information_log.table"):
        yield f"0 {_get(row, 'error_count')} - - {_number(row, 'status_field.value') << 1:#06x} -"
    yield from _filled(report, _NVME_TEST_LINES)
    for number, row in enumerate(_rows(report, "nvme_self_test_log.table")):
        result = f"{_get(row, 'self_test_code.string')} {_get(row, 'self_test_result.string')}"
        yield f"{number} {result} {_number(row, 'power_on_hours')}"
