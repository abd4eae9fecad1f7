"""Which disks of a group serve reads, which stand by, and the write-mostly flags that this calls for."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from diskguard.facts.topology import Array, Member
from diskguard.policy.disk.power import NEVER
from diskguard.policy.disk.state import DiskState, Role

STEERING_RETRY = 600.0
WRITE_FOLLOWS_WITHIN = 15.0  # seconds after the primary has spun up


def operator_flagged(member: Member) -> bool:
    """True if the operator set this member's write-mostly flag, which is then used and never changed."""
    return member.write_mostly and not member.steered


def _readable(array: Array) -> list[Member]:
    """The members that the operator lets serve reads. If that is none, md takes the lowest slot."""
    members = sorted(array.active_members, key=lambda member: member.slot or 0)
    return [member for member in members if not operator_flagged(member)] or members[:1]


def is_solid_state(member: Member, disks: Mapping[str, DiskState]) -> bool:
    """Whether none of the disks under this member rotates."""
    return not any(disks[disk].disk.rotational for disk in member.disks)


def has_solid_state_reader(array: Array, disks: Mapping[str, DiskState]) -> bool:
    """Whether an SSD can serve the array's reads, so that no hard disk need spin for them."""
    return any(is_solid_state(member, disks) for member in _readable(array))


def assign_roles(arrays: Sequence[tuple[Array, bool]], disks: Mapping[str, DiskState], swap: bool) -> None:
    """Give each array one reader, and make backups of the other hard disks.

    Each array comes with whether its reads may be steered. The reader keeps its role unless `swap` is set.
    """

    def preference(member: Member) -> tuple[bool, bool, float, str]:
        first = disks[member.disks[0]]
        incumbent = first.memory.primary and not swap
        return (not first.never_sleeps, not incumbent, first.memory.primary_seconds, first.disk.name)

    readers: set[str] = set()
    for array, steerable in arrays:
        for member in _readable(array):
            if not steerable or is_solid_state(member, disks):
                readers.update(member.disks)
    for array, _ in sorted(arrays, key=lambda pair: len(_readable(pair[0]))):
        candidates = _readable(array)
        if candidates and not any(readers.issuperset(member.disks) for member in candidates):
            readers.update(min(candidates, key=preference).disks)

    backups = {disk_id for disk_id, state in disks.items() if state.arrays and disk_id not in readers}
    for disk_id, state in disks.items():
        if not state.arrays:
            state.take_role(Role.SPARE)
        elif disk_id in backups:
            state.take_role(Role.BACKUP)
        else:
            state.take_role(Role.PRIMARY if backups else Role.SHARED)
    if backups:
        _hand_over(disks)


def _hand_over(disks: Mapping[str, DiskState]) -> None:
    leaving = [state for state in disks.values() if state.memory.primary and state.role is Role.BACKUP]
    coming = [state for state in disks.values() if not state.memory.primary and state.role is Role.PRIMARY]
    for old, new in zip(leaving, coming, strict=False):
        old.gaps.trade(new.gaps)
    for state in disks.values():
        state.remember_role()


class Flag(NamedTuple):
    """A member's write-mostly flag."""

    array: Array
    member: Member


class FlagPlan:
    """The flags that a group has from us and those that it should have, and when one may next be changed."""

    def __init__(self) -> None:
        self.ours: list[Flag] = []
        self.useful: set[str] = set()  # members
        self.missing: list[Flag] = []
        self.mixed: set[str] = set()  # the arrays, by UUID, in which an SSD can serve the reads
        self.any_backup_steered = False
        self.may_set_at = NEVER
        self.may_change_at = NEVER

    def make(
        self,
        arrays: Sequence[Array],
        mirrors: Sequence[tuple[Array, bool]],
        disks: Mapping[str, DiskState],
        swap: bool,
    ) -> None:
        """Gives each disk its role too. `mirrors` is as for `assign_roles`, or empty."""
        self.ours = [Flag(a, m) for a in arrays for m in a.members if m.steered and not m.faulty]
        self.mixed = {array.uuid for array, _ in mirrors if has_solid_state_reader(array, disks)}
        if mirrors:
            assign_roles(mirrors, disks, swap)
        else:
            in_arrays = {disk_id for array in arrays for disk_id in array.disk_ids}
            for disk_id, state in disks.items():
                if disk_id in in_arrays:
                    state.take_role(Role.SHARED if state.arrays else Role.SPARE)
                else:
                    state.take_role(Role.SHARED if len(disks) > 1 else Role.SINGLE)
        flags = (Flag(array, member) for array, _ in mirrors for member in array.active_members)
        useful = [flag for flag in flags if self._is_useful(flag, disks)]
        self.useful = {flag.member.name for flag in useful}
        self.missing = [flag for flag in useful if not flag.member.write_mostly]
        members = [member for array in arrays for member in array.active_members]
        for disk_id, state in disks.items():
            flagged = all(m.write_mostly for m in members if disk_id in m.disks)
            state.note_steering(flagged and (bool(state.arrays) or state.role is Role.SPARE))
        self.any_backup_steered = any(s.reads_steered and s.role is Role.BACKUP for s in disks.values())

    def _is_useful(self, flag: Flag, disks: Mapping[str, DiskState]) -> bool:
        array, member = flag
        beneath = [disks[disk] for disk in member.disks]
        if operator_flagged(member) or any(state.role is not Role.BACKUP for state in beneath):
            return False
        if not all(state.disk.identified for state in beneath):
            return False  # after a rename, the journal could not find the flag to undo it
        gains = array.uuid in self.mixed or not all(state.never_sleeps for state in beneath)
        return gains and (array.state == "clean" or member.steered)

    def change_failed(self, clock: float) -> None:
        self.may_change_at = clock + STEERING_RETRY

    def set_none_before(self, clock: float) -> None:
        self.may_set_at = clock


class ColdReads:
    """Learns whether a read that wakes a mirror's primary is usually followed by a write."""

    def __init__(self) -> None:
        self._followed: deque[bool] = deque(maxlen=3)
        self.write_usually_follows = False
        self.open_until: float | None = None  # while a cold read waits to be followed

    def began(self, clock: float, spin_up_seconds: float) -> None:
        self.open_until = clock + spin_up_seconds + WRITE_FOLLOWS_WITHIN

    def follow(self, written: bool, clock: float) -> None:
        if self.open_until is not None and (written or clock > self.open_until):
            self._followed.append(clock <= self.open_until)
            self.write_usually_follows = 2 * sum(self._followed) > len(self._followed)
            self.open_until = None
