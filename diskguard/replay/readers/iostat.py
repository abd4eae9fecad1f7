"""iostat's reports. The first of each run averages the time since boot, and tells only its totals."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from diskguard.replay.readers.clock import BANNER, DayClock, plain_times
from diskguard.replay.readers.context import Context, Span
from diskguard.replay.readers.rates import Columns, Rates, Row, spans
from diskguard.replay.readers.series import REQUEST
from diskguard.text import TextFile

SINCE_BOOT = -1.0  # the start of a run's first report
_STAMP = re.compile(r"\s*(?:Time:|\d{1,4}[-/.]\d\d?[-/.]\d|.{0,30}\d:\d\d:\d\d(?![\d:]))")
_TOTALS = {"total_read": ("read_bytes", "reads"), "total_written": ("write_bytes", "writes")}


def with_totals(rows: Iterable[Row], file: TextFile, context: Context) -> Iterator[Row]:
    """Where cron runs iostat for one report at a time, the totals of two runs show what lay between."""
    before: dict[str, Rates] = {}
    then, runs, found = 0.0, 0, False
    for (start, end), group in groupby(rows, key=attrgetter("start", "end")):
        report = list(group)
        if start != SINCE_BOOT:
            before, found = {}, True
            yield from report
            continue
        devices = {
            row.device: row.rates for row in report if row.device and _TOTALS.keys() <= row.rates.keys()
        }
        if end > then and (moved := _between(before, devices, end - then)):
            found = True
            yield from (Row(report[0].line, then, end, name, rates) for name, rates in moved.items())
        before, then, runs = devices, end, runs + 1
    if runs and not found:
        context.found_nothing(
            f"{file.name} holds only averages since boot, and no exact totals to subtract. Let iostat go on, "
            "as in `iostat -x -t 60`, or have cron run `iostat -d -k -t`."
        )


def _between(old: dict[str, Rates], new: dict[str, Rates], seconds: float) -> dict[str, Rates]:
    """Each device's activity between two reports of totals.

    Nothing after a restart, nor with -y, whose totals are not those since boot.
    """
    moved: dict[str, Rates] = {}
    since_boot = False
    for name in filter(old.__contains__, new):
        rates = moved[name] = {"unrounded": 0}
        for total, (size, count) in _TOTALS.items():
            rates[size] = (new[name][total] - old[name][total]) / seconds
            rates[count] = rates[size] / REQUEST
            since_boot |= new[name][total] > 1.5 * seconds * new[name].get(size, 0)
        if min(rates.values()) < 0:
            return {}
    return moved if since_boot else {}


def _rows(file: TextFile, context: Context) -> Iterator[Row]:
    days = DayClock(context.clock, file.name, file.head)
    start: float | None = None
    end: float | None = None
    columns: Columns | None = None
    headings: set[str] = set()  # -h splits a report into several tables
    device_at, fresh = 0, True  # no report has come since the banner
    wrapped: list[str] = []  # old versions give a long name a line of its own
    for number, line in file.lines():
        if not (cells := (line := plain_times(line)).split()):
            continue
        try:
            if banner := BANNER.match(line):
                days.set_date(banner[1])
                # A time that no report has used is that of `date`, run before iostat.
                end, columns, fresh = None if headings else end, None, True
                headings = set()
            elif cells[0] in ("Device", "Device:") or cells[-1] == "Device":
                if end is None or line in headings:
                    raise ValueError("this report has no time; run iostat with -t, as in `iostat -x -t 60`")
                start = SINCE_BOOT if fresh else start
                headings.add(line)
                columns, device_at, wrapped, fresh = Columns(cells), -(cells[-1] == "Device"), [], False
                yield Row(number, start or SINCE_BOOT, end, None, {})  # with -z, an idle report has no rows
            elif cells[0] == "avg-cpu:":
                columns = None
            elif len(cells) < 8 and ":" in line and _STAMP.match(line):
                old_style = cells[0] == "Time:"
                text = " ".join(cells[old_style:])
                start, end = end, days.moment(text) if old_style else days.stamp(text)
                columns, headings = None, set()
            elif columns and len(cells) == 1 and not wrapped:
                wrapped = cells
            elif columns and end is not None:
                cells, wrapped = wrapped + cells, []
                rates = columns.rates(cells)
                yield Row(number, start or SINCE_BOOT, end, cells[device_at], rates)
        except ValueError as error:
            context.bad_line(file, number, error)


def read(file: TextFile, context: Context) -> Iterator[Span]:
    """The I/O of each report in iostat's text output."""
    context.format = context.format or "iostat"
    return spans(with_totals(_rows(file, context), file, context), file, context)
