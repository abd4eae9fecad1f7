"""What the sender remembers, and how that survives a full or hanging disk."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from zlib import crc32

from msgspec import Struct, field

from diskguard.errors import InputError
from diskguard.linux import paths
from diskguard.linux.store import Store
from diskguard.linux.workers import Workers
from diskguard.outputs.notify import outbox
from diskguard.outputs.notify.ledger import Ledger
from diskguard.outputs.notify.letters import Letter
from diskguard.units import DAY

DISK_TIME_LIMIT = 45.0  # enough to spin up


class Post(Struct, kw_only=True):
    """All that the sender remembers."""

    ledger: Ledger = field(default_factory=Ledger)
    letters: list[Letter] = []
    sent: int = 0
    dropped: int = 0
    failed_runs: int = 0  # in a row
    refusals: dict[str, str] = {}  # by channel key: the last answer of one that has yet to take a letter


class PostStore:
    """Keeps the post in /run, and on disk whenever a letter comes or goes. Either copy is enough."""

    def __init__(self, state_dir: Path) -> None:
        self._recent = Store(paths.runtime() / outbox.NAME, Post, outbox.VERSION, durable=False)
        self._lasting = Store(state_dir / outbox.NAME, Post, outbox.VERSION, durable=True)
        self._workers = Workers()
        self.failure: str | None = None
        found = [self._recent.load().content]
        if found[0] is None:
            self._on_disk(lambda: found.append(self._lasting.load().content))
        self.post = found[-1] or Post()

    def save(self, lasting: bool) -> bool:
        """Returns whether any copy was written. A full or failing disk is no reason to stay silent."""
        data, saved = self._recent.encode(self.post), True
        try:
            self._recent.write(data)
        except OSError as error:
            self.failure, saved = f"cannot write {self._recent.path}: {error.strerror}", False
            with suppress(OSError):
                self._recent.path.unlink()  # or it would pass for the newer copy
        if lasting or not saved:
            return self._on_disk(lambda: self._lasting.write(data)) or saved
        return saved

    def _on_disk(self, work: Callable[[], None]) -> bool:
        """Does the work under a time limit, as the disk that hangs may be the very thing to tell of."""
        if self._workers.busy("disk"):
            return False
        errors: list[OSError | InputError | None] = []

        def attempt() -> None:
            try:
                work()
                errors.append(None)
            except (OSError, InputError) as error:
                errors.append(error)

        self._workers.submit("disk", attempt)
        self._workers.wait(DISK_TIME_LIMIT)
        error = errors[0] if errors else OSError(0, "its disk does not answer")
        if isinstance(error, InputError):  # a later version's file, which must not be overwritten
            raise error
        if error:
            self.failure = f"cannot use {self._lasting.path}: {error.strerror}"
        return error is None


def mark_of(fingerprint: list[str], now: float) -> Path:
    """An empty file that says these concerns were told today. It needs no room, even in a full /run."""
    return paths.runtime() / f"notify-told-{int(now // DAY)}-{crc32(repr(fingerprint).encode()):08x}"
