"""Finds the delimiter and the meaning of the columns in a CSV file or block trace."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from diskguard.replay.readers.cells import split
from diskguard.replay.readers.clock import epoch_unit
from diskguard.replay.readers.context import UNKNOWN_START, Context
from diskguard.replay.readers.headings import Measure, choose_measures, measure_of, same_meaning, words_of
from diskguard.replay.readers.series import READ_BYTES, WRITE_BYTES
from diskguard.text import TextFile, quoted

MAX_COLUMNS = 10_000
_DELIMITERS = (";", ",", "\t", "|", None)
_TICKS = {"ms": 1e3, "us": 1e6, "ns": 1e9}
_ROLES = {
    "time": r"(unix |epoch )?(time|time ?stamp|date ?(per )?time|ts|epoch)"
    r"( (s|ms|us|ns|seconds|utc))?",
    "date": r"date|day",
    "host": r"host|hostname",
    "device": r"dev|device|device (id|name)|disk|disk name|disk ?number|volume|array",
    "kind": r"type|op|opcode|operation|rw|io ?type|direction",
    "offset": r"(byte )?offset( bytes)?",
    "sector": r"sector|lba|lbn",
    "size": r"(io )?(size|length|len|bytes)( bytes)?",
    "measurement": r"measurement",
}
_MSR = {"time": 0, "host": 1, "device": 2, "kind": 3, "offset": 4, "size": 5}
_SHORT_TRACE = {"time": 0, "kind": 1, "offset": 2, "size": 3}
_PLAIN = (Measure(1, READ_BYTES, 1, "unstated"), Measure(2, WRITE_BYTES, 1, "unstated"))
_EXPECTED = (
    "diskguard reads diskstats recordings, sar, sadf, iostat, dstat, netdata, Telegraf, blkparse, block "
    "traces, and CSV with the columns time, bytes_read and bytes_written; name the columns so"
)


class Unit(NamedTuple):
    """The unit of a column of bytes."""

    size: float = 1  # in bytes
    per_second: bool = False
    cumulative: bool = False


@dataclass
class Layout:
    """Where a table keeps what."""

    line: int  # of the heading, or the one before the first row
    delimiter: str | None
    at: dict[str, int]  # the column of each role
    heading: list[str] = field(default_factory=list)
    units: dict[str, Unit] = field(default_factory=dict)  # of the bytes "read" and "written"
    measures: list[Measure] = field(default_factory=list)

    def use(self, measures: list[Measure]) -> "Layout":
        """Takes these as its columns of figures."""
        roles = {READ_BYTES: "read", WRITE_BYTES: "written"}
        sizes = {roles[m.place]: m for m in measures if m.place in roles}
        self.measures = measures
        self.at |= {role: m.column for role, m in sizes.items()}
        self.units = {role: Unit(m.size, m.kind == "rate", m.kind == "total") for role, m in sizes.items()}
        return self

    @property
    def is_trace(self) -> bool:
        return "kind" in self.at and "size" in self.at


def _from_heading(line: int, delimiter: str | None, cells: list[str]) -> Layout | None:
    if len(cells) > MAX_COLUMNS:
        raise ValueError(f"there are more columns than the limit of {MAX_COLUMNS:,}")
    layout = Layout(line, delimiter, {}, cells)
    names = [" ".join(words_of(cell)).removeprefix("tag ") for cell in cells]
    twice = None
    for column, name in enumerate(names):
        role = next((role for role, form in _ROLES.items() if re.fullmatch(form, name)), None)
        if role in layout.at:
            twice = same_meaning(cells[layout.at[role]], cells[column])
        elif role:
            layout.at[role] = column
        elif measure := measure_of(column, cells[column]):
            layout.measures.append(measure)
    if "time" not in layout.at and "date" in layout.at:
        layout.at["time"] = layout.at.pop("date")
    if "time" not in layout.at or not (
        layout.is_trace or layout.measures or sorted(names) == ["in", "out", "time"]
    ):
        return None
    if twice:
        raise ValueError(twice)
    if not layout.is_trace:
        layout.use(choose_measures(layout.measures, cells))
        # Telegraf calls the device "name". InfluxDB's exports begin with another column of that name.
        if named := [column for column, name in enumerate(names) if name in ("name", "name 1", "tags")]:
            layout.at.setdefault("device", named[-1])
    return layout


def _from_row(line: int, delimiter: str | None, cells: list[str], first: bool) -> Layout | None:
    for width, roles in ((7, _MSR), (6, _MSR), (4, _SHORT_TRACE)):
        if len(cells) == width and cells[roles["kind"]].lower() in ("read", "write", "r", "w"):
            return Layout(line - 1, delimiter, roles)
    if first and len(cells) == 3 and all(cell[:1].isdigit() for cell in cells):
        return Layout(line - 1, delimiter, {"time": 0}).use(list(_PLAIN))
    return None


def find_layout(file: TextFile) -> Layout:
    """Passes over titles and comments."""
    unknown: tuple[int, str] | None = None  # the last line that may have been a heading
    file.lengthen_head()
    for number, line in enumerate(file.head.split("\n")[:100], start=1):
        for delimiter in _DELIMITERS:
            try:
                cells = split(line, delimiter)
                layout = _from_heading(number, delimiter, cells)
                if layout := layout or _from_row(number, delimiter, cells, unknown is None):
                    return layout
            except ValueError as error:
                raise file.error(number, error) from None
        if re.search(r'(?:^|[,;\t|])[\s"]*\d+[-/.,;\t\d]{5}.*[,;\t|]|^\d{9}', line):
            unknown = unknown or (number, line)
            break
        if not line.startswith(("#", "sep=")) and re.search(r"\w\W*[,;\t|]\W*\w", line):
            unknown = number, line
    number, line = unknown or (1, file.head.strip().partition("\n")[0])
    raise file.error(number, f"{quoted(line)} fits no known format. {_EXPECTED}")


def rows(file: TextFile, layout: Layout) -> Iterator[tuple[int, str]]:
    """The lines after the heading, which joined files repeat."""
    heading = None
    for number, line in file.lines():
        if number > layout.line and line != heading:
            yield number, line
        elif number == layout.line and layout.heading:
            heading = line


class TimeColumn:
    """Reads a table's times: dates, or numbers in the unit that the first one shows."""

    def __init__(self, layout: Layout, context: Context) -> None:
        self._at, self._date_at = layout.at["time"], layout.at.get("date")
        self._words = words_of(layout.heading[self._at]) if layout.heading else []
        self._context = context
        self._ticks = self._epoch = 0.0

    def read(self, cells: list[str]) -> float:
        text = cells[self._at]
        if self._ticks and text.isdecimal() and len(text) < 21:
            return int(text) / self._ticks + self._epoch
        if ":" in text:
            text = text if self._date_at is None else f"{cells[self._date_at]} {text}"
            return self._context.clock.moment(f"{text} UTC" if "utc" in self._words else text)
        if re.fullmatch(r"\d[.,]\d{0,8}[Ee]\+?\d+", text):
            raise ValueError(f"a spreadsheet has rounded the time to {quoted(text)}; use the original file")
        if not re.fullmatch(r"\d{1,20}(?:[.,]\d*)?(?:[Ee]\+?\d\d?)?", text):
            raise ValueError(f"{quoted(text)} is not a time; use epoch seconds or 2025-01-31 14:00:00")
        value = float(text.replace(",", "."))
        if not self._ticks:
            self._choose_unit(value, text)
        return value / self._ticks + self._epoch

    def _choose_unit(self, value: float, text: str) -> None:
        if value > 3e8:  # a date since 1980, whatever unit the heading claims
            self._ticks, self._epoch = epoch_unit(value)
            return
        if 36_000 < value < 60_000 and not _TICKS.keys() & self._words:
            raise ValueError(f"{quoted(text)} looks like a spreadsheet's day number; format it as a date")
        self._ticks = next((_TICKS[word] for word in self._words if word in _TICKS), 1.0)
        self._context.note(UNKNOWN_START)
