"""What the judge finds, and how that is made from a catalogue entry."""

from typing import Literal, NamedTuple

from msgspec import Struct

from diskguard.facts.catalogue import entry_for
from diskguard.facts.catalogue.entry import Urgency
from diskguard.policy.snapshot import DiskStatus, MissingStatus

SubjectKind = Literal["disk", "array", "volume", "daemon"]


class Concern(Struct, frozen=True, kw_only=True):
    """One thing that is wrong with one disk, array or volume, or with diskguard."""

    code: str  # a key of the catalogue
    urgency: Urgency
    kind: SubjectKind
    id: str  # of the disk, array or volume; with `code`, it tells concerns apart across restarts
    device: str
    label: str = ""  # model, serial and place
    text: str
    advice: str = ""
    count: int = 1  # more is worse
    copies_left: int | None = None  # one more than the further failures that the data would survive
    losses: tuple[str, ...] = ()  # the members that have failed
    acceptable: bool = False
    accepted: bool = False  # the operator knows of it, so it is no warning

    @property
    def key(self) -> str:
        return f"{self.id} {self.code}"


class Subject(NamedTuple):
    """A disk, an array, a volume, or a part of diskguard."""

    kind: SubjectKind
    id: str
    device: str = ""
    label: str = ""

    def has(
        self,
        code: str,
        text: str,
        count: int = 1,
        *,
        advice: str | None = None,
        critical: bool = False,
        copies_left: int | None = None,
        losses: tuple[str, ...] = (),
        accepted: bool = False,
    ) -> Concern:
        """A concern about it. `advice` is for evidence that allows better advice than the entry's."""
        entry = entry_for(code)
        return Concern(
            code=str(code),
            urgency="critical" if critical and entry.may_be_critical else entry.urgency or "warning",
            kind=self.kind,
            id=self.id,
            device=self.device,
            label=self.label,
            text=text,
            advice=entry.advice.replace("NAME", self.device) if advice is None else advice,
            count=count,
            copies_left=copies_left,
            losses=losses,
            acceptable=entry.acceptable,
            accepted=accepted,
        )


def label(disk: DiskStatus | MissingStatus) -> str:
    """A disk's model, serial and place, which is enough to find it in the case."""
    return ", ".join(filter(None, (disk.model, disk.serial and f"serial {disk.serial}", disk.place)))


def disk_subject(disk: DiskStatus) -> Subject:
    """A disk, as its concerns name it."""
    return Subject("disk", disk.id, disk.device, label(disk))
