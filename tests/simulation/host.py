"""Stands in for Linux: it shows the world to the real daemon, and carries out what that asks."""

from types import SimpleNamespace

from msgspec.structs import replace

from diskguard.facts.activity import Activity, Interval, Power
from diskguard.facts.diskstats import Counters
from diskguard.facts.evidence import FilesystemFault, FilesystemFaults, LoggedErrors, Timings
from diskguard.facts.smart import LoggedTest, SelfTestAbilities
from diskguard.linux.workers import Workers
from diskguard.policy.actions import Action, CheckReport, Kind, Outcome, Result
from diskguard.simulation.machine import SimulatedHost
from diskguard.units import HOUR
from tests.support.rig import HEALTHY, READ, WRITE

ABILITIES = SelfTestAbilities(short_seconds=120, long_seconds=10 * HOUR)
_NOTHING = Counters(0, 0, 0, 0, 0, 0)
_MILLISECONDS_A_READ = 8


class Sampler:
    """The users' I/O since the last poll."""

    def __init__(self, world):
        self._world, self._last = world, world.now
        self.differ = SimpleNamespace(counters={}, ignore=lambda _: None)

    def sample(self):
        world, activity = self._world, {}
        elapsed, self._last = world.now - self._last, world.now
        for storage in world.storages:
            load = None
            if storage.load == "busy":
                load = Activity(int(100 * elapsed) + 1, int(1e7 * elapsed), busy=0.9 * elapsed)
            elif storage.load != "idle" and world.now // (24 * HOUR) != (world.now - elapsed) // (24 * HOUR):
                load = WRITE if storage.load == "daily writes" else READ
            if load and storage.working:
                names = [storage.id] if storage.kind == "md" else [drive.name for drive in storage.working]
                activity |= dict.fromkeys(names, load)
        return Interval(world.date() - elapsed, world.date(), activity)


class Host(SimulatedHost):
    """Takes LinuxHost's place for one session. The oracle sees each action and each reading."""

    kernel_log_error = None

    def __init__(self, world, oracle, config, counters):
        super().__init__(world.topology, config)
        self.world, self.oracle, self.workers, self._counters = world, oracle, Workers(), counters
        self._logged, self._faults = 0, None

    @property
    def has_reports(self):
        return bool(self._reports)

    def report(self, report):
        self._reports.append(report)

    def observe(self, interval):
        world = self.world
        if self._base is not world.topology:
            self.set_topology(world.topology)
        self.asleep = {drive.name for drive in world.present if drive.asleep}
        seen = super().observe(interval)
        for drive in world.present:
            drive.asleep = drive.name in self.asleep
        reports = [self._with_mismatches(r) if isinstance(r, CheckReport) else r for r in seen.reports]
        return seen._replace(reports=[*reports, *self._evidence(seen)])

    def _with_mismatches(self, report):
        storage = next(each for each in self.world.storages if each.id == report.array)
        found = sum(n for sector, n in storage.mismatches.items() if report.start <= sector < report.position)
        if found:
            self.oracle.shown(storage)
        return report._replace(mismatches=found)

    def _evidence(self, seen):
        world = self.world
        if errors := world.kernel_log[self._logged :]:
            self._logged = len(world.kernel_log)
            yield LoggedErrors(f"boot {world.boot}", tuple(errors))
        faults = tuple(
            FilesystemFault(
                id=f"/srv/{each.id}",
                device=each.id,
                type="ext4",
                mounts=(f"/srv/{each.id}",),
                source=f"/dev/{each.id}",
                state="errors",
                errors=each.filesystem_errors,
            )
            for each in world.storages
            if each.filesystem_errors
        )
        if faults != self._faults:
            self._faults = faults
            yield FilesystemFaults(faults)
        for drive in world.present:
            if moved := seen.activity.get(drive.name):
                old = self._counters.get(drive.name, _NOTHING)
                took = moved.reads * _MILLISECONDS_A_READ * drive.slowness
                self._counters[drive.name] = old._replace(
                    reads=old.reads + moved.reads,
                    writes=old.writes + moved.writes,
                    read_ms=old.read_ms + took,
                    busy_ms=old.busy_ms + took,
                )
        if seen.activity:
            yield Timings(seen.elapsed, dict(self._counters))

    def perform(self, action):
        self.oracle.witness(action, self.config)
        super().perform(action)

    def _on_disk(self, action):
        drive, kind = self.world.drive(action.disk), action.kind
        self._end_test_if_due(drive)
        if kind in (Kind.START_SELF_TEST, Kind.SPIN_DOWN) and drive.test:
            return Outcome(action, Result.DECLINED, "self_test")
        if kind is Kind.READ_SMART:
            return self._read(drive, action)
        if kind is Kind.START_SELF_TEST:
            seconds = ABILITIES.short_seconds if action.test.kind == "short" else ABILITIES.long_seconds
            drive.test = action.test.kind, self.world.now, self.world.now + seconds
        elif kind is Kind.STOP_SELF_TEST:
            self._end_test(drive, "aborted")
        if kind in (Kind.SPIN_DOWN, Kind.SPIN_UP, Kind.START_SELF_TEST):
            drive.asleep = kind is Kind.SPIN_DOWN
        return Outcome(action, power=Power.STANDBY if drive.asleep else Power.SPINNING)

    def _read(self, drive, action):
        if drive.asleep:
            return Outcome(action, Result.DECLINED, "asleep", Power.STANDBY)
        self.oracle.shown(drive)
        if not drive.readable:
            return Outcome(action, Result.FAILED, error=f"smartctl cannot read {drive.name}")
        _, began, ends = drive.test or (None, 0, 0)
        reading = replace(
            HEALTHY,
            time=action.time,
            passed=drive.passed,
            temperature=drive.temperature,
            defects=dict(drive.defects),
            solid_state=not drive.rotational,
            power_on_hours=_hours(self.world.now),
            self_tests=tuple(drive.test_log),
            self_test_abilities=ABILITIES,
            self_test_running=bool(drive.test),
            self_test_left=drive.test and 10 * int(10 * (ends - self.world.now) / (ends - began)),
        )
        return Outcome(action, smart=reading)

    def _end_test_if_due(self, drive):
        if drive.test:
            kind, began, ends = drive.test
            if kind == "long" and drive.aborts_long_tests and self.world.now >= began + 1200:
                self._end_test(drive, "aborted")
            elif self.world.now >= ends:
                self._end_test(drive, "passed")
                self.oracle.tested(drive, kind)

    def _end_test(self, drive, outcome):
        if drive.test:
            kind, _, ends = drive.test
            row = LoggedTest(kind, outcome, _hours(min(ends, self.world.now)))
            drive.test, drive.test_log = None, [row, *drive.test_log[:20]]

    def decline(self, action, reason):
        self.report(Outcome(action, Result.DECLINED, reason))

    def stop_checks(self, _time_limit):
        for uuid in list(self.checks):
            self.perform(Action(self.world.date(), Kind.STOP_CHECK, "stopping", array=uuid))
        return [self._with_mismatches(r) if isinstance(r, CheckReport) else r for r in self._reports]

    def look_again(self):
        pass

    def close(self):
        pass


def _hours(now):
    return HEALTHY.power_on_hours + int(now // HOUR)
