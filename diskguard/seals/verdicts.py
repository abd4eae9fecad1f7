"""What a reading says about a file: sound, edited or damaged. Nothing here does I/O."""

from enum import StrEnum
from typing import NamedTuple

from msgspec.structs import replace

from diskguard.seals.seal import Seal, identity, inode


class Found(StrEnum):
    """What became of one file in a round."""

    NEW = "new"
    SOUND = "sound"
    EDITED = "edited"
    MOVED = "moved"
    DAMAGED = "damaged"
    UNREADABLE = "unreadable"
    IN_USE = "in_use"  # open for writing, or changed a moment ago


class Reading(NamedTuple):
    """The checksums of a file that stayed as `stamp` describes it while it was read."""

    stamp: bytes
    versions: list[bytes | None]  # one for each copy that was read; None for an I/O error
    time: int
    conclusive: bool  # a match ends earlier damage, since no copy that might still hold it was passed over


def weigh(seal: Seal, reading: Reading, sealing_time: int) -> tuple[Seal, Found]:
    """The file's next seal, and what was found."""
    stamp, versions, now = reading.stamp, reading.versions, reading.time
    readable, several = [version for version in versions if version], len(versions) > 1
    if seal.sealed_at and set(versions) == {seal.sha256}:
        if seal.damaged and not reading.conclusive:
            return replace(seal, stamp=stamp, current=True, checked_at=now, in_use=False), Found.DAMAGED
        sound = Seal(stamp, seal.sha256, seal.sealed_at, now, current=True, equal=seal.equal or several)
        return sound, Found.SOUND
    damaged = replace(seal, damaged=True, unreadable=None in versions, checked_at=now, in_use=False)
    if seal.healing and inode(seal.stamp) == inode(stamp):
        return damaged, Found.DAMAGED
    if _still_applies(seal, reading):
        found = next((version for version in readable if version != seal.sha256), seal.found)
        return replace(damaged, stamp=stamp, current=True, found=found), Found.DAMAGED
    if len(readable) < len(versions):
        return replace(damaged, stamp=stamp, current=False), Found.DAMAGED
    # If the copies differ already, the seal cannot say which is right, and does not vote.
    other = next((version for version in readable if version != readable[0]), b"")
    fresh = Seal(stamp, readable[0], sealing_time, now, current=True, equal=several and not other)
    if other:
        return replace(fresh, damaged=True, found=other), Found.DAMAGED
    return fresh, Found.EDITED if seal.sealed_at else Found.NEW


def _still_applies(seal: Seal, reading: Reading) -> bool:
    """Whether the file should have the seal's checksum. With a new stamp, only its content can show that."""
    if not seal.sealed_at:
        return False
    if (seal.current and seal.stamp == reading.stamp) or seal.sha256 in reading.versions:
        return True
    # A seal that was never confirmed may be the rotten version, and a restored file the right one.
    return seal.found in reading.versions and (seal.equal or identity(seal.stamp) == identity(reading.stamp))
