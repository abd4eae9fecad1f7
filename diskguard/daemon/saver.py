"""Decides when state is saved. On a hard disk, that is while something else writes to it."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from diskguard.aliases import formerly
from diskguard.config.schema import Config
from diskguard.daemon import state
from diskguard.daemon.events import EventLog
from diskguard.daemon.own_files import OwnFiles
from diskguard.daemon.problems import Problems
from diskguard.daemon.state import State, Stopped
from diskguard.facts.diskstats import Counters
from diskguard.facts.topology import Topology
from diskguard.linux.changes.journal import Journal
from diskguard.linux.store import Store
from diskguard.linux.workers import Workers
from diskguard.policy.actions import Action, Kind, Observation, Outcome
from diskguard.policy.controller import Controller
from diskguard.policy.disk import budget

IN_MEMORY_EVERY = 300.0
ON_DISK_EVERY = 1800.0
AFTER_NEWS = 10.0  # the least time between two saves on disk
_KEY = "saving state"
_REAL_NEWS = ("mismatch", "health_change")  # in a dry run too
_NEWS = ("check_ended", *_REAL_NEWS)
_TESTS = (Kind.START_SELF_TEST, Kind.STOP_SELF_TEST)


def requests(counters: Counters) -> int:
    """A count that stays the same for as long as nothing reads or writes the disk."""
    return counters.reads + counters.writes


class Saver:
    """Keeps the copies in memory and on disk up to date, and records a cycle before it is spent."""

    @formerly(quiet="own_files")
    def __init__(
        self,
        config: Config,
        controller: Controller,
        journal: Journal,
        events: EventLog,
        own_files: OwnFiles,
        problems: Problems,
        counters: Mapping[str, Counters],
    ) -> None:
        self._controller, self._journal, self._events = controller, journal, events
        self._own_files, self._problems, self._counters = own_files, problems, counters
        self._in_memory = state.in_memory(dry_run=not config.control)
        self._on_disk = state.on_disk(config) if config.control else None
        self._dry_run_on_disk = None if config.control else state.dry_run_on_disk(config)
        self._known = set(controller.memory.announced)
        self._topology = Topology()
        self._folder = Path(config.state_dir)
        self._workers = Workers()
        self._in_memory_at = self._on_disk_at = float("-inf")
        self._retry_at = 0.0
        self._news = False

    def note_news(self) -> None:
        """Asks for a save soon, since something has happened that should not wait for the routine one."""
        self._news, self._in_memory_at = True, float("-inf")

    def save_soon_in_memory(self) -> None:
        """Asks for a save in memory alone, for what should outlive a restart but is not worth a disk's
        write.
        """
        self._in_memory_at = float("-inf")

    def before_actions(self, observation: Observation, actions: list[Action]) -> None:
        """Saves what is due. Called between deciding and acting, so that no cycle is spent unrecorded."""
        controller = self._controller
        clock = controller.clock
        noticed = {notice.kind for notice in controller.notices}
        if not noticed.isdisjoint(_NEWS if self._on_disk else _REAL_NEWS):
            self.note_news()
        for report in observation.reports:
            if type(report) is Outcome and report.action.kind in _TESTS:
                self.note_news()
        if controller.gate.spent or "spin_down" in noticed or clock - self._in_memory_at >= IN_MEMORY_EVERY:
            self._save_in_memory()
        if observation.topology is not self._topology:
            self._topology = observation.topology
            known, self._known = self._known, set(controller.memory.announced)
            if known != self._known:  # or a disk that came just before a power cut could go unmissed
                self.note_news()
        if clock < self._retry_at or self._workers.busy(_KEY):
            return
        if self._dry_run_on_disk:
            # A dry run does not know which disks really spin, so it hides behind another's write.
            if self._news and self._own_files.is_in_use_for_writing(self._folder, observation.activity):
                self._save_dry_run(self._dry_run_on_disk)
        elif self._is_due(observation):
            self._on_disk_at, self._retry_at, self._news = clock, clock + AFTER_NEWS, False
            self._save_on_disk(exact=False)

    def close(self, time_limit: float) -> None:
        """Saves for the last time. No cycle can follow, so the exact budget may go on disk."""
        self._save_in_memory()
        if self._on_disk and self._workers.wait(time_limit):
            self._save_on_disk(exact=True)
        elif self._dry_run_on_disk and self._news and self._workers.wait(time_limit):
            self._save_dry_run(self._dry_run_on_disk)
        self._workers.wait(time_limit)

    def _save_dry_run(self, store: Store[State]) -> None:
        """Saves on a thread. A dry run need not have a state folder, so failing to is no fault."""

        def write(data: bytes) -> None:
            with suppress(OSError):
                if self._folder.is_dir():
                    store.write(data)

        self._retry_at, self._news = self._controller.clock + AFTER_NEWS, False
        self._workers.submit(
            _KEY, partial(write, store.encode(State(replace(self._controller.memory, holds={}))))
        )

    def _is_due(self, observation: Observation) -> bool:
        controller = self._controller
        gate = controller.gate
        for disk in controller.disks.values():
            # Only a disk that is idle and has cycles can be waiting for them to be saved.
            if disk.gaps.idle and not disk.spindle.stopped_by_us and disk.budget.tokens >= 1:
                may_spend = disk.spindle.stopped or not disk.never_sleeps
                if may_spend and gate.needs_saving(disk) and controller.group_of(disk.disk.id).controlled:
                    self._news = True
        if self._news or self._journal.unsaved:
            return self._own_files.may_write(self._folder)
        routine = controller.clock - self._on_disk_at >= ON_DISK_EVERY and bool(controller.disks)
        return routine and self._own_files.is_being_written(self._folder, observation.activity)

    def _save_in_memory(self) -> None:
        controller = self._controller
        self._in_memory_at = controller.clock
        stopped = {
            disk_id: Stopped(requests(self._counters[disk.disk.name]), disk.power)
            for disk_id, disk in controller.disks.items()
            if disk.spindle.stopped_by_us and disk.disk.name in self._counters
        }
        try:
            self._in_memory.write(self._in_memory.encode(State(controller.memory, stopped)))
            self._problems.clear("state", "in memory")
        except OSError as error:
            # An old copy would hand back cycles that have been spent since.
            with suppress(OSError):
                self._in_memory.path.unlink()
            self._problems.report(
                "state", f"cannot write {self._in_memory.path}: {error.strerror}", "in memory"
            )

    def _save_on_disk(self, exact: bool) -> None:
        assert self._on_disk
        controller = self._controller
        disks = dict(controller.memory.disks)
        if not exact:
            for disk_id, disk in controller.disks.items():
                disks[disk_id] = replace(
                    disk.memory, tokens=budget.reserve(disk.budget.tokens, disk.budget.per_day)
                )
        tokens = {disk_id: memory.tokens for disk_id, memory in disks.items()}
        data = self._on_disk.encode(State(replace(controller.memory, disks=disks, holds={})))
        # Until the write is known to have ended, a power cut may leave either balance.
        gate = controller.gate
        gate.note_saved(
            {
                **(gate.saved_tokens or {}),
                **{key: max(tokens[key], gate.saved_balance(disk)) for key, disk in controller.disks.items()},
            }
        )
        self._workers.submit(_KEY, partial(self._write, data, tokens, self._events.take_unsaved()))

    def _write(self, data: bytes, tokens: dict[str, float], new: list[bytes]) -> None:
        assert self._on_disk
        try:
            self._on_disk.write(data)
            self._controller.gate.note_saved(tokens)
            self._journal.save()
            if new and self._events.on_disk:
                self._events.on_disk.extend(new)
            self._problems.clear("state")
        except OSError as error:
            self._retry_at, self._news = self._controller.clock + ON_DISK_EVERY / 6, False
            self._problems.report(
                "state",
                f"cannot save in {self._folder}: {error.strerror}. Until it can, "
                "diskguard spends only the cycles that are already on record there.",
            )
