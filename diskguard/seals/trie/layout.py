"""The trie's file: a label, the nodes in key order, a row of parity, and the label again.

Each node has Davis's identifier with its two flags for null links, a link to its first child, a link to its
next sibling or else its parent, and an arc. The arcs visit a folder's children, and then in turn the children
of each folder among them. A node's CRC covers its key and value, and is seeded with the instance, the node's
place and its folder's path, so that no node can pass for another.
"""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from diskguard.seals.files import PAGE, OpenFile

MAGIC, VERSION = b"DGSEALS\n", 1
_LABEL = struct.Struct("<8s5I")
ROOT = LABEL_BYTES = _LABEL.size + 4
# Identifier, child, sibling, arc, CRC, and the lengths of the value (0 for a folder) and the key.
NODE = struct.Struct("<5IBH")
POINTERS = struct.Struct("<4I")
LENGTHS = struct.Struct("<BH")
CONTENT_AT = NODE.size - LENGTHS.size
NO_CHILD, NO_SIBLING = 1, 2
# Every so many files hold their whole key, so that a lost folder node does not take all beneath it along.
ANCHOR, ANCHOR_EVERY = 0x8000, 64
LONGEST_NODE = NODE.size + 255 + 4200
LARGEST = 2**32 - 1
ROWS = 16
STRIDE = 2**18


class Label(NamedTuple):
    """What the file says of itself."""

    version: int
    instance: int  # random, with room for the two flags
    end: int  # of the nodes
    files: int
    crc: int  # of all between the two labels

    def encode(self) -> bytes:
        body = _LABEL.pack(MAGIC, *self)
        return body + zlib.crc32(body).to_bytes(4, "little")

    @classmethod
    def decode(cls, data: bytes) -> "Label | None":
        if len(data) < LABEL_BYTES or not data.startswith(MAGIC):
            return None
        label = cls(*_LABEL.unpack_from(data)[1:])
        return label if label.encode() == data else None


class Parity:
    """The nodes, cut into 16 rows, and the XOR of the rows. It restores any one stretch shorter than a row.

    Davis protects keys with sums of neighbouring keys, which would double the ledger's size.
    """

    def __init__(self, file: OpenFile, end: int) -> None:
        self._file, self._nodes_end = file, end
        self.row = max(4 * PAGE, -(-end // ROWS))
        self.start = -(-end // PAGE) * PAGE  # so that no sector holds both nodes and parity
        self.end = self.start + self.row

    def write(self) -> None:
        for column in range(0, self.row, STRIDE):
            size = min(STRIDE, self.row - column)
            self._file.write(self.start + column, self._sum(column, size).to_bytes(size, "little"))

    def restored(self, at: int, size: int) -> bytes:
        """What the other rows say that these bytes are."""
        row, column = divmod(at - ROOT, self.row)
        here = min(size, self.row - column)
        parity = int.from_bytes(self._file.read(self.start + column, here), "little")
        data = (parity ^ self._sum(column, here, without=row)).to_bytes(here, "little")
        return data + self.restored(at + here, size - here) if here < size else data

    def _sum(self, column: int, size: int, without: int = -1) -> int:
        total = 0
        for row, at in enumerate(range(ROOT + column, self._nodes_end, self.row)):
            if row != without:
                total ^= int.from_bytes(self._file.read(at, min(size, self._nodes_end - at)), "little")
        return total


def crc_between(file: OpenFile, start: int, end: int) -> int:
    """The CRC of a stretch of the file, read in pieces."""
    crc = 0
    for at in range(start, end, STRIDE):
        crc = zlib.crc32(file.read(at, min(STRIDE, end - at)), crc)
    return crc


Pointers = tuple[int, int, int, int]  # identifier, child, sibling, arc


@dataclass(slots=True)
class _Family:
    parent: int
    last: int = 0  # its latest child so far
    lasts_child: int = 0
    next_family: int = ROOT  # where the arc goes after the last child


class Links:
    """Works out each node's pointers from the order of the nodes, and calls `settle` once they are known.

    A file that has a next sibling is left out: its link and its arc both lead to the node after it.
    """

    def __init__(self, instance: int, first: int, settle: Callable[[int, Pointers], None]) -> None:
        self._instance, self._first, self._settle = instance, first, settle
        self._open = [_Family(ROOT)]

    def files_ended(self, last: int) -> None:
        """The latest folder's last file lies here, or 0 if it has none."""
        self._open[-1].last = last

    def folder(self, at: int, end: int, depth: int) -> None:
        """A folder's node follows. Its parent is the root if `depth` is 0."""
        self._open[-1].next_family = end
        self._close(depth + 1)
        family = self._open[-1]
        if family.lasts_child:
            self._settle(family.last, (self._instance, family.lasts_child, at, at))
        family.last, family.lasts_child = at, end
        self._open.append(_Family(at))

    def finish(self) -> None:
        first = self._first if self._open[0].last else 0
        self._close(0)
        self._settle(ROOT, (self._instance | NO_SIBLING | (not first) * NO_CHILD, first, ROOT, first or ROOT))

    def _close(self, keep: int) -> None:
        while len(self._open) > keep:
            family = self._open.pop()
            identifier = self._instance | NO_SIBLING | (not family.lasts_child) * NO_CHILD
            if family.last:
                self._settle(family.last, (identifier, family.lasts_child, family.parent, family.next_family))
