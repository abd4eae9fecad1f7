"""What a reading says about a file: sound, edited or damaged. Nothing here does I/O."""

from enum import StrEnum
from typing import NamedTuple

from msgspec.structs import replace

from diskguard.seals.seal import Seal, identity, inode_and_size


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
    mirrored: bool = False  # there may be other copies than those that were read


def weigh(seal: Seal, reading: Reading, sealing_time: int) -> tuple[Seal, Found]:
    """The file's next seal, and what was found."""
    stamp, versions, now = reading.stamp, reading.versions, reading.time
    readable, several = [version for version in versions if version], len(versions) > 1
    applies = _still_applies(seal, reading)
    if seal.sealed_at and seal.stamp != stamp and not _shows_the_same_damage(seal, reading):
        if seal.damaged and reading.mirrored and applies and not reading.conclusive:
            # Only the other copies can show whether it was edited, or mended.
            return replace(seal, current=False, checked_at=now, in_use=False), Found.DAMAGED
        # It may have been edited, and a copy that still matches may have missed the write.
        seal = replace(seal, sealed_at=sealing_time, equal=False)
    if seal.sealed_at and set(versions) == {seal.sha256}:
        if seal.damaged and not reading.conclusive:
            return replace(seal, stamp=stamp, current=True, checked_at=now, in_use=False), Found.DAMAGED
        sound = Seal(stamp, seal.sha256, seal.sealed_at, now, current=True, equal=seal.equal or several)
        return sound if several else replace(sound, former=seal.former), Found.SOUND
    damaged = replace(seal, damaged=True, unreadable=None in versions, checked_at=now, in_use=False)
    if seal.healing and inode_and_size(seal.stamp) == inode_and_size(stamp):
        return damaged, Found.DAMAGED
    if applies:
        found = next((version for version in readable if version != seal.sha256), seal.found)
        return replace(damaged, stamp=stamp, current=True, found=found), Found.DAMAGED
    if len(readable) < len(versions):
        return replace(damaged, stamp=stamp, current=False), Found.DAMAGED
    # If the copies differ already, the seal cannot say which is right, and does not vote.
    other = next((version for version in readable if version != readable[0]), b"")
    fresh = Seal(stamp, readable[0], sealing_time, now, current=True, equal=several and not other)
    if other:
        return replace(fresh, damaged=True, found=other), Found.DAMAGED
    if not seal.sealed_at:
        return fresh, Found.NEW
    # An edit that puts the mtime back looks just like rot followed by a chmod, a rename or a new link.
    if not several and identity(seal.stamp) == identity(stamp) and fresh.sha256 != seal.former:
        fresh = replace(fresh, former=seal.sha256)
    return fresh, Found.EDITED


def _still_applies(seal: Seal, reading: Reading) -> bool:
    """Whether the file should have the seal's checksum. With a new stamp, only its content can show that."""
    if not seal.sealed_at:
        return False
    if (seal.current and seal.stamp == reading.stamp) or seal.sha256 in reading.versions:
        return True
    # On a mirror, an unconfirmed seal may be of the rotten version, and a restored file the right one.
    restored = reading.mirrored and reading.conclusive and identity(seal.stamp) != identity(reading.stamp)
    return seal.found in reading.versions and (seal.equal or not restored)


def _shows_the_same_damage(seal: Seal, reading: Reading) -> bool:
    """True if the copies are just the sealed one and the damaged one, which rules out an edit."""
    return set(reading.versions) == {seal.sha256, seal.found}
