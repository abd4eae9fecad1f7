"""Keeps the web server and the textfile going as the config says."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from diskguard.config.schema import MetricsSettings
from diskguard.daemon.problems import Problems
from diskguard.daemon.session import Session
from diskguard.linux.workers import Workers
from diskguard.outputs.page.api import Past
from diskguard.outputs.server import MetricsServer, write_textfile
from diskguard.outputs.status import DaemonStatus

_BIND_RETRY = 10.0
_WAKES, _MOST_WAKES = ("wake", "wake_without_io"), 50
_TEXTFILE_EVERY = 30.0
# Far longer than the kernel takes to write back, or each write would be the excuse for the next.
_TEXTFILE_ON_HARD_DISK_EVERY = 240.0


class Publisher:
    """Serves the page and the metrics. It follows reloads, and keeps trying a port that is taken."""

    def __init__(self, status: Callable[[], DaemonStatus], problems: Problems) -> None:
        self._status, self._problems = status, problems
        self._settings: MetricsSettings | None = None
        self._server: MetricsServer | None = None
        self._bind_at = self._textfile_at = 0.0
        self._workers = Workers()

    def poll(self, session: Session) -> None:
        self._session = session
        settings, now = session.config.metrics, time.monotonic()
        if settings is not self._settings and settings != self._settings:
            self.close()
            self._settings, self._bind_at, self._textfile_at = settings, 0.0, 0.0
            self._problems.clear("metrics")
        if settings.enabled and self._server is None and now >= self._bind_at:
            self._bind_at = now + _BIND_RETRY
            self._bind(settings)
        if settings.textfile and now >= self._textfile_at and not self._workers.busy("textfile"):
            self._offer_textfile(Path(settings.textfile), session)

    def _offer_textfile(self, path: Path, session: Session) -> None:
        if session.last and session.own_files.is_being_written(path, session.last.activity):
            every = _TEXTFILE_ON_HARD_DISK_EVERY if session.own_files.hard_disks(path) else _TEXTFILE_EVERY
            self._textfile_at = time.monotonic() + every
            self._workers.submit("textfile", partial(self._write, path))

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None

    def _past(self) -> Past:
        keeper, events = self._session.keeper, self._session.events
        return Past(keeper.timeline, keeper.history, partial(events.last_of_disk, _WAKES, _MOST_WAKES))

    def _bind(self, settings: MetricsSettings) -> None:
        server = MetricsServer(settings, self._status, self._past)
        try:
            server.start()
        except OSError as error:
            self._problems.report(
                "metrics",
                f"cannot serve metrics on {settings.address}:{settings.port}: {error.strerror}. "
                "diskguard keeps trying; free the port or change metrics.port.",
            )
        else:
            self._server = server
            self._problems.clear("metrics")

    def _write(self, path: Path) -> None:
        try:
            write_textfile(path, self._status())
            self._problems.clear("metrics", "textfile")
        except OSError as error:
            self._problems.report("metrics", f"cannot write {path}: {error.strerror}", "textfile")
