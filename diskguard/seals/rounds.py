"""A round of sealing: list the files, read those that need it, and drop those that have gone."""

import time
from collections import Counter

from diskguard.config.schema import SealSettings
from diskguard.seals import coverage
from diskguard.seals.book import SealBook, real_path
from diskguard.seals.checking import Checking, Terms
from diskguard.seals.keys import Span
from diskguard.seals.listing import Listing, follow_mounts
from diskguard.seals.pace import Pace
from diskguard.seals.places import Exclusions, Mounts
from diskguard.seals.seal import FLAGS_AT, MISSING, glance
from diskguard.seals.summary import Progress
from diskguard.seals.verdicts import Found

SAVE_EVERY = 60.0


class Round:
    """Works on some of the sealed paths. Its place is saved as it goes, so that it can be resumed."""

    def __init__(self, book: SealBook, settings: SealSettings, roots: list[bytes], pace: Pace) -> None:
        self._book, self._settings, self._pace = book, settings, pace
        self._save_at = time.monotonic() + SAVE_EVERY
        if not book.ledger.is_intact():
            book.ledger.rewrite()
        self._paths: dict[bytes, Progress] = {}
        self._mounts = {root: Mounts(root) for root in roots}
        for root in roots:
            if root not in book.summary.paths:
                book.summary.paths[root], book.summary.counted = Progress(since=time.time()), None
            progress = self._paths[root] = book.summary.paths[root]
            before = progress.unmounted
            follow_mounts(root, self._mounts[root], progress, book.ledger)
            if progress.unmounted != before:
                book.summary.counted = None

    def list_files(self, root: bytes, part: Span | None = None, resume: bool = False) -> None:
        """Brings the ledger's list of files up to date.

        Of a whole path, or of only a part, which does not count as the path's listing.
        """
        progress, mounts, book = self._paths[root], self._mounts[root], self._book
        span = part or Span.of_folder(root).starting_at((resume and progress.listing_from) or b"")
        left_out = [*mounts.foreign, *progress.unmounted, real_path(book.state_dir)]
        listing, before = Listing(root, progress, book.ledger), progress.unlisted
        for key, files in listing.run(span, Exclusions(self._settings, left_out), mounts.objection):
            if not part:
                progress.listing_from = key
            self._save_if_due()
            self._pace.listed(files)
        if not part:
            progress.listed_at, progress.listing_from = time.time(), None
        if progress.unlisted != before:
            book.summary.counted = None

    def bytes_to_read(self, terms: Terms, part: Span | None = None) -> int:
        """About how much `read_files` has to read."""
        self._book.recount()
        busy = [root for root, progress in self._paths.items() if _has_work(progress, terms)]
        spans, now = [part] if part else map(Span.of_folder, busy), time.time()
        values = (value for span in spans for _, value in self._book.ledger.entries(span))
        return sum(glance(value)[0] for value in values if terms.wants(value, now))

    def read_files(self, terms: Terms, part: Span | None = None, resume: bool = False) -> Counter[Found]:
        """Reads the files that are due. Call it once every path has been listed."""
        book, checking = self._book, Checking(self._book, terms, self._pace)
        book.recount()
        with_missing = [Span.of_folder(r) for r, progress in self._paths.items() if progress.coverage.missing]
        for span in with_missing:
            checking.remember_missing(book.ledger.entries(span))
        resumed = resume and any(progress.reading_from for progress in self._paths.values())
        for root, progress in self._paths.items():
            if _has_work(progress, terms):
                span = part or Span.of_folder(root).starting_at((resume and progress.reading_from) or b"")
                self._read(checking, span, progress, whole=not part)
            if not part:
                progress.reading_from = None
        # A file that moved to before the place where this round resumed has yet to claim its seal.
        if not part and not (resumed and with_missing):
            self._drop_missing(with_missing)
        book.ledger.tidy()
        return checking.found

    def _read(self, checking: Checking, span: Span, progress: Progress, whole: bool) -> None:
        damaged = checking.found[Found.DAMAGED]
        for key in checking.run(span, coverage.out_of_reach(progress)):
            if whole:
                progress.reading_from = key + b"\0"
            # The warning must not wait for the round to end, when the exact number is counted.
            if checking.found[Found.DAMAGED] > damaged and not progress.coverage.damaged:
                progress.coverage.damaged, self._book.summary.counted, self._save_at = 1, None, 0.0
            self._save_if_due()

    def _drop_missing(self, spans: list[Span]) -> None:
        for span in spans:
            for key, value in self._book.ledger.entries(span):
                if value[FLAGS_AT] & MISSING:
                    self._book.ledger.put(key, b"")

    def _save_if_due(self) -> None:
        if time.monotonic() >= self._save_at:
            self._book.save()
            self._save_at = time.monotonic() + SAVE_EVERY


def forget(book: SealBook, place: bytes) -> int:
    """Drops the seals of a file or folder, and returns how many there were."""
    count = 0
    for span in (Span.of_file(place), Span.of_folder(place)):
        for key, _ in book.ledger.entries(span):
            book.ledger.put(key, b"")
            count += 1
    return count


def _has_work(progress: Progress, terms: Terms) -> bool:
    """False if the coverage shows that going through the ledger would find nothing to read."""
    counts = progress.coverage
    if counts.waiting or counts.in_use or counts.unreadable or counts.damaged:
        return True
    return counts.oldest_check is not None and counts.oldest_check < terms.due_before
