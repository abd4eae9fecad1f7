"""How far md's check runs on each level, and where a member's sectors lie on its way."""

from collections.abc import Iterable
from typing import NamedTuple

from diskguard.facts.activity import merged

Span = tuple[int, int]  # [start, end), in sectors
PARITY_LEVELS = ("raid4", "raid5", "raid6")
# More chunks than this in one span are covered as a whole, with the other members' chunks between them.
_MOST_PIECES = 1024


class Layout(NamedTuple):
    """An array's geometry, in sectors. A check counts a member's sectors, but on RAID-10 the array's."""

    level: str
    disks: int
    member_sectors: int
    chunk: int
    code: int  # md's `layout`
    stripe: int  # the least that RAID-4, 5 and 6 compare at once

    @property
    def check_sectors(self) -> int:
        """How many sectors a check runs over, or 0 where there is no check."""
        if self._is_raid10:
            return self._rows * self.disks // self._near * self.chunk
        return self.member_sectors if self.level in ("raid1", *PARITY_LEVELS) else 0

    @property
    def copies(self) -> int:
        """How many sectors a check reads to pass one."""
        return self._near * self._far if self._is_raid10 else self.disks

    def spans_in_check(self, slot: int, start: int, end: int) -> list[Span]:
        """Where a check meets [start, end) of a member's data area."""
        start, end = max(0, start), min(end, self.member_sectors)
        if start >= end or not self.check_sectors:
            return []
        if self.level in PARITY_LEVELS:
            return [(start - start % self.stripe, end + -end % self.stripe)]
        if not self._is_raid10:
            return [(start, end)]
        first, last = start // self.chunk, (end - 1) // self.chunk
        if last - first >= _MOST_PIECES:
            lowest = 0 if self._far > 1 else first * self.disks // self._near * self.chunk
            return [(lowest, self.check_sectors)]
        spans = []
        for place in range(first, last + 1):
            shift = (self._array_chunk(slot, place) - place) * self.chunk
            piece = max(start, place * self.chunk), min(end, (place + 1) * self.chunk)
            spans.append((piece[0] + shift, piece[1] + shift))
        return list(merged_within(spans, 0, self.check_sectors))

    @property
    def _is_raid10(self) -> bool:
        return self.level == "raid10" and bool(self.chunk and self._near and self._far and self._rows)

    @property
    def _near(self) -> int:
        return self.code & 0xFF

    @property
    def _far(self) -> int:
        return self.code >> 8 & 0xFF

    @property
    def _rows(self) -> int:
        """The rows of chunks across the members, in one far copy."""
        return self.member_sectors // self.chunk // self._far

    def _array_chunk(self, slot: int, place: int) -> int:
        """The chunk of a RAID-10 that a member holds at that place, as md(4) lays them out."""
        if self.code >> 16 & 1:  # "offset": the far copies of a row follow it at once
            row, copy = divmod(place, self._far)
        else:
            copy, row = divmod(place, self._rows)
        # Each far copy is rotated within a set of members, and the last set takes the odd ones.
        size = {1: self.disks // self._far, 2: self._near * self._far}.get(self.code >> 17) or self.disks
        last_set = max(0, self.disks // size - 1) * size
        first, size = (last_set, self.disks - last_set) if slot >= last_set else (slot - slot % size, size)
        column = first + (slot - first - copy * self._near) % max(1, size)
        return (row * self.disks + column) // self._near


def merged_within(spans: Iterable[Span], start: int, end: int) -> tuple[Span, ...]:
    """What the spans cover of [start, end), in order and with no two touching."""
    return tuple(merged((max(low, start), min(high, end)) for low, high in spans))
