"""Transient errors on the link and in memory: Kaâniche's two levels above the platter.

Each flips one bit, or a burst of them. Unlike a bad sector, flipped data reads without complaint once it
is past its detector. Every number here is an assumption, and those marked are the paper's.
"""

from collections import defaultdict
from collections.abc import Sequence
from random import Random

from diskguard.facts.activity import Activity
from diskguard.models.detectors import FRAME_BITS, PAGE_BITS, Ecc, crc_detects, ecc_verdict
from diskguard.replay.latent.faults import Faults
from diskguard.replay.latent.result import Latency, LevelResult
from diskguard.replay.latent.tally import LatentErrors, Meter

ERRORS = 2000  # expected in a run: on the link, in pages that move, and in pages at rest
BURST_SHARE = 0.2
BURST_BITS, BURST_SPREAD = 100, 10  # a normal distribution (the paper's)
# The paper's ratio of transients on the wire to those in a controller, which strike outside the CRC's reach.
IN_CONTROLLER = 1 / 101
FRAME_SECONDS = FRAME_BITS / 4.8e9
CACHE_BYTES = 4 * 2**30
CACHE_HITS = 0.6  # of pages, which are read again before they are replaced (the paper's hit rate)
WRITEBACK = 30.0  # the longest that Linux keeps a page dirty by default


def flipped_bits(rng: Random, among: int, burst_share: float = BURST_SHARE) -> list[int]:
    """The bits that one transient flips.

    While a transient lasts, each further bit is as likely wrong as right.
    """
    length = max(1, round(rng.gauss(BURST_BITS, BURST_SPREAD))) if rng.random() < burst_share else 1
    first, noise = rng.randrange(among - length), rng.getrandbits(length) | 1
    return [first + bit for bit in range(length) if noise >> bit & 1]


class _Memory:
    """The fates of errors in the page cache, with or without ECC."""

    def __init__(self, has_ecc: bool) -> None:
        self._has_ecc = has_ecc
        self._ended: defaultdict[str, list[float]] = defaultdict(list)
        self._resting = Meter[tuple[float, bool, bool]]()
        self._stored = Meter[float]()

    def read(self, seen: bool, latency: float) -> None:
        self._ended["ecc" if seen and self._has_ecc else "wrong_read"].append(latency)

    def write_out(self, seen: bool, now: float, latency: float, overwritten_after: float) -> None:
        """Follows a garbled page of memory as it is written to the disks.

        md sends the one page to every disk, so the copies agree and no scrub can tell.
        """
        if seen and self._has_ecc:
            self._ended["ecc"].append(latency)
        else:
            self._stored.add(overwritten_after, now)

    def rest(self, seen: bool, now: float, used_after: float, hit: bool) -> None:
        self._resting.add(used_after, (now, seen, hit))

    def use(self, load: Activity, now: float) -> None:
        for time, seen, hit in self._resting.move(load.read_bytes + load.write_bytes):
            if hit:
                self.read(seen, now - time)
            else:
                self._ended["overwrite"].append(now - time)
        self._ended["both_copies"] += [now - time for time in self._stored.move(load.write_bytes)]

    def result(self, now: float) -> LevelResult:
        fates = {fate: Latency.of(ended, []) for fate, ended in self._ended.items()}
        fates["both_copies"] = Latency.of(self._ended["both_copies"], [now - time for time in self._stored])
        fates["never"] = Latency.of([], [now - time for time, *_ in self._resting])
        return LevelResult.of(fates)


class Transients:
    """One array's link and memory errors. Only shares and latencies count, so rates follow the load."""

    def __init__(
        self, sectors: int, copies: int, start: float, end: float, bytes_per_second: float, rng: Random
    ) -> None:
        self._start, self._end, self._rng = start, end, rng
        self._places = Faults(sectors, copies, start, start, rng)
        self._on_one_copy = LatentErrors(sectors, copies, start, start, end)
        self._retried: list[float] = []
        self._read_wrong = 0
        self._memories = {"memory": _Memory(has_ecc=True), "memory_without_ecc": _Memory(has_ecc=False)}
        self._mean_seconds = (end - start) / ERRORS
        self._mean_bytes = max(1.0, bytes_per_second * self._mean_seconds)
        self._next_time = start + rng.expovariate(1 / self._mean_seconds)
        self._bytes_left = rng.expovariate(2 / self._mean_bytes)
        self.scrub = self._on_one_copy.scrub

    def step(self, now: float, elapsed: float, load: Activity | None, readers: Sequence[int]) -> None:
        """Lets time pass under this load. `readers` are the copies that serve reads."""
        rng = self._rng
        if load:
            self._on_one_copy.use(load, readers, now)
            for memory in self._memories.values():
                memory.use(load, now)
        while self._next_time <= now and self._next_time < self._end:
            self._next_time += rng.expovariate(1 / self._mean_seconds)
            dirty_bytes = load.write_bytes / elapsed * WRITEBACK / 2 if load else 0.0
            self._in_memory(now, dirty=rng.random() < dirty_bytes / CACHE_BYTES, at_rest=True)
        if load and self._start <= now < self._end:
            moved = load.read_bytes + load.write_bytes
            self._bytes_left -= moved
            while self._bytes_left < 0:
                self._bytes_left += rng.expovariate(2 / self._mean_bytes)
                writing = rng.random() * moved < load.write_bytes
                if rng.random() < 0.5:
                    self._on_link(now, writing)
                else:
                    self._in_memory(now, dirty=writing, at_rest=False)

    def _on_link(self, now: float, writing: bool) -> None:
        rng = self._rng
        if rng.random() >= IN_CONTROLLER and crc_detects(flipped_bits(rng, FRAME_BITS)):
            self._retried.append(rng.uniform(0, FRAME_SECONDS))
        elif writing:
            self._on_one_copy.add(self._places.under_load(now))
        else:
            self._read_wrong += 1

    def _in_memory(self, now: float, dirty: bool, at_rest: bool) -> None:
        rng = self._rng
        seen = ecc_verdict(flipped_bits(rng, PAGE_BITS)) is not Ecc.MISSED
        wait, overwritten_after = rng.uniform(0, WRITEBACK), self._places.under_load(now).overwritten_after
        used_after, hit = rng.expovariate(1 / CACHE_BYTES), rng.random() < CACHE_HITS
        for memory in self._memories.values():
            if dirty:
                memory.write_out(seen, now, wait, overwritten_after)
            elif at_rest:
                memory.rest(seen, now, used_after, hit)
            else:
                memory.read(seen, 0.0)

    def result(self, now: float) -> dict[str, LevelResult]:
        """What became of the errors, by level."""
        link = self._on_one_copy.fates(now)
        # md does not compare the copies on a read, so a read that meets flipped data catches nothing.
        del link["read"]
        link["wrong_read"] = Latency.of([0.0] * self._read_wrong + self._on_one_copy.ended_by("read"), [])
        link["crc"] = Latency.of(self._retried, [])
        return {"link": LevelResult.of(link)} | {
            name: each.result(now) for name, each in self._memories.items()
        }
