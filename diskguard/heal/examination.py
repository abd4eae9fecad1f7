"""Reads a file's copies, and weighs the evidence on them. It changes nothing."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from diskguard.facts.topology import Array
from diskguard.heal.proof import Proof, by_checksum, by_majority, from_elsewhere, is_held
from diskguard.heal.saving import SavedHeal
from diskguard.heal.versions import Progress, Refused, Versions, compare
from diskguard.linux.copies import BLOCK, Steer, each_copy, open_direct, stamp
from diskguard.seals.book import SealBook


class Sealed(NamedTuple):
    """What the ledger says of a file."""

    sha256: bytes
    current: bool  # the file has not been edited since
    votes: bool  # the copies have been seen equal since, so it was not taken from one that had rotted


class Ruling(NamedTuple):
    """The proof, or else why there is none. `versions` lists every block that the proof replaces."""

    versions: Versions
    proof: Proof | None
    doubt: str = ""


@dataclass
class OpenFile:
    """A regular file that is open for reading, as it was when it was opened."""

    descriptor: int
    status: os.stat_result

    def read_versions(self, array: Array | None, steer: Steer, progress: Progress) -> Versions:
        """Each member's version. The flags are as before when it returns."""
        try:
            found = compare(self.descriptor, self.status.st_size, lambda: each_copy(array, steer), progress)
        finally:
            if array:
                steer(array, None)
        self.require_unchanged()
        return found

    def require_unchanged(self) -> None:
        """Raises Refused if the file has been edited since it was opened."""
        if stamp(os.fstat(self.descriptor)) != stamp(self.status):
            raise Refused("it changed while it was being read")


@contextmanager
def opened(path: str) -> Iterator[OpenFile]:
    """Opens a file so that reading it bypasses the page cache and leaves its access time alone."""
    descriptor = open_direct(path)
    try:
        yield OpenFile(descriptor, os.fstat(descriptor))
    finally:
        os.close(descriptor)


def sealed_as(book: SealBook, path: str, status: os.stat_result, array: Array | None) -> Sealed | None:
    """The file's seal, if it has one."""
    if (seal := book.find(path)) is None:
        return None
    return Sealed(seal.sha256, seal.describes(status), book.may_vote(seal, (array.uuid,) if array else ()))


def rule(
    file: OpenFile, versions: Versions, sealed: Sealed | None, earlier: SavedHeal | None, backup: Path | None
) -> Ruling:
    """A seal that votes outranks a majority, and a majority outranks a backup."""
    seal = sealed if sealed and sealed.current else None
    if backup:
        return _rule_on_backup(file, versions, seal, earlier, backup)
    if earlier and (ruling := _resume(file, versions, earlier)):
        return ruling
    if seal and seal.votes:
        proof = by_checksum(versions, file.descriptor, seal.sha256, "seal")
        return Ruling(versions, proof, "" if proof else "no copy matches its seal, nor does a mix of them")
    if not versions.blocks:
        digest = versions.digests[0] or b""
        if seal and digest != seal.sha256:
            return Ruling(versions, None, "the copies agree, but not with its seal")
        if earlier:
            return Ruling(versions, None, "an earlier heal did not finish, and no copy holds what it proved")
        return Ruling(versions, Proof("agreement", digest, {}))
    if proof := by_majority(versions, file.descriptor):
        if proof.basis == "agreement" and seal and proof.sha256 != seal.sha256:
            return Ruling(versions, None, "the copies agree, but not with its seal")
        return Ruling(versions, proof)
    if seal:
        why = "its seal has no vote: the copies were never seen equal since, so it may be of the rotten one"
    elif sealed:
        why = (
            "it has changed since it was sealed; if only by a chmod or the like, try `diskguard seal verify`"
        )
    else:
        why = "it has no seal"
    return Ruling(versions, None, f"there is no majority, and {why}")


def _resume(file: OpenFile, versions: Versions, earlier: SavedHeal) -> Ruling | None:
    """The saved bytes come first, since md's resync after a power cut may have overwritten the good copy."""
    sha256 = earlier.record.sha256
    proof, widened = from_elsewhere(versions, file.descriptor, earlier.proven_bytes(), "earlier heal")
    if proof.sha256 == sha256 and earlier.explains(proof, widened):
        return Ruling(widened, proof)
    mixed = by_checksum(versions, file.descriptor, sha256, "earlier heal")
    # A member that missed a later edit would otherwise undo it.
    return Ruling(versions, mixed) if mixed and earlier.explains(mixed, versions) else None


def _rule_on_backup(
    file: OpenFile, versions: Versions, seal: Sealed | None, earlier: SavedHeal | None, backup: Path
) -> Ruling:
    with _opened_backup(backup, file.status) as descriptor:
        proof, widened = from_elsewhere(
            versions,
            file.descriptor,
            lambda at, shared: os.pread(descriptor, len(shared or b"") or BLOCK, at),
            "backup",
        )
    if earlier and proof.sha256 == earlier.record.sha256 and earlier.explains(proof, widened):
        return Ruling(widened, proof)
    fits_seal = seal is not None and proof.sha256 == seal.sha256
    if seal and seal.votes:
        return (
            Ruling(widened, proof)
            if fits_seal
            else Ruling(versions, None, f"{backup} does not match its seal")
        )
    if not fits_seal and not is_held(proof, widened):
        return Ruling(versions, None, f"{backup} matches neither a seal of it as it is now, nor any copy")
    majority = by_majority(versions, file.descriptor)
    if majority and majority.basis == "majority" and majority.sha256 != proof.sha256:
        return Ruling(versions, None, f"most members contradict {backup}, which may be of the rotten copy")
    return Ruling(widened, proof)


@contextmanager
def _opened_backup(path: Path, of: os.stat_result) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        status = os.fstat(descriptor)
        if os.path.samestat(status, of):
            raise Refused(f"{path} is the file itself, not a backup of it")
        if not stat.S_ISREG(status.st_mode) or status.st_size != of.st_size:
            raise Refused(f"{path} is not a file of the same size, {of.st_size:,} bytes")
        yield descriptor
    finally:
        os.close(descriptor)
