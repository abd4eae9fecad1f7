"""The first half of a round: enters new, changed and missing files in the ledger. No file is read."""

import os
import time
from collections.abc import Iterator

from msgspec.structs import replace

from diskguard.seals import coverage
from diskguard.seals.keys import EVERYTHING, Span
from diskguard.seals.ledger import Ledger
from diskguard.seals.places import Exclusions, Mounts
from diskguard.seals.reading import open_untouched
from diskguard.seals.seal import FLAGS_AT, MISSING, Seal
from diskguard.seals.summary import Progress
from diskguard.seals.walk import walk

MOST_UNLISTED = 100
_END = (EVERYTHING.end, b"")


def follow_mounts(root: bytes, mounts: Mounts, progress: Progress, ledger: Ledger) -> None:
    """Notes what has seals but is not mounted now, so that its files are not taken for deleted."""

    def has_seals(place: bytes) -> bool:
        return next(ledger.entries(Span.of_folder(place)), None) is not None

    # Of a mount above the path and the path itself, the longer is what is missing.
    away = [point for point in progress.mounts if point not in mounts.points]
    away = [point for point in away if has_seals(max(point, root, key=len))]
    progress.mounts = sorted({*away, *(bytes(mount.point) for mount in mounts.needed)})
    progress.unmounted = sorted({max(point, root, key=len) for point in away})
    if root not in progress.unmounted and _is_vacant(root) and has_seals(root):
        progress.unmounted = [root]


def _is_vacant(root: bytes) -> bool:
    try:
        descriptor = open_untouched(root, os.O_DIRECTORY)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    try:
        with os.scandir(descriptor) as entries:
            return next(entries, None) is None
    except OSError:
        return False
    finally:
        os.close(descriptor)


class Listing:
    """Compares a walk with the ledger, side by side."""

    def __init__(self, root: bytes, progress: Progress, ledger: Ledger) -> None:
        self._root, self._progress, self._ledger = root, progress, ledger
        self._unreachable: list[Span] = []

    def run(self, span: Span, exclusions: Exclusions, objection: str | None) -> Iterator[tuple[bytes, int]]:
        """Yields now and then the key that it has come to, and the number of files since the last."""
        root, progress = self._root, self._progress
        progress.unlisted = [each for each in progress.unlisted if not _lies_in(span, each[0])]
        self._unreachable = coverage.out_of_reach(progress)
        if root in progress.unmounted:
            return
        if objection or not os.path.isdir(root):  # noqa: PTH112 (a path in bytes)
            self._failed(root, objection or "there is no such folder")
            return
        stored, reached = self._ledger.entries(span), span.start
        old_key, old = next(stored, _END)
        for files in walk(root, span, exclusions, self._failed):
            for key, stamp in files:
                while old_key < key:
                    self._gone(old_key, old)
                    old_key, old = next(stored, _END)
                if old_key != key:
                    self._ledger.put(key, Seal(stamp, checked_at=int(time.time())).encode())
                    continue
                if not old.startswith(stamp) or old[FLAGS_AT] & MISSING:
                    self._changed(key, Seal.decode(old), stamp)
                old_key, old = next(stored, _END)
            reached = files[-1][0] if files else reached
            yield reached, len(files)
        while old_key != _END[0]:
            self._gone(old_key, old)
            old_key, old = next(stored, _END)

    def _failed(self, place: bytes, reason: str) -> None:
        unlisted = self._progress.unlisted
        if len(unlisted) == MOST_UNLISTED:
            place, reason = self._root, "more places in it cannot be listed"
        if len(unlisted) <= MOST_UNLISTED and (place, reason) not in unlisted:
            unlisted.append((place, reason))
            self._unreachable = coverage.out_of_reach(self._progress)

    def _gone(self, key: bytes, value: bytes) -> None:
        if not value[FLAGS_AT] & MISSING and not any(span.holds(key) for span in self._unreachable):
            seal = Seal.decode(value)
            self._ledger.put(key, replace(seal, missing=True).encode() if seal.sealed_at else b"")

    def _changed(self, key: bytes, seal: Seal, stamp: bytes) -> None:
        """Marks a seal whose file has changed.

        The old stamp stays until the file is read, so that the reading can tell what happened to it.
        """
        if (seal.current or seal.unreadable) and seal.stamp != stamp:
            seal = replace(seal, current=False, unreadable=False, checked_at=int(time.time()))
            self._ledger.put(key, replace(seal, missing=False).encode())
        elif seal.missing:
            self._ledger.put(key, replace(seal, missing=False).encode())


def _lies_in(span: Span, place: bytes) -> bool:
    return span.holds(Span.of_folder(place).start)
