"""Writes a whole trie from entries in key order, holding only the present path in memory."""

import os
from collections.abc import Iterable
from pathlib import Path
from zlib import crc32

from diskguard.errors import DiskguardError
from diskguard.seals.files import OpenFile
from diskguard.seals.keys import BEFORE_NAME, Entry
from diskguard.seals.trie import layout
from diskguard.seals.trie.layout import ANCHOR, ANCHOR_EVERY, LENGTHS, NO_CHILD, POINTERS, ROOT, Pointers


def write_trie(path: Path, entries: Iterable[Entry]) -> None:
    """Writes and syncs a new file at `path`."""
    _Writer(OpenFile(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC)).write(entries)


class _Writer:
    def __init__(self, file: OpenFile) -> None:
        self._file = file
        self._instance = (int.from_bytes(os.urandom(4)) | 0x01010104) & ~3  # no zero byte, as damage has many
        self._buffer, self._buffer_at = bytearray(), ROOT
        self._end = ROOT
        self._add(b"", b"", self._instance)
        self._links = layout.Links(self._instance, self._end, self._set_pointers)
        self._names: list[bytes] = []  # of the folders that are open
        self._seeds = [self._instance]

    def write(self, entries: Iterable[Entry]) -> None:
        folder, last_file, files = b"", 0, 0
        for key, value in entries:
            its_folder, _, name = key.rpartition(BEFORE_NAME)
            if its_folder != folder:
                self._links.files_ended(last_file)
                self._enter(folder := its_folder)
            last_file, files = self._end, files + 1
            if files % ANCHOR_EVERY:
                self._add(name, value, self._seeds[-1])
            else:
                self._add(key, value, self._instance, ANCHOR)
        self._links.files_ended(last_file)
        self._links.finish()
        self._flush()
        parity = layout.Parity(self._file, self._end)
        parity.write()
        crc = layout.crc_between(self._file, ROOT, parity.end)
        for at in (0, parity.end):
            self._file.write(at, layout.Label(layout.VERSION, self._instance, self._end, files, crc).encode())
        os.fsync(self._file.descriptor)

    def _enter(self, folder: bytes) -> None:
        names, shared = folder.split(b"\0")[1:], 0
        while shared < min(len(names), len(self._names)) and names[shared] == self._names[shared]:
            shared += 1
        del self._seeds[shared + 1 :]
        for depth in range(shared, len(names)):
            at = self._end
            self._add(names[depth], b"", self._seeds[-1])
            self._links.folder(at, self._end, depth)
            self._seeds.append(crc32(b"\0" + names[depth], self._seeds[-1]))
        self._names = names

    def _add(self, key: bytes, value: bytes, seed: int, anchor: int = 0) -> None:
        """Writes one node.

        With the pointers of a file that has a next sibling. Any other node's are set later.
        """
        content = LENGTHS.pack(len(value), len(key) | anchor) + key + value
        at = self._end
        end = self._end = at + layout.CONTENT_AT + len(content)
        if end > layout.LARGEST:
            raise DiskguardError(
                "the ledger of seals is full at 4 GiB; leave some files out with seal.exclude."
            )
        self._buffer += POINTERS.pack(self._instance | NO_CHILD, 0, end, end)
        self._buffer += crc32(content, seed ^ at).to_bytes(4, "little") + content
        if len(self._buffer) > layout.STRIDE:
            self._flush()

    def _set_pointers(self, at: int, pointers: Pointers) -> None:
        if at >= self._buffer_at:
            POINTERS.pack_into(self._buffer, at - self._buffer_at, *pointers)
        else:
            self._file.write(at, POINTERS.pack(*pointers))

    def _flush(self) -> None:
        self._file.write(self._buffer_at, self._buffer)
        self._buffer, self._buffer_at = bytearray(), self._end
