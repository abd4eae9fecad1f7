"""Reads the trie in key order, correcting what can be corrected and stepping over the rest."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from diskguard.seals.files import Harm, OpenFile, refuse_newer
from diskguard.seals.keys import BEFORE_NAME, EVERYTHING, Entry, Span
from diskguard.seals.trie import layout
from diskguard.seals.trie.layout import (
    ANCHOR,
    CONTENT_AT,
    LABEL_BYTES,
    LONGEST_NODE,
    NO_CHILD,
    NO_SIBLING,
    NODE,
    ROOT,
    Label,
    Pointers,
)

_FIRST = ROOT + NODE.size
_FILE_NODE = re.compile(rb"(?=([^\0]{4})\0{4}(.{4})\2)", re.DOTALL)


class Trie:
    """One version of the file."""

    def __init__(self, path: Path) -> None:
        self.file = OpenFile(path)
        self.size = self.file.size
        places = (0, max(0, self.size - LABEL_BYTES))
        self._labels = [Label.decode(self.file.read(at, LABEL_BYTES)) for at in places]
        self.label = self._labels[0] or self._labels[1] or self._guess_label()
        refuse_newer(path, self.label.version, layout.VERSION)
        self.parity = layout.Parity(self.file, self.label.end)

    def is_intact(self) -> bool:
        """Whether every byte is as it was written. This is much quicker than reading the nodes."""
        return all(self._labels) and layout.crc_between(self.file, ROOT, self.parity.end) == self.label.crc

    def entries(self, span: Span = EVERYTHING, harm: Harm | None = None) -> Iterator[Entry]:
        """The damage that a reading of everything meets is added to `harm`."""
        return _Traversal(self, span, Harm() if harm is None else harm).entries()

    def _guess_label(self) -> Label:
        """Works out a lost label.

        With both labels lost, the instance is that of the first thing that looks like a file's node.
        """
        for at in range(0, self.size, layout.STRIDE):
            for match in _FILE_NODE.finditer(self.file.read(at, layout.STRIDE)):
                if 0 < int.from_bytes(match[2], "little") - at - match.start() <= LONGEST_NODE:
                    return Label(layout.VERSION, int.from_bytes(match[1], "little") & ~3, self.size, 0, 0)
        return Label(layout.VERSION, 0, 0, 0, 0)


class _Folder(NamedTuple):
    key: bytes
    seed: int
    at: int = 0
    after: int = 0  # where the first node that is not beneath it lies, or 0 if that is in doubt


class _Node(NamedTuple):
    pointers: Pointers
    key: bytes
    value: bytes
    end: int
    depth: int | None  # its folder's place among the open ones; None for an anchor


class _Traversal:
    """Links and arcs are followed side by side, as Davis does.

    Where the two disagree, he tries both paths. Here the nodes lie in order, so the end of a sound node
    casts the deciding vote.
    """

    def __init__(self, trie: Trie, span: Span, harm: Harm) -> None:
        self._trie, self._span, self._harm = trie, span, harm
        self._instance, self._end = trie.label.instance, min(trie.label.end, trie.size)
        self._open = [_Folder(b"", self._instance, ROOT, self._end)]
        self._links = layout.Links(self._instance, _FIRST, self._compare) if span == EVERYTHING else None
        self._unsettled: dict[int, Pointers] = {}  # pointers as stored, until it is known what they should be
        self._lost_track = False

    def entries(self) -> Iterator[Entry]:
        (start, stop), plain, read = self._span, self._instance | NO_CHILD, self._trie.file.read
        at, data, base, refill_at, last_file, files = _FIRST, b"", 0, 0, 0, 0
        prefix, seed, unpack, head = BEFORE_NAME, self._instance, NODE.unpack_from, NODE.size
        while at < self._end:
            if at >= refill_at:
                data, base, refill_at = read(at, 2**16 + LONGEST_NODE) + bytes(head), at, at + 2**16
            here = at - base
            identifier, child, sibling, arc, crc, value_bytes, key_bytes = unpack(data, here)
            value_at = here + head + key_bytes
            end = value_at + value_bytes
            # Nearly every node is a sound file with a next sibling.
            if (
                sibling == arc == base + end
                and identifier == plain
                and value_bytes
                and not child
                and crc32(data[here + CONTENT_AT : end], seed ^ at) == crc
            ):
                key, value, following = prefix + data[here + head : value_at], data[value_at:end], sibling
            elif (node := self._parse(data[here : here + LONGEST_NODE], at) or self._restore(at)) is None:
                at = self._step_over(at, sibling, arc)
                continue
            elif node.value:
                key, value, following = self._take_file(node, at), node.value, node.end
                prefix, seed = self._open[-1].key + BEFORE_NAME, self._open[-1].seed
            else:
                at, last_file = self._take_folder(node, at, last_file), 0
                prefix, seed = self._open[-1].key + BEFORE_NAME, self._open[-1].seed
                continue
            if key >= stop:
                return
            if key >= start:
                yield key, value
            at, last_file, files = following, at, files + 1
        if self._span == EVERYTHING:
            self._finish(last_file, files)

    def _parse(self, data: bytes, at: int) -> _Node | None:
        """The node, if it is sound and belongs to one of the open folders."""
        if len(data) < NODE.size:
            return None
        identifier, child, sibling, arc, crc, value_bytes, key_bytes = NODE.unpack_from(data)
        value_at = NODE.size + (key_bytes & ~ANCHOR)
        end = value_at + value_bytes
        depths = [None] if key_bytes & ANCHOR else reversed(range(len(self._open)))
        for depth in depths if key_bytes and end <= len(data) else ():
            if crc32(data[CONTENT_AT:end], self._open[depth or 0].seed ^ at) == crc:
                pointers = identifier, child, sibling, arc
                return _Node(pointers, data[NODE.size : value_at], data[value_at:end], at + end, depth)
        return None

    def _restore(self, at: int) -> _Node | None:
        node = self._parse(self._trie.parity.restored(at, LONGEST_NODE), at)
        self._harm.corrected += node is not None
        return node

    def _take_file(self, node: _Node, at: int) -> bytes:
        """Returns its key."""
        if self._links and node.pointers != (self._instance | NO_CHILD, 0, node.end, node.end):
            self._unsettled[at] = node.pointers
        if node.depth is not None:
            return self._open[node.depth].key + BEFORE_NAME + node.key
        folder = node.key.rpartition(BEFORE_NAME)[0]
        if folder != self._open[-1].key:
            del self._open[1:]
            for name in folder.split(b"\0")[1:]:
                self._open_folder(name)
        return node.key

    def _take_folder(self, node: _Node, at: int, last_file: int) -> int:
        """Returns where to go on: at its first child, or past all of them if they lie before the span."""
        depth, (identifier, _, sibling, arc) = node.depth or 0, node.pointers
        del self._open[depth + 1 :]
        parent = self._open[-1]
        if identifier == self._instance and node.end < sibling == arc < self._end:
            after = sibling
        else:
            after = parent.after if identifier == self._instance | NO_SIBLING and sibling == parent.at else 0
        self._open_folder(node.key, at, after)
        if self._links:
            self._unsettled[at] = node.pointers
            self._links.files_ended(last_file)
            self._links.folder(at, node.end, depth)
        return after if after and self._open[-1].key + b"\1" <= self._span.start else node.end

    def _open_folder(self, name: bytes, at: int = 0, after: int = 0) -> None:
        parent = self._open[-1]
        self._open.append(_Folder(parent.key + b"\0" + name, crc32(b"\0" + name, parent.seed), at, after))

    def _compare(self, at: int, pointers: Pointers) -> None:
        self._harm.corrected += self._unsettled.pop(at, None) != pointers

    def _step_over(self, at: int, sibling: int, arc: int) -> int:
        """Where to try after a lost node: where its link and arc agree, or at the next identifier."""
        self._links, self._lost_track = None, True
        rest = self._instance.to_bytes(4, "little")[1:]
        end = sibling if at < sibling == arc <= at + LONGEST_NODE else self._end
        for start in range(at + 2, end, LONGEST_NODE):
            if (found := self._trie.file.read(start, min(LONGEST_NODE, end - start) + 2).find(rest)) >= 0:
                return start + found - 1
        return end

    def _finish(self, last_file: int, files: int) -> None:
        if self._links and self._end >= _FIRST:
            self._unsettled[ROOT] = layout.POINTERS.unpack(self._trie.file.read(ROOT, layout.POINTERS.size))
            self._links.files_ended(last_file)
            self._links.finish()
            self._harm.corrected += len(self._unsettled)
        self._harm.lost += max(self._trie.label.files - files, self._lost_track or self._end < _FIRST)
