"""The daemon: poll, decide, act, and answer signals and questions in between."""

import logging
import select
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from diskguard import __version__
from diskguard.config.schema import Config
from diskguard.daemon import commands, power_orders
from diskguard.daemon.client import TIME_LIMIT, Request
from diskguard.daemon.control import ControlServer
from diskguard.daemon.held_log import LOG_FOLDER, HeldLog
from diskguard.daemon.notifications import Notifications
from diskguard.daemon.problems import Problems
from diskguard.daemon.publisher import Publisher
from diskguard.daemon.session import Session
from diskguard.errors import DiskguardError
from diskguard.linux import process, sysfs
from diskguard.linux.process import Notifier
from diskguard.models.failure import FailureTable, load_table
from diskguard.outputs.hooks import Hooks
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.describe import describe
from diskguard.policy.scope import takes_every_disk
from diskguard.policy.snapshot import Snapshot

log = logging.getLogger("diskguard")
CHECK_POLL = 1.0  # while the controller needs quick polls
_ORDER_POLL = 0.25  # while the operator waits for a disk to start or stop
_LOCK_PATIENCE = 2.0
_LEAST_PAUSE = 0.02  # so that polls which overrun cannot keep the lock from those who ask
_NEWS = ("health_change", "mismatch")
_REVIEW_EVERY = 300.0


class Daemon:
    """The long-running process. Only its main thread polls; others ask for the status under the lock."""

    def __init__(
        self,
        read_config: Callable[[], Config],
        notifier: Notifier,
        held_log: HeldLog,
        config_path: Path | None = None,
    ) -> None:
        self._read_config, self._notifier, self._log = read_config, notifier, held_log
        self._lock = threading.Lock()  # held while the session is read or changed
        self._problems = Problems()
        config = read_config()
        self._hooks = Hooks(config.hooks)
        self._publisher = Publisher(self.status, self._problems)
        self._notifications = Notifications(self.status, self._problems, config_path)
        self._notifications.configure(config)
        self._notifications.note_start()  # before anything that could hang
        self._started, self._polled_at, self._polls = time.time(), time.monotonic(), 0
        self.session = Session(config, load_table(config.failure_table), self._hooks, self._problems)
        self._latest = describe(self.session.controller), self._polled_at
        self._review_at = 0.0

    def run(self) -> None:
        """Runs until SIGTERM or SIGINT. Whatever ends it, all changes are undone."""
        signals, self._nudge = socket.socketpair()
        self._nudge.setblocking(False)
        signal.set_wakeup_fd(self._nudge.fileno())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        with ExitStack() as cleanup:  # in reverse, and each step even if another fails
            cleanup.callback(signal.set_wakeup_fd, -1)
            cleanup.callback(self._hooks.close)
            cleanup.callback(self._close_session)
            cleanup.callback(self._publisher.close)
            self._announce()
            self.poll()
            self.status()  # so that there is a snapshot to fall back on
            cleanup.callback(ControlServer(self._answer).close)
            cleanup.callback(self._notifier.send, "STOPPING=1")
            self._notifier.send("READY=1")
            self._loop(signals)
            process.note_clean_stop()

    def _close_session(self) -> None:
        with self._lock:
            self.session.close()

    def _loop(self, signals: socket.socket) -> None:
        while True:
            self._notifier.alive()
            interval = self.session.config.poll_interval
            if self.session.controller.needs_quick_polls:
                interval = min(interval, CHECK_POLL)
            if self.session.controller.has_orders:
                interval = min(interval, _ORDER_POLL)
            wait = self._polled_at + interval - time.monotonic()
            pause = max(_LEAST_PAUSE, min(wait, self._notifier.ping_interval))
            if select.select([signals], [], [], pause)[0]:
                received = set(signals.recv(64)) - {0}  # 0 is no signal, but news of an order
                if received - {signal.SIGHUP}:
                    return
                if received:
                    self._reload()
            elif wait <= self._notifier.ping_interval:
                self.poll()

    def poll(self) -> None:
        began = time.monotonic()
        with self._lock:
            if began >= self._review_at:
                self._review_soon()
            self.session.poll()
            self._polled_at, self._polls = began, self._polls + 1
            self._publisher.poll(self.session)
            for failure in self._hooks.failures():
                self._problems.report("hook", failure)
            if self._log.held:
                self._release_log()
            if problems_changed := self._problems.take_changed() | self.session.sealing.take_news():
                self._review_at = 0.0
            if problems_changed or any(n.kind in _NEWS for n in self.session.controller.notices):
                self._notifications.note_news()
            self._notifications.poll(self.session.controller.topology)

    def _review_soon(self) -> None:
        """Tells the controller how this process stands, so that it judges what the outputs judge."""
        self._review_at = time.monotonic() + _REVIEW_EVERY
        self.session.controller.review_soon(
            self._status_of(*self._latest).circumstances._replace(stale_for=0)
        )

    def _release_log(self) -> None:
        own_files = self.session.own_files
        if not self._log.to_journal or not own_files.managed(LOG_FOLDER):
            self._log.release_lines()
        elif own_files.may_write(LOG_FOLDER):
            self._log.release_lines(routine=False)

    def _announce(self) -> None:
        config, topology = self.session.config, self.session.real.topology
        mirrors = ", ".join(array.name for array in topology.mirrors) or "any mirror that appears"
        mode = "in control of" if config.control else "dry run, changing nothing, on"
        scope = "every disk" if takes_every_disk(config.scope) else f"{mirrors}, and watching every disk"
        log.info("diskguard %s: %s %s", __version__, mode, scope)
        self._notifier.send(f"STATUS={mode} {scope}")
        self._log.release_lines()

    def _reload(self) -> None:
        self._notifier.reloading()
        try:
            config = self._read_config()
            table, old = load_table(config.failure_table), self.session.config
            with self._lock:
                if (config.control, config.state_dir) == (old.control, old.state_dir):
                    self.session.reconfigure(config, table)
                else:
                    self._replace_session(config, table)
        except (DiskguardError, OSError) as error:
            self._problems.report("config", f"the old config stays in force: {error}")
        else:
            self._problems.clear("config")
            self._problems.clear("hook")
            self._hooks.settings = config.hooks
            self._notifications.configure(config)
            self._announce()
        self._notifier.send("READY=1")

    def _replace_session(self, config: Config, table: FailureTable) -> None:
        """Closes the session, and begins one under the new config.

        If the new one cannot begin, as on state from a later version, one like the old takes over.
        """
        old = self.session
        old.close()
        try:
            self.session = Session(config, table, self._hooks, self._problems)
        except (DiskguardError, OSError):
            self.session = Session(old.config, old.controller.table, self._hooks, self._problems)
            raise
        finally:
            self.session.poll()

    def status(self) -> DaemonStatus:
        """The present status, from any thread.

        If the loop is stuck, the last one serves, and its age shows.
        """
        if self._lock.acquire(timeout=_LOCK_PATIENCE):
            try:
                self._latest = self.session.snapshot(), self._polled_at
            finally:
                self._lock.release()
        return self._status_of(*self._latest)

    def _status_of(self, snapshot: Snapshot, polled_at: float) -> DaemonStatus:
        config = self.session.config
        return DaemonStatus(
            version=__version__,
            dry_run=not config.control,
            started=self._started,
            poll_interval=config.poll_interval,
            poll_age=time.monotonic() - polled_at,
            polls=self._polls,
            price_per_kwh=config.price_per_kwh,
            currency=config.currency,
            errors=self._problems.counts(),
            problems=self._problems.current(),
            snapshot=snapshot,
            outbox=self._notifications.outbox,
            seals=self.session.sealing.status,
            memory_errors=sysfs.memory_errors() if any(a.scrub.findings for a in snapshot.arrays) else 0,
        )

    def _answer(self, request: Request, root: bool) -> object:
        if request.command == "status":
            return self.status()
        if not self._lock.acquire(timeout=TIME_LIMIT - _LOCK_PATIENCE):
            raise DiskguardError("the daemon is busy or stuck; try again, and see `diskguard status`.")
        try:
            if request.command == "wakeups":
                return self.session.recorder.wakeups.answer(root)
            if request.command == "notify_test":
                return self._notifications.trial(begin=request.target == "begin")
            if request.command in power_orders.COMMANDS:
                with suppress(OSError):
                    self._nudge.send(b"\0")
            else:
                self._notifications.note_news()
                self._review_soon()
            return commands.carry_out(request, self.session)
        finally:
            self._lock.release()
