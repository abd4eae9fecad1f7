"""Quantities as people write and read them. Parsers raise ValueError with an example of the right form."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

HOUR = 3600
DAY = 24 * HOUR
YEAR = 365 * DAY

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([a-z%]*)\s*")

_SECONDS = {
    name: seconds
    for seconds, names in {
        0.001: "ms",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
        7 * 86400: "w week weeks",
        365 * 86400: "y year years",
    }.items()
    for name in names.split()
}
_BYTES: dict[str, float] = {"b": 1}
for _power, _prefix in enumerate("kmgtp", start=1):
    _BYTES |= {_prefix: 1000**_power, f"{_prefix}b": 1000**_power, f"{_prefix}ib": 1024**_power}


def _quantity(text: str, units: dict[str, float], what: str, example: str) -> float:
    match = _QUANTITY.fullmatch(text.strip().lower())
    if (
        match is None
        or match[2] not in units
        or not math.isfinite(value := float(match[1]) * units[match[2]])
    ):
        raise ValueError(f"{text!r} is not {what}; write it like {example}")
    return value


def parse_duration(text: str) -> float:
    """Parses 90s, 10m, 1h30m or 14d into seconds. Only 0 may go without a unit."""
    parts = re.findall(rf"{_NUMBER}\s*[a-z]*\s*|.", text.strip().lower(), re.DOTALL)
    if parts == ["0"]:
        return 0.0
    try:
        return sum(_quantity(part, _SECONDS, "", "") for part in parts or [""])
    except ValueError:
        raise ValueError(f"{text!r} is not a duration; write it like 90s, 10m, 1h30m or 14d") from None


def parse_size(text: str) -> int:
    """Parses a size into bytes, above zero. 8TB counts in thousands and 64MiB in 1024s."""
    if size := round(_quantity(text, _BYTES, "a size", "500GB, 8TB or 64MiB")):
        return size
    raise ValueError(f"{text!r} must be more than zero")


def parse_rate(text: str) -> float:
    """Bytes per second."""
    return _quantity(text.strip().lower().removesuffix("/s"), _BYTES, "a data rate", "150MB/s")


def parse_share(text: str) -> float:
    """A fraction of one, from 2% or 0.02."""
    share = _quantity(text, {"": 1, "%": 0.01}, "a percentage", "2%")
    if share > 1:
        raise ValueError(f"{text!r} is more than 100%; write it like 2%")
    return share


def parse_power(text: str) -> float:
    """Parses a power into watts, with or without the W."""
    return _quantity(text, {"": 1, "w": 1}, "a power", "5.5W")


def parse_energy(text: str) -> float:
    """Parses an energy into joules."""
    units = {"j": 1, "kj": 1e3, "wh": 3600, "kwh": 3.6e6}
    return 0.0 if text.strip() == "0" else _quantity(text, units, "an energy", "300J or 0.5Wh")


def format_duration(seconds: float) -> str:
    """A duration in at most two units, such as 3h 20m."""
    left = round(seconds)
    for size, name, part, part_name in ((86400, "d", 3600, "h"), (3600, "h", 60, "m"), (60, "m", 1, "s")):
        if left >= size:
            rest = left % size // part
            return f"{left // size}{name}" + (f" {rest}{part_name}" if rest else "")
    return f"{left}s"


def format_size(size: float) -> str:
    """A size in three digits and a decimal unit, as disks are sold: 8 TB."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


class Hours(NamedTuple):
    """Seconds after local midnight. An end before the start runs past midnight."""

    start: int
    end: int


def within(hours: Sequence[Hours], local_time: float) -> bool:
    """Whether a moment, given as epoch seconds plus the UTC offset, lies in one of the stretches."""
    second = local_time % DAY
    return any(start <= second < end if start < end else not end <= second < start for start, end in hours)


def seconds_left(hours: Sequence[Hours], local_time: float) -> float:
    """The seconds until the stretch in which a moment lies ends, or 0 if it lies in none."""
    inside = (each for each in hours if within((each,), local_time))
    return max(((end - local_time) % DAY or DAY for _, end in inside), default=0.0)
