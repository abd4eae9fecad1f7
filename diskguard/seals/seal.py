"""What the ledger holds about one file."""

import os
import struct

from msgspec import Struct

_STAMP = struct.Struct("<4Q")
_VALUE = struct.Struct("<32s32sIIB")
_64_BITS = 2**64 - 1
_FLAG_BITS = [tuple(bool(flags >> bit & 1) for bit in range(7)) for flags in range(128)]
FLAGS_AT = _VALUE.size - 1
CURRENT, EQUAL, DAMAGED, HEALING, UNREADABLE, IN_USE, MISSING, DOUBTFUL = (1 << bit for bit in range(8))
# For loops over the whole ledger: the size, checked_at and flags of a stored seal.
glance = struct.Struct("<8xQ52xIB").unpack_from


def stamp_of(stat: os.stat_result) -> bytes:
    """A file's inode, size, mtime and ctime. Any edit moves the ctime, and no program can put it back."""
    return _STAMP.pack(stat.st_ino, stat.st_size, stat.st_mtime_ns & _64_BITS, stat.st_ctime_ns & _64_BITS)


def identity(stamp: bytes) -> bytes:
    """A stamp without its ctime: what a rename, a new link or a chmod leaves as it was."""
    return stamp[:24]


def inode_and_size(stamp: bytes) -> bytes:
    """The part of a stamp that a heal leaves as it was, even if it is killed."""
    return stamp[:16]


def inode(stamp: bytes) -> bytes:
    """The part of a stamp that only replacing the file changes."""
    return stamp[:8]


class Seal(Struct, frozen=True):
    """A file's checksum, and what the last look at the file showed. Times are in epoch seconds."""

    stamp: bytes
    sha256: bytes = bytes(32)
    sealed_at: int = 0  # 0 while there is no checksum yet
    checked_at: int = 0  # when it was last read, or since when it has waited for that
    current: bool = False  # the checksum is of the file as `stamp` describes it
    equal: bool = False  # every copy has been read, and matched
    damaged: bool = False
    healing: bool = False  # a heal began, and has not ended
    unreadable: bool = False
    in_use: bool = False  # it was open for writing, or kept changing
    missing: bool = False  # gone from its path; kept until it is known whether it moved
    found: bytes = b""  # the checksum of the damaged version
    former: bytes = b""  # the checksum from before a change that may have been an edit, or rot

    @property
    def size(self) -> int:
        return int(_STAMP.unpack(self.stamp)[1])

    def describes(self, stat: os.stat_result) -> bool:
        """True if the file has not changed since its checksum was taken."""
        return self.current and self.stamp == stamp_of(stat)

    def encode(self) -> bytes:
        flags = (
            self.current * CURRENT
            | self.equal * EQUAL
            | self.damaged * DAMAGED
            | self.healing * HEALING
            | self.unreadable * UNREADABLE
            | self.in_use * IN_USE
            | self.missing * MISSING
            | bool(self.former) * DOUBTFUL
        )
        fixed = _VALUE.pack(self.stamp, self.sha256, self.sealed_at, self.checked_at, flags)
        return fixed + self.former + self.found

    @classmethod
    def decode(cls, value: bytes) -> "Seal":
        stamp, sha256, sealed_at, checked_at, flags = _VALUE.unpack_from(value)
        current, equal, damaged, healing, unreadable, in_use, missing = _FLAG_BITS[flags & 127]
        found_at = _VALUE.size + (len(sha256) if flags & DOUBTFUL else 0)
        return cls(
            stamp, sha256, sealed_at, checked_at,
            current, equal, damaged, healing, unreadable, in_use, missing,
            value[found_at:], value[_VALUE.size : found_at],
        )  # fmt: skip
