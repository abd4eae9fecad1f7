"""`seal now` and `seal verify`: a round of sealing in the foreground."""

import math
import time
from collections import Counter
from functools import partial
from pathlib import Path

from diskguard.cli.maintenance import seal_report
from diskguard.cli.what_if.history_options import ProgressLine
from diskguard.config.schema import Config
from diskguard.daemon.steering import steering
from diskguard.errors import InputError
from diskguard.linux import copies
from diskguard.linux.topology import discover
from diskguard.seals import rounds, schedule
from diskguard.seals.book import SealBook, real_path
from diskguard.seals.checking import Terms, Versions
from diskguard.seals.keys import Span
from diskguard.seals.pace import Pace
from diskguard.seals.verdicts import Found
from diskguard.units import format_size


class _Shown(Pace):
    """Shows the progress on a terminal."""

    def __init__(self, line: ProgressLine) -> None:
        self._line = line
        self._files = self._bytes = self.total = 0
        self._show_at = 0.0

    def listed(self, files: int) -> None:
        self._files += files
        if self._is_time():
            self._line.show(f"{self._files:,} files listed")

    def read(self, size: int) -> None:
        self._bytes += size
        if self._is_time():
            self._line.show(f"{format_size(self._bytes)} of {format_size(max(self._bytes, self.total))} read")

    def _is_time(self) -> bool:
        if due := time.monotonic() >= self._show_at:
            self._show_at = time.monotonic() + 0.2
        return due


def seal_now(config_path: Path | None, afresh: tuple[str, ...], as_json: bool) -> int:
    """Returns the exit status."""
    config, roots = seal_report.configured(config_path)
    with SealBook(config.state_dir, writing=True) as book, ProgressLine("Sealing:") as line:
        for place in afresh:
            rounds.forget(book, real_path(place))
        terms = Terms(time.time() - schedule.TAKEN_AT * config.seal.max_age, waits=True)
        found = _run(book, config, roots, None, terms, _Shown(line))
        line.clear()
        return seal_report.show_round(book, config, roots, None, found, [], as_json)


def verify(config_path: Path | None, path: str | None, as_json: bool) -> int:
    """Returns the exit status."""
    config, roots = seal_report.configured(config_path)
    notes: list[str] = []
    with SealBook(config.state_dir, writing=True) as book, ProgressLine("Verifying:") as line:
        roots, part = seal_report.chosen(book, roots, path)
        with steering(config) as steer:
            pace = _Shown(line)
            terms = Terms(math.inf, waits=True, read_copies=partial(_read_copies, steer, pace, notes, set()))
            found = _run(book, config, roots, part, terms, pace)
        line.clear()
        exit_status = seal_report.show_round(book, config, roots, part, found, notes, as_json)
    if part and not found and not exit_status:
        raise InputError("there is nothing to verify at that path: it is excluded, or holds no regular file.")
    return exit_status


def _run(
    book: SealBook, config: Config, roots: list[bytes], part: Span | None, terms: Terms, pace: _Shown
) -> Counter[Found]:
    work = rounds.Round(book, config.seal, roots, pace)
    for root in roots:
        work.list_files(root, part)
        # Files without a seal may have been moved here, and only the whole listing shows from where.
        if part and not all(seal.sealed_at for _, seal in book.seals(part)):
            work.list_files(root)
    pace.total = work.bytes_to_read(terms, part)
    return work.read_files(terms, part)


def _read_copies(
    steer: copies.Steer, pace: Pace, notes: list[str], unmirrored: set[int], device: int, files: list[bytes]
) -> list[Versions | None] | None:
    if device in unmirrored:
        return None
    try:
        array = copies.mirror_under(device, discover())
    except copies.CannotSteer as reason:
        array = None
        notes.append(f"Some files were read only as the filesystem gives them: {reason}.")
    if array is None:
        unmirrored.add(device)
        return None
    members = len(array.active_members)
    digests = copies.digests_by_member(array, files, steer, lambda size: pace.read(size // members))
    return [list(each.values()) if each else None for each in digests]
