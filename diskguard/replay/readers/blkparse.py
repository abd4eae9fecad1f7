"""blkparse's and btrace's text, which shows each request several times on its way to the device."""

import re
from collections.abc import Iterator

from diskguard.facts.activity import SECTOR, BlockRequest
from diskguard.replay.readers import blocks
from diskguard.replay.readers.context import DEFAULT_STEP, UNKNOWN_START, Context, Span
from diskguard.replay.readers.rates import kernel_name
from diskguard.text import TextFile, quoted

# Device, CPU, sequence number, seconds, process, action, kind, and perhaps the first sector and the length.
_EVENT = re.compile(
    r"\s*(\d{1,4}),(\d{1,7})\s+\d+\s+\d+\s+(\d{1,10}\.\d+)\s+-?\d+\s+([A-Za-z]{1,2})\s+([A-Z]{1,8})"
    r"(?:\s+(\d{1,16}) +\+ +(\d{1,7}))?(?:\s|$)"
)
# Queued is the only step that md and dm report too. A filtered trace may have only a later one.
_STEPS = "QDCI"


def _requests(file: TextFile, context: Context) -> Iterator[tuple[int, BlockRequest]]:
    shown = {match[4] for match in map(_EVENT.match, file.head.split("\n")) if match}
    step = next((step for step in _STEPS if step in shown), "Q")
    names: dict[tuple[str, str], str] = {}
    for number, line in file.lines():
        try:
            if not (match := _EVENT.match(line)):
                if re.match(r"\s*\d+,\d+\s", line):
                    raise ValueError(f"{quoted(line.strip())} is not an event; run blkparse without -f")
                continue  # a title, or the totals at the end
            major, minor, time, action, kind, sector, length = match.groups()
            if action != step or kind[0] == "N":  # N moves no data, like a SMART command
                continue
            if (major, minor) not in names:
                names[major, minor] = kernel_name(f"dev{major}-{minor}")
                context.add_device(names[major, minor])
            if len(time.partition(".")[0]) < 9 and UNKNOWN_START not in context.notes:
                context.note(UNKNOWN_START)
            # Flushes (F) and discards (D) count as writes, though of no bytes.
            size = 0 if "D" in kind else int(length or 0) * SECTOR
            offset = int(sector or 0) * SECTOR
            yield number, BlockRequest(float(time), names[major, minor], "R" not in kind, offset, size)
        except ValueError as error:
            context.bad_line(file, number, error)


def events(file: TextFile, context: Context) -> Iterator[tuple[int, BlockRequest | blocks.Edge]]:
    """The file's requests by line, with times that never run backwards."""
    context.format = context.format or "blkparse"
    return blocks.in_order(_requests(file, context), file, context)


def read(file: TextFile, context: Context) -> Iterator[Span]:
    """The trace's requests, added up into steps of equal length."""
    yield from blocks.binned(events(file, context), context.options.step or DEFAULT_STEP)
    if not context.devices:
        context.found_nothing(f"{file.name} shows no request being queued, issued or completed.")
