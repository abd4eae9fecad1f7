"""What diskguard is compared with. Each is fed the same load and accounts as the controller does.

None of them passes the safety gate, and only the optimum keeps a budget.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from diskguard.config.schema import Config
from diskguard.facts.activity import Activity, Interval, Power
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Array, Member, Topology
from diskguard.models.energy import delayed_requests
from diskguard.models.failure import load_table
from diskguard.policy.disk.state import DiskState, Role
from diskguard.policy.disk.utilization import busy_seconds
from diskguard.policy.memory import DiskMemory
from diskguard.policy.mirror.roles import assign_roles, operator_flagged
from diskguard.policy.scope import Team, teams
from diskguard.simulation.routing import Router
from diskguard.units import DAY

HD_IDLE_TIMEOUT = 600.0
SATURATED = 0.95


class Account(NamedTuple):
    """One hard disk under one policy."""

    state: DiskState  # for its profile and failure curve
    totals: DiskMemory


class AlwaysOn:
    """Load balancing: every disk spins, and md shares the reads. The other baselines build on it."""

    def __init__(self, topology: Topology, config: Config, smart: Mapping[str, SmartReading]) -> None:
        self.teams = [team for team in teams(topology, config.scope) if team.controlled]
        self.disks = _disks(topology, self.teams, config, smart)
        self.hard_disks = [state for state in self.disks.values() if state.disk.has_motor]
        self.router = Router(flagged(topology, set()))
        self._window, self._window_seconds = config.window, 0.0

    def feed(self, interval: Interval) -> None:
        elapsed = interval.end - interval.start
        activity = self.route(interval.activity) if interval.activity else {}
        for state in self.hard_disks:
            moved = activity.get(state.disk.name)
            if interval.missing:
                self.on_use(state, None, elapsed)
            elif moved is None:
                state.pass_time(elapsed)
                state.gaps.go_on(elapsed, 0.0)
                self.on_quiet(state)
            else:
                state.usage.count_io(moved, busy_seconds(moved, state.settings, elapsed), by_users=False)
                sources = (*state.arrays, *state.other_partitions) if state.arrays else (state.disk.name,)
                by_users = any(moved) and not activity.keys().isdisjoint(sources)
                self.on_use(state, moved if by_users else None, elapsed)
                state.pass_time(elapsed)
        self._window_seconds += 0.0 if interval.missing else elapsed
        if self._window_seconds >= self._window * 0.99:
            for state in self.hard_disks:
                state.close_window(self._window_seconds)
            self._window_seconds = 0.0
            self.on_window()

    def route(self, recorded: Mapping[str, Activity]) -> dict[str, Activity]:
        return self.router.route(recorded)

    def on_use(self, state: DiskState, requests: Activity | None, elapsed: float) -> None:
        if state.stopped and requests:
            state.usage.count_wait(requests, elapsed, state.profile.spin_up_seconds)
        state.spindle.found(Power.SPINNING, 0.0)
        state.gaps.lose_track(0.0)

    def on_quiet(self, state: DiskState) -> None:
        if not state.stopped and self.stops(state):
            state.spindle.found(Power.STANDBY, 0.0)
            state.spindle.count_spin_down()

    def on_window(self) -> None:
        """Called when each disk's utilization has just been measured."""

    def stops(self, state: DiskState) -> bool:
        return False

    def accounts(self) -> list[Account]:
        return [Account(state, state.memory) for state in self.hard_disks]


class HdIdle(AlwaysOn):
    """hd-idle's default rule: a disk stops after ten minutes without I/O."""

    def stops(self, state: DiskState) -> bool:
        return state.gaps.idle >= HD_IDLE_TIMEOUT


class Traditional(AlwaysOn):
    """The primary always spins, and the backup takes reads only at saturation (Bellam 2009, 4.4.1).

    On md a write wakes the backup as well. It stops again once it has been idle for break-even.
    Only a mirror has a backup, so other disks always spin.
    """

    def __init__(self, topology: Topology, config: Config, smart: Mapping[str, SmartReading]) -> None:
        super().__init__(topology, config, smart)
        self._topology = topology
        self._groups = [[s for s in self.hard_disks if s.disk.id in team.disks] for team in self.teams]
        self._standing_by = _backups(self.teams, self.disks, config, always=True)
        self.router = Router(flagged(topology, self._standing_by))

    def stops(self, state: DiskState) -> bool:
        return state.disk.id in self._standing_by and state.gaps.idle >= state.profile.break_even()

    def on_window(self) -> None:
        standing_by = set()
        for group in self._groups:
            readers = (state for state in group if state.disk.id not in self._standing_by)
            if sum(state.usage.window.utilization for state in readers) < SATURATED:
                standing_by |= {state.disk.id for state in group if state.role is Role.BACKUP}
        if standing_by != self._standing_by:
            self._standing_by = standing_by
            self.router = Router(flagged(self._topology, standing_by))


class Optimum(AlwaysOn):
    """Knows every gap beforehand, and sleeps in the longest that the whole budget can buy.

    Like the controller, it steers reads, waits for the first sample that shows `min_idle`, and stops the
    disks of a striped volume together.
    """

    def __init__(self, topology: Topology, config: Config, smart: Mapping[str, SmartReading]) -> None:
        super().__init__(topology, config, smart)
        self.router = Router(flagged(topology, _backups(self.teams, self.disks, config, always=False)))
        self._waited: dict[str, float] = {}
        # Counted by seconds of sleep and requests delayed, so that a longer recording adds few entries.
        self._gaps: dict[str, Counter[tuple[int, int]]] = {disk_id: Counter() for disk_id in self.disks}
        self._began: float | None = None
        self._days = 0.0
        self._together = [
            [
                s.disk.name
                for s in self.hard_disks
                if s.disk.id in team.disks and (s.arrays or not team.arrays)
            ]
            for team in self.teams
            if team.together
        ]

    def route(self, recorded: Mapping[str, Activity]) -> dict[str, Activity]:
        activity = super().route(recorded)
        for names in self._together:
            if not activity.keys().isdisjoint(names):
                activity = dict.fromkeys(names, Activity()) | activity
        return activity

    def feed(self, interval: Interval) -> None:
        if self._began is None:
            self._began = interval.start
        self._days = (interval.end - self._began) / DAY
        super().feed(interval)

    def on_quiet(self, state: DiskState) -> None:
        if state.gaps.idle >= state.settings.min_idle:
            self._waited.setdefault(state.disk.id, state.gaps.idle)

    def on_use(self, state: DiskState, requests: Activity | None, elapsed: float) -> None:
        if (sleep := self._sleep(state)) > state.break_even:
            count, spin_up = (
                requests.reads + requests.writes if requests else 0,
                state.profile.spin_up_seconds,
            )
            self._gaps[state.disk.id][
                sleep, delayed_requests(count, elapsed, spin_up) if requests else 0
            ] += 1
        self._waited.pop(state.disk.id, None)
        state.gaps.lose_track(0.0)

    def _sleep(self, state: DiskState) -> int:
        return round(state.gaps.idle - self._waited.get(state.disk.id, state.gaps.idle))

    def accounts(self) -> list[Account]:
        return [Account(state, self._in_hindsight(state)) for state in self.hard_disks]

    def _in_hindsight(self, state: DiskState) -> DiskMemory:
        totals = replace(state.memory)
        first_day = min(state.settings.cycles_per_day, state.budget.bank)
        left = 0 if state.never_sleeps else int(first_day + state.budget.per_day * self._days)
        gaps = self._gaps[state.disk.id] + Counter([(self._sleep(state), 0)])
        for (sleep, delayed), count in sorted(gaps.items(), key=lambda item: (-item[0][0], item[0][1])):
            taken = min(left, count) if sleep > state.break_even else 0
            left -= taken
            totals.spin_downs += taken
            totals.asleep_seconds += taken * sleep
            totals.delayed_requests += taken * delayed
        # That time was rated as spinning with nothing to do.
        totals.rated_seconds = max(0.0, totals.rated_seconds - totals.asleep_seconds)
        unspun = state.memory.rated_seconds - totals.rated_seconds
        totals.failure_rate_seconds = max(0.0, totals.failure_rate_seconds - unspun * state.curve.rate(0.0))
        if state.zone.low == 0:
            totals.in_zone_seconds = max(0.0, totals.in_zone_seconds - unspun)
        return totals


def _disks(
    topology: Topology, controlled: list[Team], config: Config, smart: Mapping[str, SmartReading]
) -> dict[str, DiskState]:
    table, disks = load_table(config.failure_table), {}
    for team in controlled:
        shared = config.for_array(team.arrays[0]) if team.arrays else config
        for disk in map(topology.disk, team.disks):
            state = disks[disk.id] = DiskState(disk, DiskMemory(tokens=0.0, smart=smart.get(disk.id)), 0.0)
            active_in = (a.name for a in team.arrays if any(disk.id in m.disks for m in a.active_members))
            settings = config.for_disk(disk, team.arrays)
            state.place(disk, settings, tuple(active_in), topology.other_partitions(disk))
            state.configure(settings, table, shared.safe_failure_rate)
    return disks


def _backups(
    controlled: list[Team], disks: Mapping[str, DiskState], config: Config, always: bool
) -> set[str]:
    for team in controlled:
        mirrors = [(a, always or config.for_array(a).steer_reads) for a in team.arrays if a.is_mirror]
        if mirrors and not team.together:
            assign_roles(mirrors, {disk_id: disks[disk_id] for disk_id in team.disks}, swap=False)
    return {disk_id for disk_id, state in disks.items() if state.role is Role.BACKUP}


def flagged(topology: Topology, backups: set[str]) -> Topology:
    """The topology with write-mostly on these disks, and wherever the operator set it."""

    def member(found: Member) -> Member:
        return replace(found, write_mostly=operator_flagged(found) or backups.issuperset(found.disks))

    def array(found: Array) -> Array:
        return replace(found, members=tuple(map(member, found.members)))

    return replace(topology, arrays=tuple(map(array, topology.arrays)))
