"""Repeats a recording for months, through the real controller, while errors appear."""

from collections.abc import Callable, Iterator, Mapping
from random import Random

from diskguard.config.schema import Config
from diskguard.errors import InputError
from diskguard.facts.activity import Interval
from diskguard.facts.reasons import REASONS
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Topology
from diskguard.policy.actions import CheckReport, Kind, Observation
from diskguard.replay.latent.faults import Recurrence
from diskguard.replay.latent.loop import Loop
from diskguard.replay.latent.result import LatentResult
from diskguard.replay.latent.trial import Trial
from diskguard.replay.run import Replay
from diskguard.simulation.machine import SimulatedHost
from diskguard.units import DAY

# Errors start once every schedule has had time for a pass, and stop as long before the end.
LEAD_DAYS = 37
DAYS = 91


class _FaultyHost(SimulatedHost):
    trials: Mapping[str, Trial] = {}
    _followed: Topology | None = None

    def observe(self, interval: Interval) -> Observation:
        observation = super().observe(interval)
        now, elapsed, activity, topology, reports, *_ = observation
        if topology is not self._followed:
            self._followed = topology
            for array in topology.arrays:
                if array.uuid in self.trials:
                    self.trials[array.uuid].follow(array)
        if not interval.missing:
            for trial in self.trials.values():
                trial.step(now, elapsed, self.utc_offset, activity.get(trial.array.name))
        if not reports:
            return observation
        counted = list(reports)
        for index, report in enumerate(reports):
            if isinstance(report, CheckReport):
                trial = self.trials[report.array]
                counted[index] = trial.count(report, now, elapsed, trial.array.name in activity)
        return observation._replace(reports=counted)


class Injection:
    """Replays a recording with injected errors.

    Feed it a whole recording, then ask for the result, which is where the time goes.
    """

    def __init__(
        self,
        topology: Topology,
        config: Config,
        smart: Mapping[str, SmartReading] | None = None,
        seed: int = 0,
        utc_offset: float = 0.0,
        days: int = DAYS,
        recurrence: Recurrence = Recurrence.NEARBY,
    ) -> None:
        self._recurrence = recurrence
        self._topology, self._config, self._seed, self._days = topology, config, seed, days
        self.replay = Replay(topology, config, smart, utc_offset, seed)
        self.replay.host = self._host = _FaultyHost(topology, config, smart, utc_offset)
        devices = {array.name for array in topology.mirrors}
        devices.update(name for disk in topology.disks for name in (disk.name, *disk.partitions))
        self.loop = Loop(devices)
        self.feed = self.loop.feed

    def intervals(self) -> Iterator[Interval]:
        return self.loop.repeated((self._days + 2 * LEAD_DAYS) * DAY)

    def result(self, progress: Callable[[float, float], None] | None = None) -> LatentResult:
        if not self.loop.step:
            raise InputError(
                "the recording is too short to inject errors into. Record a day, or better a week."
            )
        began = now = self.loop.start
        start, end = began + LEAD_DAYS * DAY, began + (LEAD_DAYS + self._days) * DAY
        rng = Random(self._seed)
        trials = self._host.trials = {
            array.uuid: Trial(
                array,
                self._config.for_array(array),
                began,
                start,
                end,
                rng,
                self.loop.bytes_per_second(array.name),
                self._recurrence,
            )
            for array in self._topology.mirrors
            if not array.trouble
        }
        for number, interval in enumerate(self.intervals()):
            self.replay.feed(interval)
            now = interval.end
            if progress and not number % 4096:
                progress(now - began, end + LEAD_DAYS * DAY - began)
        for action in self.replay.actions:
            if action.kind is Kind.SPIN_UP and action.reason in REASONS:
                for trial in trials.values():
                    if action.disk in trial.array.disk_ids:
                        trial.tallies["diskguard"].spin_up(action.time)
        return LatentResult(
            self._seed, end - start, self.loop.step, [trial.result(now) for trial in trials.values()]
        )
