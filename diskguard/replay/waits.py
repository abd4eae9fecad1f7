"""What the disks would have saved, and who would have waited, under other budgets and under hd-idle's rule.

A disk's gaps, and the forecast of each, are the same under any budget. So each budget is only a bucket of
cycles that listens to the replay's own learner, which costs a small part of running the controller again.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import ceil

from msgspec.structs import replace

from diskguard.facts.activity import Activity, Interval
from diskguard.facts.reasons import Why
from diskguard.policy.arrays import SETTLE
from diskguard.policy.controller import Controller
from diskguard.policy.disk.budget import bank, cycles_per_day
from diskguard.policy.disk.forecast import Outlook
from diskguard.policy.disk.pricing import Terms
from diskguard.policy.disk.state import DiskState, Role
from diskguard.policy.group import Group
from diskguard.replay.baselines import HD_IDLE_TIMEOUT, flagged
from diskguard.simulation.routing import Router
from diskguard.units import DAY, within

_MOST_PATTERNS = 1000


class WaitCounts:
    """One rule's outcome. Disks of a group that wake in the same sample make one wait."""

    def __init__(self) -> None:
        self.saved_joules = 0.0
        self.spin_downs: Counter[str] = Counter()  # by disk
        self.read_waits = self.write_waits = 0
        self._woken: dict[Group, list[tuple[DiskState, bool]]] = {}

    def slept(self, state: DiskState, seconds: float) -> None:
        self.spin_downs[state.disk.id] += 1
        self.saved_joules += state.profile.joules(seconds, 0, 0, 0) - state.profile.joules(
            seconds, 0, seconds, 1
        )

    def woke(self, group: Group, state: DiskState, spared: bool) -> None:
        """Notes that a disk has woken. `spared` is for one that its arrays send no reads."""
        self._woken.setdefault(group, []).append((state, spared))

    def blame(self, activity: Mapping[str, Activity]) -> None:
        """Counts the waits for the disks that have just woken.

        This sample held the I/O that woke them. With both a read and a write in it, the read waited.
        """
        for group, states in self._woken.items():
            if any(_is_read(group, state, spared, activity) for state, spared in states):
                self.read_waits += 1
            elif not activity.keys().isdisjoint(group.devices):
                self.write_waits += 1
        self._woken.clear()


def _is_read(group: Group, state: DiskState, spared: bool, activity: Mapping[str, Activity]) -> bool:
    """True if the I/O that woke this disk held a read.

    An array's own line is asked first, since under parity a write reads the disks too.
    """
    if group.together:
        names: Sequence[str] = group.devices if activity.keys().isdisjoint(state.arrays) else state.arrays
    elif activity.keys().isdisjoint(state.arrays):
        names = (state.disk.name, *state.other_partitions)
    else:
        names = state.other_partitions if spared else (*state.arrays, *state.other_partitions)
    return any(activity[name].reads for name in names if name in activity)


class _Bucket:
    """The cycles of disks that sleep as one, or of one disk, under one budget."""

    def __init__(self, group: Group, members: Sequence[DiskState], budget: float) -> None:
        self._group, self._members = group, members
        self._per_day = min(
            cycles_per_day(replace(state.settings, cycles_per_day=budget), state.health.reading)
            for state in members
        )
        self._bank = bank(self._per_day)
        self._tokens, self._counted_at = min(budget, self._bank), group.clock

    def walk(self, outlook: Outlook, tally: WaitCounts) -> bool:
        """Decide the present gap as the controller would have. Returns whether it ends in sleep."""
        state = self._members[0]
        length, poll, hours = state.gaps.idle, state.gaps.poll, state.settings.stay_awake
        idle = max(state.settings.min_idle, SETTLE if state.arrays else 0.0, poll)
        while self._per_day and (idle := ceil(idle / poll - 1e-6) * poll) <= length + 1e-3:
            if hours and within(hours, outlook.began + idle):
                idle += poll
            elif (wait := self._wait(state, outlook, idle)) > 0:
                idle += max(wait, poll)
            else:
                self._tokens -= 1
                to_awake_hours = ((start - outlook.began - idle) % DAY for start, _ in hours)
                until = idle + min(to_awake_hours, default=length)
                for member in self._members:
                    tally.slept(member, max(0.0, min(until, length) - idle))
                if until >= length:
                    return True
                idle = until + poll
        return False

    def _wait(self, state: DiskState, outlook: Outlook, idle: float) -> float:
        clock = outlook.began + idle - (self._group.local_time - self._group.clock)
        self._tokens = min(self._bank, self._tokens + (clock - self._counted_at) * self._per_day / DAY)
        self._counted_at = clock
        if self._tokens < 1:
            return (1 - self._tokens) * DAY / self._per_day
        if (policy := self._group.settings.policy) != "adaptive":
            return (state.settings.timeout if policy == "timeout" else state.break_even) - idle
        terms = Terms(state.break_even, self._tokens, self._per_day, self._bank)
        return state.gaps.wait_at(outlook, idle, clock, terms)


class OtherBudgets:
    """Works out what other budgets would have done.

    Feed it each interval right after the controller, which must know its disks already.
    """

    def __init__(self, controller: Controller, budgets: Sequence[float]) -> None:
        self.tallies = {budget: WaitCounts() for budget in budgets}
        self._judges: list[DiskState] = []
        self._has_woken = False
        for group in controller.groups:
            as_one = [s for s in group.hard_disks if group.together and s.role is not Role.SPARE]
            for members in (as_one, *([state] for state in group.hard_disks if state not in as_one)):
                if members and not group.trouble and all(map(_may_sleep, members)):
                    self._follow(group, members)

    def _follow(self, group: Group, members: list[DiskState]) -> None:
        buckets = [(_Bucket(group, members, budget), tally) for budget, tally in self.tallies.items()]
        judge = members[0]

        def gap_ends(outlook: Outlook) -> None:
            for bucket, tally in buckets:
                if bucket.walk(outlook, tally):
                    tally.woke(group, judge, spared=judge.role is Role.BACKUP)
                    self._has_woken = True

        judge.gaps.tell(gap_ends)
        self._judges.append(judge)

    def feed(self, interval: Interval) -> None:
        if self._has_woken:
            self._has_woken = False
            for tally in self.tallies.values():
                tally.blame({} if interval.missing else interval.activity)

    def finish(self) -> None:
        for judge in self._judges:
            judge.gaps.tell_so_far()


def _may_sleep(state: DiskState) -> bool:
    has_no_budget = state.never_sleeps is Why.SPIN_DOWN_OFF and state.settings.spin_down
    return state.never_sleeps is None or has_no_budget


class FixedTimer:
    """hd-idle's default rule on the disks in scope: ten minutes without I/O, no budget and no steering."""

    def __init__(self, controller: Controller, start: float) -> None:
        self.tally = WaitCounts()
        self._router = Router(flagged(controller.topology, set()))
        self._disks = {
            state.disk.name: (group, state)
            for group in controller.groups
            for state in group.hard_disks
            if group.controlled
        }
        self._used_at = dict.fromkeys(self._disks, start)
        self._reached: dict[object, list[str]] = {}

    def feed(self, interval: Interval) -> None:
        start, end, activity, missing = interval
        if missing:
            self.finish(start)
            self._used_at = dict.fromkeys(self._disks, end)
        elif activity:
            has_woken = False
            for name in self._disks_reached(activity):
                if (asleep := start - self._used_at[name] - HD_IDLE_TIMEOUT) >= 0:
                    group, state = self._disks[name]
                    self.tally.slept(state, asleep)
                    self.tally.woke(group, state, spared=False)
                    has_woken = True
                self._used_at[name] = end
            if has_woken:
                self.tally.blame(activity)

    def _disks_reached(self, activity: Mapping[str, Activity]) -> list[str]:
        """The disks that this I/O would reach.

        Routing is slow, and its outcome depends only on which devices were read and written.
        """
        pattern = tuple([(name, not moved.reads, not moved.writes) for name, moved in activity.items()])
        if (names := self._reached.get(pattern)) is None:
            if len(self._reached) > _MOST_PATTERNS:
                self._reached.clear()
            names = self._reached[pattern] = [n for n in self._router.route(activity) if n in self._disks]
        return names

    def finish(self, end: float) -> None:
        for name, used_at in self._used_at.items():
            if (asleep := end - used_at - HD_IDLE_TIMEOUT) >= 0:
                self.tally.slept(self._disks[name][1], asleep)


Tally = WaitCounts  # its released name
