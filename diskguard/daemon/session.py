"""The controller on this machine, for as long as it stays in control or in a dry run."""

import logging
import sys
from pathlib import Path
from random import Random

from msgspec.structs import replace

from diskguard.config.schema import Config
from diskguard.daemon import state
from diskguard.daemon.dry_run import DryRunHost
from diskguard.daemon.events import NAME, EventLog
from diskguard.daemon.history import HistoryKeeper
from diskguard.daemon.own_files import OwnFiles
from diskguard.daemon.problems import Problems
from diskguard.daemon.recorder import Recorder
from diskguard.daemon.saver import Saver, requests
from diskguard.daemon.sealing import Sealing
from diskguard.daemon.steering_loan import SteeringLoan
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Topology
from diskguard.linux import tracing
from diskguard.linux.changes.journal import Journal
from diskguard.linux.changes.undo import undo
from diskguard.linux.host import LinuxHost
from diskguard.linux.md_progress import sync_progress
from diskguard.linux.sampler import Sampler
from diskguard.linux.volumes import md
from diskguard.models.failure import FailureTable
from diskguard.outputs.hooks import Hooks
from diskguard.policy.actions import Action, Host, Kind, Observation
from diskguard.policy.controller import Controller
from diskguard.policy.describe import describe
from diskguard.policy.snapshot import Snapshot

log = logging.getLogger("diskguard")
STOP_TIME_LIMIT = 20.0
_STUCK_SECONDS = 120.0


class Session:
    """Joins the sampler, the host, the controller and what is stored."""

    def __init__(self, config: Config, table: FailureTable, hooks: Hooks, problems: Problems) -> None:
        self.config = config
        self._problems = problems
        recovered = state.recover(config)
        self._journal = self._open_journal()
        if recovered.damage:
            problems.report("state", recovered.damage, "at start")
        tracing.remove_leftovers()
        self.sampler = Sampler()
        counters = self.sampler.differ.counters
        self.real = LinuxHost(config, self._journal, counters)
        self._host: Host = self.real if config.control else DryRunHost(self.real)
        self.controller = Controller(config, table, recovered.state.memory, Random())
        problems.follow("command", self.real.kernel_log_error, "kernel log")
        if config.control:
            self.controller.gate.note_saved(recovered.saved_tokens)
            for disk in self.real.topology.disks:
                left = recovered.state.stopped.get(disk.id)
                if left and disk.name in counters and left.requests == requests(counters[disk.name]):
                    self.controller.left_stopped[disk.id] = left.power
        events = EventLog(Path(config.state_dir)) if config.control else EventLog(None, f"dry-run-{NAME}")
        self.own_files = OwnFiles(self.controller)
        self.recorder = Recorder(self.controller, events, hooks, problems)
        self.saver = Saver(config, self.controller, self._journal, events, self.own_files, problems, counters)
        self.keeper = HistoryKeeper(config, self.controller, self.own_files, problems)
        self.sealing = Sealing(self.controller, self.own_files, problems)
        self.steering = SteeringLoan(self.controller, self.real, self._journal, problems)
        self.events = events
        self._topology = Topology()
        self._closed = False
        self.last: Observation | None = None

    def _open_journal(self) -> Journal:
        journal = Journal(Path(self.config.state_dir), read_only=not self.config.control)
        if journal.damage:
            self._problems.report("state", journal.damage, "undo journal")
        if self.config.control:
            self._undo(journal)
        left = not self.config.control and (journal.flags or journal.lifted or journal.checks)
        advice = "an earlier run left changes in md. Stop this dry run, and run `diskguard restore`."
        self._problems.follow("md", advice if left else None, "leftovers")
        return journal

    def _undo(self, journal: Journal) -> None:
        undone = undo(journal)
        for line in undone.restored:
            log.info("restored %s", line)
        for line in undone.postponed:
            log.warning("cannot yet restore %s", line)
        for line in undone.failed:
            self._problems.report("md", f"cannot restore {line}", "restore")

    @property
    def checking(self) -> bool:
        return any(state.checking for state in self.controller.arrays.values())

    def snapshot(self) -> Snapshot:
        """The controller's snapshot, with the present progress of any rebuild."""
        snapshot = describe(self.controller)
        if all(array.sync_action in ("idle", "check") for array in snapshot.arrays):
            return snapshot
        mdstat, arrays = md.mdstat(), []
        for array in snapshot.arrays:
            done, seconds_left = sync_progress(mdstat, array.device)
            arrays.append(replace(array, sync_done=done, sync_seconds_left=seconds_left))
        return replace(snapshot, arrays=tuple(arrays))

    def reconfigure(self, config: Config, table: FailureTable) -> None:
        self.config = self.real.config = config
        self.controller.reconfigure(config, table)
        self.recorder.reconfigure()
        self.sealing.reconfigure()
        self.recorder.record_notices()
        self.own_files.forget()

    def poll(self) -> None:
        self.last = observation = self._host.observe(self.sampler.sample())
        if self.real.topology is not self._topology:
            self._topology = self.real.topology
            self.own_files.forget()
            self.recorder.forget_errors(
                {d.name for d in self._topology.disks} | {a.name for a in self._topology.arrays}
            )
            # What a member does shows on its array's line or its disk's.
            self.sampler.differ.ignore(self._topology.layers_between)
        self.steering.poll()
        actions = self.controller.step(observation)
        self.sealing.poll()  # a wake-up that the gate grants it joins `actions`
        self.saver.before_actions(observation, actions)
        for action in actions:
            if self._would_wake(action):
                self.real.decline(action, Why.WOULD_WAKE)
            else:
                self._host.perform(action)
        self.recorder.record(observation, actions)
        self.keeper.poll(observation)
        stuck = self.real.workers.stuck(_STUCK_SECONDS + 4 * self.config.command_time_limit)
        self._problems.follow(
            "md", f"a write to {stuck[0]} hangs; see the kernel log" if stuck else None, "stuck"
        )

    def _would_wake(self, action: Action) -> bool:
        """True if the action would wake a sleeping disk that holds the journal or the tools."""
        if not self.config.control:
            return False
        if action.kind is Kind.SET_WRITE_MOSTLY:
            return not self.own_files.may_write(self.config.state_dir)
        if (
            action.reason in (Why.SMART_DUE, Why.PROBE_DUE)
            and self.controller.disks[action.disk].health.tried
        ):
            return not (self.own_files.may_read("/usr/sbin") and self.own_files.may_read(sys.prefix))
        return False

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            reports = self.real.stop_checks(STOP_TIME_LIMIT)
            if self.config.control:
                self.controller.wind_up(reports)
                self.recorder.record_notices()
        finally:
            self.sealing.close(STOP_TIME_LIMIT)
            self.recorder.forget_errors()
            self.recorder.wakeups.close()
            self.real.close()
            if self.config.control:
                self._undo(self._journal)
            self.saver.close(STOP_TIME_LIMIT)
            self.keeper.close(STOP_TIME_LIMIT)
