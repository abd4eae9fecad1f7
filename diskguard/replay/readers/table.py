"""Tables with one heading: plain CSV, netdata's export, and Telegraf's diskio as a database exports it."""

import re
from collections.abc import Iterator

from diskguard.replay.readers import blocks, series
from diskguard.replay.readers.cells import is_comment, split
from diskguard.replay.readers.context import Context, Span
from diskguard.replay.readers.headings import Measure, by_device, values_of, words_of
from diskguard.replay.readers.layout import Layout, TimeColumn, find_layout, rows
from diskguard.replay.readers.series import BUSY, READ_BYTES, READS, WRITE_BYTES, WRITES, ColumnKind, Reading
from diskguard.text import TextFile

_NAME_TAG = re.compile(r"(?:.*,)?name=([^,]*).*")
_TELEGRAF_FIELDS = {"iops in progress", "weighted io time", "merged writes", "measurement"}


def _readings(file: TextFile, layout: Layout, context: Context, signed: bool = False) -> Iterator[Reading]:
    at, times, devices = layout.at, TimeColumn(layout, context), by_device(layout.measures)
    width = max(*at.values(), *(measure.column for measure in layout.measures)) + 1
    host = None
    for number, line in rows(file, layout):
        try:
            if is_comment(line) or not (cells := split(line, layout.delimiter)):
                continue
            if "measurement" in at and "diskio" not in line.lower():
                continue
            if len(cells) > (len(layout.heading) or width):
                raise ValueError("there are more cells than columns; is a comma used inside a number?")
            if len(cells) < width and (not layout.delimiter or line.count(layout.delimiter) < width - 1):
                raise ValueError(f"expected {width} cells, found {len(cells)}")
            cells += [""] * (width - len(cells))
            if "host" in at and cells[at["host"]] != (host := host or cells[at["host"]]):
                raise ValueError("this is a second host; give the history of one machine")
            time = times.read(cells)
            device = _NAME_TAG.sub(r"\1", cells[at["device"]]) if "device" in at else "disk"
            if signed:
                cells = [cell.removeprefix("-") for cell in cells]
            for name, measures in devices.items():
                yield Reading(number, time, name or device, values_of(cells, measures, layout.delimiter))
        except ValueError as error:
            context.bad_line(file, number, error)


def _netdata_columns(file: TextFile, layout: Layout) -> list[int]:
    """Its heading names no unit. It lists the newest first, and draws writes below the axis."""
    names = [name.lower() for name in layout.heading]
    pair = next((pair for pair in (("reads", "writes"), ("in", "out")) if set(pair) <= set(names)), ())
    columns = [names.index(name) for name in pair]
    if not columns or any(measure.column not in columns for measure in layout.measures):
        return []
    found = (split(line, layout.delimiter) for line in file.head.split("\n")[layout.line : -1])
    table = [cells for cells in found if len(cells) == len(names)]
    times = [cells[layout.at["time"]] for cells in table]
    newest_first = len(times) > 2 and times[0] != times[-1] and times == sorted(times, reverse=True)
    signs = r"^-\d|[.,]\d*[1-9]|null" if len(names) == 3 else r"^-\d"
    fits = any(re.search(signs, cells[column]) for cells in table for column in columns)
    return columns if fits or (newest_first and len(names) == 3) else []


def _apply_conventions(layout: Layout, context: Context) -> None:
    """What a tool's names imply, though they do not say it."""
    names = [" ".join(words_of(name)).removeprefix("field ") for name in layout.heading]
    kind: ColumnKind = "unstated"
    if "writ" in names:  # dstat
        kind = "rate"
    elif {"write bytes", "writes"} & set(names) and _TELEGRAF_FIELDS & set(names):
        context.format, kind = context.format or "Telegraf CSV", "total"
        if "io time" in names:
            layout.measures.append(Measure(names.index("io time"), BUSY, 0.001, "total"))
    elif {"name", "write bytes"} <= set(names):
        kind = "probably total"
    elif {m.kind for m in layout.measures if m.place in (READ_BYTES, WRITE_BYTES)} == {"total"}:
        layout.measures = [m for m in layout.measures if m.kind != "unstated"]  # counts could be either
    layout.measures = [m._replace(kind=kind) if m.kind == "unstated" else m for m in layout.measures]


def read(file: TextFile, context: Context) -> Iterator[Span]:
    """The reader of last resort. What it assumes about the columns goes into the context's notes."""
    layout = find_layout(file)
    if layout.is_trace:
        return blocks.spans(file, layout, context)
    columns = _netdata_columns(file, layout)
    if netdata := bool(columns):
        context.format = context.format or "netdata CSV"
        context.note(f"{file.name} names no chart; it was taken as netdata's disk throughput, in KiB/s.")
        layout.measures = [
            Measure(columns[0], READ_BYTES, 1024, "rate"),
            Measure(columns[1], WRITE_BYTES, 1024, "rate"),
        ]
    elif not layout.measures:
        raise file.error(
            layout.line, "name the columns bytes_read and bytes_written, if that is what they hold"
        )
    _apply_conventions(layout, context)
    context.format = context.format or "CSV"
    kinds = {measure.place: measure.kind for measure in layout.measures}
    if not layout.heading:
        context.note(
            f"{file.name} has no heading; its columns were taken as time, bytes read, bytes written."
        )
    if READS not in kinds and READ_BYTES not in kinds:
        context.note(f"{file.name} has no column of bytes read, so it is taken to have no reads.")
    if WRITES in kinds and WRITE_BYTES not in kinds:
        context.note(f"{file.name} counts writes but gives no size for them, so utilization is uncertain.")
    return series.spans(_readings(file, layout, context, netdata), kinds, file, context, any_order=netdata)
