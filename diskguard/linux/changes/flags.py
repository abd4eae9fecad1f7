"""Sets and clears write-mostly flags, and knows which ones are ours."""

import re
from typing import NamedTuple

from msgspec.structs import replace

from diskguard.facts.topology import Array, Member, Topology
from diskguard.linux.changes.journal import FlagEntry, Journal
from diskguard.linux.volumes import md

# The id of a disk that has no serial. Another disk may have that name tomorrow.
_KERNEL_NAME = re.compile(
    r"(sd|hd|vd|xvd|dasd)[a-z]+|(nvme|mmcblk|loop|nbd|ram|pmem|rbd|drbd|bcache|zd)\d\w*"
)


class Claims(NamedTuple):
    """What the journal's entries for one array stand for. Those in none of these must wait for a member."""

    held: dict[FlagEntry, Member]  # the working members that have our flags
    obsolete: list[FlagEntry]  # the flag was cleared, or its disk was replaced
    unclear: list[FlagEntry]  # ours cannot be told from the operator's


def entry_for(array: Array, member: Member) -> FlagEntry:
    """How the journal names a member's flag: by identities that outlast a rename."""
    return FlagEntry(array.uuid, member.disks)


def claims(array: Array, topology: Topology, journal: Journal) -> Claims:
    """Matches the journal's flags to an array's present members.

    A kernel name is never taken for a disk's identity.
    """
    found = Claims({}, [], [])
    entries = sorted(entry for entry in journal.flags if entry.array == array.uuid)
    if not entries:
        return found
    identified = {disk.id for disk in topology.disks if disk.identified}
    nameless = {disk.id for disk in topology.disks} - identified
    by_name = [
        entry
        for entry in entries
        if any(d in nameless or (d not in identified and _KERNEL_NAME.fullmatch(d)) for d in entry.disks)
    ]
    for entry in (entry for entry in entries if entry not in by_name):
        members = [member for member in array.members if member.disks == entry.disks]
        if flagged := [member for member in members if member.write_mostly and not member.faulty]:
            found.held[entry] = flagged[0]
        elif (
            _is_settled(array)
            and not any(member.faulty for member in members)
            and (members or _is_whole(array))
        ):
            found.obsolete.append(entry)
    if by_name and len(array.members) >= array.raid_disks and all(m.disks for m in array.members):
        flagged = [m for m in array.members if m.write_mostly and m not in found.held.values()]
        _claim_by_count(found, by_name, array, flagged, nameless)
    return found


def _claim_by_count(
    found: Claims, entries: list[FlagEntry], array: Array, flagged: list[Member], nameless: set[str]
) -> None:
    """Claims flags on disks without a serial.

    The flags on disks without a serial are ours if there are no more of them than we set.
    """
    suspects = [member for member in flagged if nameless & set(member.disks)]
    if len(suspects) > len(entries) or (flagged and not any(nameless & set(m.disks) for m in array.members)):
        found.unclear.extend(entries)
    elif not any(member.faulty for member in suspects):
        entries = list(entries)
        # A name that still fits comes first, so that the entry is found again when the flag is cleared.
        for member in sorted(suspects, key=lambda member: entry_for(array, member) not in entries):
            entry = entry_for(array, member) if entry_for(array, member) in entries else entries[0]
            entries.remove(entry)
            found.held[entry] = member
        found.obsolete.extend(entries if _is_settled(array) else ())


def could_be_held(array: Array, entry: FlagEntry) -> bool:
    """Whether any member may have this flag. A failed one can be added again, and brings it back."""
    by_name = any(map(_KERNEL_NAME.fullmatch, entry.disks))
    return any(
        member.disks == entry.disks or (member.write_mostly and (by_name or not member.disks))
        for member in array.members
    )


def _is_settled(array: Array) -> bool:
    """True if a cleared flag would stay cleared.

    md updates no superblock on a read-only array, so there a cleared flag can come back.
    """
    return array.state == "clean"


def _is_whole(array: Array) -> bool:
    """True if the array has all its members.

    Then a disk that is no member has been replaced, and will not bring its flag back.
    """
    active = array.active_members
    return not array.degraded and len(active) >= array.raid_disks and all(m.disks for m in array.members)


def mark_ours(topology: Topology, journal: Journal) -> Topology:
    """Sets `steered` on the members whose flags diskguard may clear, on any level."""

    def marked(array: Array) -> Array:
        held = claims(array, topology, journal).held
        members = (replace(m, steered=_is_steered(array, m, held, journal)) for m in array.members)
        return replace(array, members=tuple(members))

    return replace(topology, arrays=tuple(map(marked, topology.arrays)))


def _is_steered(array: Array, member: Member, held: dict[FlagEntry, Member], journal: Journal) -> bool:
    entry = entry_for(array, member)
    return held.get(entry) == member or (member.faulty and member.write_mostly and entry in journal.flags)


def forget_obsolete(array: Array, topology: Topology, journal: Journal) -> None:
    """Judges by the array as it is this instant, since a flag may have been set after it was seen."""
    now, disks = md.read_array(array.name), {member.name: member.disks for member in array.members}
    if array.uuid.startswith(now.uuid):
        members = tuple(replace(member, disks=disks.get(member.name, ())) for member in now.members)
        for entry in claims(replace(now, uuid=array.uuid, members=members), topology, journal).obsolete:
            journal.drop_flag(entry)


def _as_it_is(array: Array, member: Member) -> tuple[Array, Member | None]:
    now = md.read_array(array.name)
    if not array.uuid.startswith(now.uuid):
        return now, None
    return now, next((found for found in now.members if found.name == member.name), None)


def set_flag(array: Array, member: Member, journal: Journal) -> bool:
    """Returns False, having done nothing, if the array is no longer as it was seen."""
    now, current = _as_it_is(array, member)
    if now.trouble or now.state != "clean" or current is None or current.write_mostly:
        return False
    journal.add_flag(entry_for(array, member))
    md.set_write_mostly(array.name, member.name, True)
    return True


def clear_flag(array: Array, member: Member, journal: Journal, entry: FlagEntry | None = None) -> bool:
    """Clears a write-mostly flag of ours, and forgets it in the journal.

    `entry` is the one that `claims` found for the member, if that is under another name.
    """
    entry = entry or entry_for(array, member)
    _, current = _as_it_is(array, member)
    if current is None or current.faulty or entry not in journal.flags:
        return False
    if current.write_mostly:
        md.set_write_mostly(array.name, member.name, False)
    forget_if_cleared(array, member, journal, entry)
    return True


def forget_if_cleared(array: Array, member: Member, journal: Journal, entry: FlagEntry | None = None) -> None:
    """Drops a flag from the journal once it is cleared for good.

    md updates no superblock on a failed member or a read-only array, so there the flag can come back.
    """
    now, current = _as_it_is(array, member)
    if current and not current.write_mostly and not current.faulty and _is_settled(now):
        journal.drop_flag(entry or entry_for(array, member))
