"""Sends all of a mirror's reads to one member, and puts the flags back afterwards."""

from pathlib import Path

from diskguard.facts.reasons import explain
from diskguard.facts.topology import Array, Member, Topology
from diskguard.linux import paths
from diskguard.linux.changes import flags
from diskguard.linux.changes.journal import Journal, LiftedEntry
from diskguard.linux.volumes import md


def lock_path() -> Path:
    """The file that a command keeps locked for as long as it steers."""
    return paths.runtime() / "steering.lock"


def objection(array: Array) -> str | None:
    """Why this mirror's reads must not be steered now."""
    if array.trouble:
        return f"{array.name} is left alone: {explain(array.trouble).meaning}"
    if array.state != "clean":
        return f"{array.name} is read-only, so md could not record a flag"
    if any(member.failfast for member in array.active_members):
        return f"{array.name} has failfast members, which md would drop at one unreadable sector"
    return None


def is_sole_reader(array: Array, member: str) -> bool:
    """True if every other member is write-mostly, and this one is not."""
    return [each.name for each in array.active_members if not each.write_mostly] == [member]


def steer_to(array: Array, name: str, topology: Topology, journal: Journal) -> None:
    """Makes the named member the only reader. Each change is journalled first.

    It stops short if the array is no longer as it was seen.
    """
    others = [member for member in array.active_members if member.name != name]
    [reader] = [member for member in array.active_members if member.name == name]
    # Ours first: on disks with no serial, the journal tells whose a flag is by counting them.
    flags.clear_flag(array, reader, journal)
    now = md.read_array(array.name)
    if objection(now) or not array.uuid.startswith(now.uuid):
        return
    for entry in journal.lifted:
        if entry.array == array.uuid and entry.slot != reader.slot:
            put_back(array, entry, journal)
    if any(member.name == name and member.write_mostly for member in now.active_members):
        identified = all(topology.disk(disk).identified for disk in reader.disks)
        journal.add_lifted(LiftedEntry(array.uuid, reader.disks if identified else (), reader.slot or 0))
        md.set_write_mostly(array.name, name, False)
    for member in others:
        flags.set_flag(array, member, journal)


def release(array: Array, journal: Journal) -> None:
    """Clears all of our flags on this array, and sets the operator's again."""
    try:
        for member in array.members:
            flags.clear_flag(array, member, journal)
    finally:
        for entry in journal.lifted:
            if entry.array == array.uuid:
                put_back(array, entry, journal)
    journal.save()


def put_back(array: Array, entry: LiftedEntry, journal: Journal) -> Member | None:
    """Sets an operator's flag again, and returns its member. The entry stays until md has recorded it."""
    now = md.read_array(array.name)
    if not array.uuid.startswith(now.uuid):
        return None
    names = {
        m.name for m in array.members if (m.disks == entry.disks if entry.disks else m.slot == entry.slot)
    }
    member = next((each for each in now.members if each.name in names and not each.faulty), None)
    if member is None:
        if not names and not now.ill_health and all(each.disks for each in array.members):
            journal.drop_lifted(entry)  # its disk has been replaced
        return None
    if not member.write_mostly:
        md.set_write_mostly(array.name, member.name, True)
    if now.state == "clean":
        journal.drop_lifted(entry)
    return member
