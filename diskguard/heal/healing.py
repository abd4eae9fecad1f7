"""Heals one file: examine, ask, save, write, and check."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from diskguard.errors import DiskguardError
from diskguard.facts.topology import Array
from diskguard.heal import saving, writing
from diskguard.heal.examination import OpenFile, opened, rule, sealed_as
from diskguard.heal.export import export
from diskguard.heal.proof import Basis, Proof, wrong_members
from diskguard.heal.saving import SavedHeal
from diskguard.heal.sharing import other_holders
from diskguard.heal.versions import Progress, Refused, Versions
from diskguard.heal.writing import Attributes
from diskguard.linux.copies import Steer, mirror_under, stamp
from diskguard.linux.inspect.tools import valid_text
from diskguard.linux.topology import discover
from diskguard.seals.book import SealBook

Result = Literal["intact", "healed", "would_heal", "exported", "declined", "no_proof", "refused", "failed"]


class HealReport(Struct, frozen=True, kw_only=True):
    """What came of one file. `heal --json` prints it."""

    path: str
    result: Result
    reason: str = ""  # why it was not healed
    proof: Basis | None = None
    sha256: str | None = None  # of the proven version
    copies: dict[str, str | None] = {}  # each member's SHA-256 as found; None if a part was unreadable
    wrong: tuple[str, ...] = ()  # members
    bytes_replaced: int = 0
    saved_in: str | None = None
    exported: dict[str, str] = {}  # by member
    notes: tuple[str, ...] = ()


@dataclass
class _Plan:
    path: str
    status: os.stat_result
    array: Array | None
    versions: Versions
    proof: Proof
    attributes: Attributes
    sealed: bool  # the ledger has a seal that this heal bears on
    earlier: list[SavedHeal]


@dataclass
class Healer:
    """Heals files one by one. Without proof, and in a dry run, it changes none."""

    state_dir: Path
    steer: Steer
    consent: Callable[[HealReport], bool]  # asked before each file is written
    progress: Callable[[int], AbstractContextManager[Progress]]  # given the bytes that are about to be read
    dry_run: bool = False
    backup: Path | None = None
    export_to: Path | None = None

    def heal(self, name: str) -> HealReport:
        """Heals one file. Whatever goes wrong is in the report."""
        path = os.path.realpath(name)
        report = HealReport(path=valid_text(path), result="refused")
        try:
            with opened(path) as file:
                report, plan = self._examine(path, file, report)
            if plan is None or self.dry_run:
                return report
            if not self.consent(report):
                return replace(report, result="declined")
            with SealBook(self.state_dir, writing=True) as book:
                return self._carry_out(plan, book, report)
        except (DiskguardError, OSError) as error:
            return replace(report, result="refused", reason=_words(error))

    def _examine(self, path: str, file: OpenFile, report: HealReport) -> tuple[HealReport, _Plan | None]:
        array = mirror_under(file.status.st_dev, discover())
        if not self.export_to:
            writing.require_unused(file.descriptor)
        attributes = writing.attributes_of(file.descriptor)
        versions = self._read(file, array)
        digests = zip(versions.members, versions.digests, strict=True)
        report = replace(
            report, copies={member: digest.hex() if digest else None for member, digest in digests}
        )
        if self.export_to:
            written = export(path, file.descriptor, versions, self.export_to)
            file.require_unchanged()
            return replace(
                report, result="exported", exported={m: valid_text(str(p)) for m, p in written.items()}
            ), None

        earlier = saving.unfinished(self.state_dir, path, file.status)
        latest = earlier[-1] if earlier else None
        with SealBook(self.state_dir) as book:
            sealed = sealed_as(book, path, file.status, array)
        versions, proof, doubt = rule(file, versions, sealed, latest, self.backup)
        file.require_unchanged()
        if proof is None:
            return replace(report, result="no_proof", reason=valid_text(doubt)), None
        report = replace(report, proof=proof.basis, sha256=proof.sha256.hex())
        resumed = latest is not None and latest.record.sha256 == proof.sha256
        if not (proof.blocks or resumed):
            if sealed and sealed.current and not self.dry_run:
                with SealBook(self.state_dir, writing=True) as book:
                    book.note_healed(path, proof.sha256, file.status)
            return replace(report, result="intact"), None
        if latest and resumed:
            attributes = _as_before(attributes, latest.record.attributes)
        report = replace(
            report,
            result="would_heal",
            wrong=tuple(wrong_members(proof, versions, 0, versions.size)),
            bytes_replaced=sum(map(len, proof.blocks.values())),
            notes=tuple(other_holders(file.descriptor, proof.blocks)),
        )
        has_seal = sealed is not None and (sealed.current or bool(earlier))
        return report, _Plan(path, file.status, array, versions, proof, attributes, has_seal, earlier)

    def _carry_out(self, plan: _Plan, book: SealBook, report: HealReport) -> HealReport:
        path, proof = plan.path, plan.proof
        saved: list[SavedHeal] = []

        def save_first() -> None:
            # The array may have lost a member while the operator was being asked.
            mirror_under(plan.status.st_dev, discover())
            saved.append(
                saving.save(self.state_dir, path, plan.status.st_ino, proof, plan.versions, plan.attributes)
            )
            if plan.sealed:
                book.begin_heal(path)

        try:
            status = writing.write_in_place(
                path, plan.status, proof.blocks, plan.versions.blocks, plan.attributes, save_first
            )
            with opened(path) as file:
                if stamp(file.status) != stamp(status):
                    raise Refused("it was changed before the result could be checked")
                if not self._read(file, plan.array).all_are(proof.sha256):
                    raise Refused("it was written, but not every member now holds the proven bytes")
            if plan.sealed:
                book.note_healed(path, proof.sha256, status)
            for each in (*plan.earlier, *saved):
                each.finish()
        except (DiskguardError, OSError) as error:
            if not saved:
                raise
            report = replace(report, result="failed", reason=_words(error))
        else:
            report = replace(report, result="healed")
        return replace(report, saved_in=valid_text(str(saved[0].folder)))

    def _read(self, file: OpenFile, array: Array | None) -> Versions:
        with self.progress(file.status.st_size * (len(array.active_members) if array else 1)) as advance:
            return file.read_versions(array, self.steer, advance)


def _as_before(now: Attributes, recorded: Attributes) -> Attributes:
    """The attributes to put back on a file whose earlier heal was cut short.

    A killed heal may have left new times, and no capabilities. Any other change is the operator's.
    """
    same_rights = (now.owner, now.mode) == (recorded.owner, recorded.mode)
    capabilities = now.capabilities or (recorded.capabilities if same_rights else None)
    return replace(now, atime_ns=recorded.atime_ns, mtime_ns=recorded.mtime_ns, capabilities=capabilities)


def _words(error: Exception) -> str:
    if isinstance(error, OSError):
        return valid_text(f"{error.filename}: " * bool(error.filename) + (error.strerror or str(error)))
    return valid_text(str(error).removesuffix("."))
