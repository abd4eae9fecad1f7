"""The fate of one array's errors under one schedule. It keeps its own account, and trusts no scrub record."""

import heapq
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

from diskguard.facts.activity import SECTOR, Activity
from diskguard.replay.latent.faults import Fault, Origin
from diskguard.replay.latent.result import Latency, ScheduleResult, shares

AGE_PROBES = 8192  # evenly spread sectors whose age is followed


_Error = TypeVar("_Error")


class Meter(Generic[_Error]):
    """Counts bytes that move, and holds errors until the count reaches them."""

    def __init__(self) -> None:
        self._moved = 0.0
        self._waiting: list[tuple[float, _Error]] = []

    def __iter__(self) -> Iterator[_Error]:
        return (error for _, error in self._waiting)

    def add(self, after: float, error: _Error) -> None:
        heapq.heappush(self._waiting, (self._moved + after, error))

    def move(self, size: float) -> list[_Error]:
        """Returns the errors that these bytes reach."""
        self._moved += size
        reached = []
        while self._waiting and self._waiting[0][0] <= self._moved:
            reached.append(heapq.heappop(self._waiting)[1])
        return reached


class LatentErrors:
    """Follows each bad block until a read, an overwrite or the scrub reaches it."""

    def __init__(self, sectors: int, copies: int, began: float, start: float, end: float) -> None:
        """Costs and accumulation count from start to end."""
        self._sectors, self._start, self._end = sectors, start, end
        self._latent: set[Fault] = set()
        self._by_sector: list[tuple[int, Fault]] = []
        self._read = [Meter[Fault]() for _ in range(copies)]
        self._written = Meter[Fault]()
        self._ended: dict[Origin, list[float]] = {origin: [] for origin in Origin}
        self._caught: defaultdict[str, list[float]] = defaultdict(list)
        self._error_seconds = 0.0
        self._peak = 0
        self._checked_at = [began] * AGE_PROBES
        self._oldest = self._scrub_seconds = self._overlap = self._last_ran = 0.0
        self._checked = self._slices = self._spin_ups = 0

    def add(self, fault: Fault) -> None:
        self._latent.add(fault)
        self._peak = max(self._peak, len(self._latent))
        insort(self._by_sector, (fault.sector, fault))
        self._read[fault.copy].add(fault.read_after, fault)
        self._written.add(fault.overwritten_after, fault)

    def use(self, load: Activity, readers: Sequence[int], now: float) -> None:
        if load.read_bytes:
            for copy in readers:
                for fault in self._read[copy].move(load.read_bytes / len(readers)):
                    self._catch(fault, "read", now)
        if load.write_bytes:
            for fault in self._written.move(load.write_bytes):
                self._catch(fault, "overwrite", now)

    def scrub(self, start: int, end: int, now: float, elapsed: float, loaded: bool) -> list[Fault]:
        """A check ran in this step, and compared [start, end). Returns the errors that it caught."""
        if self._start <= now < self._end:
            self._checked += end - start
            self._scrub_seconds += elapsed
            self._overlap += elapsed * loaded
            self._slices += now - elapsed > self._last_ran + 1e-3
        self._last_ran = now
        for probe in range(-(-start * AGE_PROBES // self._sectors), -(-end * AGE_PROBES // self._sectors)):
            self._oldest = max(self._oldest, now - self._checked_at[probe])
            self._checked_at[probe] = now
        inside = slice(bisect_left(self._by_sector, (start,)), bisect_left(self._by_sector, (end,)))
        found = [fault for _, fault in self._by_sector[inside] if self._catch(fault, "scrub", now)]
        del self._by_sector[inside]
        return found

    def spin_up(self, now: float) -> None:
        self._spin_ups += self._start <= now < self._end

    def _catch(self, fault: Fault, how: str, now: float) -> bool:
        if fault not in self._latent:
            return False
        self._latent.remove(fault)
        self._ended[fault.origin].append(now - fault.time)
        self._caught[how].append(now - fault.time)
        self._error_seconds += min(now, self._end) - fault.time
        return True

    def ended_by(self, how: str) -> list[float]:
        """The latencies of the errors that a read, an overwrite or the scrub ended."""
        return list(self._caught[how])

    def fates(self, now: float) -> dict[str, Latency]:
        """The errors' latency by what ended them."""
        ended = {how: Latency.of(self._caught[how], []) for how in ("read", "overwrite", "scrub")}
        return ended | {"never": Latency.of([], [now - fault.time for fault in self._latent])}

    def result(self, now: float) -> ScheduleResult:
        latent = sorted(self._latent)
        fates = self.fates(now)
        error_seconds = self._error_seconds + sum(self._end - fault.time for fault in latent)
        return ScheduleResult(
            latency={
                origin.value: Latency.of(ended, [now - f.time for f in latent if f.origin is origin])
                for origin, ended in self._ended.items()
            },
            caught=shares(fates),
            mean_latent_errors=error_seconds / (self._end - self._start),
            peak_latent_errors=self._peak,
            oldest_age=max(self._oldest, now - min(self._checked_at)),
            checked_bytes=self._checked * SECTOR,
            scrub_seconds=self._scrub_seconds,
            overlap_seconds=self._overlap,
            slices=self._slices,
            scrub_spin_ups=self._spin_ups,
            latency_by_fate=fates,
        )


Tally = LatentErrors  # its released name
