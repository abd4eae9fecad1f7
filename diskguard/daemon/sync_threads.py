"""Puts a name to md's sync threads, and tells diskguard's own scrub from anyone else's."""

import math
import re
from collections.abc import Sequence

from diskguard.daemon.wake_report import OWN_SCRUB
from diskguard.facts.topology import Array
from diskguard.linux.tracing.blame import Access, Sighting
from diskguard.linux.tracing.processes import KERNEL
from diskguard.policy.actions import Action, CheckReport, CheckState, Observation, Outcome, Result
from diskguard.policy.actions import Kind as ActionKind

_NAME_LENGTH = 15  # what the kernel keeps of a thread's name
_LVM_THREAD = re.compile(r"mdX_(resync|reshape)")
_WORK = {
    "check": "someone else's check",
    "repair": "a repair",
    "recover": "the rebuild",
    "recovery": "the rebuild",
    "resync": "the resync",
    "reshape": "the reshape",
}


def _starts(action: Action) -> bool:
    return action.kind is ActionKind.START_CHECK


class SyncThreads:
    """Knows which arrays diskguard is checking, or was a moment ago."""

    def __init__(self) -> None:
        self._arrays: tuple[Array, ...] = ()
        self._ours_until: dict[str, float] = {}  # by UUID; monotonic

    def follow(self, observation: Observation, actions: Sequence[Action], now: float) -> None:
        """Notes whose work each array's sync thread does. Called at each poll, before sightings are named."""
        self._arrays = observation.topology.arrays
        for report in observation.reports:
            if isinstance(report, CheckReport):
                self._ours_until[report.array] = math.inf if report.state is CheckState.RUNNING else now
            elif isinstance(report, Outcome) and _starts(report.action) and report.result is not Result.DONE:
                self._ours_until[report.action.array] = now
        # md is reading before the first report comes.
        self._ours_until |= {action.array: math.inf for action in actions if _starts(action)}

    def named(self, sighting: Sighting) -> Sighting:
        """The sighting, with words for the work in place of a sync thread's name."""
        process = sighting.process
        work = self._work(process.name, sighting) if process.unit == KERNEL and process.name else None
        return sighting._replace(process=process._replace(name=work)) if work else sighting

    def _work(self, thread: str, sighting: Sighting) -> str | None:
        if _LVM_THREAD.match(thread):
            return "a check or resync of an LVM volume"
        for array in self._arrays if thread.startswith("md") else ():
            ours = sighting.time <= self._ours_until.get(array.uuid, -math.inf)
            ours = ours and array.sync_action in ("check", "idle")
            # Under parity, the array's own thread does the sync thread's reading.
            helps = array.has_parity and sighting.kind is Access.READ and (ours or array.sync_action in _WORK)
            roles = ("resync", "reshape", array.level) if helps else ("resync", "reshape")
            if thread[:_NAME_LENGTH] in (f"{array.name}_{role}"[:_NAME_LENGTH] for role in roles):
                words = _WORK.get(array.sync_action, "a check or resync")
                return OWN_SCRUB if ours else f"{words} of {array.name}"
        return None
