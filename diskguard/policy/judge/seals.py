"""What is wrong with sealed files. No file is named."""

from collections.abc import Iterator

from diskguard.facts.seals import SealStatus
from diskguard.policy.judge.concern import Concern, Subject
from diskguard.units import format_duration

SEALS = Subject("volume", "seals", "seals")


def of_seals(seals: SealStatus) -> Iterator[Concern]:
    """Damaged and unreadable files, a damaged ledger, and overdue work.

    Damage that a command has found counts in a dry run too. Work is overdue only if it was promised.
    """
    if count := seals.damaged:
        yield SEALS.has(
            "seal_damage", f"{count:,} sealed file{'s are' if count > 1 else ' is'} damaged", count
        )
    if count := seals.unreadable:
        things = "files or folders" if count > 1 else "file or folder"
        yield SEALS.has("seal_unreadable", f"{count:,} {things} cannot be read for sealing", count)
    if count := seals.ledger_lost:
        yield SEALS.has(
            "seal_ledger_damaged", f"damage to the ledger has cost {count:,} of its entries", count
        )
    if seals.oldest_age > seals.max_age and seals.state != "dry_run":
        cause = ", and a sealed path is not mounted" if seals.unmounted else ""
        text = f"some files have not been checked for {format_duration(seals.oldest_age)}{cause}"
        yield SEALS.has("seal_overdue", text, int(seals.oldest_age // seals.max_age))
