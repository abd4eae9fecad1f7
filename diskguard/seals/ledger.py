"""The ledger: the trie, with the journal laid over it. Memory does not grow with the number of files."""

import heapq
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter
from pathlib import Path

from diskguard.seals.files import Harm, sync_folder
from diskguard.seals.journal import Journal
from diskguard.seals.keys import EVERYTHING, Entry, Span
from diskguard.seals.trie.reader import Trie
from diskguard.seals.trie.writer import write_trie

_MOST_RUNS = 64
_SMALL_JOURNAL = 2**24


class Ledger:
    """Values by key. Any number of processes may read it, while one writes."""

    def __init__(self, folder: Path, writing: bool = False) -> None:
        self._folder, self._path, self._writing = folder, folder / "ledger", writing
        self.harm = Harm()  # what rewriting has found
        self._open()

    def _open(self) -> None:
        # The journal first: laid over a newer trie, it changes nothing.
        self._journal = Journal(self._folder / "journal", self._writing)
        try:
            self._trie: Trie | None = Trie(self._path)
        except FileNotFoundError:
            self._trie = None
        self._trie_size = self._trie.size if self._trie else 0

    @property
    def mark(self) -> tuple[int, int]:
        """The trie's instance, or 0 if there is none, and the journal's size. Any change moves it."""
        return self._trie.label.instance if self._trie else 0, self._journal.size

    def is_intact(self) -> bool:
        return not self._journal.harm and (self._trie is None or self._trie.is_intact())

    def losses(self) -> int:
        """How many entries are damaged beyond correction."""
        harm = Harm(lost=self._journal.harm.lost)
        if self._trie and not self._trie.is_intact():
            deque(self._trie.entries(harm=harm), maxlen=0)
        return harm.lost

    def entries(self, span: Span = EVERYTHING, harm: Harm | None = None) -> Iterator[Entry]:
        """The entries in key order, as they are now. What is put meanwhile does not show."""
        stored = self._trie.entries(span, harm) if self._trie else iter(())
        runs = self._journal.runs(span)
        return _overlaid(heapq.merge(*runs, key=itemgetter(0)), stored) if runs else stored

    def get(self, key: bytes) -> bytes | None:
        return next((value for _, value in self.entries(Span(key, key + b"\0"))), None)

    def put(self, key: bytes, value: bytes) -> None:
        """An empty value deletes the key."""
        journal = self._journal
        journal.append(key, value)
        if journal.size > _SMALL_JOURNAL + self._trie_size // 4 or journal.run_count > _MOST_RUNS:
            self.rewrite()

    def sync(self) -> None:
        self._journal.sync()

    def tidy(self) -> None:
        """Folds the journal into the trie, unless it is too small to be worth that."""
        if self._journal.size > self._trie_size // 32:
            self.rewrite()

    def rewrite(self) -> None:
        """Writes a new trie of all that can be read, and swaps it in. A crash meanwhile loses nothing."""
        self._journal.sync()
        fresh, harm = self._folder / "ledger.new", Harm(lost=self._journal.harm.lost)
        try:
            write_trie(fresh, self.entries(harm=harm))
        except BaseException:
            fresh.unlink(missing_ok=True)
            raise
        if harm.lost:
            with suppress(OSError):
                (self._folder / "ledger.damaged").hardlink_to(self._path)
        fresh.replace(self._path)
        sync_folder(self._folder)
        (self._folder / "journal").unlink(missing_ok=True)
        sync_folder(self._folder)
        self.harm = Harm(self.harm.corrected + harm.corrected, self.harm.lost + harm.lost)
        self._open()


def _overlaid(changes: Iterator[Entry], stored: Iterator[Entry]) -> Iterator[Entry]:
    """The stored entries with the changes laid over them. Of several changes to one key, the first counts."""
    end = (EVERYTHING.end, b"")
    old, last = next(stored, end), b""
    for change in changes:
        key = change[0]
        while old[0] <= key:
            if old[0] < key:
                yield old
            old = next(stored, end)
        if key != last and change[1]:
            yield change
        last = key
    if old is not end:
        yield old
        yield from stored
