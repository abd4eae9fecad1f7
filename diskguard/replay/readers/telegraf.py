"""Telegraf's diskio totals, as its CSV output writes them, and one field a row as InfluxDB 2 exports them."""

import re
from collections.abc import Iterator

from diskguard.replay.readers import series, table
from diskguard.replay.readers.cells import amount, is_comment, split
from diskguard.replay.readers.context import Context, Span
from diskguard.replay.readers.headings import DEVICE_NAME, Measure, values_of, words_of
from diskguard.replay.readers.series import BUSY, READ_BYTES, READS, WRITE_BYTES, WRITES, ColumnKind, Reading
from diskguard.text import TextFile

_FIELDS = {"reads": READS, "read_bytes": READ_BYTES, "writes": WRITES, "write_bytes": WRITE_BYTES}
_TOTALS: dict[int, ColumnKind] = dict.fromkeys((*_FIELDS.values(), BUSY), "total")
# Rows hold their tags and then their fields, each in alphabetical order. Both vary from row to row under
# one heading, if there is a heading at all, so only the places from the end can be relied on.
_LAST = ("read_bytes", "read_time", "reads", "weighted_io_time", "write_bytes", "write_time", "writes")
_MEASURES = [Measure(_LAST.index(name) - len(_LAST), place, 1, "total") for name, place in _FIELDS.items()]
_IO_TIME_AT = {11: -11, 12: -12, 14: -12}  # by the number of fields; io_util and io_await are optional
_NUMBER = re.compile(r"\d[\d.,' \u202f]*(?:[eE][-+]?\d+)?")


def _cells(line: str) -> tuple[list[str], str]:
    found = re.search(r'([,;\t|])[\s"]*(?:diskio|measurement|_measurement)\b', line, re.IGNORECASE)
    return (split(line, found[1]), found[1]) if found and not is_comment(line) else ([], ",")


def _heading(cells: list[str]) -> list[str]:
    """The columns' names as Telegraf spells them, or nothing if these cells are no heading of diskio."""
    if "".join(cells[1:2]).lower().startswith("diskio"):
        return []
    names = [re.sub(r"^(tag|field)_", "", "_".join(words_of(cell))) for cell in cells]
    return names if {"write_bytes", "read_bytes", "bytes_written", "writes"} & set(names) else []


def _in_rows(file: TextFile, context: Context) -> Iterator[Reading]:
    name_at, host, widths = None, None, dict[str, int]()
    for number, line in file.lines():
        try:
            cells, delimiter = _cells(line)
            if not "".join(cells[1:2]).lower().startswith("diskio"):
                names = _heading(cells)
                name_at = names.index("name") - 2 if "name" in names else name_at
                continue
            last_tag = max(at for at, cell in enumerate(cells) if not _NUMBER.fullmatch(cell))
            count = min(len(cells) - last_tag - 1, 14)
            tags = cells[2:-count]
            if count < 11 or not tags:
                raise ValueError(
                    "this row lacks some of diskio's fields; set csv_header = true, or keep them all"
                )
            place = name_at if name_at is not None and name_at < len(tags) else _name_among(tags)
            if number == file.unended_line and count < widths.get(tags[place], 0):
                raise ValueError("it is cut off")
            widths[tags[place]] = count
            if place == 1 and tags[0] != (host := host or tags[0]):
                raise ValueError("this is a second host; give the history of one machine")
            busy = Measure(_IO_TIME_AT.get(count, -12), BUSY, 0.001, "total")
            values = values_of(cells, [*_MEASURES, busy], delimiter)
            yield Reading(number, context.clock.moment(cells[0]), tags[place], values)
        except ValueError as error:
            context.bad_line(file, number, error)


def _name_among(tags: list[str]) -> int:
    """Which of a row's tags names the device.

    By default the tags are host and name, and perhaps serial and wwid.
    """
    named = [at for at, tag in enumerate(tags) if DEVICE_NAME.fullmatch(tag)]
    return named[-1] if named else min(1, len(tags) - 1)


def _by_field(file: TextFile, context: Context) -> list[Reading]:
    heading: list[str] = []
    found: dict[tuple[str, str], tuple[int, float, dict[int, float]]] = {}
    host = None
    for number, line in file.lines():
        try:
            cells, delimiter = _cells(line)
            row = dict(zip(heading, cells, strict=False))
            if "_field" in cells:
                heading = cells
            elif row.get("_field") in _FIELDS and row.get("_value") and row.get("_time"):
                if row.get("host") != (host := host or row.get("host")):
                    raise ValueError("this is a second host; give the history of one machine")
                if len(found) >= series.MAX_SORTED:
                    raise ValueError(f"there are more samples than the limit of {series.MAX_SORTED:,}")
                key = row["_time"], row.get("name", "disk")
                if key not in found:
                    found[key] = number, context.clock.moment(row["_time"]), {}
                found[key][2][_FIELDS[row["_field"]]] = amount(row["_value"], delimiter=delimiter)
        except ValueError as error:
            context.bad_line(file, number, error)
    places = {place for _, _, values in found.values() for place in values}
    if not (places & {READS, READ_BYTES} and places & {WRITES, WRITE_BYTES}):
        raise file.error(0, "this InfluxDB export lacks the fields read_bytes and write_bytes of diskio")
    return [
        Reading(line, time, name, [values.get(at, 0) for at in range(5)] if values.keys() == places else None)
        for (_, name), (line, time, values) in found.items()
    ]


def read(file: TextFile, context: Context) -> Iterator[Span]:
    """The I/O between successive totals. A file in neither form goes to the table reader."""
    lines = (line for line in file.head.split("\n") if "writ" in line.lower())
    headings = (_heading(re.split(r"[,;\t|]", line.rstrip(",;\t| "))) for line in lines)
    names = tuple(next(filter(None, headings), _LAST))
    if re.search(r"\b_field\b", file.head):
        context.format = context.format or "Telegraf CSV"
        # A query may have turned the totals into rates, so the values must show what they are.
        kinds: dict[int, ColumnKind] = dict.fromkeys(_FIELDS.values(), "probably total")
        return series.spans(_by_field(file, context), kinds, file, context, any_order=True)
    if names[-len(_LAST) :] != _LAST or (names != _LAST and names[1] != "measurement"):
        return table.read(file, context)
    context.format = context.format or "Telegraf CSV"
    return series.spans(_in_rows(file, context), _TOTALS, file, context)
