"""The disks that a turn of sealing needs, and whether it may have them."""

import sys

from diskguard.daemon.own_files import OwnFiles
from diskguard.facts.reasons import Why
from diskguard.linux.mounts import disks_under
from diskguard.policy import gate as guards
from diskguard.policy.actions import Kind
from diskguard.policy.controller import Controller
from diskguard.policy.disk.state import DiskState
from diskguard.policy.maintenance import checks
from diskguard.seals.places import Mounts
from diskguard.units import within

QUIET = 10.0  # less than min_idle, so that a turn begins before the disks are stopped


def disk_names(root: bytes) -> frozenset[str]:
    """The disks under a path and under the mounts within it. Finding them reads no disk."""
    return frozenset(name for mount in Mounts(root).needed for name in disks_under(mount.point))


class SealDisks:
    """The disks that hold one sealed path, the ledger and the child's program, as of one poll."""

    def __init__(self, controller: Controller, own_files: OwnFiles, names: frozenset[str]) -> None:
        self._controller = controller
        read = names | own_files.hard_disks(sys.prefix)
        written = own_files.hard_disks(controller.config.state_dir)
        present = [state for state in controller.disks.values() if not state.is_spare]
        self._data = [state for state in present if state.disk.name in names]
        self._groups = list(dict.fromkeys(controller.group_of(state.disk.id) for state in self._data))
        self._needed = [
            state
            for state in present
            if state.disk.has_motor
            and (state.disk.name in written or (state.disk.name in read and not state.reads_steered))
        ]

    @property
    def devices(self) -> list[str]:
        """The lines of diskstats on which users' I/O shows, each request once."""
        arrays = [name for group in self._groups for name in group.array_names]
        return arrays + [n for s in self._data for n in (s.other_partitions if s.arrays else [s.disk.name])]

    @property
    def barred(self) -> bool:
        """A rebuild, a failing disk, a check, a self-test, a command and heat all come first."""
        for group in self._groups:
            sick = group.ill_health not in (None, Why.HEALTH_UNKNOWN)
            hot = group.time < group.temperature_until and (
                (group.temperature or 0) >= group.settings.scrub.max_temperature
            )
            if sick or hot or group.is_lent or guards.no_other_job(group) or checks.holds_disks(group):
                return True
        return False

    @property
    def spin(self) -> bool:
        return all(state.will_spin for state in self._needed)

    @property
    def quiet(self) -> bool:
        return all(group.clock - group.load.used_at >= QUIET for group in self._groups)

    def wake(self) -> None:
        """Wakes the disks through the gate, which charges the budget. None is woken unless all can be."""
        controller = self._controller
        sleepers = [(controller.group_of(s.disk.id), s) for s in self._needed if not s.will_spin]
        for group, state in sleepers:
            hours = group.settings.scrub.hours
            if controller.gate.objection(Kind.SPIN_UP, group, state) or (
                hours and not within(hours, group.local_time)
            ):
                return
        for group, state in sleepers:
            controller.gate.wake(Why.SEALING, group, state)
        self.hold()

    def hold(self) -> None:
        """Keeps them spinning past the next polls, so that none is stopped under the child."""
        until = self._controller.clock + 3 * self._controller.config.poll_interval
        for state in self._needed:
            _hold(state, until)


def _hold(state: DiskState, until: float) -> None:
    if state.spindle.held_until < until:
        state.spindle.hold(until, Why.SEALING)
