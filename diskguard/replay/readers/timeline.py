"""Joins what the readers found into one unbroken timeline, judging each span only by those before it."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping

from diskguard.errors import InputError
from diskguard.facts.activity import Activity, Interval, from_fields
from diskguard.replay.readers.clock import EARLIEST, LATEST
from diskguard.replay.readers.context import Context, Span
from diskguard.units import DAY, format_duration

MAX_YEARS = 5
MAX_SECONDS = MAX_YEARS * 366 * 86400
MAX_STEP = 7200.0  # samples further apart say nothing about sleep
MAX_SETBACK = 7200.0  # covers the end of summer time and a corrected clock


def _added(one: Mapping[str, Activity], other: Mapping[str, Activity]) -> dict[str, Activity]:
    return {**one, **{name: moved.plus(one.get(name)) for name, moved in other.items()}}


def _scaled(moved: Activity, share: float) -> Activity:
    reads, read_bytes, writes, write_bytes = (math.ceil(value * share) for value in moved[:4])
    return Activity(reads, read_bytes, writes, write_bytes, moved.busy * share)


class IntervalJoiner:
    """Leaves no time out, and none twice: what no span covers is a missing interval."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._start: float | None = None
        self._end = 0.0
        self._recent: deque[float] = deque(maxlen=5)
        self._step = 0.0  # the median of the recent spans
        self._last: Interval | None = None  # that is not missing

    def extend(self, name: str, spans: Iterable[Span]) -> Iterator[Interval]:
        """The intervals of one more file."""
        carried: Mapping[str, Activity] = {}
        now, limit, steady, begun = self._end, -1.0, -1.0, False
        self._recent.clear()  # another file may have another step
        for line, start, end, activity in spans:
            if start == now and end - now == steady and end < limit and activity is not None:
                self._last = from_fields(Interval, (now, end, activity, False))
                yield self._last
                now = self._end = end
                continue
            where = f"{name}, line {line}" if line else name
            self._check(where, start, end)
            if self._start is None:
                now = self._start = self._end = start
            limit, steady = min(LATEST, self._start + MAX_SECONDS), -1.0
            if end <= now:
                if begun and activity:
                    carried = _added(carried, activity)
                if end < now or not begun:
                    self._context.note(f"Some times in {name} repeat or run backwards; each counts once.")
                continue
            if start >= end:
                activity = None
            elif start > now:
                yield self._between_days(now, start, begun) or self._gap(where, now, start)
                now = start
            begun = True
            if activity is None or self._skips_samples(end - now):
                yield self._gap(where, now, end)
            else:
                self._last = Interval(now, end, _added(carried, activity) if carried else activity)
                yield self._last
                if self._recent.count(end - now) == self._recent.maxlen:
                    steady = end - now
            carried = {}
            now = self._end = end

    def _check(self, where: str, start: float, end: float) -> None:
        if not (EARLIEST <= start < LATEST and EARLIEST <= end < LATEST):
            raise InputError(f"{where}: the time is not between 1970 and 2100.")
        if end - (start if self._start is None else self._start) > MAX_SECONDS:
            raise InputError(
                f"{where}: the history spans more than the limit of {MAX_YEARS} years. Check this time."
            )
        back = (start if self._start is None else self._end) - end
        if back > MAX_SETBACK:
            raise InputError(
                f"{where}: time runs back by {format_duration(back)}. Give the history of one machine, "
                "oldest first, in files that do not overlap."
            )

    def _skips_samples(self, seconds: float) -> bool:
        if self._context.exact:
            return False
        usual = self._step if self._recent else MAX_STEP
        self._recent.append(seconds)
        self._step = sorted(self._recent)[len(self._recent) // 2]
        return seconds > min(MAX_STEP, 1.5 * usual + 2)

    def _between_days(self, start: float, end: float, in_one_file: bool) -> Interval | None:
        """The sample that daily files lack at midnight.

        As a hole, the sample that daily files lack would wake the disks every midnight.
        """
        last, offset = self._last, self._context.clock.utc_offset(start)
        if not self._context.daily or last is None or last.end != start:
            return None
        at_midnight = (start + offset - 120) // DAY != (end + offset) // DAY
        if end - start > min(2 * self._step, 3600) + 60 or (in_one_file and not at_midnight):
            return None
        self._context.note(
            "sysstat keeps no sample between one day's file and the next. That time was taken to be like the "
            "sample before it, so a job that runs only then is not seen."
        )
        share = (end - start) / (last.end - last.start)
        return Interval(start, end, {name: _scaled(moved, share) for name, moved in last.activity.items()})

    def _gap(self, where: str, start: float, end: float) -> Interval:
        if self._context.clock.guessed_from and end - start > 27 * DAY:
            raise InputError(
                f"{where}: the date leaps by a month, so {self._context.clock.guessed_from} may have its "
                "day and month the other way round. Add --date-order dmy or mdy."
            )
        return Interval(start, end, {}, missing=True)

    def finish(self) -> None:
        note, clock = self._context.note, self._context.clock
        if self._last is None:
            cause = self._context.why_empty or (
                "No two samples in a row have known values and lie less than "
                f"{format_duration(MAX_STEP)} apart."
            )
            raise InputError(f"There is nothing to replay. {cause}")
        if clock.guessed_from:
            first = "day" if clock.order == "dmy" else "month"
            note(f"The date {clock.guessed_from} was read with the {first} first; --date-order changes that.")
        if clock.half_days:
            note("The 12-hour times do not say AM or PM; each day's first was taken as before noon.")
        if clock.zoneless:
            note("The times name no known zone and were taken as UTC; --timezone changes that.")


Timeline = IntervalJoiner  # its released name
