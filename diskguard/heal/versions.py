"""Finds the blocks in which the members' versions of a file differ."""

import hashlib
import zlib
from array import array
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from diskguard.errors import DiskguardError
from diskguard.linux.copies import BLOCK, CHUNK, Reader

MOST_BYTES = 64 * 2**20  # of each member's version that may differ, since they are held in memory
MOST_UNREADABLE = 1024  # blocks on one member, so that a dying disk is not hammered
_PIECE = 16 * BLOCK  # the first pass keeps a checksum of each
_UNREADABLE = -1

Readers = Callable[[], Iterator[Reader]]
Progress = Callable[[int], None]


class Refused(DiskguardError):
    """Why a file is left as it is."""


@dataclass
class Versions:
    """A file as each member holds it. Every list is in the order of `members`."""

    size: int
    members: list[str] = field(default_factory=list)
    digests: list[bytes | None] = field(default_factory=list)  # None if a part is unreadable
    # By offset, the blocks that are not the same on all. None is an unreadable one.
    blocks: dict[int, list[bytes | None]] = field(default_factory=dict)
    # Members and chunks for which md turned to another member. It may have copied that one's bytes over.
    borrowed: set[tuple[str, int]] = field(default_factory=set)

    def all_are(self, digest: bytes) -> bool:
        """True if every member holds the file with this checksum, and nothing differs."""
        return not self.blocks and set(self.digests) == {digest}

    def walk(self, descriptor: int) -> Iterator[tuple[int, bytes | None]]:
        """The file by offset: the stretches that all members share, and None for each of `blocks`."""
        reader, position = Reader(), 0
        for offset in [*sorted(self.blocks), self.size]:
            for start in range(position, offset, CHUNK):
                if (data := reader.read(descriptor, start, min(CHUNK, offset - start))) is None:
                    raise Refused("more of it became unreadable meanwhile; try again")
                yield start, data
            if offset < self.size:
                yield offset, None
            position = offset + BLOCK

    def digest_with(self, descriptor: int, chosen: Mapping[int, bytes]) -> bytes:
        """The file's SHA-256 if it held the chosen bytes in each of `blocks`."""
        digest = hashlib.sha256()
        for offset, shared in self.walk(descriptor):
            digest.update(chosen[offset] if shared is None else shared)
        return digest.digest()


def compare(descriptor: int, size: int, readers: Readers, progress: Progress) -> Versions:
    """Reads all of each member's version, and then once more the parts that differ."""
    versions, sums = Versions(size), []
    for reader in readers():
        versions.members.append(reader.name)
        sums.append(_first_pass(reader, descriptor, versions, progress))
    suspects = [n for n, row in enumerate(zip(*sums, strict=True)) if len(set(row)) > 1 or _UNREADABLE in row]
    if len(suspects) * _PIECE > MOST_BYTES:
        raise Refused(f"its copies differ over more than {MOST_BYTES >> 20} MiB; restore it from a backup")
    if suspects:
        offsets = [at for n in suspects for at in range(n * _PIECE, min(size, (n + 1) * _PIECE), BLOCK)]
        _second_pass(readers, descriptor, versions, offsets)
    if not versions.blocks and (len(set(versions.digests)) > 1 or None in versions.digests):
        raise Refused("it read differently the second time; check the RAM and the cables, and try again")
    return versions


def _first_pass(reader: Reader, descriptor: int, versions: Versions, progress: Progress) -> "array[int]":
    digest, sums, unreadable = hashlib.sha256(), array("q"), 0
    reader.begin(descriptor)
    for offset in range(0, versions.size, CHUNK):
        size = min(CHUNK, versions.size - offset)
        whole = _read(reader, descriptor, offset, size, versions)
        for start in range(0, size, _PIECE):
            if whole is None:
                piece = _read(reader, descriptor, offset + start, min(_PIECE, size - start), versions)
            else:
                piece = whole[start : start + _PIECE]
            if piece is None:
                _limit_unreadable(unreadable := unreadable + 1, reader)
                sums.append(_UNREADABLE)
                continue
            digest.update(piece)
            # A scrub counts a difference behind the file's end too, and only writing the last block ends it.
            sums.append(zlib.crc32(piece + reader.slack if start + _PIECE >= size else piece))
        progress(size)
    versions.digests.append(None if unreadable else digest.digest())
    return sums


def _second_pass(readers: Readers, descriptor: int, versions: Versions, offsets: list[int]) -> None:
    rows: dict[int, list[bytes | None]] = {offset: [] for offset in offsets}
    slack = set()
    for reader in readers():
        reader.begin(descriptor)
        unreadable = 0
        for offset, row in rows.items():
            data = _read(reader, descriptor, offset, min(BLOCK, versions.size - offset), versions)
            _limit_unreadable(unreadable := unreadable + (data is None), reader)
            row.append(next((same for same in row if same == data), data))  # equal blocks share their memory
        slack.add(reader.slack)
    for offset, row in rows.items():
        if len(set(row)) > 1 or None in row or (offset == offsets[-1] and len(slack) > 1):
            versions.blocks[offset] = row


def _read(reader: Reader, descriptor: int, offset: int, size: int, versions: Versions) -> bytes | None:
    data = reader.read(descriptor, offset, size)
    if reader.fell_back:
        versions.borrowed.add((reader.name, offset // CHUNK))
    if data is not None and len(data) != size:
        raise Refused("it changed while it was being read")
    return data


def _limit_unreadable(count: int, reader: Reader) -> None:
    if count > MOST_UNREADABLE:
        raise Refused(f"too much of it is unreadable on {reader.name}; replace that disk, and use a backup")
