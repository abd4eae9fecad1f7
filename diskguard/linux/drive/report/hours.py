"""An ATA drive's age. Attribute 9 has no standard unit, and smartctl's database knows only some."""

import re

from diskguard.linux.drive.report.library import Row
from diskguard.linux.drive.report.self_tests import logged_hours
from diskguard.linux.drive.report.text import Report

MAX_HOURS = 150_000  # seventeen years
_COUNTS_IN_AN_HOUR = (60, 120, 3600)
_INTEL_START = 894_794  # where Intel's 330 and 520 begin to count
_TOSHIBA_HOURS_A_POINT = 400  # by which the normalized value falls from 100


def power_on_hours(report: Report, row: Row | None) -> int | None:
    """The drive's power-on hours, or None rather than a figure that cannot be right."""
    stated = report.statistics.get("Power-on Hours", 0)  # some SSDs leave it at or near 0
    stated = stated if stated <= MAX_HOURS else 0
    if row is None or not re.search("Power_On|Proprietary_9", row.attribute.name) or row.attribute.raw < 0:
        return stated or None
    count = row.attribute.raw & 0xFFFFFFFF  # milliseconds may lie above
    if stated and (count > MAX_HOURS or stated > count + 24 or _in_other_unit(count, stated)):
        return stated
    if report.model.startswith("TOSHIBA MK") and row.attribute.value:
        count = _toshiba(count, row.printed, row.attribute.value)
    elif "Minutes" in row.attribute.name and "maxtor" in report.model.lower():
        return None  # 16 bits, which wrap every 45 days
    elif "Minutes" in row.attribute.name and max(logged_hours(report), default=0) > count + 24:
        return None
    if count <= MAX_HOURS:
        return count
    if report.solid_state and 0 <= count - _INTEL_START <= MAX_HOURS:
        return count - _INTEL_START
    return _by_the_logs(count, report)


def _in_other_unit(count: int, hours: int) -> bool:
    return hours > 24 and any(abs(count // unit - hours) <= 1 for unit in _COUNTS_IN_AN_HOUR)


def _toshiba(count: int, printed: str, value: int) -> int:
    """The hours of a Toshiba laptop drive.

    Laptop drives of one family count hours or minutes, by firmware. The normalized value tells which.
    """
    if as_minutes := re.fullmatch(r"\d+h\+(\d\d)m", printed):
        count = count * 60 + int(as_minutes[1])
    about = max(0.5, 100.5 - value) * _TOSHIBA_HOURS_A_POINT
    in_minutes = abs(count / 60 - about) <= _TOSHIBA_HOURS_A_POINT < abs(count - about) / 10
    return count // 60 if in_minutes and value < 100 else count


def _by_the_logs(count: int, report: Report) -> int | None:
    """The hours, with the count's unit taken from the drive's logs.

    The self-test and error logs are always in hours, so a recent entry gives the unit away.
    """
    newest = max([*logged_hours(report), report.number("power-on lifetime:") or 0])
    fitting = (
        count // unit for unit in _COUNTS_IN_AN_HOUR if 0.6 * count / unit < newest <= count / unit + 1
    )
    return next(fitting, None)
