"""Every policy on the same load, in one pass."""

from collections.abc import Mapping

from msgspec import Struct

from diskguard.config.schema import Config, forced
from diskguard.facts.activity import Interval
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Topology
from diskguard.models.energy import JOULES_PER_KWH
from diskguard.replay.baselines import Account, AlwaysOn, HdIdle, Optimum, Traditional
from diskguard.replay.run import Replay
from diskguard.units import DAY


class PolicyRow(Struct):
    """One policy's results, over all hard disks in scope."""

    policy: str
    energy_kwh: float  # an estimate
    spin_downs: int
    delayed_requests: int
    asleep_share: float
    safe_zone_share: float  # of the time that disks spun
    failure_rate: float  # a year, modelled, over the time that disks spun
    spin_downs_per_day: float = 0.0  # of the disk that had most


class _Controlled(Replay):
    def accounts(self) -> list[Account]:
        groups = (group for group in self.controller.groups if group.controlled)
        return [Account(state, state.memory) for group in groups for state in group.hard_disks]


class Comparison:
    """Runs the same load under each policy.

    Scrubbing is left out of every row, since the baselines have none.
    """

    def __init__(
        self,
        topology: Topology,
        config: Config,
        smart: Mapping[str, SmartReading] | None = None,
        utc_offset: float = 0.0,
    ) -> None:
        smart = smart or {}

        def controlled(policy: str) -> _Controlled:
            own = forced(config, {"policy": policy, "scrub": {"enabled": False}})
            return _Controlled(topology, own, smart, utc_offset, keep_actions=False)

        ours = ["raree", "capst", "adaptive"]
        if any(each.policy == "timeout" for each in (config, *map(config.for_array, topology.arrays))):
            ours.insert(0, "timeout")
        self._policies: dict[str, AlwaysOn | _Controlled] = {
            "always-on": AlwaysOn(topology, config, smart),
            "traditional": Traditional(topology, config, smart),
            "hd-idle": HdIdle(topology, config, smart),
            **{policy: controlled(policy) for policy in ours},
            "optimum": Optimum(topology, config, smart),
        }

    def feed(self, interval: Interval) -> None:
        for policy in self._policies.values():
            policy.feed(interval)

    def rows(self) -> list[PolicyRow]:
        return [_row(name, policy.accounts()) for name, policy in self._policies.items()]


def _row(policy: str, accounts: list[Account]) -> PolicyRow:
    disks = [totals for _, totals in accounts]
    joules = sum(
        state.profile.joules(disk.watched_seconds, disk.busy_seconds, disk.asleep_seconds, disk.spin_downs)
        for state, disk in accounts
    )
    watched = sum(disk.watched_seconds for disk in disks)
    if spun := sum(disk.rated_seconds for disk in disks):
        in_zone = sum(disk.in_zone_seconds for disk in disks) / spun
        failure_rate = sum(disk.failure_rate_seconds for disk in disks) / spun
    else:
        in_zone, failure_rate = 0.0, sum(state.curve.rate(0.0) / len(accounts) for state, _ in accounts)
    return PolicyRow(
        policy=policy,
        energy_kwh=joules / JOULES_PER_KWH,
        spin_downs=sum(disk.spin_downs for disk in disks),
        delayed_requests=sum(disk.delayed_requests for disk in disks),
        asleep_share=sum(disk.asleep_seconds for disk in disks) / watched if watched else 0.0,
        safe_zone_share=in_zone,
        failure_rate=failure_rate,
        spin_downs_per_day=max(
            (disk.spin_downs * DAY / disk.watched_seconds for disk in disks if disk.spin_downs), default=0.0
        ),
    )
