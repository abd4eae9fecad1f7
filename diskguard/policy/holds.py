"""Keeps disks spinning for `diskguard hold`."""

from collections.abc import Iterable

from diskguard.errors import DiskguardError
from diskguard.policy.memory import Hold

MOST_HOLDS = 100


class Holds:
    """The holds in force. Each runs out by itself, so a command's holder must keep renewing it."""

    def __init__(self, holds: dict[str, Hold]) -> None:
        self.by_token = holds
        self.disks: set[str] = set()  # the ids of all that are held
        self._changed()

    def take(self, token: str, holder: str, disks: Iterable[str], seconds: float) -> None:
        """Begins or renews a hold."""
        if token not in self.by_token and len(self.by_token) >= MOST_HOLDS:
            raise DiskguardError(f"there are {MOST_HOLDS} holds already; `diskguard status` lists them.")
        self.by_token[token] = Hold(holder, tuple(disks), seconds)
        self._changed()

    def release(self, token: str) -> None:
        self.by_token.pop(token, None)
        self._changed()

    def release_timed(self, disks: set[str]) -> None:
        """Frees these disks of the holds that no command keeps."""
        for token, hold in list(self.by_token.items()):
            if not hold.holder:
                hold.disks = tuple(each for each in hold.disks if each not in disks)
                if not hold.disks:
                    del self.by_token[token]
        self._changed()

    def pass_time(self, elapsed: float) -> None:
        for token, hold in list(self.by_token.items()):
            hold.seconds_left -= elapsed
            if hold.seconds_left <= 0:
                self.release(token)

    def _changed(self) -> None:
        self.disks.clear()
        self.disks.update(disk for hold in self.by_token.values() for disk in hold.disks)
