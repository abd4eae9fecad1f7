"""Lists regular files in key order, without following links or touching access times."""

import os
import sys
from collections.abc import Callable, Iterator
from itertools import islice
from stat import S_ISDIR, S_ISREG

from diskguard.seals.keys import BEFORE_NAME, LONGEST_PATH, Entry, Span, folder_key
from diskguard.seals.places import Exclusions
from diskguard.seals.reading import open_untouched
from diskguard.seals.seal import stamp_of

MOST_NAMES = 200_000  # sorted at once; a larger folder is listed in several goes
_PIECE = 1000
_GONE = (FileNotFoundError, NotADirectoryError)


def walk(
    root: bytes, span: Span, exclusions: Exclusions, failed: Callable[[bytes, str], None]
) -> Iterator[list[Entry]]:
    """The keys and stamps of the files within the span, a few at a time.

    `failed` is told of each place that cannot be listed, and why, before the walk has passed it.
    """
    waiting = [(b"", [root.rstrip(b"/")])]  # folders, and the names in each that are still to be entered
    while waiting:
        parent, names = waiting[-1]
        if not names:
            waiting.pop()
            continue
        folder = parent + names.pop()
        within, below = Span.of_folder(folder), list[bytes]()
        if within.end <= span.start or span.end <= within.start:
            continue
        try:
            if len(folder) + 256 > LONGEST_PATH:
                failed(folder, "the path is too long")
            else:
                yield from _files_in(folder, span, exclusions, failed, below)
        except _GONE:
            continue
        except OSError as error:
            failed(folder or b"/", error.strerror or "it cannot be listed")
        waiting.append((folder + b"/", below[::-1]))


def _files_in(
    folder: bytes,
    span: Span,
    exclusions: Exclusions,
    failed: Callable[[bytes, str], None],
    below: list[bytes],
) -> Iterator[list[Entry]]:
    """Adds the names of its folders to `below`."""
    descriptor = open_untouched(folder or b"/", os.O_DIRECTORY | os.O_NOFOLLOW)
    prefix, within = folder_key(folder) + BEFORE_NAME, Span.of_folder(folder)
    all_within = span.start <= within.start and within.end <= span.end
    try:
        for names in _sorted_names(descriptor):
            files = []
            for name in exclusions.kept(folder, names):
                try:
                    stat = os.lstat(name, dir_fd=descriptor)
                except _GONE:
                    continue
                except OSError as error:
                    failed(folder + b"/" + name, error.strerror or "it cannot be looked at")
                    continue
                if S_ISREG(stat.st_mode):
                    files.append((prefix + name, stamp_of(stat)))
                elif S_ISDIR(stat.st_mode):
                    below.append(name)
            yield files if all_within else [file for file in files if span.holds(file[0])]
    finally:
        os.close(descriptor)


def _sorted_names(descriptor: int) -> Iterator[list[bytes]]:
    after: bytes | None = b""
    while after is not None:
        names, cut_at = list[bytes](), None
        with os.scandir(descriptor) as entries:
            while some := [entry.name for entry in islice(entries, MOST_NAMES // 4)]:
                raw = "\0".join(some).encode(sys.getfilesystemencoding(), "surrogateescape").split(b"\0")
                names += (
                    [n for n in raw if after < n and (not cut_at or n < cut_at)] if after or cut_at else raw
                )
                if len(names) > MOST_NAMES:
                    names.sort()
                    del names[MOST_NAMES:]
                    cut_at = names[-1]
        names.sort()
        for start in range(0, len(names), _PIECE):
            yield names[start : start + _PIECE]
        after = cut_at
