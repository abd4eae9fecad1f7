"""When a sealed path needs a round, and how far that may go to get its time. Nothing here does I/O."""

from enum import IntEnum

from diskguard.config.schema import SealSettings
from diskguard.facts.seals import SealStatus
from diskguard.seals.summary import Progress
from diskguard.units import DAY

# Shares of max_age. A round takes in files that are nearly due, so that they do not each need their own.
DUE_AT, TAKEN_AT = 2 / 3, 0.6
# A slow disk's pace, from which the time that a whole round needs is estimated.
_BYTES_A_SECOND, _FILES_A_SECOND = 100e6, 100.0


class Need(IntEnum):
    """Each allows what those before it allow."""

    NONE = 0
    IDLE_TIME = 1  # while the disks spin anyway, and nobody uses them
    WAKE = 2
    BESIDE_USERS = 3


def listing_is_due(progress: Progress, settings: SealSettings, now: float) -> bool:
    """True if the path should be listed: daily, and to finish a listing that was begun."""
    if progress.listed_at is None or progress.listing_from is not None:
        return True
    return not 0 <= now - progress.listed_at < min(DAY, settings.max_age / 4)


def need(progress: Progress, settings: SealSettings, now: float) -> Need:
    """How pressing the work on one path is.

    The less time is left beyond what the work takes, the more it may do.
    """
    counts, max_age = progress.coverage, settings.max_age
    if not (
        progress.unfinished
        or listing_is_due(progress, settings, now)
        or (counts.oldest_check is not None and now - counts.oldest_check >= DUE_AT * max_age)
        or (counts.waiting_since is not None and now - counts.waiting_since > settings.settle + 1)
    ):
        return Need.NONE
    left = _oldest(progress) + max_age - now
    work = counts.bytes / _BYTES_A_SECOND + counts.files / _FILES_A_SECOND
    if left < min(max_age / 6, max_age / 30 + 2 * work):
        return Need.BESIDE_USERS
    return Need.WAKE if left < min(max_age / 3, max_age / 10 + 4 * work) else Need.IDLE_TIME


def oldest_age(progress: Progress, now: float) -> float:
    """For how long some file has gone unread, or the path unlisted. What cannot be reached counts too."""
    return max(0.0, now - min(_oldest(progress), progress.coverage.oldest_unreachable or now))


def _oldest(progress: Progress) -> float:
    counts = progress.coverage
    return min(
        filter(None, (progress.listed_at or progress.since, counts.oldest_check, counts.waiting_since))
    )


def status_of(paths: list[Progress], ledger_lost: int, max_age: float, state: str, now: float) -> SealStatus:
    """The figures for these paths together."""
    counts = [progress.coverage for progress in paths]
    return SealStatus(
        state=state,
        max_age=max_age,
        oldest_age=max((oldest_age(progress, now) for progress in paths), default=0.0),
        files=sum(each.files for each in counts),
        bytes=sum(each.bytes for each in counts),
        sealed=sum(each.sealed for each in counts),
        waiting=sum(each.waiting for each in counts),
        in_use=sum(each.in_use for each in counts),
        damaged=sum(each.damaged for each in counts),
        unreadable=sum(each.coverage.unreadable + len(each.unlisted) for each in paths),
        unmounted=sum(len(each.unmounted) for each in paths),
        ledger_lost=ledger_lost,
        doubtful=sum(each.doubtful for each in counts),
    )
