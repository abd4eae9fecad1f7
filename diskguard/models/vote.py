"""Which copies of a sector to believe (Davis 1988): a majority decides, and without one nothing does."""

from collections import Counter
from collections.abc import Hashable, Sequence
from enum import StrEnum
from typing import NamedTuple

# For each copy in slot order, the number of the version it holds, or None if it cannot be read.
Versions = tuple[int | None, ...]


class VoteResult(StrEnum):
    """What the copies of a sector, taken together, allow one to conclude."""

    AGREED = "agreed"
    OUTVOTED = "outvoted"  # most readable copies agree, and the rest are wrong
    UNDECIDED = "undecided"
    UNREADABLE = "unreadable"  # on some copies; those that can be read agree
    LOST = "lost"  # no copy can be read


class Vote(NamedTuple):
    """A verdict, and the copies that it goes against."""

    verdict: VoteResult
    outvoted: tuple[int, ...] = ()  # positions among the copies


def versions_of(copies: Sequence[Hashable | None]) -> Versions:
    """Numbers the distinct contents in the order they appear. An unreadable copy stays None."""
    numbers: dict[Hashable, int] = {}
    return tuple(None if copy is None else numbers.setdefault(copy, len(numbers)) for copy in copies)


def vote(versions: Versions) -> Vote:
    """A version wins only with more than half of the readable copies."""
    tally = Counter(version for version in versions if version is not None)
    if not tally:
        return Vote(VoteResult.LOST)
    if len(tally) == 1:
        return Vote(VoteResult.UNREADABLE if None in versions else VoteResult.AGREED)
    [(winner, votes)] = tally.most_common(1)
    if 2 * votes <= tally.total():
        return Vote(VoteResult.UNDECIDED)
    return Vote(
        VoteResult.OUTVOTED, tuple(n for n, held in enumerate(versions) if held not in (winner, None))
    )


def repair_source(versions: Versions) -> int | None:
    """The copy that md's `repair` would spread.

    md's `repair` does not vote: it copies from the lowest slot that can be read.
    """
    return next((n for n, version in enumerate(versions) if version is not None), None)


Verdict = VoteResult  # its released name
