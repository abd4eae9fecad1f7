"""The changes since the trie was written, in the order in which they were made.

Work goes through the files in key order, so the journal is a few sorted runs, and can be merged from disk.
"""

import os
import struct
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from zlib import crc32

from diskguard.seals.files import Harm, OpenFile, refuse_newer, sync_folder
from diskguard.seals.keys import Entry, Span

VERSION = 1
_MARK = b"\0\0\0J"  # no key holds it
_HEAD = struct.Struct("<4sIHB")  # the mark, a CRC of the rest, and the lengths of the key and the value
_CONTENT_AT = 8
_LONGEST = _HEAD.size + 4200 + 255
_VERSION_KEY = b"version"
_PIECE = 2**15
_SIGNPOST_EVERY = 2**17  # bytes


@dataclass(slots=True)
class _Run:
    signposts: list[tuple[bytes, int]]  # some of its keys, and where they lie
    last: bytes
    end: int


class Journal:
    """An empty value deletes its key."""

    def __init__(self, path: Path, writing: bool) -> None:
        self._path = path
        self._runs: list[_Run] = []
        self._unwritten = bytearray()
        self._unsynced = False
        self.size = 0
        self.harm = Harm()
        try:
            self._file: OpenFile | None = OpenFile(path, os.O_RDWR if writing else os.O_RDONLY)
        except FileNotFoundError:
            self._file = None
            return
        for at, end, key, value in _records(self._file, 0, self._file.size):
            self.harm.lost += at != self.size
            self.size = end
            if key == _VERSION_KEY:
                refuse_newer(path, int.from_bytes(value), VERSION)
            else:
                self._index(key, at)
        if writing and self._file.size > self.size:  # as a crash leaves it
            os.ftruncate(self._file.descriptor, self.size)

    @property
    def run_count(self) -> int:
        return len(self._runs)

    def runs(self, span: Span) -> list[Iterator[Entry]]:
        """The journal's sorted runs of changes as they are now, the newest first."""
        self._flush()
        found = []
        for run in reversed(self._runs):
            if self._file and run.last >= span.start and run.signposts[0][0] < span.end:
                nearest = max(0, bisect_right(run.signposts, (span.start, run.end)) - 1)
                found.append(_within(span, _records(self._file, run.signposts[nearest][1], run.end)))
        return found

    def append(self, key: bytes, value: bytes) -> None:
        if not self.size:
            self._add(_VERSION_KEY, bytes([VERSION]))
        at = self.size
        self._add(key, value)
        self._index(key, at)
        if len(self._unwritten) > _PIECE:
            self._flush()

    def sync(self) -> None:
        self._flush()
        if self._file and self._unsynced:
            os.fsync(self._file.descriptor)
            self._unsynced = False

    def _add(self, key: bytes, value: bytes) -> None:
        content = len(key).to_bytes(2, "little") + len(value).to_bytes(1) + key + value
        self._unwritten += _MARK + crc32(content).to_bytes(4, "little") + content
        self.size += _CONTENT_AT + len(content)

    def _index(self, key: bytes, at: int) -> None:
        if not self._runs or key <= self._runs[-1].last:
            self._runs.append(_Run([(key, at)], key, self.size))
        run = self._runs[-1]
        run.last, run.end = key, self.size
        if at - run.signposts[-1][1] >= _SIGNPOST_EVERY:
            run.signposts.append((key, at))

    def _flush(self) -> None:
        if not self._unwritten:
            return
        if self._file is None:
            self._file = OpenFile(self._path, os.O_RDWR | os.O_CREAT)
            sync_folder(self._path.parent)
        self._file.write(self.size - len(self._unwritten), self._unwritten)
        self._unwritten, self._unsynced = bytearray(), True


def _records(file: OpenFile, at: int, stop: int) -> Iterator[tuple[int, int, bytes, bytes]]:
    """The start, end, key and value of each sound record."""
    data, base, refill_at = b"", 0, 0
    while at < stop:
        if at >= refill_at:
            data, base, refill_at = file.read(at, _PIECE + _LONGEST) + bytes(_HEAD.size), at, at + _PIECE
        here = at - base
        if here + _HEAD.size > len(data):
            return  # the file has been cut since
        mark, crc, key_bytes, value_bytes = _HEAD.unpack_from(data, here)
        value_at = here + _HEAD.size + key_bytes
        end = value_at + value_bytes
        if mark == _MARK and crc32(data[here + _CONTENT_AT : end]) == crc:
            yield at, base + end, data[here + _HEAD.size : value_at], data[value_at:end]
            at = base + end
        else:
            found = data.find(_MARK, here + 1)
            at = base + found if found >= 0 else refill_at


def _within(span: Span, records: Iterator[tuple[int, int, bytes, bytes]]) -> Iterator[Entry]:
    for _, _, key, value in records:
        if key >= span.end:
            return
        if key >= span.start:
            yield key, value
