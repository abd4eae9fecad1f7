"""Puts back whatever the undo journal lists."""

from collections.abc import Callable
from functools import partial

from msgspec import Struct

from diskguard.facts.topology import Array, Member, Topology
from diskguard.linux.changes import check, flags, reading
from diskguard.linux.changes.journal import CheckEntry, FlagEntry, Journal, LiftedEntry
from diskguard.linux.topology import discover


class Undone(Struct):
    """What came of an undo, in a line for each change."""

    restored: list[str] = []
    postponed: list[str] = []  # cannot be done now, and stays in the journal
    failed: list[str] = []
    forgotten: list[str] = []  # given up at the operator's word


def undo(journal: Journal, forget_absent: bool = False) -> Undone:
    """One failure does not keep the rest from being undone.

    `forget_absent` gives up the flags of arrays that are not running, and of disks that have left theirs.
    """
    result = Undone()
    topology = discover() if journal.flags or journal.lifted or journal.checks else Topology()
    arrays = {array.uuid: array for array in topology.arrays}
    steps: list[tuple[str, Callable[[], None]]] = []
    for uuid, entry in journal.checks.items():
        if uuid in arrays:
            steps.append((arrays[uuid].name, partial(_undo_check, arrays[uuid], entry, journal, result)))
        else:
            journal.drop_check(uuid)  # stopping an array resets all that a check changes
    claims = {uuid: flags.claims(array, topology, journal) for uuid, array in arrays.items()}
    for flag in sorted(journal.flags):
        array, found = arrays.get(flag.array), claims.get(flag.array, flags.Claims({}, [], []))
        if array and flag in found.held:
            steps.append((array.name, partial(_undo_flag, array, found.held[flag], flag, journal, result)))
        elif flag in found.obsolete:
            journal.drop_flag(flag)
        elif array and flag in found.unclear:
            # Kept, it would claim the operator's flag once they had cleared ours.
            journal.drop_flag(flag)
            result.failed.append(_which_flag(array, flag))
        elif forget_absent and not (array and flags.could_be_held(array, flag)):
            journal.drop_flag(flag)
            result.forgotten.append(_waiting(array, flag))
        else:
            result.postponed.append(_waiting(array, flag))
    for lifted in sorted(journal.lifted):
        steps.append(
            (
                lifted.array,
                partial(_undo_lifted, arrays.get(lifted.array), lifted, journal, result, forget_absent),
            )
        )
    for name, step in [*steps, (str(journal.state_dir), journal.save)]:
        try:
            step()
        except OSError as error:
            result.failed.append(f"{name}: {error.strerror}")
    return result


def _undo_check(array: Array, entry: CheckEntry, journal: Journal, result: Undone) -> None:
    if check.end(array.name, entry):
        result.restored.append(f"{array.name}: ended diskguard's check")
    if check.put_back(array.name, entry, journal):
        result.restored.append(f"{array.name}: sync_min is no longer diskguard's")
    else:
        result.postponed.append(
            f"{array.name}: md refuses to reset sync_min until its present work has ended"
        )


def _undo_flag(array: Array, member: Member, entry: FlagEntry, journal: Journal, result: Undone) -> None:
    if flags.clear_flag(array, member, journal, entry):
        result.restored.append(f"{array.name}: cleared write-mostly on {member.name}")


def _undo_lifted(
    array: Array | None, entry: LiftedEntry, journal: Journal, result: Undone, forget_absent: bool
) -> None:
    member = reading.put_back(array, entry, journal) if array else None
    waiting = (
        f"your write-mostly flag on slot {entry.slot} of array {entry.array}: that member is not working"
    )
    if array and member:
        result.restored.append(f"{array.name}: set your write-mostly flag on {member.name} again")
    elif entry in journal.lifted and forget_absent:
        journal.drop_lifted(entry)
        result.forgotten.append(waiting)
    elif entry in journal.lifted:
        result.postponed.append(waiting)


def _waiting(array: Array | None, flag: FlagEntry) -> str:
    if array is None:
        obstacle = f"array {flag.array} is not running"
    elif any(member.disks == flag.disks and not member.faulty for member in array.members):
        obstacle = f"array {flag.array} is read-only or incomplete"
    else:
        obstacle = f"it is not a working member of array {flag.array}"
    return f"write-mostly on disk {', '.join(flag.disks)}: {obstacle}"


def _which_flag(array: Array, flag: FlagEntry) -> str:
    flagged = ", ".join(member.name for member in array.members if member.write_mostly)
    return (
        f"{array.name}: diskguard set write-mostly on a disk with no serial, then called "
        f"{', '.join(flag.disks)}, and cannot tell that flag from yours. "
        f"Flagged members: {flagged}. Clear any that you did not set: "
        f"echo -writemostly > /sys/block/{array.name}/md/dev-MEMBER/state"
    )
