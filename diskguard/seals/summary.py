"""How sealing stands, in a file small enough for the daemon. Only root can read it."""

import os
from contextlib import suppress
from pathlib import Path

from msgspec import Struct, field

from diskguard.config.schema import SealSettings
from diskguard.linux import paths
from diskguard.linux.store import Store

VERSION = 1


class Coverage(Struct, kw_only=True):
    """The ledger's files under one path. Times are in epoch seconds."""

    files: int = 0
    bytes: int = 0
    sealed: int = 0
    waiting: int = 0  # new or changed
    in_use: int = 0
    damaged: int = 0
    unreadable: int = 0  # for another reason than damage
    missing: int = 0
    oldest_check: int | None = None  # of the sealed files that can be reached
    waiting_since: int | None = None
    oldest_unreachable: int | None = None
    doubtful: int = 0


class Progress(Struct, kw_only=True):
    """The work on one of `seal.paths`. A round lists its files, and then reads those that are due."""

    since: float
    listed_at: float | None = None
    listing_from: bytes | None = None  # the key at which an unfinished round goes on
    reading_from: bytes | None = None
    mounts: list[bytes] = []  # the mount points that it has needed
    unmounted: list[bytes] = []
    unlisted: list[tuple[bytes, str]] = []  # places that could not be listed, and why
    coverage: Coverage = field(default_factory=Coverage)

    @property
    def unfinished(self) -> bool:
        return self.listing_from is not None or self.reading_from is not None


class Summary(Struct, kw_only=True):
    """All paths, and the state of the ledger itself."""

    paths: dict[bytes, Progress] = {}
    counted: tuple[int, int] | None = None  # the ledger's mark when the coverage was counted
    synced: tuple[int, int] = (0, 0)  # its mark when it was last known to be on disk
    newest_seal: int = 0
    state_dir: str = ""  # so that the daemon knows its own
    ledger_corrected: int = 0
    ledger_lost: int = 0  # until `seal now` or `seal verify` has told of it


def folder_in(state_dir: str | Path) -> Path:
    """Where the ledger and its summary lie."""
    return Path(state_dir) / "seals"


def stored(state_dir: str | Path) -> Store[Summary]:
    """The summary that outlasts a reboot."""
    return Store(folder_in(state_dir) / "summary.json", Summary, VERSION, durable=True)


def published() -> Store[Summary]:
    """The copy in memory, which the daemon can watch without waking a disk."""
    return Store(paths.runtime() / "seals.json", Summary, VERSION, durable=False)


def save(state_dir: str | Path, summary: Summary) -> None:
    """Stores it, and tells the daemon."""
    summary.state_dir = str(state_dir)
    data = stored(state_dir).encode(summary)
    with suppress(OSError):  # a user without root may keep seals of their own
        published().write(data)
    stored(state_dir).write(data)


def roots_of(settings: SealSettings) -> list[bytes]:
    """The real paths to seal, without those that lie within another."""
    real = {Path(os.path.realpath(path)) for path in settings.paths}
    return sorted(bytes(path) for path in real if real.isdisjoint(path.parents))
