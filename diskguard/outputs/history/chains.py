"""The history file's layout: a fixed number of pages, in one chain for each disk."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from msgspec.structs import replace

from diskguard.outputs.history.pages import HELIX_4, PAGE, Page, PageFile, links_of, walk

PAGES = 8192
MOST_DISKS = 300
_STRIDE = 2731  # pages that follow each other in a chain lie far apart, out of reach of one scratch
_END = Page("")  # in the headers after the last chain's, so that a chain cannot vanish unnoticed


class Chains:
    """Finds each disk's pages, whatever has happened to the file. Opened for writing, it also mends it."""

    def __init__(self, path: Path, writable: bool = False, backs: Sequence[int] = HELIX_4) -> None:
        self.file = PageFile(path, writable)
        self.lost: dict[str, int] = {}  # how many pages, by owner
        self.broken: set[str] = set()  # the votes failed on these, so the whole file was searched
        self.lacked_headers = False  # some chain had none to be trusted, and may be gone altogether
        self._backs, self._apart = backs, PAGES // max(backs)
        self._slots: dict[str, list[int]] = {}
        try:
            self._places = self._read_directory()
            if writable:
                self._mend()
        except BaseException:
            self.file.close()
            raise

    @property
    def owners(self) -> list[str]:
        return list(self._places)

    @property
    def free(self) -> int:
        return PAGES - (MOST_DISKS + 1) * max(self._backs) - sum(map(len, map(self.slots, self._places)))

    def headers(self, owner: str) -> list[int]:
        return self._headers_at(self._places[owner])

    def slots(self, owner: str) -> list[int]:
        """The slots of an owner's sound pages, other than the headers."""
        if owner not in self._slots:
            headers = self.headers(owner)
            found, whole = walk(self.file.read, owner, headers, self._backs)
            if not whole:
                self.broken.add(owner)
            sound = [
                slot for slot in (found if whole else self._census.get(owner, ())) if self.read(owner, slot)
            ]
            expected = max((page.number for page in self._sound(owner, headers)), default=0)
            self._slots[owner], self.lost[owner] = sound, max(0, expected - len(sound))
        return self._slots[owner]

    def all_slots(self) -> Iterator[int]:
        """All that a copy of the file needs."""
        for owner in self._places:
            yield from self.slots(owner)
        for place in range(len(self._places) + 1):
            yield from self._headers_at(place)

    def read(self, owner: str, slot: int) -> Page | None:
        page = self.file.read(slot)
        return page if page and page.owner == owner else None

    def label(self, owner: str) -> bytes | None:
        """What the headers say about the disk."""
        return next((page.rows[0] for page in self._sound(owner, self.headers(owner)) if page.rows), None)

    def set_label(self, owner: str, label: bytes) -> None:
        """Begins a chain if it has none. There must be fewer than MOST_DISKS."""
        if owner not in self._places:
            self._places[owner], self._slots[owner] = len(self._places), []
            self._mark_end()
        if label != self.label(owner):
            self._link(owner, label)

    def append(self, page: Page) -> int:
        """Returns its slot. There must be a free one."""
        used = {slot for owner in self._places for slot in self.slots(owner)}
        scattered = (index * _STRIDE % PAGES for index in range(PAGES))
        slot = next(each for each in scattered if each not in used and not self._is_for_headers(each))
        self.file.write(slot, page)
        self.slots(page.owner).append(slot)
        self._link(page.owner, self.label(page.owner), newest=max(self._backs) + 1)
        return slot

    def rewrite(self, slot: int, page: Page) -> None:
        """Replaces a page's content, and keeps its place in the chain."""
        ring = [*self.headers(page.owner), *self.slots(page.owner)]
        self.file.write(slot, replace(page, links=links_of(ring, ring.index(slot), self._backs)))

    def drop(self, owner: str) -> None:
        """The last chain's headers move into its place."""
        for slot in self.slots(owner):
            self.file.write_raw(slot, bytes(PAGE))
        last = max(self._places, key=self._places.__getitem__)
        label = self.label(last)
        self.slots(last)
        self._places[last] = self._places[owner]
        del self._places[owner], self._slots[owner]
        if last != owner:
            self._link(last, label)
        self._mark_end()

    def _headers_at(self, place: int) -> list[int]:
        return [place + copy * self._apart for copy in range(max(self._backs))]

    def _is_for_headers(self, slot: int) -> bool:
        return slot % self._apart <= MOST_DISKS and slot // self._apart < max(self._backs)

    def _sound(self, owner: str, slots: Sequence[int]) -> Iterator[Page]:
        return (page for slot in slots if (page := self.read(owner, slot)))

    def _read_directory(self) -> dict[str, int]:
        places: dict[str, int] = {}
        for place in range(MOST_DISKS + 1):
            owners = {page.owner for slot in self._headers_at(place) if (page := self.file.read(slot))}
            if owners == {_END.owner}:
                return places
            if len(owners) != 1 or owners & places.keys() or place == MOST_DISKS:
                break
            places[owners.pop()] = place
        # Whoever has pages, and no headers to be trusted, gets the next place.
        self.lacked_headers = True
        for owner in self._census:
            if owner not in places and len(places) < MOST_DISKS:
                places[owner] = len(places)
        return places

    @cached_property
    def _census(self) -> dict[str, list[int]]:
        """The last resort: every page says whose it is."""
        found: dict[str, list[int]] = {}
        for place in range(MOST_DISKS):  # first, so that each chain keeps its place if it can
            found |= {page.owner: [] for slot in self._headers_at(place) if (page := self.file.read(slot))}
        for slot in range(PAGES):
            if not self._is_for_headers(slot) and (page := self.file.read(slot)) and page.series:
                found.setdefault(page.owner, []).append(slot)
        found.pop(_END.owner, None)
        return found

    def _mend(self) -> None:
        labels = {owner: self.label(owner) for owner in self._places}
        for owner in self._places:
            self.slots(owner)
        for owner, label in labels.items():
            self._link(owner, label)
        self._mark_end()

    def _link(self, owner: str, label: bytes | None, newest: int = PAGES) -> None:
        """Writes only the pages whose pointers are not yet right."""
        headers, slots = self.headers(owner), self.slots(owner)
        ring, header = [*headers, *slots], Page(owner, number=len(slots), rows=(label,) if label else ())
        for index in reversed(range(len(ring))):
            if index < len(headers) or index >= len(ring) - newest:
                old = self.read(owner, ring[index])
                if page := header if index < len(headers) else old:
                    page = replace(page, links=links_of(ring, index, self._backs))
                    if page != old:
                        self.file.write(ring[index], page)

    def _mark_end(self) -> None:
        for slot in self._headers_at(len(self._places)):
            if self.file.read(slot) != _END:
                self.file.write(slot, _END)
