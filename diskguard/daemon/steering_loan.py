"""The daemon's side of `steering`: it steers a mirror's reads for a command, since it owns the journal."""

import fcntl
import os
from functools import partial

from diskguard.daemon.problems import Problems
from diskguard.errors import DiskguardError
from diskguard.facts.topology import Array, Topology
from diskguard.linux.changes import reading
from diskguard.linux.changes.journal import Journal, LiftedEntry
from diskguard.linux.host import LinuxHost
from diskguard.linux.volumes import md
from diskguard.policy.controller import Controller
from diskguard.policy.group import Group


def _borrower_lives() -> bool:
    try:
        descriptor = os.open(reading.lock_path(), os.O_RDONLY)
    except OSError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


class SteeringLoan:
    """Suspends control of a mirror while its copies are read, until the command ends or the mirror ails."""

    def __init__(
        self, controller: Controller, host: LinuxHost, journal: Journal, problems: Problems | None = None
    ) -> None:
        self._controller, self._host, self._journal = controller, host, journal
        self._problems = problems
        self._onlooker = False  # in a dry run, while a command steers by itself
        self._lent: str | None = None  # the array's UUID
        self._ending = False
        self._seen: Topology | None = None

    def answer(self, target: str | None) -> dict[str, object]:
        """Steers an array's reads to one member for a command, and says whether that is done.

        `target` is "UUID MEMBER", or None to end the loan. The command asks again until it is "done".
        """
        if self._journal.read_only:
            self._onlooker = True
            return {"done": False}
        uuid, _, member = (target or "").rpartition(" ")
        if self._lent and (self._ending or uuid != self._lent):
            self._end()
            return {"done": target is None and self._lent is None}
        try:
            return {"done": self._steer(uuid, member) if target else True}
        except DiskguardError as reason:
            return {"done": False, "refused": str(reason)}

    def poll(self) -> None:
        """Ends a loan whose command has died or whose array is in trouble."""
        if self._onlooker:
            self._look_for_leftovers()
        elif self._lent:
            state = self._controller.arrays.get(self._lent)
            now = next((array for array in self._host.topology.arrays if array.uuid == self._lent), None)
            if self._ending or not (state and now) or reading.objection(now) or not _borrower_lives():
                self._end()
            self._mark_groups()
        elif self._journal.lifted and not self._journal.read_only and self._seen is not self._host.topology:
            # The member of a flag that could not be put back may have returned.
            self._seen = self._host.topology
            for array in self._seen.arrays:
                for entry in (entry for entry in self._journal.lifted if entry.array == array.uuid):
                    self._host.workers.submit(array.name, partial(self._put_back, array, entry))

    def _look_for_leftovers(self) -> None:
        """Warns of flags that a killed command left, which a dry run may not undo."""
        if self._problems and not _borrower_lives():
            self._onlooker = False
            left = Journal(self._journal.state_dir, read_only=True)
            advice = (
                "a killed command left write-mostly flags changed. `systemctl restart diskguard` undoes that."
            )
            self._problems.follow("md", advice if left.flags or left.lifted else None, "leftovers")

    def _put_back(self, array: Array, entry: LiftedEntry) -> None:
        reading.put_back(array, entry, self._journal)

    def _steer(self, uuid: str, member: str) -> bool:
        state = self._controller.arrays.get(uuid)
        if state is None or member not in (each.name for each in state.array.active_members):
            raise DiskguardError(f"the daemon knows no working member {member!r} of that array; try again.")
        array, group = state.array, self._group(uuid)
        if reason := reading.objection(array):
            raise DiskguardError(f"{reason}.")
        if group is None or (group.is_lent and not group.copies_being_read):
            raise DiskguardError(f"`diskguard qualify` is trying a disk of {array.name}. Wait for it to end.")
        self._lent = uuid
        self._mark_groups()
        checking = any(each.checking for each in group.array_states)
        if checking or group.md.pending or self._host.workers.busy(array.name):
            return False
        if reading.is_sole_reader(md.read_array(array.name), member):
            return True
        job = partial(reading.steer_to, array, member, self._controller.topology, self._journal)
        self._host.workers.submit(array.name, job)
        return False

    def _end(self) -> None:
        """Ends the loan.

        First has the flags put back, and at a later call gives the group back to the controller.
        """
        array = next((each for each in self._host.topology.arrays if each.uuid == self._lent), None)
        if array and not self._ending:
            self._ending = True
            self._host.workers.submit(array.name, partial(reading.release, array, self._journal))
        elif not (array and self._host.workers.busy(array.name)):
            self._lent, self._ending = None, False
            self._host.look_again()
            self._mark_groups()

    def _group(self, uuid: str | None) -> Group | None:
        return next((g for g in self._controller.groups if any(a.uuid == uuid for a in g.arrays)), None)

    def _mark_groups(self) -> None:
        lent = self._group(self._lent)
        for group in self._controller.groups:
            group.lend_reads(group is lent)
