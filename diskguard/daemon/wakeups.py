"""Records each wake-up with the program behind it, and who else uses the disks."""

import os
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from diskguard.daemon.events import EventLog
from diskguard.daemon.sync_threads import SyncThreads
from diskguard.daemon.wake_report import OWN_SCRUB, Usage, UsageTally, Wake, WakeReport
from diskguard.facts.activity import Activity
from diskguard.facts.topology import Disk, Topology
from diskguard.linux.tracing import processes
from diskguard.linux.tracing.blame import Access, Blamed, Disks, Sighting, Trail, is_carrier
from diskguard.linux.tracing.processes import Process
from diskguard.linux.tracing.tracer import Tracer
from diskguard.policy.actions import Action, Observation
from diskguard.policy.scope import teams

_SLACK = 1.0  # a request is traced a little before diskstats counts it
_LONGEST_SPIN_UP = 60.0


@dataclass
class _Watched:
    arrays: tuple[str, ...] = ()
    volumes: tuple[str, ...] = ()
    trail: Trail = field(default_factory=Trail)
    tally: UsageTally = field(default_factory=UsageTally)


class _Woken(NamedTuple):
    disk: Disk
    time: float
    moved: Activity
    since: float  # monotonic; what woke it came after this


def _only_in_flight(moved: Activity) -> bool:
    """True if the only I/O is a request that has yet to end.

    Until the disk has spun up and served the request, diskstats does not say what kind it is.
    """
    return bool(moved.in_flight) and not (moved.reads or moved.writes)


class WakeLog:
    """Traces the hard disks that `scope` lets diskguard control."""

    def __init__(self, tracing: bool, events: EventLog, scope: str = "mirrors") -> None:
        self._tracing, self._events, self._scope = tracing, events, scope
        self._sync_threads = SyncThreads()
        self._tracer: Tracer | None = None
        self._topology = Topology()
        self._watched: dict[Disks, _Watched] = {}
        self._resting: frozenset[str] = frozenset()
        self._commanded: dict[str, Process] = {}  # who last sent a command to each sleeping disk, by its name
        self._unexplained: list[_Woken] = []
        self._polled_at = self._minute_began = time.monotonic()
        self._own_unit = own.unit if (own := processes.running(os.getpid())) else None

    @property
    def problem(self) -> str | None:
        cause = self._tracer and self._tracer.problem
        return f"wake-ups cannot be traced to programs: {cause}." if cause else None

    def poll(
        self,
        observation: Observation,
        woken: Sequence[str],
        resting: Collection[str],
        actions: Sequence[Action] = (),
    ) -> list[dict[str, object]]:
        """Returns the wake-ups that it recorded. One that is not yet explained waits for a later poll."""
        if observation.topology is not self._topology:
            self._follow(observation.topology)
        now, since = time.monotonic(), self._polled_at - _SLACK
        self._polled_at = now
        tracer = self._tracer if self._tracer and not self._tracer.problem else None
        if tracer:
            self._sync_threads.follow(observation, actions, now)
            for sighting in tracer.take():
                self._note(self._sync_threads.named(sighting))
            self._renew(tracer, observation.activity, now)
            self._note_resting(tracer, observation, woken, frozenset(resting))
        waited, self._unexplained = self._unexplained, []
        due: list[_Woken] = []
        for wake in waited:
            if _only_in_flight(wake.moved):
                wake = wake._replace(moved=observation.activity.get(wake.disk.name, Activity()))
            patient = _only_in_flight(wake.moved) and now - wake.since < _LONGEST_SPIN_UP
            (self._unexplained if patient and not self._blame(wake) else due).append(wake)
        for disk in map(self._topology.disk, woken):
            wake = _Woken(disk, observation.time, observation.activity.get(disk.name, Activity()), since)
            may_learn_more = tracer or _only_in_flight(wake.moved)
            (self._unexplained if may_learn_more and not self._blame(wake) else due).append(wake)
        recorded = [self._record(wake) for wake in due]
        for watched in self._watched.values():
            watched.trail.forget_before(since)
        return recorded

    def answer(self, root: bool) -> WakeReport:
        suspects = {(event["disk"], event["time"]): event for event in self._events.recent("last_command")}
        events = self._events.recent("wake") + [
            suspects.get((event.get("disk"), event["time"]), event)
            for event in self._events.recent("wake_without_io")
        ]
        wakeups = []
        for event in events:
            with suppress(msgspec.ValidationError):
                wakeups.append(msgspec.convert(event if root else {**event, "file": None}, Wake))
        return WakeReport(
            tracing=self._tracing and not self.problem,
            problem=self.problem,
            files_shown=root,
            wakeups=sorted(wakeups, key=lambda wake: wake.time),
            usage=[
                Usage(
                    arrays=watched.arrays,
                    devices=disks,
                    watched_minutes=watched.tally.watched_minutes,
                    users=watched.tally.users(with_files=root),
                    volumes=watched.volumes,
                )
                for disks, watched in self._watched.items()
                if not self.problem
            ],
            scope=self._scope,
        )

    def close(self) -> None:
        while self._unexplained:
            self._record(self._unexplained.pop(0))
        if self._tracer:
            self._tracer.close()
            self._tracer = None

    def _follow(self, topology: Topology) -> None:
        self._topology, before, self._watched = topology, self._watched, {}
        names = {disk.id: disk.name for disk in topology.disks if disk.rotational and not disk.virtual}
        for team in teams(topology, self._scope) if self._tracing else ():
            disks = tuple(sorted(names[disk_id] for disk_id in team.disks if disk_id in names))
            if disks and team.controlled:
                watched = self._watched[disks] = before.get(disks) or _Watched()
                watched.arrays = tuple(array.name for array in team.arrays)
                watched.volumes = tuple(volume.name for volume in team.volumes if volume.kind != "md")
        if self._watched and not self._tracer:
            self._tracer = Tracer()
        if self._tracer:
            self._tracer.watch(list(self._watched))

    def _note(self, sighting: Sighting) -> None:
        if not (watched := self._watched.get(sighting.disks)):
            return
        if sighting.kind is Access.COMMAND:
            if sighting.process.unit not in (self._own_unit, processes.KERNEL):
                self._commanded[sighting.device] = sighting.process
            return
        watched.trail.add(sighting)
        if not is_carrier(process := sighting.process) and process.name != OWN_SCRUB:
            watched.tally.note(process.name, process.unit, sighting.kind is not Access.READ, sighting.file)

    def _renew(self, tracer: Tracer, activity: Mapping[str, Activity], now: float) -> None:
        """Renews the tracer's allowances.

        Quiet disks are traced all the time, and busy ones for a moment each minute.
        """

        def quiet(disks: Disks, kind: Access) -> bool:
            moved = [activity[name] for name in disks if name in activity]
            return not any(m.in_flight or (m.reads if kind is Access.READ else m.writes) for m in moved)

        if now - self._minute_began < 60:
            tracer.renew(quiet)
            return
        self._minute_began = now - (now - self._minute_began) % 60
        for watched in self._watched.values():
            watched.tally.next_minute()
        tracer.renew(lambda *_: True)

    def _note_resting(
        self, tracer: Tracer, observation: Observation, woken: Sequence[str], resting: frozenset[str]
    ) -> None:
        if resting == self._resting:
            return
        self._resting = resting
        for disk in self._topology.disks:
            if (
                disk.id not in resting
                and (sender := self._commanded.pop(disk.name, None))
                and disk.id not in woken
            ):
                facts = {"process": sender.name, "pid": sender.pid, "unit": sender.unit}
                self._events.add("last_command", observation.time, disk=disk.id, device=disk.name, **facts)
        tracer.note_resting(frozenset(disk.name for disk in self._topology.disks if disk.id in resting))

    def _blame(self, wake: _Woken) -> tuple[Trail, Blamed] | None:
        reads, writes = wake.moved.reads, wake.moved.writes
        kind = None if bool(reads) == bool(writes) else Access.READ if reads else Access.WRITE
        for disks, watched in self._watched.items():
            if wake.disk.name in disks and (blamed := watched.trail.first(wake.disk.name, kind, wake.since)):
                return watched.trail, blamed
        return None

    def _record(self, wake: _Woken) -> dict[str, object]:
        moved = wake.moved
        direction = "write" if moved.writes else "read" if moved.reads else "unknown"
        size, file = 0, None
        who: dict[str, object] = dict.fromkeys(("process", "pid", "unit", "via"))
        if found := self._blame(wake):
            trail, (request, origin) = found
            direction, size, file = request.kind.name.lower(), request.size, trail.file_of(origin)
            via = request.process.name if origin.kind is Access.CHANGE else None
            who = {
                "process": origin.process.name,
                "pid": origin.process.pid,
                "unit": origin.process.unit,
                "via": via,
            }
        facts = {
            "disk": wake.disk.id,
            "device": wake.disk.name,
            "direction": direction,
            "bytes": max(size, moved.write_bytes if direction == "write" else moved.read_bytes),
            **who,
        }
        self._events.add("wake", wake.time, **facts, file=file)
        return facts
