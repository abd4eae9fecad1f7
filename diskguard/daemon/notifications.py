"""The daemon's part in warnings: it starts the sender when there may be news, and keeps the heartbeat."""

import math
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from diskguard import programs
from diskguard.config.schema import Config, NotifySettings
from diskguard.config.urls import with_urls_file
from diskguard.daemon.problems import Problems
from diskguard.errors import InputError
from diskguard.facts.catalogue import entry_for
from diskguard.facts.topology import Topology
from diskguard.linux import paths, process
from diskguard.linux.workers import Workers
from diskguard.outputs.notify import outbox
from diskguard.outputs.status import DaemonStatus, OutboxStatus

UNIT = "diskguard-notify.service"
# What goes wrong together, such as a whole shelf, is told together.
GATHER = 8.0
ROUTINE_LOOK = 300.0
RETRY, LONGEST_RETRY = 60.0, 1800.0
MANY_CRASHES = 3
SENDER_TIME_LIMIT = 660.0


class TrialProgress(Struct, frozen=True, kw_only=True):
    """How a test stands that the daemon was asked to send."""

    busy: bool = False
    reaches_someone: bool = False
    failure: str | None = None  # of the sender itself


def run_sender(config_path: Path | None) -> str | None:
    """Runs the sender to its end, and returns what went wrong with the run itself."""
    installed = paths.runtime() == Path("/run/diskguard") and Path("/run/systemd/system").exists()
    if installed and config_path is None:
        failure = _run(["systemctl", "start", UNIT], "")
        if failure is None or "not found" not in failure:
            return failure
    chosen = ["--config", str(config_path)] if config_path else []
    return _run([sys.executable, "-B", "-P", "-m", "diskguard", "notify", "send", *chosen], "")


def _run(command: list[str], given: str) -> str | None:
    try:
        done = programs.run(command, SENDER_TIME_LIMIT, given, stdout=programs.DISCARD)
    except programs.ProgramFailed as error:
        return str(error)
    last_line = done.stderr.strip().rpartition("\n")[2]
    return (last_line or f"it exited with {done.returncode}") if done.returncode else None


class Notifications:
    """Starts the sender and the heartbeat. All that could block runs on a thread, or in another process."""

    def __init__(
        self, status: Callable[[], DaemonStatus], problems: Problems, config_path: Path | None
    ) -> None:
        self._status, self._problems, self._config_path = status, problems, config_path
        self._workers = Workers()
        self._summary = outbox.read_summary() or outbox.Summary()
        self._settings = NotifySettings()
        self._state_file = Path()
        self._reaches_someone = self._must_run = False
        self._topology: Topology | None = None
        self._failure: str | None = None  # of the last run
        self._failed_runs = 0  # in a row
        self._look_at = self._beat_at = time.monotonic() + GATHER

    @property
    def outbox(self) -> OutboxStatus:
        """How delivery stands. Any thread may ask."""
        return self._summary.outbox if self._reaches_someone else OutboxStatus(configured=False)

    def configure(self, config: Config) -> None:
        """Takes in the settings, at the start and on a reload, since reading its files could wake a disk."""
        settings = config.notify
        try:
            settings = with_urls_file(settings)
            self._problems.clear("notify", "urls_file")
        except InputError as error:
            self._problems.report("notify", str(error), "urls_file")
        self._problems.clear("notify", "heartbeat")
        self._settings, self._reaches_someone = settings, outbox.reaches_someone(settings)
        # Letters may have waited through a reboot, or for this very change.
        self._state_file, self._must_run = Path(config.state_dir) / outbox.NAME, True
        self._beat_at = min(self._beat_at, time.monotonic() + GATHER)
        self.note_news()

    def note_start(self) -> None:
        """Counts this start. After several that did not last, it says so at once, as this one may not."""
        if (crashes := process.note_start()) >= MANY_CRASHES:
            text = f"diskguard has crashed or hung {crashes} times in a row; see `journalctl -u diskguard`."
            self._problems.report("service", text)
            if self._has_channel:
                self._workers.submit("sender", partial(self._send, self._summary.seen))

    def note_news(self) -> None:
        self._look_at = min(self._look_at, time.monotonic() + GATHER)

    def poll(self, topology: Topology | None = None) -> None:
        """Starts what is due. A new topology may hold a failed member, so it counts as news."""
        if topology is not self._topology:
            self._topology = topology
            self.note_news()
        now = time.monotonic()
        if now >= self._look_at and not self._workers.busy("sender"):
            self._look_at = now + ROUTINE_LOOK
            self._workers.submit("sender", self._look)
        if self._settings.heartbeat and now >= self._beat_at and not self._workers.busy("heartbeat"):
            self._beat_at = now + self._settings.heartbeat_interval
            self._workers.submit("heartbeat", partial(self._beat, self._settings.heartbeat))

    def trial(self, begin: bool) -> TrialProgress:
        """Starts the sender for a test, or says whether that run has ended."""
        if begin:
            self._workers.submit("sender", self._send_test)
        busy = self._workers.busy("sender")
        return TrialProgress(busy=busy, reaches_someone=self._reaches_someone, failure=self._failure)

    @property
    def _has_channel(self) -> bool:
        return self._reaches_someone or bool(self._settings.exec)

    def _send_test(self) -> None:
        self._reaches_someone = outbox.reaches_someone(self._settings)
        self._send(outbox.fingerprint(self._status()))

    def _look(self) -> None:
        if not self._reaches_someone and outbox.fingerprint(self._status()):
            # A sendmail may have been installed. Looking could wake a disk, so only with something to tell.
            self._reaches_someone = outbox.reaches_someone(self._settings)
        if not self._has_channel:
            return
        if not self._failure:
            self._summary = outbox.read_summary() or self._summary
        if self._must_run and not self._summary.outbox.waiting:
            self._must_run = self._state_file.exists()
        if (wait := self._seconds_to_run()) <= 0:
            self._send(outbox.fingerprint(self._status()))
            wait = max(GATHER, self._seconds_to_run())
        self._look_at = min(self._look_at, time.monotonic() + wait)

    def _send(self, fingerprint: list[str]) -> None:
        self._must_run = False
        self._failure = failure = run_sender(self._config_path)
        self._problems.follow("notify", failure and f"warnings may not be sent: {failure}", "sender")
        self._summary = outbox.read_summary() or self._summary
        self._failed_runs = self._failed_runs + 1 if failure else 0
        if failure:  # it has left no summary, so it is run ever less often, and at once for news
            due = time.monotonic() + min(LONGEST_RETRY, RETRY * 2 ** min(self._failed_runs - 1, 10))
            self._summary = replace(self._summary, seen=fingerprint, due_at=None, due_on_clock=due)

    def _seconds_to_run(self) -> float:
        summary = self._summary
        if self._must_run or outbox.fingerprint(self._status()) != summary.seen:
            return 0.0
        by_date = math.inf if summary.due_at is None else summary.due_at - time.time()
        by_clock = math.inf if summary.due_on_clock is None else summary.due_on_clock - time.monotonic()
        return min(ROUTINE_LOOK, by_date, by_clock)

    def _beat(self, url: str) -> None:
        """Fetches the URL, unless something is wrong that lasts, or warnings cannot be sent."""
        if all(
            entry_for(concern.code).patience and concern.id != "notify sender"
            for concern in self._status().concerns()
        ):
            failure = _run([sys.executable, "-B", "-P", "-m", "diskguard.outputs.notify.heartbeat"], url)
            self._problems.follow("notify", failure and f"the heartbeat failed: {failure}", "heartbeat")
