"""`sadf -d FILE -- -d`, also among the other sections of `-A` and after a spreadsheet has saved it."""

import re
from collections.abc import Iterator, Mapping

from diskguard.replay.readers.cells import amount, split
from diskguard.replay.readers.context import Context, Span
from diskguard.replay.readers.rates import Columns, Row, no_disks, spans
from diskguard.text import TextFile, quoted

_HEADING = re.compile(r"""[\s"#]*hostname[\s"]*([;,\t|])[\s"]*interval""")


class Stretches:
    """Joins consecutive samples end to start.

    sadf rounds a sample's length to whole seconds, which must not open gaps between samples.
    """

    def __init__(self) -> None:
        self._start = self._end = -1.0

    def start_of(self, end: float, seconds: float) -> float:
        if end != self._end:
            self._start = self._end if abs(end - seconds - self._end) <= 2 else end - seconds
            self._end = end
        return self._start


def _rows(file: TextFile, context: Context, names: Mapping[str, str]) -> Iterator[Row]:
    columns: Columns | None = None
    stretches, delimiter, found = Stretches(), ";", False
    stamp, end, host = "", 0.0, None
    for number, line in file.lines():
        try:
            if heading := _HEADING.match(line):
                delimiter = heading[1]
                titles = split(line, delimiter)
                columns = Columns(titles) if titles[3:4] == ["DEV"] else None
                found |= columns is not None
                if columns and "[...]" in line:
                    raise ValueError("all devices are on one line; run sadf without -h")
                continue
            if columns is None or not (cells := split(line, delimiter)) or cells[1:2] == ["-1"]:
                continue  # a length of -1 marks a restart or a comment
            rates = columns.rates(cells)
            if cells[0] != (host := host or cells[0]):
                raise ValueError(f"{quoted(cells[0])} is a second host; give the history of one machine")
            if cells[2] != stamp:
                stamp, end = cells[2], context.clock.moment(cells[2])
            yield Row(
                number, stretches.start_of(end, amount(cells[1])), end, names.get(cells[3], cells[3]), rates
            )
        except ValueError as error:
            context.bad_line(file, number, error)
    if not found:
        no_disks(file, context, "sadf -d FILE -- -d")


def read(file: TextFile, context: Context, names: Mapping[str, str] | None = None) -> Iterator[Span]:
    """Reads sadf's CSV. `names` replaces those that sadf gave the devices."""
    context.daily = True
    context.format = context.format or "sadf CSV"
    return spans(_rows(file, context, names or {}), file, context)
