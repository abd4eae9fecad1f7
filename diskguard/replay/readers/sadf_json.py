"""`sadf -j` and `iostat -o JSON`. Samples are taken out one at a time, so a document is never held whole."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from diskguard.replay.readers import iostat
from diskguard.replay.readers.cells import amount
from diskguard.replay.readers.clock import DayClock
from diskguard.replay.readers.context import Context, Span
from diskguard.replay.readers.rates import Columns, Rates, Row, no_disks, spans
from diskguard.replay.readers.sadf_csv import Stretches
from diskguard.text import TextFile

MAX_SAMPLE = 4_000_000  # characters
_LIST = re.compile(r'"statistics"\s*:\s*\[')
_DOCUMENT = re.compile(r'\{\s*"sysstat"')
_BETWEEN = re.compile(r"[\s,]*")
_columns = lru_cache(maxsize=8)(Columns)


def _samples(file: TextFile, context: Context) -> Iterator[tuple[int, Any]]:
    """The file's samples, with None before those of each document, of which a file may hold several."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str)
    text, line, inside = "", 1, False
    failure: json.JSONDecodeError | None = None

    def advance(length: int) -> None:
        nonlocal text, line
        line += text.count("\n", 0, length)
        text = text[length:]

    for chunk in file.chunks():
        text += chunk
        while True:
            if not inside:
                opening = _LIST.search(text)
                advance(opening.end() if opening else max(0, len(text) - 100))
                if not (inside := opening is not None):
                    break
                yield line, None
            advance(_BETWEEN.match(text).end())  # type: ignore[union-attr]
            if text.startswith("]") or _DOCUMENT.match(text):  # iostat leaves it open when it is killed
                inside = False
                continue
            try:
                sample, length = decoder.raw_decode(text)
            except RecursionError:
                raise file.error(line, "the JSON is nested too deeply") from None
            except json.JSONDecodeError as error:
                failure = error
                break
            yield line, sample
            advance(length)
        if len(text) > MAX_SAMPLE:
            break
    if inside and failure:
        # Where a file is merely cut off, no object closes after the place of the error.
        if "}" in text[failure.pos :]:
            raise file.error(line + failure.lineno - 1, f"this is not valid JSON ({failure.msg})")
        if len(text) > MAX_SAMPLE:
            raise file.error(line, f"a sample is longer than the limit of {MAX_SAMPLE:,} characters")
        context.note(f"{file.name} is cut off after line {line}; its last sample was left out.")


def _disks(sample: Any, key: str) -> Iterator[tuple[str, Rates]]:
    for disk in sample["disk"]:
        # rkB repeats rd_sec with less precision, and is left unread.
        yield str(disk[key]), _columns(tuple(disk)).rates([str(value) for value in disk.values()])


def _rows(file: TextFile, context: Context, of_iostat: bool) -> Iterator[Row]:
    command = "iostat -x -t -o JSON 60" if of_iostat else "sadf -j FILE -- -d"
    stretches, days, found = Stretches(), DayClock(context.clock, file.name, file.head), False
    end = iostat.SINCE_BOOT
    for line, sample in _samples(file, context):
        try:
            if sample is None:
                end = iostat.SINCE_BOOT
            elif "disk" in sample:
                found, stamp = True, sample.get("timestamp")
                if of_iostat and stamp is None:
                    raise ValueError(f"this report has no time; run iostat with -t, as in `{command}`")
                if of_iostat:
                    start, end = end, days.stamp(stamp)
                else:
                    zone = stamp.get("tz") or ("UTC" if stamp.get("utc") in ("1", True) else "")
                    text = f"{stamp['date']} {stamp['time'].replace('-', ':')} {zone}"
                    end = context.clock.moment(text.strip())
                    start = stretches.start_of(end, amount(stamp["interval"]))
                yield Row(line, start, end, None, {})
                for name, rates in _disks(sample, "disk_device" if of_iostat else "disk-device"):
                    yield Row(line, start, end, name, rates)
        except (KeyError, TypeError, AttributeError):
            raise file.error(line, f"this is not a sample as `{command}` writes it") from None
        except ValueError as error:
            raise file.error(line, error) from None
    if not found:
        no_disks(file, context, command)


def read(file: TextFile, context: Context) -> Iterator[Span]:
    """The I/O of each sample. The keys at the file's start tell which of the two tools wrote it."""
    of_iostat = bool(re.search(r'"disk_device"|"avg-cpu"|"timestamp"\s*:\s*"', file.head))
    context.format = context.format or ("iostat JSON" if of_iostat else "sadf JSON")
    context.daily |= not of_iostat
    rows = _rows(file, context, of_iostat)
    return spans(iostat.with_totals(rows, file, context) if of_iostat else rows, file, context)
