"""The daemon's own troubles: counted for the metrics, shown in `status`, and logged once each."""

import logging
import threading

from diskguard.aliases import departed_names

__getattr__ = departed_names(__name__)
log = logging.getLogger("diskguard")
SOURCES = ("command", "config", "hook", "md", "metrics", "notify", "service", "smart", "state", "tracing")


class Problems:
    """The daemon's present problems, and their counts. Safe to use from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts = dict.fromkeys(SOURCES, 0)
        self._current: dict[str, str] = {}
        self._logged: dict[str, str] = {}
        self._changed = False

    def report(self, source: str, message: str, subject: str = "") -> None:
        key = f"{source} {subject}".strip()
        with self._lock:
            self._counts[source] += 1
            self._changed = self._changed or key not in self._current
            self._current[key] = message
            # A fault that comes and goes must not write a line, and so wake a disk, every time.
            is_news, self._logged[key] = self._logged.get(key) != message, message
        if is_news:
            log.warning("%s", message)

    def clear(self, source: str, subject: str = "") -> None:
        with self._lock:
            if self._current.pop(f"{source} {subject}".strip(), None):
                self._changed = True

    def take_changed(self) -> bool:
        """Whether any has come or gone since the last call."""
        with self._lock:
            changed, self._changed = self._changed, False
        return changed

    def follow(self, source: str, message: str | None, subject: str = "") -> None:
        """Reports or clears a condition that is looked at in every poll, and counts it once."""
        if message != self._current.get(f"{source} {subject}".strip()):
            if message:
                self.report(source, message, subject)
            else:
                self.clear(source, subject)

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)

    def current(self) -> dict[str, str]:
        with self._lock:
            return dict(self._current)
