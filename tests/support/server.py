"""The real controller on simulated disks that also test themselves, fail, and stop on their own."""

from random import Random

import msgspec
from msgspec.structs import replace

from diskguard.facts.activity import Interval, Power
from diskguard.facts.smart import LoggedTest, SelfTestAbilities, SelfTestKind
from diskguard.facts.topology import Array, Disk, Topology, Volume
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.actions import Kind, Outcome, Result
from diskguard.policy.controller import Controller
from diskguard.policy.memory import Memory
from tests.support.rig import MIDNIGHT, Rig

HOUR = 3600
ABILITIES = SelfTestAbilities(short_seconds=120, long_seconds=10 * HOUR, selective_blocks=10**9)


def machine(*things, **disks):
    """Of arrays, volumes and the names of further disks."""
    arrays = tuple(each for each in things if isinstance(each, Array))
    volumes = tuple(each for each in things if isinstance(each, Volume))
    names = {each for each in things if isinstance(each, str)}
    names |= {name for a in arrays for name in a.disk_ids} | {name for v in volumes for name in v.disks}
    return Topology(arrays, tuple(Disk(name, name, **disks.get(name, {})) for name in sorted(names)), volumes)


def pool(*disks, kind="btrfs", together=True, **fields):
    return Volume("pool", "pool", kind, "raid1", disks, together=together, **fields)


class Server(Rig):
    """With `tested`, each drive has self-tests, and last ran them so many hours ago, or never."""

    def __init__(self, layout=None, tested=None, abilities=ABILITIES, **settings):
        super().__init__(layout, **{"control": True, **settings})
        self.abilities = abilities if tested is not None else None
        self.logs = {
            name: [LoggedTest(SelfTestKind(k), "passed", 4400 - ago) for k, ago in (tested or {}).items()]
            for name in self.smart
        }
        self.testing = {}  # by disk: the test, when it began and when it ends
        self.history = []  # of tests: disk, test, began, ended, outcome
        self.unreadable, self.own_timer, self.hung = set(), set(), set()
        self.events, self.declined = [], []
        self._on_disk, self.host._on_disk = self.host._on_disk, self._drive

    @property
    def sleepers(self):
        """By id."""
        return {disk.id for disk in self.layout.disks if disk.name in self.host.asleep}

    def _drive(self, action):
        name = action.disk
        if action.kind in (Kind.START_SELF_TEST, Kind.SPIN_DOWN) and name in self.testing:
            self.declined.append(action.kind)  # the real host asks the drive just before
            return Outcome(action, Result.DECLINED, "self_test")
        if action.kind is Kind.START_SELF_TEST:
            assert name not in self.sleepers
            self.begin_test(name, action.test)
        elif action.kind is Kind.STOP_SELF_TEST:
            self._end_test(name, "aborted")
        if action.kind is not Kind.READ_SMART:
            return self._on_disk(action)
        if name in self.sleepers:
            return Outcome(action, Result.DECLINED, "asleep", Power.STANDBY)
        if name in self.unreadable:
            return Outcome(action, Result.FAILED, error="smartctl timed out")
        return Outcome(action, smart=self._reading(name, action.time))

    def _hours(self, name):
        return self.smart[name].power_on_hours + int(self.time - MIDNIGHT) // HOUR

    def _reading(self, name, time):
        left = None
        if name in self.testing:
            _, began, ends = self.testing[name]
            left = 90 if name in self.hung else 10 * int(10 * (ends - self.time) / (ends - began))
        return replace(
            self.smart[name],
            time=time,
            power_on_hours=self._hours(name),
            self_tests=tuple(self.logs[name]),
            self_test_abilities=self.abilities,
            self_test_running=name in self.testing,
            self_test_left=left,
        )

    def begin_test(self, name, test):
        short, long, blocks = msgspec.structs.astuple(self.abilities)
        seconds = {"short": short, "long": long}.get(test.kind) or long * (test.end - test.first) / blocks
        self.testing[name] = test, self.time, self.time + seconds

    def _end_test(self, name, outcome):
        if name in self.testing:
            test, began, _ = self.testing.pop(name)
            self.logs[name].insert(0, LoggedTest(test.kind, outcome, self._hours(name)))
            self.history.append((name, test, began, self.time, outcome))

    def run(self, seconds, every=None, **activity):
        for _ in range(round(seconds / self.step)):
            for name, (_, _, ends) in list(self.testing.items()):
                if ends <= self.time and name not in self.hung:
                    self._end_test(name, "passed")
            if (self.time - MIDNIGHT) % 600 == 0:
                self.host.asleep |= self.own_timer
            due = not every or (self.time - MIDNIGHT) % every == 0
            self.replay.feed(Interval(self.time, self.time + self.step, activity if due else {}))
            self.events += [n.facts for n in self.controller.notices if n.kind == "health_change"]
            self.time += self.step
        return self

    def tests(self):
        return [(name, test.kind.value, outcome) for name, test, _, _, outcome in self.history]

    def report(self, name, **values):
        self.smart[name] = replace(self.smart[name], **values)

    def become(self, layout):
        self.layout = layout
        self.host.set_topology(layout)
        return self

    def restart(self):
        memory = msgspec.json.decode(msgspec.json.encode(self.controller.memory), type=Memory)
        table, disks = self.controller.table, self.controller.disks
        stopped = {name: disks[name].power for name in disks if disks[name].spindle.stopped_by_us}
        stopped = {name: power for name, power in stopped.items() if name in self.sleepers}
        self.controller = self.replay.controller = Controller(self.config, table, memory, Random(1))
        self.controller.left_stopped = stopped
        self.host.checks.clear()
        return self

    def reload(self, **settings):
        self.config = replace(self.config, **settings)
        self.controller.reconfigure(self.config, self.controller.table)
        return self

    def status(self):
        return DaemonStatus(
            version="1",
            dry_run=not self.config.control,
            started=MIDNIGHT,
            poll_interval=5.0,
            poll_age=1.0,
            polls=1,
            price_per_kwh=0.3,
            currency="EUR",
            errors={},
            problems={},
            snapshot=self.replay.snapshot(),
        )

    def concerns(self):
        return [(concern.device, concern.code) for concern in self.status().concerns()]
