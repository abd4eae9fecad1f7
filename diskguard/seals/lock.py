"""One process at a time writes the ledger, and the daemon's child gives way to any command."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from diskguard.errors import DiskguardError
from diskguard.seals.files import OpenFile

PATIENCE = 180.0


class LedgerBusy(DiskguardError):
    """Another process is writing the ledger."""


class Lock:
    """A command holds `wanted` for as long as it waits or works, which the child takes as a sign to leave."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._writing, self._wanted = (
            OpenFile(folder / n, os.O_RDONLY | os.O_CREAT) for n in ("lock", "wanted")
        )

    @contextmanager
    def held(self, background: bool) -> Iterator[None]:
        try:
            if not (self._take_if_free() if background else self._claim()):
                raise LedgerBusy(
                    "another `diskguard seal` or `heal` is at work; try again when it has ended."
                )
            yield
        finally:
            for file in (self._writing, self._wanted):
                fcntl.flock(file.descriptor, fcntl.LOCK_UN)

    def is_wanted(self) -> bool:
        """True if a command is waiting for the lock, so that the daemon's child should leave."""
        free = _take(self._wanted, 0.0)
        fcntl.flock(self._wanted.descriptor, fcntl.LOCK_UN)
        return not free

    def _take_if_free(self) -> bool:
        return not self.is_wanted() and _take(self._writing, 0.0)

    def _claim(self) -> bool:
        return _take(self._wanted, 0.5) and _take(self._writing, PATIENCE)


def _take(file: OpenFile, patience: float) -> bool:
    deadline = time.monotonic() + patience
    while True:
        try:
            fcntl.flock(file.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.05)
        else:
            return True
