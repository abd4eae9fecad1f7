"""Measures the load and the check's speed, and derives from them what a scrub can count on."""

from diskguard.config.schema import ScrubSettings
from diskguard.facts.activity import SECTOR, Activity
from diskguard.models.checking import Workload, best_q
from diskguard.policy.maintenance.scrub.record import Measured

LOAD_MEMORY = 3600.0
SPEED_MEMORY = 3600.0
SPEED_GUESS_SECONDS = 5.0
# As shares of max_age. A week's rhythm must fit into the memory, and one busy hour must not raise an alarm.
TIME_MEMORY = 1 / 4
TIME_GUESS = 1 / 30
# For sources that give no busy time.
SEEK_SECONDS = 1 / 150


def workload(arrival_rate: float, service_rate: float, settings: ScrubSettings) -> Workload:
    """The workload for Chen and Yen's model.

    As in the paper, a check costs as much as the request that it follows.
    """
    return Workload(arrival_rate, service_rate, service_rate, 1 / settings.error_interval, settings.max_age)


def disk_seconds(load: Activity, elapsed: float, throughput: float) -> float:
    """How long the load kept a disk busy: as measured, or else estimated from bytes and seeks."""
    moving = (load.read_bytes + load.write_bytes) / throughput
    return min(elapsed, load.busy or max(moving, (load.reads + load.writes) * SEEK_SECONDS))


class Measurements:
    """Polls only add to counters. `settle` works them into the means."""

    def __init__(self, measured: Measured, throughput: float) -> None:
        self._measured = measured
        self._throughput = throughput
        self.seconds = self.quiet_seconds = self.shared_seconds = 0.0
        self._active = self._requests = self._busy = 0.0
        self.q = self.share = 0.0
        self._derived_from: tuple[object, ...] = ()

    def count_load(self, load: Activity, elapsed: float) -> None:
        self._active += elapsed
        self._requests += load.reads + load.writes
        self._busy += disk_seconds(load, elapsed, self._throughput)

    def count_progress(self, sectors: int, elapsed: float, loaded: bool) -> None:
        speed = self._measured.loaded_speed if loaded else self._measured.quiet_speed
        speed.add(sectors, elapsed, SPEED_MEMORY)

    def settle(self, settings: ScrubSettings) -> None:
        measured, memory = self._measured, TIME_MEMORY * settings.max_age
        measured.quiet_time.add(self.quiet_seconds, self.seconds, memory)
        measured.shared_time.add(self.shared_seconds, self.seconds, memory)
        measured.arrivals.add(self._requests, self._active, min(memory, LOAD_MEMORY))
        measured.busy.add(self._busy, self._active, min(memory, LOAD_MEMORY))
        self.seconds = self.quiet_seconds = self.shared_seconds = 0.0
        self._active = self._requests = self._busy = 0.0
        # q hangs on the utilization alone, and takes a hundred evaluations to find.
        inputs = (round(measured.busy.value(), 2), bool(self.service_rate), settings)
        load = workload(self.arrival_rate, self.service_rate or 1.0, settings)
        if inputs != self._derived_from:
            self._derived_from = inputs
            self.q = best_q(load, settings.goal, settings.performability_floor)
        self.share = min(settings.max_share, load.share(self.q))

    @property
    def arrival_rate(self) -> float:
        return self._measured.arrivals.value()

    @property
    def service_rate(self) -> float:
        busy = self._measured.busy.value()
        return self.arrival_rate / busy if busy else 0.0

    @property
    def speed(self) -> float:
        """The speed of a check, in sectors per second."""
        return max(1.0, self._measured.quiet_speed.value(self._throughput / SECTOR, SPEED_GUESS_SECONDS))

    def quiet_pace(self, settings: ScrubSettings) -> float:
        """Sectors per second of wall time that quiet spells have room for."""
        return self.speed * self._measured.quiet_time.value(0.5, TIME_GUESS * settings.max_age)

    def pace(self, settings: ScrubSettings) -> float:
        """The same with the greatest share of the busy time added."""
        speed = self._measured.loaded_speed.value(self.speed, SPEED_GUESS_SECONDS)
        shared = self._measured.shared_time.value(0.0, TIME_GUESS * settings.max_age)
        return max(1e-3, self.quiet_pace(settings) + speed * shared * settings.max_share)
