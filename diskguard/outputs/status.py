"""What the running daemon says about itself."""

from typing import Any

from msgspec import Struct, to_builtins

from diskguard.facts.seals import SealStatus
from diskguard.outputs.concerns import lines
from diskguard.policy.judge import judge
from diskguard.policy.judge.concern import Concern
from diskguard.policy.judge.service import Circumstances
from diskguard.policy.snapshot import Snapshot

STALE_AFTER_POLLS = 5


class OutboxStatus(Struct, frozen=True, kw_only=True):
    """How the sending of warnings stands. It holds no URL."""

    configured: bool = True  # False if warnings have nowhere to go
    waiting: int = 0  # messages that some channel has yet to take
    oldest: float | None = None  # of those, in epoch seconds
    sent: int = 0
    dropped: int = 0  # since the outbox was full
    failures: dict[str, str] = {}  # what each channel that failed last answered


class DaemonStatus(Struct, frozen=True, kw_only=True):
    """The snapshot, with the state of the process that made it."""

    version: str
    dry_run: bool  # power states, cycles, savings and scrubs are then what would have happened
    started: float
    poll_interval: float
    poll_age: float  # seconds since the last finished poll
    polls: int
    price_per_kwh: float
    currency: str
    errors: dict[str, int]  # counts since the start, by source
    problems: dict[str, str]  # what is wrong at present, by source
    snapshot: Snapshot
    memory_errors: int = 0  # counted by EDAC; looked at only while a mismatch is outstanding
    outbox: OutboxStatus = OutboxStatus()
    seals: SealStatus | None = None  # None while sealing is off

    @property
    def stale(self) -> bool:
        return self.poll_age > STALE_AFTER_POLLS * max(self.poll_interval, 2.0)

    @property
    def circumstances(self) -> Circumstances:
        return Circumstances(
            dry_run=self.dry_run,
            memory_errors=self.memory_errors,
            stale_for=self.poll_age if self.stale else 0.0,
            undelivered=self.outbox.waiting,
            channel_failures=self.outbox.failures,
            problems=self.problems,
            seals=self.seals,
        )

    def concerns(self) -> list[Concern]:
        """All that calls for a warning, the most urgent first."""
        return [each for each in judge(self.snapshot, self.circumstances) if not each.accepted]

    def accepted(self) -> list[Concern]:
        """What is wrong, but has been accepted."""
        return [each for each in judge(self.snapshot, self.circumstances) if each.accepted]

    def document(self) -> dict[str, Any]:
        """What `status --json` prints and the page reads."""
        facts, concerns = to_builtins(self), self.concerns()
        snapshot = facts.pop("snapshot")
        for disk, row in zip(self.snapshot.disks, snapshot["disks"], strict=True):
            row["estimated_kwh_saved"] = disk.saved_kwh
            row["estimated_money_saved"] = disk.saved_kwh * self.price_per_kwh
        head = {"running": True, "stale": self.stale, "attention": lines(concerns)}
        judged = {"concerns": to_builtins(concerns), "accepted": to_builtins(self.accepted())}
        return {**head, **judged, **facts, **snapshot}
