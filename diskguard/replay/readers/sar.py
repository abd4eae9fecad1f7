"""The block device section of `sar -d` and `sar -A`. A heading carries the time of the sample before."""

import re
from collections.abc import Iterable, Iterator

from diskguard.replay.readers.clock import BANNER, DayClock, plain_times
from diskguard.replay.readers.context import Context, Span
from diskguard.replay.readers.rates import Columns, Row, is_number, no_disks, spans
from diskguard.text import TextFile, quoted

_TIMED = re.compile(
    r"\s*(\d\d?[:.]\d\d[:.]\d\d(?:\s[AaPp][Mm]\b)?)"
    r"(?:\s{1,2}([A-Z]{2,4}T|UTC|MSK|WIB|[+-]\d{2,4})(?=\s))?\s+(\S.*)"
)


class _Section:
    def __init__(self, heading: list[str], start: float) -> None:
        self._device_at = heading.index("DEV")  # --pretty moves it to the end
        self._columns = Columns(heading)
        self.start = self.end = start
        self.end_text = ""

    def row(self, line: int, cells: list[str]) -> Row:
        rates = self._columns.rates(cells)
        return Row(line, self.start, self.end, cells[self._device_at], rates)


def _rows(file: TextFile, context: Context) -> Iterator[Row]:
    days = DayClock(context.clock, file.name, file.head)
    section: _Section | None = None
    found = False
    for number, line in file.lines():
        if section is None and "DEV" not in line and "Linux" not in line:
            continue
        try:
            if banner := BANNER.match(line := plain_times(line)):
                days.set_date(banner[1])
                section = None
            elif timed := _TIMED.match(line):
                when, cells = f"{timed[1].replace('.', ':')} {timed[2] or ''}".strip(), timed[3].split()
                if "DEV" in cells and "tps" in cells:
                    start = days.moment(when)
                    if section and not section.end_text and start > section.end:
                        yield Row(number, section.end, start, None, {})  # -z leaves only the heading
                    section, found = _Section(cells, start), True
                elif section is None or cells[0] == "COM":
                    continue
                elif cells[0] == "LINUX" or (len(cells) > 1 and not any(map(is_number, cells))):
                    section = None  # a restart, or the heading of another section
                else:
                    if when != section.end_text:
                        section.start, section.end, section.end_text = section.end, days.moment(when), when
                    yield section.row(number, cells)
            elif section and re.match(r"\s*[\d\0]", line):
                raise ValueError(f"{quoted(line)} does not start with a time; run sar with LC_ALL=C")
        except ValueError as error:
            context.bad_line(file, number, error)
    if not found:
        no_disks(file, context, "LC_ALL=C sar -d")


def _unless_thinned(rows: Iterable[Row], file: TextFile) -> Iterator[Row]:
    """Passes the rows on, but refuses a report from which the idle ones were left out.

    With neither idle rows nor their headings, a pause cannot be told from a long sample or a hole.
    """
    lengths: dict[float, float] = {}
    any_idle = False
    for row in rows:
        any_idle = any_idle or not any(row.rates.values())
        if not any_idle and row.end > row.start:
            lengths[row.end] = row.end - row.start
        yield row
    if any_idle or not lengths:
        return
    step = sorted(lengths.values())[len(lengths) // 10]
    pauses = [length for length in lengths.values() if length > 1.9 * step + 2]
    regular = len(pauses) > 1 and max(pauses) - min(pauses) < 3 and max(pauses) < 1000  # but for a short one
    if len(pauses) > 1 and sum(pauses) > sum(lengths.values()) / 2 and not regular:
        raise file.error(
            0,
            "no row is idle and many samples are absent, as when `sar -z` or grep has left out the idle "
            "ones. Run `sar -d` without -z, or replay the sa file itself",
        )


def read(file: TextFile, context: Context) -> Iterator[Span]:
    """The I/O of each sample in sar's text output. Its other sections are passed over."""
    context.format = context.format or "sar"
    context.daily = True
    return spans(_unless_thinned(_rows(file, context), file), file, context)
