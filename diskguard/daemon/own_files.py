"""Knows when the daemon can touch its own files without waking a disk."""

import time
from collections.abc import Mapping
from pathlib import Path

from diskguard.facts.activity import Activity
from diskguard.linux import sysfs
from diskguard.linux.mounts import disks_under
from diskguard.policy.controller import Controller
from diskguard.policy.disk.state import DiskState

_MOUNTS_VALID_SECONDS = 300.0


class OwnFiles:
    """Answers for any path, from the disks beneath it."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._known: dict[Path | str, frozenset[str]] = {}
        self._valid_until = 0.0

    def forget(self) -> None:
        self._valid_until = 0.0

    def hard_disks(self, path: Path | str) -> frozenset[str]:
        if time.monotonic() >= self._valid_until:
            self._known, self._valid_until = {}, time.monotonic() + _MOUNTS_VALID_SECONDS
        if path not in self._known:
            self._known[path] = frozenset(
                name
                for name in disks_under(path)
                if sysfs.read(sysfs.block(name) / "queue" / "rotational") != "0"
            )
        return self._known[path]

    def _states(self, path: Path | str) -> list[DiskState]:
        names = self.hard_disks(path)
        disks = self._controller.disks.values() if names else ()
        return [state for state in disks if state.disk.name in names and state.disk.has_motor]

    def _is_controlled(self, state: DiskState) -> bool:
        return self._controller.group_of(state.disk.id).controlled

    def managed(self, path: Path | str) -> list[DiskState]:
        """The hard disks beneath it that diskguard may stop."""
        return list(filter(self._is_controlled, self._states(path)))

    def may_write(self, path: Path | str) -> bool:
        """A disk that is only watched may never tell its power state, so only its standby counts."""
        return all(s.will_spin if self._is_controlled(s) else not s.stopped for s in self._states(path))

    def may_read(self, path: Path | str) -> bool:
        return all(not state.stopped or state.reads_steered for state in self._states(path))

    def is_being_written(self, path: Path | str, activity: Mapping[str, Activity]) -> bool:
        """Whether a write of ours would hide behind someone else's, and so not even delay a sleep."""
        names = self.hard_disks(path)
        if not names or not self._states(path):
            return True
        busy = any(moved.writes for name in names if (moved := activity.get(name)))
        return busy and self.may_write(path)

    def is_in_use_for_writing(self, path: Path | str, activity: Mapping[str, Activity]) -> bool:
        """True if every hard disk beneath it was written in this poll, and so surely spins."""
        return all((moved := activity.get(s.disk.name)) and moved.writes for s in self._states(path))
