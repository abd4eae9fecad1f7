"""Turns smartd's -s pattern into intervals and hours for self-tests."""

import re
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from diskguard.config.schema import Overrides
from diskguard.text import quoted
from diskguard.units import DAY, Hours

_HOURS_FOR_A_LONG_TEST = 8


class Schedule(NamedTuple):
    """A `self_tests` section, and how it differs from the pattern."""

    settings: Overrides
    notes: list[str]
    other_tests: bool  # the pattern also starts conveyance or offline tests


def import_schedule(pattern: str) -> Schedule:
    """Raises ValueError. smartd matches against TYPE/MONTH/DAY/WEEKDAY/HOUR, so this tries a year's hours."""
    notes = []
    plain = re.sub(r":[0-9]{3}(-[0-9]{3})?", "", pattern).replace("[:digit:]", "0-9")
    if len(plain) > 400 or len(re.findall(r"[*+{?]", plain)) > 8 or re.search(r"\)[*+{]|\(\?|\[\[", plain):
        raise ValueError(f"-s {quoted(pattern)} is too intricate to import; write self_tests by hand")
    try:
        matches = re.compile(plain).fullmatch
    except (re.error, OverflowError) as error:
        raise ValueError(f"-s {quoted(pattern)} is not a valid pattern ({error})") from None
    days = [date(2025, 1, 1) + timedelta(number) for number in range(365)]
    stamps = [f"/{day:%m/%d}/{day.isoweekday()}/" for day in days]
    starts = {
        kind: [
            (n, hour)
            for n, stamp in enumerate(stamps)
            for hour in range(24)
            if matches(f"{kind}{stamp}{hour:02}")
        ]
        for kind in "SLCOcnr"
        if kind in plain or kind in "SL"
    }
    if other_tests := any(starts.get(kind) for kind in "CO"):
        notes.append("Conveyance and offline tests (C and O in -s) have no counterpart.")
    if any(starts.get(kind) for kind in "cnr"):
        notes.append("Selective tests (c, n and r in -s) became long tests, done in parts where needed.")
    settings: Overrides = {"short": _interval(starts["S"]), "long": _interval(starts["L"])}
    if any(starts.get(kind) for kind in "cnr") and not starts["L"]:
        del settings["long"]
    hours = {hour for kind in "SLcnr" for _, hour in starts.get(kind, ())}
    if not hours:
        notes.append(f"-s {quoted(pattern)} starts no short or long test, so self-tests are switched off.")
    elif window := _window(hours, _HOURS_FOR_A_LONG_TEST if settings.get("long") != 0 else 1):
        notes.append(
            "-s became intervals, and hours that begin when its tests did. Weekdays have no counterpart. "
            "A long test that outlasts the hours goes on in parts if the drive can do that, as most SATA "
            "drives can. A SAS or NVMe drive needs hours that hold its whole test."
        )
        settings["hours"] = (window,)
    return Schedule(settings, notes, other_tests)


def _interval(starts: list[tuple[int, int]]) -> float:
    """The usual time between them, in whole days."""
    days = sorted({day for day, _ in starts})
    gaps = sorted(later - earlier for earlier, later in pairwise([*days, *(day + 365 for day in days[:1])]))
    return float(gaps[len(gaps) // 2] * DAY) if gaps else 0.0


def _window(hours: set[int], length: int) -> Hours | None:
    """The hours in which a schedule's tests may run.

    From the first start until `length` hours after the last, unless that is most of the day.
    """
    span, first = min((max((hour - first) % 24 for hour in hours) + length, first) for first in hours)
    return Hours(first * 3600, (first + span) % 24 * 3600) if span <= 18 else None
