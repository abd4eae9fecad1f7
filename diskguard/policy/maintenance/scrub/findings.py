"""The mismatches that are outstanding. md gives only a running count, so places are ranges."""

from itertools import pairwise

from msgspec import Struct

from diskguard.facts.activity import SECTOR
from diskguard.policy.maintenance.scrub.conditions import Finding

# md's position and its count can each be some tens of MB ahead of the other.
MARGIN = 128 * 2**20 // SECTOR
MAX_SIGHTINGS = 32


class Sighting(Struct, array_like=True):
    """Mismatches that one slice counted somewhere in [start, end)."""

    start: int
    end: int
    mismatches: int  # less those that a later slice counted again
    time: float
    slice: int
    cursor: int  # later slices have compared [start, cursor)


def sight(sightings: list[Sighting], seen: Finding, slice_number: int) -> int:
    """Note what a slice counted, and return how many of those sectors are news.

    What an earlier slice counted in the same place is taken to be the same damage, so its count moves
    to the new sighting. Its range stays until it has been compared in full.
    """
    news, time, own = seen.mismatches, seen.time, None
    for old in sightings:
        if old.start >= seen.end or seen.start >= old.end:
            continue
        if old.slice == slice_number:
            own = old
        elif again := min(news, old.mismatches):
            old.mismatches -= again
            news -= again
            time = min(time, old.time)
    new = Sighting(seen.start, seen.end, seen.mismatches, time, slice_number, seen.start)
    sightings.append(new)
    if own:
        _join(sightings, own, new)
    if len(sightings) > MAX_SIGHTINGS:
        neighbours = pairwise(sorted(sightings, key=lambda sighting: sighting.start))
        _join(sightings, *min(neighbours, key=lambda pair: pair[1].end - pair[0].start))
    return news


def _join(sightings: list[Sighting], one: Sighting, other: Sighting) -> None:
    start = min(one.start, other.start)
    sightings.remove(one)
    sightings.remove(other)
    mismatches, time = one.mismatches + other.mismatches, min(one.time, other.time)
    end, slice_number = max(one.end, other.end), max(one.slice, other.slice)
    sightings.append(Sighting(start, end, mismatches, time, slice_number, start))


def supersede(sightings: list[Sighting], start: int, end: int, slice_number: int) -> None:
    """Drops older sightings in [start, end), which was compared again and sighted anew where still wrong."""
    for old in sightings:
        if old.slice != slice_number and start <= old.cursor < end:
            old.cursor = end
    sightings[:] = [old for old in sightings if old.cursor < old.end]


def outstanding(sightings: list[Sighting]) -> tuple[Finding, ...]:
    """The ranges that hold mismatches, in order, with overlapping sightings joined."""
    found: list[Finding] = []
    for sighting in sorted(sightings, key=lambda sighting: sighting.start):
        finding = Finding(sighting.start, sighting.end, sighting.mismatches, sighting.time)
        found.append(joined(found.pop(), finding) if found and finding.start < found[-1].end else finding)
    return tuple(finding for finding in found if finding.mismatches)


def joined(one: Finding, other: Finding) -> Finding:
    """One finding that spans both, with the sum of their counts and the earlier time."""
    start, end = min(one.start, other.start), max(one.end, other.end)
    return Finding(start, end, one.mismatches + other.mismatches, min(one.time, other.time))
