"""The pace of the daemon's child, which gives way to users, to commands and to the daemon."""

import time
from collections.abc import Callable, Collection

from diskguard.facts.activity import SECTOR
from diskguard.linux import paths, sysfs
from diskguard.seals.pace import Interrupted, Pace

LOOK_EVERY = 1.0
QUIET = 5.0  # seconds without I/O, after which users are taken to have finished
LONGEST_WAIT = 120.0
_NOISE = 2**14  # bytes


class Courtesy(Pace):
    """Makes the reading of files give way to users.

    If the devices moved more than this process read, it stands still and sees whether they go on.
    """

    def __init__(
        self, devices: Collection[str], turn: float, beside_users: bool, must_leave: Callable[[], bool]
    ) -> None:
        self._devices, self._beside_users, self._must_leave = devices, beside_users, must_leave
        self._turn_ends, self._look_at = time.monotonic() + turn, time.monotonic() + LOOK_EVERY
        self._unexplained = self._moved() - _own_bytes()

    def listed(self, files: int) -> None:
        self.next_file()

    def next_file(self) -> None:
        if time.monotonic() >= self._turn_ends:
            raise Interrupted
        self.read(0)

    def read(self, size: int) -> None:
        if time.monotonic() < self._look_at:
            return
        if self._must_leave():
            raise Interrupted
        if self._moved() - _own_bytes() - self._unexplained > _NOISE:
            self._give_way()
            self._unexplained = self._moved() - _own_bytes()
        self._look_at = time.monotonic() + LOOK_EVERY

    def _give_way(self) -> None:
        """Pauses for users.

        Beside users, it takes every other second. Otherwise it waits until they have finished.
        """
        time.sleep(LOOK_EVERY / 10)  # for our own last read to end
        began, moved = time.monotonic(), self._moved()
        go_on_at = began + LOOK_EVERY
        while time.monotonic() < go_on_at:
            time.sleep(LOOK_EVERY / 2)
            if self._must_leave() or time.monotonic() - began > LONGEST_WAIT:
                raise Interrupted
            if moved != (moved := self._moved()) and not self._beside_users:
                go_on_at = time.monotonic() + QUIET

    def _moved(self) -> int:
        """The bytes that the devices have read and written."""
        rows = map(str.split, sysfs.read(paths.proc() / "diskstats").splitlines())
        return SECTOR * sum(
            int(row[5]) + int(row[9]) for row in rows if len(row) > 9 and row[2] in self._devices
        )


def _own_bytes() -> int:
    """What this process has read from any disk. Its writes are few, and only cost it a second."""
    counters = dict(line.split(": ") for line in sysfs.read(paths.proc() / "self" / "io").splitlines())
    return int(counters.get("read_bytes", 0))
