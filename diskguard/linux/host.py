"""The real machine, behind the controller's host interface."""

import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from queue import SimpleQueue

from diskguard.config.schema import Config
from diskguard.facts.activity import Activity, Interval
from diskguard.facts.diskstats import Counters, DiskstatsDiffer
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import sampler, volumes
from diskguard.linux.changes.jobs import MdJobs
from diskguard.linux.changes.journal import Journal
from diskguard.linux.drive.jobs import DiskJob
from diskguard.linux.evidence.gatherer import Gatherer
from diskguard.linux.sampler import could_be_ours
from diskguard.linux.volumes import md
from diskguard.linux.watcher import TopologyWatcher
from diskguard.linux.workers import Workers
from diskguard.policy.actions import Action, Kind, Observation, Outcome, Report, Result
from diskguard.policy.scope import heeded_volumes, teams

# Each SMART read starts a Python child of some 50 MB.
_SMART_READS_PER_POLL = 4


class LinuxHost:
    """Carries out actions on threads, and reports their outcomes with a later sample."""

    def __init__(self, config: Config, journal: Journal, counters: Mapping[str, Counters]) -> None:
        """`counters` is kept current by whoever samples the intervals."""
        self.config = config
        self.workers = Workers()
        self._counters = counters
        self._watcher = TopologyWatcher(journal)
        self._reports: SimpleQueue[Report] = SimpleQueue()
        self._md = MdJobs(journal, self.workers, self._reports.put)
        self._commanded: dict[str, Disk] = {}  # disks with a command of ours since the last sample
        self._waking: set[str] = set()  # those of them that we have read from
        self._answered: list[str] = []
        self._waiting_reads: deque[Action] = deque()
        self._closing = False
        self._evidence = Gatherer(counters)
        self.kernel_log_error = self._evidence.log_error
        self._watcher.poll()

    @property
    def topology(self) -> Topology:
        return self._watcher.topology

    def observe(self, interval: Interval) -> Observation:
        activity = self._without_own_commands(interval.activity) if self._commanded else interval.activity
        self._md.poll(self.topology, md.mdstat)
        ours = self._own_checks()  # before the reports, so that a check is ours until its last is in
        reports = self._collect()
        # After the reports, so that the arrays are seen as those left them.
        if self._watcher.poll(activity):
            self._md.forget_cleared_flags(self.topology)
        elapsed = interval.end - interval.start
        reports += self._evidence.gather(self.topology, elapsed, bool(activity), ours)
        for _ in range(min(len(self._waiting_reads), _SMART_READS_PER_POLL)):
            self._start(self._waiting_reads.popleft())
        offset = time.localtime(interval.end).tm_gmtoff
        return Observation(interval.end, elapsed, activity, self.topology, reports, interval.missing, offset)

    def perform(self, action: Action) -> None:
        if action.array:
            self._md.perform(
                action, next(array for array in self.topology.arrays if array.uuid == action.array)
            )
        elif action.kind is Kind.READ_SMART and len(self._commanded) >= _SMART_READS_PER_POLL:
            self._waiting_reads.append(action)
        else:
            self._start(action)

    def look_again(self) -> None:
        """Has the next poll look for changes that neither /proc/mdstat nor udev announces."""
        self._watcher.outdated = True

    def decline(self, action: Action, reason: str) -> None:
        self._reports.put(Outcome(action, Result.DECLINED, reason))

    def stop_checks(self, time_limit: float) -> list[Report]:
        """Ends our checks in good order, so that what they covered still counts."""
        self._closing = True
        self._waiting_reads.clear()
        deadline = time.monotonic() + time_limit
        arrays = [array.name for array in self.topology.arrays]
        while any(map(self.workers.busy, arrays)) and time.monotonic() < deadline:
            time.sleep(0.02)
        for own in list(self._md.checks.values()):
            self._md.perform(
                Action(time.time(), Kind.STOP_CHECK, Why.STOPPING, array=own.array.uuid), own.array
            )
        self.workers.wait(deadline - time.monotonic())
        return self._collect()

    def close(self) -> None:
        self._evidence.close()

    def _own_checks(self) -> set[str]:
        """The UUIDs of the arrays on which a check of ours may be beginning, running or ending."""
        checking = set(self._md.checks)
        return checking.union(a.uuid for a in self.topology.arrays if self.workers.busy(a.name))

    def _collect(self) -> list[Report]:
        reports = []
        while not self._reports.empty():
            report = self._reports.get()
            reports.append(report)
            if isinstance(report, Outcome):
                if report.action.array or report.detail == Why.CHANGED:
                    self._watcher.outdated = True
                if not report.action.array:
                    self._answered.append(report.action.disk)
        return reports

    def _without_own_commands(self, activity: Mapping[str, Activity]) -> Mapping[str, Activity]:
        ours = {
            disk.name
            for disk in self._commanded.values()
            if could_be_ours(disk, self.topology, activity, disk.id in self._waking)
        }
        # A command that ended just after the last sample shows in this one, so it is forgotten only now.
        for disk_id in self._answered:
            if disk_id in self._commanded and not self.workers.busy(self._commanded[disk_id].name):
                del self._commanded[disk_id]
                self._waking.discard(disk_id)
        self._answered = [disk_id for disk_id in self._answered if disk_id in self._commanded]
        return {name: moved for name, moved in activity.items() if name not in ours} if ours else activity

    def _start(self, action: Action) -> None:
        topology = self.topology
        disk = next((disk for disk in topology.disks if disk.id == action.disk), None)
        if disk is None:
            self.decline(action, Why.CHANGED)
            return
        last_look = partial(self._last_look, disk, topology, dict(self._counters))
        settings = self.config.for_disk(disk, topology.arrays)
        job = DiskJob(action, disk, settings, self.config.command_time_limit, last_look)
        self._commanded[disk.id] = disk
        if action.kind is Kind.SPIN_UP:
            self._waking.add(disk.id)
        self.workers.submit(disk.name, partial(self._run, job))

    def _run(self, job: DiskJob) -> None:
        outcome = Outcome(job.action, Result.FAILED, error=f"{job.action.kind} on {job.disk.name} failed")
        try:
            with suppress(OSError):
                outcome = job.run()
        finally:
            self._reports.put(outcome)

    def _last_look(self, disk: Disk, topology: Topology, sampled: dict[str, Counters]) -> str | None:
        """Seconds may have passed since the poll that the gate judged by."""
        differ = DiskstatsDiffer()
        differ.counters = sampled
        activity = differ.feed(sampler.read_lines())
        moved = activity.get(disk.name)
        if moved and (moved.in_flight or not could_be_ours(disk, topology, activity)):
            return Why.IN_USE
        if self._closing:
            return Why.CHANGED
        team = next(team for team in teams(topology, self.config.scope) if disk.id in team.disks)
        for array in team.arrays:
            now = md.read_array(array.name)
            same_members = [m.name for m in now.members] == [m.name for m in array.members]
            if now.ill_health or now.level != array.level or now.sync_action != "idle" or not same_members:
                return Why.CHANGED
            load = activity.get(array.name)
            if load and disk.id in array.disk_ids and (load.writes or team.together):
                return Why.IN_USE
        if any(map(volumes.objection, heeded_volumes(self.config.scope, team.volumes))):
            return Why.CHANGED
        return None
