"""The shape of a recording, whatever the policy: its span, its step, and each device's idle gaps."""

from bisect import bisect_right
from collections.abc import Callable, Iterator

from diskguard.facts.activity import Interval
from diskguard.facts.topology import Topology
from diskguard.units import DAY, format_duration

GAP_EDGES = (30, 300, 900, 3600, 3 * 3600, 8 * 3600)
COARSE_STEP = 60.0
_LONGEST_SAMPLE = 7200.0  # an interval beyond it is a block trace's silence, which is exact
_POLL = 60.0


def as_polled(idle: Interval, at_work: Callable[[], object] = bool) -> Iterator[Interval]:
    """An interval without I/O, in the steps at which the daemon would have looked.

    Deep in a long silence nothing changes from minute to minute, so the steps grow to an hour, but for
    as long as a check is `at_work`.
    """
    length = idle.end - idle.start
    count = max(1, round(length / _POLL))
    done, start = 0, idle.start
    while done < count:
        done += 1 if done * _POLL < _LONGEST_SAMPLE or at_work() else min(60, done // 20)
        end = idle.start + length * done / count if done < count else idle.end
        yield Interval(start, end, {})
        start = end


class Gaps:
    """Quiet time between busy samples, by length."""

    def __init__(self, edges: list[float]) -> None:
        self._edges = edges
        self.counts = [0] * len(edges)
        self.seconds = [0.0] * len(edges)
        self.longest = 0.0
        self.busy_samples = 0
        self.quiet_since: float | None = None

    def count_busy(self, start: float, end: float) -> None:
        self.busy_samples += 1
        if start != self.quiet_since:
            self.end(start, end)
        self.quiet_since = end

    def end(self, start: float, end: float) -> None:
        """Ends the present gap, since the time from start to end is not known to be quiet."""
        if self.quiet_since is not None and (length := start - self.quiet_since) > 0:
            index = bisect_right(self._edges, length) - 1
            self.counts[index] += 1
            self.seconds[index] += length
            self.longest = max(self.longest, length)
        self.quiet_since = end


class LoadProfile:
    """Keeps the gaps of each array, and of each disk outside them. Feed it every interval."""

    def __init__(self, topology: Topology, break_even: float) -> None:
        self.break_even = break_even
        self.edges = sorted({0.0, break_even, *GAP_EDGES})
        self.start = self.end = 0.0
        self.seconds = self.missing_seconds = 0.0
        self.samples = 0
        members = {disk for array in topology.arrays for disk in array.disk_ids}
        names = [array.name for array in topology.arrays]
        names += [disk.name for disk in topology.disks if disk.id not in members]
        self.any_io = {name: Gaps(self.edges) for name in names}
        self.writes = {name: Gaps(self.edges) for name in names}

    @property
    def step(self) -> float:
        return self.seconds / self.samples

    def feed(self, interval: Interval) -> None:
        start, end, activity, missing = interval
        if not self.samples and not self.missing_seconds:
            self.start = start
            self._interrupt(start, start)
        self.end = end
        if missing:
            self.missing_seconds += end - start
            self._interrupt(start, end)
            return
        length = end - start
        self.samples += round(length / self.step) if length > _LONGEST_SAMPLE and self.samples else 1
        self.seconds += length
        for name in self.any_io if activity else ():
            if load := activity.get(name):
                self.any_io[name].count_busy(start, end)
                if load.writes:
                    self.writes[name].count_busy(start, end)

    def finish(self) -> None:
        self._interrupt(self.end, self.end)

    def _interrupt(self, start: float, end: float) -> None:
        for gaps in (*self.any_io.values(), *self.writes.values()):
            gaps.end(start, end)

    def caveats(self) -> list[str]:
        """How far the answer can be trusted."""
        caveats = []
        if self.seconds < 6.5 * DAY:
            jobs = "nightly and weekly jobs" if self.seconds < 0.9 * DAY else "weekly jobs"
            caveats.append(
                f"It covers {format_duration(self.seconds)}, so it may miss {jobs}, the policy has had "
                "little to learn from, and the first day's extra allowance of cycles weighs heavily. "
                "A week is better."
            )
        if self.step > COARSE_STEP * 1.1:
            caveats.append(
                f"Samples are {format_duration(self.step)} apart. One with any I/O counts as busy "
                "throughout, which hides shorter gaps: the real saving may be higher or lower, "
                "and so may the wake-ups."
            )
        if self.missing_seconds:
            caveats.append(
                f"{format_duration(self.missing_seconds)} have no samples. "
                "That time is left out, not counted as idle."
            )
        return caveats
