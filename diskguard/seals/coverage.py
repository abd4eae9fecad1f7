"""Counts the ledger's files under one path."""

import time
from collections.abc import Iterable

from diskguard.seals.keys import Entry, Span
from diskguard.seals.seal import CURRENT, DAMAGED, DOUBTFUL, EQUAL, IN_USE, MISSING, UNREADABLE, glance
from diskguard.seals.summary import Coverage, Progress
from diskguard.units import DAY


def out_of_reach(progress: Progress) -> list[Span]:
    """What was not mounted, or could not be listed. Its seals are kept as they are."""
    places = [*progress.unmounted, *(place for place, _ in progress.unlisted)]
    return [span(place) for place in places for span in (Span.of_folder, Span.of_file)]


def count(entries: Iterable[Entry], unreachable: list[Span]) -> Coverage:
    """A file that is in use, damaged or unreadable has no deadline, since reading it again would not help."""
    total, tomorrow = Coverage(), time.time() + DAY
    for key, value in entries:
        size, checked_at, flags = glance(value)
        if flags & ~EQUAL != CURRENT:
            total.damaged += bool(flags & DAMAGED)
            if flags & MISSING:
                total.missing += 1
                continue
            total.unreadable += flags & (UNREADABLE | DAMAGED) == UNREADABLE
            total.doubtful += bool(flags & DOUBTFUL)
            total.in_use += bool(flags & IN_USE)
            total.waiting += not flags & (CURRENT | IN_USE | UNREADABLE)
        total.files += 1
        total.bytes += size
        total.sealed += flags & CURRENT
        if unreachable and any(span.holds(key) for span in unreachable):
            total.oldest_unreachable = min(checked_at, total.oldest_unreachable or checked_at)
        elif flags & (IN_USE | UNREADABLE | DAMAGED):
            continue
        elif not flags & CURRENT:
            total.waiting_since = min(checked_at, total.waiting_since or checked_at)
        elif checked_at > tomorrow:  # read under a clock that was wrong
            total.waiting += 1
        elif total.oldest_check is None or checked_at < total.oldest_check:
            total.oldest_check = checked_at
    return total
