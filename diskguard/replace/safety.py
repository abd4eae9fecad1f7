"""How safe the swap is: the disks' health, what is unscrubbed, and open mismatches."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, NamedTuple

from msgspec import Struct

from diskguard.config.schema import Config
from diskguard.errors import DiskguardError
from diskguard.facts.health import Symptom, Verdict, earlier_use, symptoms, verdict
from diskguard.facts.topology import Array, Disk, Member
from diskguard.linux.drive import smart
from diskguard.linux.volumes import md
from diskguard.replace.array_steps import steered
from diskguard.replace.system import System
from diskguard.replace.vacancy import Vacancy
from diskguard.units import format_duration

_AT_ONCE = 8


class Note(Struct, frozen=True):
    """One thing to know before the swap."""

    code: str
    level: Literal["ok", "warning", "danger"]
    text: str
    first: str = ""  # what to do about it before the swap


class Health(NamedTuple):
    """A disk's verdict, with its symptoms or why there is none."""

    verdict: Verdict
    symptoms: tuple[Symptom, ...] = ()
    unknown: str = ""
    used: str = ""  # how much, if it does not look new

    @property
    def summary(self) -> str:
        grave = [each.text for each in self.symptoms if each.severity != "note"]
        return "; ".join(grave) or self.unknown or "it gave no verdict"


def examine(system: System, config: Config, disks: Sequence[Disk], new: Disk | None) -> dict[str, Health]:
    """The health of the disks concerned.

    By disk id. Only the new disk is woken for it; the others' may be the daemon's last reading.
    """
    known = {disk.id: disk for disk in system.snapshot.disks} if system.snapshot else {}

    def health(disk: Disk) -> Health:
        settings, status = config.for_disk(disk, system.topology.arrays), known.get(disk.id)
        if disk != new and status and status.smart and not status.smart_overdue:
            return Health(status.health, status.symptoms, status.smart_error or "")
        if not settings.has_smart:
            return Health(Verdict.UNKNOWN, unknown="the config says that it has no SMART")
        try:
            if disk == new:
                reading = smart.read_smart(disk, settings, config.command_time_limit, may_wake=True)
            elif status:
                return Health(
                    Verdict.UNKNOWN, unknown=status.smart_error or "the daemon has no recent reading"
                )
            else:
                reading = smart.read_smart_if_awake(disk, settings, config.command_time_limit)
        except DiskguardError as error:
            return Health(Verdict.UNKNOWN, unknown=str(error))
        hot = settings.warn_temperature
        return Health(verdict(reading, hot), symptoms(reading, hot), used=earlier_use(reading))

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return dict(zip((disk.id for disk in disks), pool.map(health, disks), strict=True))


def of_survivor(disk: Disk, health: Health) -> Note:
    """What a partner's health means for the swap."""
    name = disk.name
    if health.verdict is Verdict.OK:
        return Note("survivor", "ok", f"{name}, which stays, is sound.")
    if health.verdict is Verdict.FAILING:
        first = "Back up now, since the copy may read all of it. Keep the old disk in until the copy is done."
        return Note("survivor", "danger", f"{name}, which stays, is failing too: {health.summary}.", first)
    state = "needs watching" if health.verdict is Verdict.WATCH else "is of unknown health"
    return Note(
        "survivor", "warning", f"{name}, which stays, {state}: {health.summary}.", "Check your backup."
    )


def of_new(disk: Disk, health: Health) -> Iterator[Note]:
    """All that a new disk's SMART shows, since even an old error is news on a disk that was sold as new."""
    if health.verdict is Verdict.UNKNOWN:
        yield Note("new_disk", "warning", f"The health of {disk.name} is unknown: {health.summary}.")
    elif health.verdict is Verdict.OK:
        yield Note("new_disk", "ok", f"{disk.name}, the new disk, is sound.")
    if health.used:
        advice = "If it was sold as new, send it back."
        yield Note("earlier_use", "warning", f"{disk.name}, the new disk: {health.used}.", advice)
    for each in health.symptoms:
        yield Note(each.code, "warning", f"{disk.name}, the new disk: {each.text}.", each.advice)


def of_array(system: System, vacancy: Vacancy, array: Array, pulled_first: bool) -> Iterator[Note]:
    """Notes on how safe the swap is for one array. `pulled_first`: the old disk leaves before the copy."""
    name, serves = array.name, vacancy.still_serves(array)
    if array.degraded:
        text = f"{name} has only {array.raid_disks - array.degraded} of its {array.raid_disks} members."
        yield Note("redundancy", "danger", text, "Check your backup, and lose no time.")
    elif serves and pulled_first:
        text = f"{name} will lack a member until the new disk is rebuilt."
        first = "If you can, attach the new disk by any means, even a USB dock. That keeps every copy."
        yield Note("redundancy", "danger", text, first)
    else:
        yield Note(
            "redundancy",
            "ok",
            f"{name} has all its members, and keeps them with the new disk beside the old.",
        )
    for member in array.active_members:
        if member.bad_blocks and member != vacancy.old_member(array):
            text = f"md lists bad blocks on {member.name}, so it is not a whole copy of {name}."
            yield Note("bad_blocks", "danger", text, "Back up, and keep the old disk in during the copy.")
    arrays = system.snapshot.arrays if system.snapshot else ()
    scrub = next((each.scrub for each in arrays if each.uuid == array.uuid), None)
    advice = (
        ""
        if array.degraded
        else f"To find unreadable sectors while md can mend them: `diskguard scrub now {name}`."
    )
    if scrub is None:
        text = f"When {name} was last scrubbed is unknown, since the daemon has not said."
        yield Note("scrub", "warning", text, advice and "Start the daemon. " + advice)
    elif scrub.coverage < 1:
        share = max(0.01, 1 - scrub.coverage)
        text = f"{share:.0%} of {name} has not been scrubbed in the last {format_duration(scrub.max_age)}."
        yield Note("scrub", "warning", text, advice)
    else:
        yield Note(
            "scrub", "ok", f"All of {name} was scrubbed in the last {format_duration(scrub.oldest_age)}."
        )
    if sectors := sum(f.mismatches for f in scrub.findings) if scrub else md.number(name, "mismatch_cnt"):
        kept = _version_kept(system, vacancy, array, serves and not pulled_first)
        first = f"`diskguard scrub inspect {name}` shows what differs." if array.level == "raid1" else ""
        first += " Settle that first, and keep the old disk until you have."
        text = f"{name} has an open mismatch of up to {sectors:,} sectors. {kept}"
        yield Note("mismatch", "danger", text, first.strip())


def _version_kept(system: System, vacancy: Vacancy, array: Array, old_is_read: bool) -> str:
    """Says which version of a mismatch the copy would keep.

    As raid1_sync_request, raid10_sync_request and RAID-5's handle_stripe choose what to read.
    """
    old = vacancy.old_member(array)
    if array.has_parity:
        if old_is_read:
            return "The copy keeps the old disk's version wherever that can be read, so the mismatch stays."
        return "The rebuild keeps what the other disks and the parity give. The old disk's version is lost."
    if array.level != "raid1":
        return (
            "For each chunk the copy keeps the first working copy in md's layout, which in a pair of the "
            "default layout is on the member with the lower slot. The old disk's version may be lost."
        )
    readable = [member for member in array.active_members if old_is_read or member != old]
    ours = steered(system)
    source = _first_read(readable, ours)
    if source is None:
        return ""
    outcome = "so the mismatch stays" if source == old else "and the old disk's is lost"
    text = f"The copy keeps the version on {source.name}, {outcome}."
    if (now := _first_read(readable, set())) and now != source:
        text += f" Stop diskguard for the copy, or its steering may make that the version on {now.name}."
    return text


def _first_read(members: list[Member], unflagged: set[str]) -> Member | None:
    return min(members, key=lambda m: (m.write_mostly and m.name not in unflagged, m.slot or 0), default=None)
