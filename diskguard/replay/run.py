"""Runs history through the real controller on the simulated host."""

from collections.abc import Mapping
from random import Random

from diskguard.config.schema import Config
from diskguard.facts.activity import Interval
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Topology
from diskguard.models.failure import load_table
from diskguard.policy.actions import WATCHING, Action, Observation
from diskguard.policy.controller import Controller
from diskguard.policy.describe import describe
from diskguard.policy.memory import Memory
from diskguard.policy.snapshot import Snapshot
from diskguard.simulation.machine import SimulatedHost


class Replay:
    """Runs the controller on simulated disks.

    Feed it intervals in order. Each array's load is the activity under the array's name.
    """

    def __init__(
        self,
        topology: Topology,
        config: Config,
        smart: Mapping[str, SmartReading] | None = None,
        utc_offset: float = 0.0,
        seed: int = 0,
        keep_actions: bool = True,
    ) -> None:
        self.host = SimulatedHost(topology, config, smart, utc_offset)
        self.controller = Controller(config, load_table(config.failure_table), Memory(), Random(seed))
        self.actions: list[Action] = []  # those that change something
        self._keep_actions = keep_actions
        self._started = False

    def start(self, time: float) -> None:
        """The daemon learns its disks' power and health within seconds, however coarse the samples."""
        self._started = True
        for _ in range(3):
            self.feed(Interval(time, time, {}))

    def feed(self, interval: Interval) -> Observation:
        """Returns what the controller saw: each disk's activity, and the reports of checks."""
        if not self._started:
            self.start(interval.start)
        observation = self.host.observe(interval)
        for action in self.controller.step(observation):
            self.host.perform(action)
            if self._keep_actions and action.kind not in WATCHING:
                self.actions.append(action)
        return observation

    def snapshot(self) -> Snapshot:
        return describe(self.controller)
