"""The seals of one machine, by path: what commands and the daemon's child open."""

import math
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from diskguard.seals import clean_checks, coverage, summary
from diskguard.seals.files import Harm
from diskguard.seals.keys import EVERYTHING, Span, key_of, path_of
from diskguard.seals.ledger import Ledger
from diskguard.seals.lock import Lock
from diskguard.seals.seal import Seal, inode, stamp_of

AnyPath = str | bytes | Path


def real_path(path: AnyPath) -> bytes:
    """The path as the ledger knows it."""
    return os.path.realpath(os.fsencode(path))


class SealBook:
    """A context manager. Writing takes the ledger's lock, and on leaving brings the summary up to date."""

    def __init__(self, state_dir: str | Path, writing: bool = False, background: bool = False) -> None:
        self.state_dir, folder = state_dir, summary.folder_in(state_dir)
        with ExitStack() as cleanup:
            self.lock = Lock(folder) if writing else None
            if self.lock:
                cleanup.enter_context(self.lock.held(background))
            self.summary = summary.stored(state_dir).load(set_aside=writing).content or summary.Summary()
            self.ledger = Ledger(folder, writing)
            self._clean_since = clean_checks.load(state_dir)
            self.summary.ledger_lost += self._vanished()
            self._cleanup = cleanup.pop_all()

    def _vanished(self) -> int:
        """Losses that only the summary can show: the whole trie, or the journal's end."""
        (had_trie, had_bytes), (trie, journal_bytes) = self.summary.synced, self.ledger.mark
        if had_trie and not trie:
            return sum(each.coverage.sealed for each in self.summary.paths.values())
        return int(trie == had_trie and journal_bytes < had_bytes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            if self.lock:
                self.ledger.sync()
                self.recount()
                self.save()

    def find(self, path: AnyPath) -> Seal | None:
        """The file's seal, if it has a checksum. `Seal.describes` tells whether that still applies."""
        value = self.ledger.get(key_of(real_path(path)))
        seal = Seal.decode(value) if value else None
        return seal if seal and seal.sealed_at else None

    def seals(self, span: Span = EVERYTHING) -> Iterator[tuple[bytes, Seal]]:
        """Each path in the ledger, and its seal."""
        return ((path_of(key), Seal.decode(value)) for key, value in self.ledger.entries(span))

    def may_vote(self, seal: Seal, array_uuids: Iterable[str]) -> bool:
        """True if the copies on these arrays have been seen equal since the seal was taken.

        Otherwise it may have been taken from a copy that had already rotted.
        """
        return seal.equal or all(seal.sealed_at <= self._clean_since.get(uuid, 0) for uuid in array_uuids)

    def sealing_time(self) -> int:
        """The time for a new seal. It is after every clean check, even if the clock has been set back."""
        sealed_at = math.floor(max([time.time(), *self._clean_since.values()])) + 1
        self.summary.newest_seal = max(self.summary.newest_seal, sealed_at)
        return sealed_at

    def begin_heal(self, path: AnyPath) -> None:
        """Marks a file before a heal's first write, so that one which is cut short is not taken for an
        edit.
        """
        if seal := self.find(path):
            self._put(real_path(path), replace(seal, damaged=True, healing=True))

    def note_healed(self, path: AnyPath, sha256: bytes, stat: os.stat_result) -> None:
        """Every copy of the file, as `stat` shows it, has this checksum. Its other names are mended too."""
        if (seal := self.find(path)) is None:
            return
        if sha256 != seal.sha256:
            seal = replace(seal, sha256=sha256, sealed_at=self.sealing_time())
        healed = _sound(replace(seal, stamp=stamp_of(stat), current=True))
        for other, its_seal in self.seals() if stat.st_nlink > 1 else ():
            if inode(its_seal.stamp) == inode(healed.stamp) and _is_same_file(other, stat):
                self._put(other, healed)
        self._put(real_path(path), healed)

    def _put(self, path: bytes, seal: Seal) -> None:
        assert self.lock, "the book was opened for reading"
        self.ledger.put(key_of(path), seal.encode())
        self.ledger.sync()

    def recount(self) -> None:
        """Brings each path's coverage up to date, if the ledger has changed."""
        if self.summary.counted != self.ledger.mark:
            for root, progress in self.summary.paths.items():
                entries = self.ledger.entries(Span.of_folder(root))
                progress.coverage = coverage.count(entries, coverage.out_of_reach(progress))
            self.summary.counted = self.ledger.mark

    def save(self) -> None:
        """Makes the work so far outlast a crash."""
        self.ledger.sync()
        self.summary.ledger_corrected += self.ledger.harm.corrected
        self.summary.ledger_lost += self.ledger.harm.lost
        self.summary.synced, self.ledger.harm = self.ledger.mark, Harm()
        summary.save(self.state_dir, self.summary)


def _sound(seal: Seal) -> Seal:
    return Seal(seal.stamp, seal.sha256, seal.sealed_at, int(time.time()), current=seal.current, equal=True)


def _is_same_file(path: bytes, stat: os.stat_result) -> bool:
    try:
        return os.path.samestat(os.lstat(path), stat)
    except OSError:
        return False
