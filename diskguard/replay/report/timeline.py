"""What happened when, in a bounded number of columns however long the history is."""

from diskguard.facts.activity import Interval
from diskguard.replay.run import Replay

MOST_COLUMNS = 720
Key = tuple[str, str]  # a lane, and its array or disk


class Column:
    """One stretch of the chart. Neighbours are merged as the history grows."""

    def __init__(self) -> None:
        self.seconds = 0.0  # with samples
        self.spent: dict[Key, float] = {}  # seconds of reading, writing, scrubbing and spinning
        self.peak: dict[str, float] = {}  # utilization, by array

    def absorb(self, other: "Column") -> "Column":
        self.seconds += other.seconds
        for key, seconds in other.spent.items():
            self.spent[key] = self.spent.get(key, 0.0) + seconds
        for name, peak in other.peak.items():
            self.peak[name] = max(peak, self.peak.get(name, 0.0))
        return self


class ChartColumns:
    """Collects the report's columns of load and sleep. Feed it each interval right after the replay."""

    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self.columns: list[Column] = []
        self.start = self.width = 0.0
        self._checking: set[str] = set()

    def feed(self, interval: Interval) -> None:
        start, end, activity, missing = interval
        if not self.width:
            if missing or end <= start:
                return
            self.start, self.width = start, end - start
        while (end - self.start) / self.width > MOST_COLUMNS:
            pairs = zip(self.columns[::2], [*self.columns[1::2], Column()], strict=False)
            self.columns, self.width = [left.absorb(right) for left, right in pairs], self.width * 2
        controller = self._replay.controller
        # A decision holds from the end of its interval.
        checking, self._checking = (
            self._checking,
            {m.array.name for m in controller.arrays.values() if m.checking},
        )
        if missing:
            return
        keys = [("spinning", state.disk.name) for state in controller.disks.values() if not state.stopped]
        keys += [("scrub", name) for name in checking]
        peaks = {}
        for group in controller.groups:
            for array in group.arrays:
                peaks[array.name] = group.window.utilization
            for name in group.array_names or [state.disk.name for state in group.disks.values()]:
                if load := activity.get(name):
                    keys += [("reads", name)] * bool(load.reads) + [("writes", name)] * bool(load.writes)
        for index in range(int((start - self.start) / self.width), int((end - self.start) / self.width) + 1):
            left = self.start + index * self.width
            seconds = min(end, left + self.width) - max(start, left)
            if seconds > 0:
                self.columns += [Column() for _ in range(index + 1 - len(self.columns))]
                part = Column()
                part.seconds, part.spent, part.peak = seconds, dict.fromkeys(keys, seconds), peaks
                self.columns[index].absorb(part)

    def shares(self, lane: str, name: str, *others: str) -> list[float]:
        """The share of each column's time spent in a lane; among several devices, the largest."""
        return [
            max(column.spent.get((lane, each), 0.0) for each in (name, *others)) / (column.seconds or 1.0)
            for column in self.columns
        ]


Timeline = ChartColumns  # its released name
