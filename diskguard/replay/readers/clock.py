"""Dates and times as tools and people write them."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from itertools import pairwise
from pathlib import PurePath
from typing import Literal

from diskguard.text import quoted

DateOrder = Literal["dmy", "mdy", "ymd"]

EARLIEST, LATEST = 0.0, 4_102_444_800.0  # 1970 to 2100
_FILETIME_EPOCH = 11_644_473_600
_ORDER_FLAG = "--date-order dmy, mdy or ymd"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# Abbreviations that `date` prints and that mean one thing. Hours east of Greenwich.
_ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_NUMERIC_DATE = re.compile(r"(?<![\d:])(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?!\d)")
_TIME = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?(?![\d:])"
    r"(?:\s?(?P<half>[AaPp])\.?[Mm]\b\.?)?"
    r"(?:\s?(?P<zone>(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?(?!\d)|[A-Z]{1,5}\b))?"
)
_EPOCH = re.compile(r"\d{1,20}(?:\.\d*)?")
BANNER = re.compile(r"\s*Linux\s+\S+\s+\([^()]*\)\s+(.*?)(?:\s+_\S+_.*)?$")  # sysstat's first line
_SUMMER_TIME_SLACK = 7200
_HALF_DAY = 12 * 3600
# Chinese, Japanese and Korean put a sign after each number. Any will do, as the encoding may be a local one.
_SIGN = r"[^\x00-\x7f]{1,2}"
_LOCAL_FORMS = (
    (
        re.compile(rf"(?<!\d)(\d{{4}})(?:{_SIGN}|\.) ?(\d\d?)(?:{_SIGN}|\.) ?(\d\d?)(?:{_SIGN}|\.)"),
        r"\1-\2-\3 ",
    ),
    (re.compile(rf"(?<!\d)(\d\d?){_SIGN} ?(\d\d){_SIGN} ?(\d\d){_SIGN}"), r"\1:\2:\3"),
    (re.compile(r"(?:上午|午前|오전) ?(\d\d?:[\d:]+)|(\d\d?:[\d:]+) (?:πμ|पूर्वाह्न)"), r"\1\2 AM"),
    (re.compile(r"(?:下午|午後|오후) ?(\d\d?:[\d:]+)|(\d\d?:[\d:]+) (?:μμ|अपराह्न)"), r"\1\2 PM"),
)


def plain_times(text: str) -> str:
    """The text with its dates and times in digits and ASCII."""
    for pattern, plain in () if text.isascii() else _LOCAL_FORMS:
        text = pattern.sub(plain, text)
    return text


def _seconds_of_day(match: re.Match[str]) -> float:
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if hour > (12 if match["half"] else 23) or minute > 59 or second > 60:
        raise ValueError(f"{quoted(match[0])} is not a time of day")
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "Pp" else 0)
    return hour * 3600 + minute * 60 + second + float((match["fraction"] or "0").replace(",", "."))


def time_of_day(text: str) -> float:
    """Seconds after midnight. Raises ValueError for anything but a time without a date."""
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(f"{quoted(text)} is not a time of day")
    return _seconds_of_day(match)


def _date_and_time(text: str) -> tuple[str, re.Match[str]]:
    match = _TIME.search(text := plain_times(text)) if len(text) <= 80 else None
    if not match or not (day := f"{text[: match.start()]} {text[match.end() :]}".strip()):
        raise ValueError(f"{quoted(text)} is not a date and time; write it like 2025-01-31 14:00:00")
    return day, match


def epoch_unit(value: float) -> tuple[float, float]:
    """Ticks per second and the epoch in seconds. Plausible dates lie far enough apart to tell."""
    if 1.2e17 < value < 1.5e17:
        return 1e7, -_FILETIME_EPOCH
    return next((unit for unit in (1, 1e3, 1e6) if value < 1e11 * unit), 1e9), 0


def _offset(zone: str | None) -> float | None:
    if zone in _ZONES:
        return _ZONES[zone] * 3600
    if match := re.search(r"([+-])([01]\d):?([0-5]\d)?", zone or ""):
        return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    return None


class Clock:
    """Reads the times of one history, and remembers what it had to assume."""

    def __init__(self, order: DateOrder | None, zone: tzinfo | None) -> None:
        self.order = order
        self.guessed_from = ""  # the date whose order was a guess, while nothing has confirmed it
        self.zoneless = False  # a wall-clock time was taken as UTC
        self.half_days = False  # a 12-hour clock did not say AM or PM
        self.stated_offset: float | None = None
        self._zone = zone
        self._latest = EARLIEST

    def utc_offset(self, moment: float) -> float:
        if self._zone:
            return (datetime.fromtimestamp(moment, self._zone).utcoffset() or timedelta()).total_seconds()
        return self.stated_offset or 0.0

    def moment(self, text: str, likely: DateOrder | None = None) -> float:
        """Parses a date and time.

        Epoch seconds. Without a `likely` order, a date such as 01/02/24 is refused.
        """
        if _EPOCH.fullmatch(text):
            unit, epoch = epoch_unit(float(text))
            return float(text) / unit + epoch
        day, match = _date_and_time(text)
        return self.at(self.day(day, likely), _seconds_of_day(match), _offset(match["zone"]))

    def at(self, day: date, seconds: float, offset: float | None = None) -> float:
        wall = datetime.combine(day, time()) + timedelta(seconds=seconds)
        if offset is not None:
            if self.stated_offset is None:
                self.stated_offset = offset
            return wall.replace(tzinfo=timezone(timedelta(seconds=offset))).timestamp()
        self.zoneless |= self._zone is None
        wall = wall.replace(tzinfo=self._zone or UTC)
        moment = wall.timestamp()
        if moment < self._latest:  # the hour that comes twice when summer time ends
            moment = max(moment, wall.replace(fold=1).timestamp())
        self._latest = moment
        return moment

    def day(self, text: str, likely: DateOrder | None = None) -> date:
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)T?$", r"\1-\2-\3", plain_times(text))
        if match := _NUMERIC_DATE.search(re.sub(r"(?<=\d\.) (?=\d)", "", text)):
            return self._numeric_day(match, likely)
        # Every word must be English: "mar" is Tuesday in several languages.
        months = [word for word in re.findall(r"[^\W\d]{3,}", text.lower()) if word[:3] not in _WEEKDAYS]
        numbers = sorted(re.findall(r"\d+", text), key=len)
        if len(months) == 1 and months[0][:3] in _MONTHS and len(numbers) == 2:
            found = _valid(int(numbers[1]), _MONTHS.index(months[0][:3]) + 1, int(numbers[0]))
            if found:
                return found
        raise ValueError(
            f"{quoted(text)} is not a date in digits or English; write it like 2025-01-31, or use `date +%s`"
        )

    def _numeric_day(self, match: re.Match[str], likely: DateOrder | None) -> date:
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        readings = {"dmy": _valid(third, second, first), "mdy": _valid(third, first, second)}
        if len(match[1]) == 4 or self.order == "ymd":
            if found := _valid(first, second, third):
                return found
            raise ValueError(f"{quoted(match[0])} is not a date")
        dmy, mdy = readings.values()
        if self.order is None and dmy != mdy:
            if not (dmy and mdy) or match[2] == ".":
                self.order = "dmy" if dmy else "mdy"
            elif likely:
                self.order, self.guessed_from = likely, match[0]
            else:
                raise ValueError(f"{quoted(match[0])} can be read in more than one way; add {_ORDER_FLAG}")
        if not (found := readings[self.order or "dmy"]):
            raise ValueError(
                f"{quoted(match[0])} is not a date in the order {self.order or 'dmy'}; check it, "
                f"or add {_ORDER_FLAG}"
            )
        if not (dmy and mdy):
            self.guessed_from = ""
        return found


class DayClock:
    """Joins times of day to their date.

    sar, and old iostat, give the date once in a banner and then only times of day.
    """

    def __init__(self, clock: Clock, file_name: str, head: str = "") -> None:
        self._clock = clock
        self._file_name = PurePath(file_name).name
        self._day: date | None = None
        self._stamped_day = ""
        self._seconds = 0.0  # since the start of the day
        self._half_days = _counts_to_twelve(head)

    def set_date(self, text: str) -> None:
        self._day, self._seconds = self._clock.day(text, self._likely_order(text)), 0.0

    def _likely_order(self, text: str) -> DateOrder:
        """Guesses whether the day or the month comes first.

        sysstat names a file after its day. Failing that, the C locale puts the month first.
        """
        named = re.search(r"sar?(?:\d{6})?(\d\d)\b", self._file_name)
        return "dmy" if named and text.startswith(named[1]) else "mdy"

    def moment(self, text: str) -> float:
        """The epoch seconds of a time of day.

        Of a time of day. One that runs back by more than summer time explains is on the next day.
        """
        if self._day is None:
            raise ValueError("no date precedes this time; keep the first line, which starts with Linux")
        seconds, period = time_of_day(text), 2 * _HALF_DAY
        if not re.search(r"(?i)\d ?[ap]\.?m\b", text):
            self._half_days |= self._seconds // 3600 % 24 == 12 and seconds // 3600 == 1
            if self._half_days:
                seconds, period = seconds % _HALF_DAY, _HALF_DAY
                self._clock.half_days = True
        seconds += max(0, -((seconds - self._seconds + _SUMMER_TIME_SLACK) // period)) * period
        self._seconds = seconds
        return self._clock.at(self._day, seconds, _offset(text.rpartition(" ")[2]) if " " in text else None)

    def stamp(self, text: str) -> float:
        """The epoch seconds of a date with a time of day."""
        if not self._half_days:
            return self._clock.moment(text, "mdy")
        day, match = _date_and_time(text)
        if day != self._stamped_day:
            self.set_date(day)
            self._stamped_day = day
        return self.moment(match[0])


def _counts_to_twelve(head: str) -> bool:
    """True if the times are on a 12-hour clock that does not say AM or PM.

    Some locales, such as en_IN, long had a 12-hour clock with a blank in the place of AM and PM.
    """
    times = re.findall(r"(?m)^(?!\s*Linux).{0,40}?(?<![\d:])(\d\d):\d\d:\d\d(.*)", head)
    if any(not 1 <= int(hour) <= 12 or re.match(r"(?i) ?[ap]m\b", rest) for hour, rest in times):
        return False
    blank = any(re.match(r"  (?:[A-Z]{2,4}T|UTC|[+-]\d+)\b", rest) for _, rest in times)
    return blank or any(a == "12" and b == "01" and "%" not in rest for (a, _), (b, rest) in pairwise(times))


def _valid(year: int, month: int, day: int) -> date | None:
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, month, day) if 1970 <= year < 2100 else None
    except (ValueError, OverflowError):
        return None
