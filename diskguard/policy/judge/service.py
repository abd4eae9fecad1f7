"""What is wrong with diskguard itself."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from diskguard.facts.seals import SealStatus
from diskguard.policy.judge.concern import Concern, Subject
from diskguard.policy.snapshot import Snapshot
from diskguard.units import format_duration


class Circumstances(NamedTuple):
    """What the judge must know of the process that made a snapshot."""

    dry_run: bool = False
    memory_errors: int = 0  # counted by EDAC
    stale_for: float = 0.0  # the seconds since the last poll, if that is far too long
    undelivered: int = 0  # messages
    channel_failures: Mapping[str, str] = {}
    problems: Mapping[str, str] = {}  # by source
    seals: SealStatus | None = None


def of_service(circumstances: Circumstances, snapshot: Snapshot) -> Iterator[Concern]:
    """Stalled polls, undelivered warnings, and the daemon's own problems."""
    whole = Subject("daemon", "")
    if seconds := circumstances.stale_for:
        yield whole.has("stale", f"STALE: the daemon has not polled for {format_duration(seconds)}")
    if waiting := circumstances.undelivered:
        causes = "; ".join(f"{name}: {answer}" for name, answer in circumstances.channel_failures.items())
        text = f"{waiting} warning{'s are' if waiting > 1 else ' is'} not yet delivered ({causes})"
        yield whole.has("undelivered", text, waiting)
    # A disk that cannot be read is a concern of its own.
    told = {disk.smart_error for disk in snapshot.disks if disk.unreadable}
    for source, text in circumstances.problems.items():
        if text not in told:
            yield Subject("daemon", source).has("daemon_failed" if source == "service" else "daemon", text)
