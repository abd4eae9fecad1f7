"""The undo journal. A change to the kernel is written here before it is made.

A write-mostly flag outlives a reboot, so it is journalled on disk. A check does not, so memory will do.
"""

import threading
from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from diskguard.linux import paths
from diskguard.linux.store import Store

VERSION = 1


class FlagEntry(Struct, frozen=True, order=True):
    """A write-mostly flag that diskguard set, and must clear again."""

    array: str  # UUID
    disks: tuple[str, ...]  # ids: the member may come back under another name


class LiftedEntry(Struct, frozen=True, order=True):
    """An operator's write-mostly flag that diskguard cleared to read that member, and must set again."""

    array: str  # UUID
    disks: tuple[str, ...]  # ids; empty if they have no serial, and then the slot names the member
    slot: int


class CheckEntry(Struct, frozen=True):
    """A check that diskguard started: how to know it again, and the sync_min to put back."""

    array: str  # UUID
    found_sync_min: int
    start: int
    thread: int | None = None


class _Entries(Struct):
    flags: list[FlagEntry] = []
    checks: list[CheckEntry] = []
    state_dir: str = ""
    lifted: list[LiftedEntry] = []


def _in_memory() -> Store[_Entries]:
    return Store(paths.runtime() / "undo.json", _Entries, VERSION, durable=False)


def last_state_dir() -> Path | None:
    """Where the last run since boot kept its journal, whatever the config says now."""
    entries = _in_memory().load(set_aside=False).content
    return Path(entries.state_dir) if entries else None


class Journal:
    """What is still to be undone, kept in /run and in the state folder. Any thread may read it."""

    def __init__(self, state_dir: Path, read_only: bool = False) -> None:
        self.state_dir = state_dir
        self.read_only = read_only  # a dry run's, which leaves all that it lists alone
        self._memory = _in_memory()
        self._disk = Store(state_dir / "undo.json", _Entries, VERSION, durable=True)
        self._lock = threading.Lock()
        self._disk_lock = threading.Lock()
        recent = self._memory.load(not read_only).content
        stored, self.damage = self._disk.load(not read_only)
        entries = recent or stored or _Entries()
        # Replaced whole, never changed, so that any thread may read them.
        self.flags = frozenset(entries.flags)
        self.lifted = frozenset(entries.lifted)
        self.checks = {entry.array: entry for entry in entries.checks}
        # None calls for a save, so that a damaged copy is replaced.
        self._stored_flags = None if self.damage else frozenset(stored.flags if stored else ())
        self._stored_lifted = frozenset(stored.lifted if stored else ())

    @property
    def unsaved(self) -> bool:
        return (self.flags, self.lifted) != (self._stored_flags, self._stored_lifted) and not self.read_only

    def add_flag(self, entry: FlagEntry) -> None:
        with self._disk_lock:
            self._store(self.flags | {entry}, self.lifted)
            with self._lock:
                self._publish(self.flags | {entry}, self.checks)

    def drop_flag(self, entry: FlagEntry) -> None:
        """The copy on disk follows at the next `save`."""
        with self._lock:
            self.flags -= {entry}
            with suppress(OSError):
                self._publish(self.flags, self.checks)

    def add_lifted(self, entry: LiftedEntry) -> None:
        with self._disk_lock:
            self._store(self.flags, self.lifted | {entry})
            with self._lock:
                self.lifted |= {entry}
                self._publish(self.flags, self.checks)

    def drop_lifted(self, entry: LiftedEntry) -> None:
        """The copy on disk follows at the next `save`."""
        with self._lock:
            self.lifted -= {entry}
            with suppress(OSError):
                self._publish(self.flags, self.checks)

    def put_check(self, entry: CheckEntry) -> None:
        with self._lock:
            self._publish(self.flags, {**self.checks, entry.array: entry})

    def drop_check(self, array: str) -> None:
        with self._lock:
            self.checks = {uuid: entry for uuid, entry in self.checks.items() if uuid != array}
            with suppress(OSError):
                self._publish(self.flags, self.checks)

    def save(self) -> None:
        with self._disk_lock:
            if self.unsaved:
                self._store(self.flags, self.lifted)

    def _store(self, flags: frozenset[FlagEntry], lifted: frozenset[LiftedEntry]) -> None:
        data = self._disk.encode(_Entries(sorted(flags), lifted=sorted(lifted)))
        # Twice, so that the previous copy is as good as the newest.
        self._disk.write(data)
        self._disk.write(data)
        self._stored_flags, self._stored_lifted = flags, lifted

    def _publish(self, flags: frozenset[FlagEntry], checks: dict[str, CheckEntry]) -> None:
        entries = _Entries(sorted(flags), list(checks.values()), str(self.state_dir), sorted(self.lifted))
        self._memory.write(self._memory.encode(entries))
        self.flags, self.checks = flags, checks
