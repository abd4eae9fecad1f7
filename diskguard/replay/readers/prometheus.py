"""node_exporter's disk counters, read from Prometheus a page at a time."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator

from diskguard.errors import InputError
from diskguard.facts.activity import SECTOR
from diskguard.facts.diskstats import UNKNOWN_IO, Counters, difference
from diskguard.replay.readers.context import ABSENT_DEVICES, Context, Options, Span
from diskguard.replay.readers.files import Progress, as_recording
from diskguard.replay.readers.prometheus_api import Series, Server, TooManySamples, literal
from diskguard.replay.readers.timeline import MAX_SECONDS, MAX_YEARS
from diskguard.replay.recording import Recording
from diskguard.text import quoted
from diskguard.units import format_duration

_PAGE = 3 * 3600  # under the server's 11,000 points a series, even at one scrape a second
_SMALLEST_PAGE = 60
_PREFIX = "node_disk_"
# The field of Counters that each metric adds to, and the factor.
_METRICS = {
    "reads_completed_total": (0, 1.0),
    "read_bytes_total": (1, 1 / SECTOR),
    "writes_completed_total": (2, 1.0),
    "discards_completed_total": (2, 1.0),
    "flush_requests_total": (2, 1.0),
    "written_bytes_total": (3, 1 / SECTOR),
    "io_time_seconds_total": (4, 1000.0),
    "io_now": (5, 1.0),
}
_SIGN = f"{_PREFIX}written_bytes_total"

Scrape = dict[str, list[int]]  # the fields of Counters, by device


def _choose_instance(server: Server, wanted: str | None, start: int, end: int) -> str:
    known = server.instances(_SIGN, start, end)
    if wanted in known:
        return wanted
    matches = [name for name in known if wanted in (None, name.rpartition(":")[0])]
    if len(matches) == 1:
        return matches[0]
    if not known:
        raise InputError(
            f"{server.url} holds no {_SIGN} for the last {format_duration(end - start)}. "
            "Does it scrape node_exporter? If it did earlier, raise --since."
        )
    names = matches or known
    listed = ", ".join(map(quoted, names[:20])) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
    problem = "Several machines fit" if matches else f"No machine is called {wanted!r}"
    raise InputError(f"{problem}. Give one of these to --instance: {listed}.")


def _pages(
    server: Server, instance: str, start: int, end: int, progress: Progress | None
) -> Iterator[list[Series]]:
    selector = f'{{__name__=~"{_PREFIX}({"|".join(_METRICS)})",instance={literal(instance)}}}'
    at, length = start, _PAGE
    while at < end:
        stop = min(end, at + length)
        try:
            page = server.samples(selector, at, stop)
        except TooManySamples:
            if length <= _SMALLEST_PAGE:
                raise
            length //= 2
            continue
        yield page
        at = stop
        if progress:
            progress(at - start, end - start)


def _scrapes(page: list[Series], context: Context) -> list[tuple[float, Scrape]]:
    """The scrapes of one target.

    Two jobs may scrape one machine, and their counters must not be added up.
    """
    by_target: dict[tuple[tuple[str, str], ...], list[Series]] = defaultdict(list)
    for series in page:
        labels = sorted(item for item in series.metric.items() if item[0] not in ("__name__", "device"))
        by_target[tuple(labels)].append(series)
    if len(by_target) > 1:
        context.note("Several sets of labels carry this instance; where they overlap, the fullest was read.")
    chosen = max(sorted(by_target), key=lambda key: sum(len(s.values) for s in by_target[key]), default=())
    scrapes: dict[float, Scrape] = defaultdict(lambda: defaultdict(lambda: [0] * len(Counters._fields)))
    for series in by_target[chosen]:
        meaning = _METRICS.get(series.metric.get("__name__", "").removeprefix(_PREFIX))
        if meaning and (device := series.metric.get("device")):
            try:
                context.add_device(device)
            except ValueError as error:
                raise InputError(f"Prometheus: {error}.") from None
            for moment, value in series.values:
                if math.isfinite(value):
                    scrapes[moment][device][meaning[0]] += round(value * meaning[1])
    return sorted(scrapes.items())


def _spans(pages: Iterator[list[Series]], context: Context) -> Iterator[Span]:
    counters: dict[str, Counters] = {}
    before: float | None = None
    least = (context.options.step or 0) - 0.5  # scrapes are a few milliseconds early or late
    for page in pages:
        for moment, scrape in _scrapes(page, context):
            if before is not None and (moment <= before or moment - before < least):
                continue
            activity = {}
            for name, fields in scrape.items():
                old, counters[name] = counters.get(name), Counters(*fields)
                if old is not None and (moved := difference(old, counters[name])):
                    activity[name] = moved
            restarted = 2 * sum(moved is UNKNOWN_IO for moved in activity.values()) > len(activity)
            if absent := counters.keys() - scrape.keys():
                context.note(ABSENT_DEVICES)
                activity |= dict.fromkeys(absent, UNKNOWN_IO)
            if before is not None:
                yield 0, before, moment, None if restarted else activity
            before = moment


def open_prometheus(
    url: str, instance: str | None, since: float, options: Options, progress: Progress | None = None
) -> Recording:
    """One instance's last `since` seconds. Its pages are fetched as the recording is consumed."""
    if not 1 <= since <= MAX_SECONDS:
        raise InputError(f"--since must be between 1s and {MAX_YEARS}y.")
    server, context = Server(url), Context(options)
    context.format = "Prometheus"
    end = math.ceil(time.time())
    start = end - round(since)
    instance = _choose_instance(server, instance, start, end)

    def spans() -> Iterator[Span]:
        first = last = None
        for span in _spans(_pages(server, instance, start, end, progress), context):
            first, last = first or span[1], span[2]
            yield span
        held = last - first if first and last else 0
        if held < 0.9 * since:
            context.found_nothing(
                f"Prometheus holds {format_duration(held)} of the {format_duration(since)} asked for."
            )
        for warning in server.warnings[:3]:
            context.note(f"Prometheus warned: {warning!r}.")

    return as_recording([("Prometheus", spans())], context)
