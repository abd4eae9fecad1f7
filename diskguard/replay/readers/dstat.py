"""The CSV that dstat, dool and pcp-dstat write with --output. Runs may follow each other in one file."""

import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from operator import itemgetter

from diskguard.replay.readers import series
from diskguard.replay.readers.cells import split
from diskguard.replay.readers.clock import DayClock
from diskguard.replay.readers.context import Context, Span
from diskguard.replay.readers.headings import Measure, by_device, values_of
from diskguard.replay.readers.series import READ_BYTES, READS, WRITE_BYTES, WRITES, ColumnKind, Reading
from diskguard.text import TextFile

_COLUMN = re.compile(r"(dsk|disk|io)/(\S+):(read|write?)")
_WITH_VALUE = re.compile(r"-[a-zA-Z]*[CDIMNSo]|--(output|pidfile|diskset|mods|modules)")
_NO_YEAR = re.compile(r"(\d\d?-(?:\d\d?|[A-Za-z]{3})|[A-Za-z]{3}-\d\d?) (\d\d?:.*)")
_COMMAND = "`dool --epoch --disk --full --output FILE 10`"


class _Run:
    """One call of the program. What its opening lines say holds for the rows after them."""

    def __init__(self, file: TextFile, context: Context) -> None:
        self._context, self._days = context, DayClock(context.clock, file.name)
        self._version: tuple[int, ...] = ()  # of dool
        self._arguments: list[str] = []
        self._began = ""
        self._groups: list[str] = []
        self._time_at: int | None = None
        self._count = self._year = self._width = 0
        self._latest = 0.0
        self.number = 0
        self.devices: dict[str, list[Measure]] = {}

    def take_heading(self, cells: list[str]) -> None:
        if version := re.match(r"(?i)dool (\d{1,3})\.(\d{1,3})", cells[0]):
            self._version = int(version[1]), int(version[2])
        elif cells[0] == "Cmdline:":
            self._arguments = " ".join(cells[1:2]).split()
            self._began = dict(pairwise(cells)).get("Date:", "")
            self.devices = {}
        elif any(re.search(r"(^|:)write?$", cell) for cell in cells):
            self._take_columns(cells)
        else:
            self._groups = cells

    def _take_columns(self, names: list[str]) -> None:
        # From 1.3 on dool writes bits, in its CSV too, unless it is told not to.
        bits = self._version >= (1, 3) and not {"--bytes", "--dstat"} & set(self._arguments)
        measures, group = [], ""
        for column, name in enumerate(names):
            group = self._groups[column] or group if column < len(self._groups) else group
            if match := _COLUMN.fullmatch(name) or _COLUMN.fullmatch(f"{group}:{name}"):
                counts, reads = match[1] == "io", match[3] == "read"
                place = (READS if counts else READ_BYTES) if reads else (WRITES if counts else WRITE_BYTES)
                measures.append(Measure(column, place, 1 / 8 if bits and not counts else 1, "rate", match[2]))
        places = {name: {m.place for m in own} for name, own in by_device(measures).items()}
        whole = ({READ_BYTES, WRITE_BYTES}, {READS, WRITES})
        self.devices = by_device([m for m in measures if any(pair <= places[m.device] for pair in whole)])
        plain = [name.rpartition(":")[2] for name in names]
        self._time_at = next((plain.index(n) for n in ("epoch", "time", "date/time") if n in plain), None)
        self._width = max(self._time_at or 0, 0, *(measure.column for measure in measures)) + 1
        self.number, self._count, self._year, self._latest = self.number + 1, 0, 0, 0.0

    def readings(self, number: int, cells: list[str], separators: int, delimiter: str) -> Iterator[Reading]:
        if separators < self._width - 1:
            raise ValueError(f"expected {self._width} cells or more, found {separators + 1}")
        cells += [""] * (self._width - len(cells))
        time = self._counted_time() if self._time_at is None else self._time(cells[self._time_at])
        for name, measures in self.devices.items():
            yield Reading(number, time, name, values_of(cells, measures, delimiter))

    def _counted_time(self) -> float:
        if not self._began:
            raise ValueError(f"the rows have no times; record with {_COMMAND}")
        after = pairwise(self._arguments)
        numbers = (word for before, word in after if word.isdecimal() and not _WITH_VALUE.fullmatch(before))
        if not self._count:
            self._context.note("The rows have no times, so they were counted from the start and the delay.")
        self._count += 1
        return self._context.clock.moment(self._began) + (self._count - 1) * int(next(numbers, "1")[:9])

    def _time(self, text: str) -> float:
        clock = self._context.clock
        if re.fullmatch(r"\d\d?:[\d:.]+", text) and self._began:
            if not self._count:
                self._days.set_date(re.sub(r"\d+:.*", "", self._began))
            self._count += 1
            return self._days.moment(text)
        if not (short := _NO_YEAR.fullmatch(text)):
            return clock.moment(text)
        began = re.search(r"(\d{4}) \S+( \S+)?", self._began)
        if not began:
            self._context.note("The times name no year, so the days of the week mean nothing.")
        self._year = self._year or (int(began[1]) if began else 2000)
        day = short[1].replace("-", "." if short[1].replace("-", "").isdecimal() else " ")
        # The zone's name would hold only until summer time begins or ends.
        zone = " UTC" if began and began[2] == " UTC" else ""
        time = clock.moment(f"{day}.{self._year} {short[2]}{zone}")
        if time < self._latest - 180 * 86400:
            self._year, self._latest = self._year + 1, 0.0
            return self._time(text)
        self._latest = time
        return time


def _readings(file: TextFile, context: Context) -> Iterator[tuple[int, dict[int, ColumnKind], Reading]]:
    run = _Run(file, context)
    found = re.search(r'(?:read"?|Host:"?)\s*([,;\t|])', file.head)
    delimiter = found[1] if found else ","
    for number, line in file.lines():
        try:
            cells = split(line, delimiter)
            if not cells:
                continue
            if (
                not any(re.fullmatch(r"\d[\d.,]*", cell) for cell in cells)
                or "read" in cells
                or (cells[0].endswith(":") or any(cell.endswith(":read") for cell in cells))
            ):
                run.take_heading(cells)
                kinds: dict[int, ColumnKind] = {m.place: "rate" for own in run.devices.values() for m in own}
            elif run.devices:
                for reading in run.readings(number, cells, line.count(delimiter), delimiter):
                    yield run.number, kinds, reading
        except ValueError as error:
            context.bad_line(file, number, error)


def read(file: TextFile, context: Context) -> Iterator[Span]:
    """Reads dstat's CSV.

    The first row of a run averages the time since boot, and only sets the start.
    """
    context.format = context.format or "dstat CSV"
    run = None
    for run, rows in groupby(_readings(file, context), key=itemgetter(0, 1)):
        yield from series.spans(map(itemgetter(2), rows), run[1], file, context)
    if run is None:
        context.found_nothing(
            f"{file.name} has no rows of disk figures. Record with {_COMMAND}; dstat 0.7.4 on Python 3 "
            "writes only the heading."
        )
    elif "total" in context.devices:
        context.note('"total" is the sum of all disks, the system\'s too; --full or -D sda tells them apart.')
