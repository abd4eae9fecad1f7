"""The real machine's load on simulated disks. Only questions reach the real ones."""

from diskguard.facts.activity import Interval
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Topology
from diskguard.linux.host import LinuxHost
from diskguard.policy.actions import (
    Action,
    CheckReport,
    DiskErrors,
    Kind,
    Observation,
    Outcome,
    Report,
    Result,
    SimulatedCheckReport,
)
from diskguard.policy.scope import teams
from diskguard.policy.watching import SURELY_SPINNING
from diskguard.simulation.machine import SimulatedHost


class DryRunHost:
    """A host that changes nothing.

    The disks in scope are simulated. The others are only watched in any case, so their power is real.
    """

    def __init__(self, real: LinuxHost) -> None:
        self._real = real
        self._topology, self._scope = Topology(), ""
        self._simulated = SimulatedHost(real.topology, real.config)
        self._in_scope: set[str] = set()
        self._used_at: dict[str, float] = {}

    def observe(self, interval: Interval) -> Observation:
        seen, config = self._real.observe(interval), self._real.config
        simulated = self._simulated
        simulated.config, simulated.utc_offset = config, seen.utc_offset
        if seen.topology is not self._topology or config.scope != self._scope:
            self._topology, self._scope = seen.topology, config.scope
            self._in_scope = {
                d for team in teams(seen.topology, config.scope) if team.controlled for d in team.disks
            }
            simulated.set_topology(seen.topology)
        for disk in seen.topology.disks:
            if disk.name in seen.activity:
                self._used_at[disk.id] = seen.time
        observation = simulated.observe(interval._replace(activity=seen.activity))
        # No wake-up of ours can have caused an error, but all the rest of the kernel's evidence holds.
        real = (report for report in seen.reports if not isinstance(report, DiskErrors))
        reports: list[Report] = [
            SimulatedCheckReport(*r) if isinstance(r, CheckReport) else r for r in observation.reports
        ]
        reports += [self._as_simulated(report) if isinstance(report, Outcome) else report for report in real]
        return observation._replace(reports=reports)

    def perform(self, action: Action) -> None:
        if action.kind is Kind.READ_SMART and not self._may_read(action):
            self._real.decline(action, Why.DISK_ASLEEP)
        elif action.kind is Kind.READ_SMART or (
            action.kind is Kind.PROBE_POWER and action.disk not in self._in_scope
        ):
            self._real.perform(action)
        else:
            self._simulated.perform(action)

    def _may_read(self, action: Action) -> bool:
        disk = self._topology.disk(action.disk)
        settings = self._real.config.for_disk(disk, self._topology.arrays)
        just_used = abs(action.time - self._used_at.get(action.disk, 0.0)) <= SURELY_SPINNING
        return just_used or not disk.has_motor or settings.probe != "none"  # the probe guards the read

    def _as_simulated(self, outcome: Outcome) -> Report:
        """Drops a real disk's power state from an outcome, since the simulated one has its own."""
        if outcome.power and outcome.action.disk in self._in_scope:
            return Outcome(outcome.action, Result.DECLINED, Why.DISK_ASLEEP)
        return outcome
