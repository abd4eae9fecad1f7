"""A file of checksummed pages, and the votes that follow a chain of them past damage.

The chains are Davis's self-correcting lists (Robust Storage Structures, 1988, chapters 5 and 6): circular,
with k header pages at known places. Each page points to the next, and to several further back.
"""

import os
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import msgspec

from diskguard.errors import InputError

PAGE = 4096
VERSION = 1
HELIX_4 = (2, 3, 4)  # how far back the pointers reach; mod(k) has only the k-th
_NEXT = 0
_MAGIC = b"dgHist"
_HEAD = struct.Struct("<6sHIH")  # magic, version, the page's own number, and the length of its content
_MOST_UNREADABLE = 256  # more than this is a failed device, and no damage to mend


class Page(msgspec.Struct, frozen=True, array_like=True):
    """A header, or some rows of one series."""

    owner: str  # the disk's id
    series: str = ""  # a header has none
    number: int = 0  # its place in the series; in a header, how many other pages the chain has
    rows: tuple[bytes, ...] = ()
    links: tuple[int, ...] = ()  # the next page, and then those further back


_decoder = msgspec.msgpack.Decoder(Page)


def fits(page: Page) -> bool:
    """True if the page fits its slot, with room to spare for longer links."""
    return len(msgspec.msgpack.encode(page)) <= PAGE - _HEAD.size - 32


class PageFile:
    """A file of checksummed pages.

    Whatever is not exactly as it was written, and where it was written, reads as None.
    """

    def __init__(self, path: Path, writable: bool = False) -> None:
        self.path = path
        self.changed: set[int] = set()  # for whoever keeps a copy to empty
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT if writable else os.O_RDONLY, 0o644)
        self._unreadable: set[int] = set()

    def close(self) -> None:
        """A thread that still reads then finds nothing, and never another file under the same number."""
        descriptor, self._descriptor = self._descriptor, -1
        os.close(descriptor)

    def raw(self, slot: int) -> bytes:
        """A slot's bytes, unchecked.

        A bad sector is tried only once, since each try can take a minute.
        """
        if slot not in self._unreadable:
            try:
                return os.pread(self._descriptor, PAGE, slot * PAGE)
            except OSError as error:
                self._unreadable.add(slot)
                if len(self._unreadable) > _MOST_UNREADABLE or isinstance(error, IsADirectoryError):
                    raise OSError(error.errno, error.strerror, str(self.path)) from None
        return b""

    def read(self, slot: int) -> Page | None:
        data = self.raw(slot) if 0 <= slot < 2**32 else b""
        if not data.startswith(_MAGIC) or zlib.crc32(data[:-4]).to_bytes(4, "little") != data[PAGE - 4 :]:
            return None
        _, version, own_slot, length = _HEAD.unpack_from(data)
        if version > VERSION:
            raise InputError(
                f"{self.path} has format version {version}, from a newer diskguard; this one reads up to "
                f"{VERSION}. It was left as it is. Upgrade diskguard again, or move the file away."
            )
        try:
            return _decoder.decode(data[_HEAD.size : _HEAD.size + length]) if own_slot == slot else None
        except ValueError:
            return None

    def write(self, slot: int, page: Page) -> None:
        content = msgspec.msgpack.encode(page)
        data = (_HEAD.pack(_MAGIC, VERSION, slot, len(content)) + content).ljust(PAGE - 4, b"\0")
        assert len(data) == PAGE - 4
        self.write_raw(slot, data + zlib.crc32(data).to_bytes(4, "little"))

    def write_raw(self, slot: int, data: bytes) -> None:
        self.changed.add(slot)
        os.pwrite(self._descriptor, data, slot * PAGE)

    def allocate(self, pages: int) -> None:
        """Reserves the file's whole size, so that a full filesystem cannot refuse a later write."""
        if os.fstat(self._descriptor).st_size < pages * PAGE:
            os.posix_fallocate(self._descriptor, 0, pages * PAGE)

    def sync(self) -> None:
        os.fsync(self._descriptor)


def links_of(ring: Sequence[int], index: int, backs: Sequence[int]) -> tuple[int, ...]:
    """What the pointers of a sound chain are. `ring` is all of its slots in order, headers first."""
    return ring[(index + 1) % len(ring)], *(ring[(index - back) % len(ring)] for back in backs)


def walk(
    read: Callable[[int], Page | None], owner: str, headers: Sequence[int], backs: Sequence[int]
) -> tuple[list[int], bool]:
    """The slots after the headers, in order, and whether the votes led through the whole chain.

    It goes backwards from the headers. A lost page keeps its place if the votes agree on where it was.
    """
    counts: dict[int, int] = {}

    @cache
    def links(slot: int) -> tuple[int, ...] | None:
        """A page's pointers: empty for a lost page, and None for one that cannot be in this chain."""
        page = read(slot)
        if page is None:
            return ()
        counts[slot] = page.number
        belongs = page.owner == owner and (not page.series) == (slot in headers)
        return page.links if belongs else None

    def follow(slot: int | None, *path: int) -> int | None:
        for link in path:
            found = links(slot) if slot is not None else None
            slot = found[link] if found and link < len(found) else None
        return slot

    trail = list(reversed(headers))
    while True:
        # Constructive votes: the back pointers of trusted pages, and the forward pointer of the page before
        # the target. However many paths lead to one pointer, it has one vote.
        votes = Counter(follow(trail[-back], link) for link, back in enumerate(backs, 1))
        before = {
            follow(trail[overshoot - back], link, *[_NEXT] * (overshoot - 1))
            for link, back in enumerate(backs, 1)
            for overshoot in range(1, back)
        }
        votes.update({follow(slot, _NEXT) for slot in before})
        for slot in list(votes):
            if slot is None or links(slot) is None or (slot in trail and slot != headers[-1]):
                del votes[slot]
                continue
            # Diagnostic votes: the candidate's own pointers agree with those of the last trusted page.
            votes[slot] += follow(slot, _NEXT) == trail[-1]
            for link in range(1, len(backs) + 1):
                theirs = follow(trail[-1], link)
                votes[slot] += theirs is not None and follow(slot, link, _NEXT) == theirs
        (target, most), (_, second) = [*votes.most_common(2), (None, 0), (None, 0)][:2]
        if target is None or most == second or target == headers[-1]:
            break
        trail.append(target)
    found = trail[len(headers) :][::-1]
    ring, expected = [*headers, *found], max((counts[slot] for slot in headers if links(slot)), default=None)
    # A lost page cannot say whether it belongs, so it may stand in for a sound one unless no pointer objects.
    certain = all(map(links, found)) or all(
        links(slot) in ((), links_of(ring, index, backs)) for index, slot in enumerate(ring)
    )
    return found, target == headers[-1] and len(found) == expected and certain
