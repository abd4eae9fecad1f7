"""A recording, repeated for as long as needed."""

from collections.abc import Iterator
from itertools import count

from diskguard.facts.activity import Interval
from diskguard.units import DAY

SHORTEST_STEP = 29.5  # finer samples are joined, or months of them would take minutes
NEARLY_A_DAY = DAY - 3600


class Loop:
    """Keeps the samples of the named devices."""

    def __init__(self, devices: set[str]) -> None:
        self._devices = devices
        self._samples: list[Interval] = []

    def feed(self, interval: Interval) -> None:
        start, end, activity, missing = interval
        kept = {name: activity[name] for name in self._devices.intersection(activity)}
        last = self._samples[-1] if self._samples else None
        if last and last.missing == missing and last.end - last.start < SHORTEST_STEP:
            kept = {**last.activity, **{name: io.plus(last.activity.get(name)) for name, io in kept.items()}}
            start = self._samples.pop().start
        self._samples.append(Interval(start, end, kept, missing))

    @property
    def start(self) -> float:
        return self._samples[0].start

    @property
    def step(self) -> float:
        """The samples' mean length, or 0 if there is not one whole sample."""
        lengths = [sample.end - sample.start for sample in self._samples if not sample.missing]
        return sum(lengths) / len(lengths) if sum(lengths) >= SHORTEST_STEP else 0.0

    def bytes_per_second(self, device: str) -> float:
        """The mean that a device reads and writes."""
        loads = (sample.activity[device] for sample in self._samples if device in sample.activity)
        return sum(load.read_bytes + load.write_bytes for load in loads) / (
            self._samples[-1].end - self.start
        )

    def repeated(self, seconds: float) -> Iterator[Interval]:
        """The recording, repeated for so many seconds.

        A recording of a day or more is cut to whole days, so that its jobs keep their time of day.
        """
        first, last = self.start, self._samples[-1].end
        period = (last - first + DAY - NEARLY_A_DAY) // DAY * DAY or last - first
        samples = [
            s._replace(end=min(s.end, first + period)) for s in self._samples if s.start < first + period
        ]
        if last < first + period - 1e-3:
            samples.append(Interval(last, first + period, {}, missing=True))
        for turn in count():
            shift = turn * period
            for start, end, activity, missing in samples:
                if start + shift - first >= seconds:
                    return
                yield Interval(start + shift, end + shift, activity, missing)
