"""Puts the judge's concerns into lines for people."""

from collections.abc import Iterable, Iterator

from diskguard.facts.catalogue import service, storage
from diskguard.facts.catalogue.entry import Urgency
from diskguard.policy.judge import judge
from diskguard.policy.judge.concern import Concern, label
from diskguard.policy.judge.service import Circumstances
from diskguard.policy.snapshot import Snapshot

__all__ = ["CONCERNS", "Concern", "Urgency", "label", "lines", "of_storage"]

CONCERNS = {code: entry.meaning for code, entry in (storage.ENTRIES | service.ENTRIES).items()}


def of_storage(snapshot: Snapshot, dry_run: bool, memory_errors: int) -> Iterator[Concern]:
    """The warnings about disks, arrays and volumes, without those about diskguard itself."""
    return (each for each in judge(snapshot, Circumstances(dry_run, memory_errors)) if not each.accepted)


def lines(concerns: Iterable[Concern]) -> list[str]:
    """One line for each concern. What several disks have in common is said once."""
    devices: dict[tuple[str, str], dict[str, None]] = {}
    for concern in concerns:
        devices.setdefault((concern.text, concern.advice), {})[concern.device] = None
    return [
        f"{', '.join(names)}{': ' * any(names)}{text.removesuffix('.')}. {advice}".strip()
        for (text, advice), names in devices.items()
    ]
