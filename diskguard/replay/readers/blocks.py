"""Block traces, one request a row: MSR Cambridge, `record --blocks`, and CSV with named columns."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from diskguard.facts.activity import SECTOR, Activity, BlockRequest
from diskguard.replay.readers.cells import amount, is_comment, split
from diskguard.replay.readers.clock import LATEST
from diskguard.replay.readers.context import DEFAULT_STEP, Context, Span
from diskguard.replay.readers.layout import Layout, TimeColumn, rows
from diskguard.text import TextFile, quoted

VERSION = 1
HEADING = "time,device,type,offset,size"
MAX_REQUEST = 2**32
MAX_OFFSET = 2**63
_MAX_DISORDER = 60.0  # tracers log a request when it completes, or by CPU
MAX_SILENCE = 30 * 86400  # longer, and the tracer was surely off
_LONG_SILENCE = 86400  # longer, and it is one span, so that the work grows with the rows
_START = re.compile(
    r"# start (\d{1,10}(?:\.\d+)?) version=(\d{1,9})(?: utc_offset=(-?\d{1,5}) devices=(\S*))?"
)
_END = re.compile(r"# end (\d{1,10}(?:\.\d+)?)")
# Words, blktrace's letters and SCSI operation codes.
_IS_WRITE = dict.fromkeys(("read", "r", "rs", "ra", "rm", "08", "28", "a8", "88"), False) | dict.fromkeys(
    ("write", "w", "ws", "wm", "wsm", "fws", "flush", "discard", "trim", "0a", "2a", "aa", "8a", "35"), True
)


class Edge(NamedTuple):
    """Where `record` began or stopped watching, so that quiet time before and after the requests counts."""

    time: float
    begins: bool


def start_line(time: float, utc_offset: int, devices: list[str]) -> str:
    """Opens a trace of `record --blocks`: when watching began, on which devices, and the version."""
    return f"# start {time:.6f} version={VERSION} utc_offset={utc_offset} devices={','.join(devices)}"


def end_line(time: float) -> str:
    """Says when watching ended, so that the idle time after the last request counts."""
    return f"# end {time:.6f}"


def lost_line(count: int) -> str:
    """Says how many requests happened but are missing from the trace."""
    return f"# lost {count}"


def request_line(request: BlockRequest) -> str:
    """One row under HEADING, with its offset and size in bytes."""
    kind = "write" if request.write else "read"
    return f"{request.time:.6f},{request.device},{kind},{request.offset},{request.size}"


def _edge(line: str, context: Context) -> Edge | None:
    if match := _START.match(line):
        if int(match[2]) > VERSION:
            raise ValueError(f"the trace has format version {match[2]}; upgrade diskguard to read it")
        context.clock.stated_offset = int(match[3] or 0)
        for name in filter(None, (match[4] or "").split(",")):
            context.add_device(name)
        return Edge(float(match[1]), begins=True)
    if match := re.match(r"# lost (\d{1,20})", line):
        context.note(
            f"{int(match[1]):,} requests came too fast for the tracer, and are missing from the trace."
        )
    return Edge(float(match[1]), begins=False) if (match := _END.match(line)) else None


class _Requests:
    """Turns cells into requests. It runs millions of times, so plain digits skip the general rules."""

    def __init__(self, layout: Layout, context: Context, offset_at: int | None) -> None:
        at = layout.at
        self._context, self._delimiter, self._times = context, layout.delimiter, TimeColumn(layout, context)
        self._kind_at, self._size_at, self._offset_at = at["kind"], at["size"], offset_at
        self._offset_unit = SECTOR if "sector" in at else 1
        self._host_at, self._device_at = at.get("host"), at.get("device")
        self._fewest = max(at.values()) + 1
        self._most = len(layout.heading) or self._fewest + 1

    def parse(self, cells: list[str]) -> BlockRequest:
        if not self._fewest <= len(cells) <= self._most:
            raise ValueError(f"expected {self._most} cells, found {len(cells)}")
        if (write := _IS_WRITE.get(cells[self._kind_at].lower())) is None:
            raise ValueError(f"{quoted(cells[self._kind_at])} is neither Read nor Write")
        text = cells[self._size_at]
        size = int(text) if text.isdecimal() and len(text) < 20 else self._whole(text)
        if size > MAX_REQUEST:
            raise ValueError("the request is larger than the limit of 4 GiB")
        text = "0" if self._offset_at is None else cells[self._offset_at]
        offset = (
            int(text) if text.isdecimal() and len(text) < 20 else self._offset(text)
        ) * self._offset_unit
        if offset > MAX_OFFSET:
            raise ValueError("the offset is larger than the limit of 2^63 bytes")
        device = "disk" if self._device_at is None else cells[self._device_at]
        if self._host_at is not None:
            device = f"{cells[self._host_at]}_{device}"
        if device not in self._context.devices:
            self._context.add_device(device)
        return BlockRequest(self._times.read(cells), device, write, offset, size)

    def _whole(self, cell: str) -> int:
        return round(amount(cell, whole=True, delimiter=self._delimiter))

    def _offset(self, cell: str) -> int:
        if re.search(r"\d[Ee]", cell):
            raise ValueError(
                f"a spreadsheet has rounded the offset to {quoted(cell)}, so repeated requests cannot be "
                "recognized. Use the original trace; `diskguard replay` needs no offsets and can use this one"
            )
        return self._whole(cell)


def events(
    file: TextFile, layout: Layout, context: Context, *, offsets: bool
) -> Iterator[tuple[int, BlockRequest | Edge]]:
    """The requests of a block trace.

    By line, with times that never run backwards. Unless `offsets` are asked for, they are 0.
    """
    context.format = context.format or "block trace"
    offset_at = layout.at.get("sector", layout.at.get("offset")) if offsets else None
    if offsets and offset_at is None:
        raise file.error(layout.line, "the trace has no offset column, so no buffer can be simulated")
    return in_order(_parsed(file, layout, context, offset_at), file, context)


def _parsed(
    file: TextFile, layout: Layout, context: Context, offset_at: int | None
) -> Iterator[tuple[int, BlockRequest | Edge]]:
    parse, delimiter = _Requests(layout, context, offset_at).parse, layout.delimiter
    for number, line in rows(file, layout):
        try:
            if line[:1] == "#" and is_comment(line):
                if edge := _edge(line, context):
                    yield number, edge
            elif cells := split(line, delimiter):
                yield number, parse(cells)
        except ValueError as error:
            context.bad_line(file, number, error)


def in_order(
    found: Iterator[tuple[int, BlockRequest | Edge]], file: TextFile, context: Context
) -> Iterator[tuple[int, BlockRequest | Edge]]:
    """An event that was logged a little late takes the time of the one before."""
    context.exact = True
    latest = 0.0
    for number, event in found:
        if latest <= event.time < LATEST:
            latest = event.time
            yield number, event
        elif latest - _MAX_DISORDER <= event.time < LATEST:
            yield number, event._replace(time=latest)
        else:
            cause = "the time is before that of a row above, or after 2100; sort the rows by time"
            context.bad_line(file, number, cause)


def binned(events: Iterator[tuple[int, BlockRequest | Edge]], step: float) -> Iterator[Span]:
    """A trace lists every request, so a step without any was idle."""
    current: int | None = None
    totals: dict[str, list[int]] = {}
    line = 0

    def close(index: int) -> Span:
        activity = {name: Activity(*sums) for name, sums in totals.items()}
        totals.clear()
        return line, index * step, (index + 1) * step, activity

    for number, event in events:
        index = math.floor(event.time / step)
        if current is not None and index != current:
            yield close(current)
            silence = math.inf if isinstance(event, Edge) and event.begins else (index - current) * step
            if silence <= _LONG_SILENCE:
                yield from map(close, range(current + 1, index))
            elif silence < MAX_SILENCE:
                yield line, (current + 1) * step, index * step, {}
        line, current = number, index
        if isinstance(event, BlockRequest):
            sums = totals.setdefault(event.device, [0, 0, 0, 0])
            sums[2 * event.write] += 1
            sums[2 * event.write + 1] += event.size
    if current is not None:
        yield close(current)


def spans(file: TextFile, layout: Layout, context: Context) -> Iterator[Span]:
    """The requests of a table that turned out to be a trace, added up into steps of equal length."""
    return binned(events(file, layout, context, offsets=False), context.options.step or DEFAULT_STEP)
