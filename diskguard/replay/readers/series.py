"""What all tables of samples share: amounts, rates or running totals, by time and device, become spans."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby, islice, pairwise
from operator import attrgetter
from typing import Literal, NamedTuple

from diskguard.facts.activity import Activity
from diskguard.facts.diskstats import UNKNOWN_IO
from diskguard.replay.readers.context import ABSENT_DEVICES, Context, Span
from diskguard.text import TextFile

READS, READ_BYTES, WRITES, WRITE_BYTES, BUSY = range(5)  # places in a row's values, as in Activity
MAX_SORTED = 3_000_000  # rows, of a table that is not in order of time
_SURVEYED = 200_000  # rows that show a table's order, and whether it holds running totals
REQUEST = 128 * 1024  # assumed where only bytes are given
_SAME_SAMPLE = 2.0  # collectors stamp each device as they come to it
_LARGE_TOTAL = 2**20

# A heading may leave the kind "unstated", or hint at "probably total". Then the values decide.
ColumnKind = Literal["amount", "rate", "total", "unstated", "probably total"]


class Reading(NamedTuple):
    """One device at one time."""

    line: int
    time: float
    device: str
    values: Sequence[float] | None  # requests, bytes and seconds; None if the row does not say


def spans(
    readings: Iterable[Reading],
    kinds: Mapping[int, ColumnKind],
    file: TextFile,
    context: Context,
    *,
    any_order: bool = False,
) -> Iterator[Span]:
    """Turns a table's readings into spans of activity.

    A reading tells what happened since the one before. `kinds` has the places that the table fills.
    """
    rest = iter(readings)
    first = list(islice(rest, _SURVEYED))
    if any_order or _in_another_order(first):
        first += islice(rest, MAX_SORTED - len(first))
        if extra := next(rest, None):
            raise file.error(extra.line, f"only {MAX_SORTED:,} rows can be sorted; put them oldest first")
        first.sort(key=attrgetter("time"))
    if any(size in kinds and size - 1 not in kinds for size in (READ_BYTES, WRITE_BYTES)):
        context.note("The file gives only bytes, so requests are estimated at 128 KiB each.")
    meter = _Meter(_settled(kinds, first[:_SURVEYED], file, context))
    yield from _joined(chain(first, rest), meter, file, context)


def _in_another_order(readings: list[Reading]) -> bool:
    """True if the readings come newest first, or one device after another. Any other disorder is a fault."""
    times: dict[str, list[float]] = {}
    for reading in readings:
        times.setdefault(reading.device, []).append(reading.time)
    if all(a.time <= b.time for a, b in pairwise(readings)):
        return False
    if len(times) > 1 and all(own == sorted(own) for own in times.values()):
        return True
    return all(len(own) > 2 and own == sorted(own, reverse=True) for own in times.values())


def _settled(
    kinds: Mapping[int, ColumnKind], readings: list[Reading], file: TextFile, context: Context
) -> dict[int, ColumnKind]:
    """Decides for each unclear column whether it holds totals or amounts.

    Running totals that were read as amounts would make an idle disk look busy, and the other way round.
    """
    unsure = [place for place, kind in kinds.items() if kind in ("unstated", "probably total")]
    histories: dict[str, list[tuple[float, ...]]] = {}
    for _, _, device, values in readings if unsure else ():
        if values:
            weighed = tuple(values[place] * (1024 if place in (READS, WRITES) else 1) for place in unsure)
            histories.setdefault(device, []).append(weighed)
    kind: ColumnKind = "amount"
    if histories and all(map(_only_grows, histories.values())):
        start = max(sum(history[0]) for history in histories.values())
        steps = max(map(len, histories.values())) - 1
        rises = sum(sum(b) > sum(a) for history in histories.values() for a, b in pairwise(history))
        hinted = "probably total" in kinds.values()
        if (start and rises >= 5) or (start >= _LARGE_TOTAL and (hinted or (rises and steps >= 4))):
            kind = "total"
            context.note(f"The figures in {file.name} never fall, so they were read as running totals.")
        elif rises >= 5 or (steps >= 4 and any(any(history[-1]) for history in histories.values())):
            doubt = (
                "the amounts never fall, like running totals. If they are, name the columns "
                "bytes_read_total and bytes_written_total"
            )
            if rises >= 5:
                raise file.error(0, doubt)
            context.note(f"In {file.name} {doubt}.")
    return {**kinds, **dict.fromkeys(unsure, kind)}


def _only_grows(history: list[tuple[float, ...]]) -> bool:
    """True if the values only grow, but for a rare restart, after which they begin again near zero."""
    runs = [values for values, _ in groupby(history)]
    falls = [(a, b) for a, b in pairwise(runs) if any(new < old for old, new in zip(a, b, strict=True))]
    restarts = all(0 < 2 * sum(new) < sum(old) and sum(old) >= _LARGE_TOTAL for old, new in falls)
    return restarts and len(falls) <= len(history) / 10 and len(set(runs)) == len(runs)


class _Meter:
    """Turns a device's values into its activity since the reading before."""

    def __init__(self, kinds: Mapping[int, ColumnKind]) -> None:
        self._totals = [place for place, kind in kinds.items() if kind == "total"]
        self._rates = [place for place, kind in kinds.items() if kind == "rate"]
        self._counted = kinds.keys()
        self._last: dict[str, Sequence[float]] = {}

    def activity(self, device: str, values: Sequence[float], seconds: float) -> Activity | None:
        """A device's activity since its last row, or None if the totals have begun again."""
        moved, last = list(values), self._last.get(device, values)
        self._last[device] = values
        for place in self._totals:
            moved[place] -= last[place]
        if min(moved[:BUSY]) < 0:
            return None
        if not any(moved[:BUSY]):
            return Activity()
        some = [moved[READS] or moved[READ_BYTES], moved[WRITES] or moved[WRITE_BYTES]]
        for place in self._rates:
            moved[place] *= seconds
        found = [round(value) for value in moved[:BUSY]]
        for count, any_at_all in zip((READS, WRITES), some, strict=True):
            requests = found[count] if count in self._counted else -(-found[count + 1] // REQUEST)
            found[count] = max(requests, int(any_at_all > 0))
        return Activity(found[0], found[1], found[2], found[3], min(max(0.0, round(moved[BUSY], 3)), seconds))


def _joined(readings: Iterable[Reading], meter: _Meter, file: TextFile, context: Context) -> Iterator[Span]:
    start: float | None = None
    end: float | None = None
    sample: dict[str, Activity | None] = {}
    at = 0
    for line, time, device, values in readings:
        try:
            context.add_device(device)
            if end is None or (time != end and (device in sample or abs(time - end) > _SAME_SAMPLE)):
                if end is not None and time < end and not 1800 <= end - time <= 3600:  # as summer time ends
                    raise ValueError("the time is before that of the row above; sort the rows, oldest first")
                if start is not None and end is not None:
                    yield at, start, end, _known(sample, context)
                start, end, sample, at = end, time, {}, line
        except ValueError as error:
            context.bad_line(file, line, error)
            continue
        seconds = 0 if start is None else max(0, end - start)
        moved = meter.activity(device, values, seconds) if values else None
        if device in sample:
            context.note(f"Some rows of {file.name} repeat a time; their amounts were added up.")
        sample[device] = moved and moved.plus(sample.get(device))
    if start is not None and end is not None:
        yield at, start, end, _known(sample, context)


def _known(sample: dict[str, Activity | None], context: Context) -> dict[str, Activity] | None:
    if None in sample.values():
        return None
    absent = dict.fromkeys(context.devices.keys() - sample.keys(), UNKNOWN_IO)
    if absent:
        context.note(ABSENT_DEVICES)
    return absent | {name: moved for name, moved in sample.items() if moved and any(moved)}


Kind = ColumnKind  # its released name
