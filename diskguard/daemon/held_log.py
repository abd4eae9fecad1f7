"""Keeps the daemon's log lines back until writing them wakes no disk."""

import logging
import os
import sys
from collections import deque

_SYSLOG_LEVELS = {logging.ERROR: 3, logging.WARNING: 4}
LOG_FOLDER = "/var/log/journal"


class HeldLog(logging.Handler):
    """Keeps log lines back until writing them wakes no disk."""

    def __init__(self) -> None:
        super().__init__()
        self.held: deque[tuple[int, str]] = deque(maxlen=200)
        self.to_journal = "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty()

    def emit(self, record: logging.LogRecord) -> None:
        self.held.append((record.levelno, self.format(record)))

    def release_lines(self, routine: bool = True) -> None:
        """Writes the held lines, or without `routine` only the warnings.

        journald syncs minutes after a line, so routine lines would wake the disks that it lies on.
        """
        while self.held:
            level, text = self.held.popleft()
            if routine or level > logging.INFO:
                prefix = f"<{_SYSLOG_LEVELS.get(level, 6)}>" if self.to_journal else ""
                try:
                    print(f"{prefix}{text}", file=sys.stderr, flush=True)
                except OSError:
                    return
