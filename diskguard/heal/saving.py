"""Saves the blocks that a heal replaces, and what is needed to finish one that was killed.

Each heal has a folder in state_dir/healed. MEMBER.blocks holds that member's old blocks end to end, in the
order of the record's `offsets`, with zeros for one that was unreadable. proven.blocks holds the new ones.
"""

import os
import tempfile
import time
import zlib
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from diskguard.heal.proof import Proof, Source
from diskguard.heal.versions import Versions
from diskguard.heal.writing import Attributes
from diskguard.linux.copies import BLOCK
from diskguard.linux.store import Store, replace_file

VERSION = 1
FOLDER = "healed"
_PROVEN = "proven.blocks"


class HealRecord(Struct, frozen=True):
    """One heal of one file."""

    path: bytes
    inode: int
    size: int
    sha256: bytes  # of the healed file
    basis: str
    offsets: list[int]
    old_sums: list[list[int]]  # for each offset, the CRC-32 of each readable version
    attributes: Attributes
    finished: bool = False


class SavedHeal(NamedTuple):
    """A record, and the folder that holds it."""

    folder: Path
    record: HealRecord

    def finish(self) -> None:
        """Notes that the result has been checked on every member."""
        _store_record(self.folder, replace(self.record, finished=True))

    def proven_bytes(self) -> Source:
        """The file with the saved blocks laid over it. Only the record's checksum can vouch for that."""
        try:
            saved = (self.folder / _PROVEN).read_bytes()
        except OSError:
            saved = b""
        blocks = {at: saved[n * BLOCK : (n + 1) * BLOCK] for n, at in enumerate(self.record.offsets) if saved}

        def source(offset: int, shared: bytes | None) -> bytes:
            if shared is None:
                return blocks.get(offset, b"")
            starts = range(0, len(shared), BLOCK)
            return b"".join(blocks.get(offset + start, shared[start : start + BLOCK]) for start in starts)

        return source

    def explains(self, proof: Proof, versions: Versions) -> bool:
        """True if all that the proof would replace is what this heal set out to replace, and so no edit."""
        known = dict(zip(self.record.offsets, self.record.old_sums, strict=True))
        return all(
            data is None or data == right or zlib.crc32(data) in known.get(offset, ())
            for offset, right in proof.blocks.items()
            for data in versions.blocks[offset]
        )


def save(
    state_dir: Path, path: str, inode: int, proof: Proof, versions: Versions, attributes: Attributes
) -> SavedHeal:
    """Returns once all of it is on disk."""
    state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    (parent := state_dir / FOLDER).mkdir(mode=0o700, exist_ok=True)
    when = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    folder = Path(tempfile.mkdtemp(prefix=f"{when}-inode{inode}-", dir=parent))
    offsets = sorted(proof.blocks)
    for position, member in enumerate(versions.members):
        old = (versions.blocks[at][position] or bytes(len(proof.blocks[at])) for at in offsets)
        replace_file(folder / f"{member}.blocks", b"".join(old), durable=True)
    replace_file(folder / _PROVEN, b"".join(proof.blocks[at] for at in offsets), durable=True)
    sums = [[zlib.crc32(data) for data in versions.blocks[at] if data is not None] for at in offsets]
    record = HealRecord(
        os.fsencode(path), inode, versions.size, proof.sha256, proof.basis, offsets, sums, attributes
    )
    _store_record(folder, record)
    for above in (parent, state_dir):
        descriptor = os.open(above, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    return SavedHeal(folder, record)


def unfinished(state_dir: Path, path: str, status: os.stat_result) -> list[SavedHeal]:
    """The heals of this file that were begun and not finished, oldest first."""
    found = []
    for folder in sorted((state_dir / FOLDER).glob(f"*-inode{status.st_ino}-*")):
        record = _store(folder).load(set_aside=False).content
        if (
            record
            and not record.finished
            and (record.path, record.size) == (os.fsencode(path), status.st_size)
        ):
            found.append(SavedHeal(folder, record))
    return found


def _store(folder: Path) -> Store[HealRecord]:
    return Store(folder / "record.json", HealRecord, VERSION, durable=True)


def _store_record(folder: Path, record: HealRecord) -> None:
    store = _store(folder)
    replace_file(store.path, store.encode(record), durable=True)
