"""How busy a disk is, and the totals that follow from how it spent its time."""

from math import inf

from diskguard.config.schema import DiskSettings
from diskguard.facts.activity import Activity
from diskguard.models.energy import delayed_requests
from diskguard.models.failure import Curve, safe_zone
from diskguard.policy.memory import DiskMemory


def busy_seconds(activity: Activity, settings: DiskSettings, at_most: float = inf) -> float:
    """How long this I/O kept a disk busy.

    Some kernels give md no busy time, so it is then estimated from what was moved.
    """
    if not (busy := activity.busy):
        moving = (activity.read_bytes + activity.write_bytes) / settings.throughput
        busy = max(moving, (activity.reads + activity.writes) / settings.iops)
    return busy if busy < at_most else at_most


class Window:
    """Busy time as a share of a window that closes once it is long enough."""

    __slots__ = ("busy", "seconds", "utilization")

    def __init__(self) -> None:
        self.busy = 0.0
        self.seconds = 0.0
        self.utilization = 0.0  # of the last closed window

    def close(self) -> float:
        busy, seconds = self.busy, self.seconds
        self.utilization = 0.0 if not seconds else busy / seconds if busy < seconds else 1.0
        self.busy = self.seconds = 0.0
        return self.utilization


class Usage:
    """One disk's time: watched, busy, asleep and inside its safe zone, and what others waited for it."""

    def __init__(self, memory: DiskMemory) -> None:
        self._memory = memory  # its totals
        self.window = Window()
        self._spun_seconds = 0.0
        self.reads = self.writes = 0  # users' requests, in this run

    def configure(self, curve: Curve, safe_failure_rate: float) -> None:
        self.curve = curve
        self.zone = safe_zone(curve, safe_failure_rate)
        self._idle_failure_rate = curve.rate(0.0)

    @property
    def failure_rate(self) -> float:
        """The modelled yearly failure rate, at the utilization that it has seen."""
        rated = self._memory.rated_seconds
        return self._memory.failure_rate_seconds / rated if rated else self._idle_failure_rate

    def pass_time(self, elapsed: float, asleep: bool) -> None:
        self._memory.watched_seconds += elapsed
        if asleep:
            self._memory.asleep_seconds += elapsed
        else:
            self._spun_seconds += elapsed

    def count_io(self, moved: Activity, busy: float, by_users: bool) -> None:
        self.window.busy += busy
        self._memory.busy_seconds += busy
        if by_users:
            self.reads += moved.reads
            self.writes += moved.writes

    def count_wait(self, load: Activity, elapsed: float, spin_up: float) -> None:
        waiting = delayed_requests(load.reads + load.writes, elapsed, spin_up)
        self._memory.delayed_requests += waiting
        self._memory.delay_seconds += spin_up * (waiting + 1) / 2

    def close_window(self, seconds: float) -> None:
        memory, window, spun = self._memory, self.window, self._spun_seconds
        if not spun:
            window.utilization = 0.0
            return
        window.seconds, self._spun_seconds = seconds, 0.0
        utilization = window.close()
        memory.rated_seconds += spun
        rate = self.curve.rate(utilization) if utilization else self._idle_failure_rate
        memory.failure_rate_seconds += rate * spun
        if self.zone.low <= utilization <= self.zone.high:
            memory.in_zone_seconds += spun
