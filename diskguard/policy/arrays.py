"""One md array: what the controller has asked of it, and how our own check on it stands."""

from random import Random

from diskguard.config.schema import ArraySettings
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Array
from diskguard.policy.actions import Action, CheckState, Kind
from diskguard.policy.disk.power import NEVER
from diskguard.policy.maintenance.scrub.record import ScrubRecord
from diskguard.policy.maintenance.scrub.scrubber import Scrubber
from diskguard.policy.scope import takes_array
from diskguard.units import DAY

# md goes on writing superblocks and bitmaps for a little over 15 s after any write, our own included.
SETTLE = 20.0
RETRY_AFTER_LOSS = 60.0


class ArrayState:
    """An array with its settings, its scrubber and our check."""

    def __init__(self, array: Array, settings: ArraySettings, scrubber: Scrubber) -> None:
        self.array = array
        self.settings = settings
        self.scrubber = scrubber
        self.unscrubbed: Why | None = None  # why diskguard never checks it
        self.checking = False
        self.stopping = False
        self.retry_at = NEVER
        self.retry_for = Why.CHECK_INTERRUPTED
        self._refusals = 0  # checks in a row that md would not start

    @classmethod
    def begin(cls, array: Array, settings: ArraySettings, record: ScrubRecord, rng: Random) -> "ArrayState":
        return cls(array, settings, Scrubber(record, settings.scrub, rng, settings.throughput))

    def follow(self, array: Array, settings: ArraySettings, scope: str, now: float) -> None:
        self.array, self.settings, self.scrubber.settings = array, settings, settings.scrub
        self.unscrubbed = _why_unscrubbed(array, scope)
        if not (self.unscrubbed or array.ill_health) and all(member.disks for member in array.members):
            holders = tuple(sorted({disk for member in array.active_members for disk in member.disks}))
            self.scrubber.follow(array.sectors, holders, now)
            self.scrubber.note_bad_blocks(run for member in array.active_members for run in member.bad_blocks)

    def asked(self, kind: Kind) -> None:
        if kind is Kind.START_CHECK:
            self.checking = True
        elif kind is Kind.STOP_CHECK:
            self.stopping = True

    def start_answered(self, objection: Why | None) -> None:
        self.retry_for = objection or Why.CHECK_INTERRUPTED

    def check_ended(self, how: CheckState, clock: float) -> None:
        self.checking = self.stopping = False
        if how is CheckState.REFUSED:
            # Each try may wake the disks, so tries become rare.
            self.retry_at = clock + min(DAY, RETRY_AFTER_LOSS * 4**self._refusals)
            self._refusals = min(10, self._refusals + 1)
            return
        self._refusals = 0
        if how is CheckState.LOST:
            # Whoever ended it had a reason, and may be about to use the array.
            self.retry_at = clock + RETRY_AFTER_LOSS

    def retry_now(self) -> None:
        self.retry_at = NEVER


def _why_unscrubbed(array: Array, scope: str) -> Why | None:
    if array.unsupported:
        return array.unsupported
    if not array.is_redundant:
        return Why.NO_REDUNDANCY
    if not takes_array(scope, array):
        return Why.OUT_OF_SCOPE
    return None if array.check_is_safe else Why.CHECK_UNSAFE


class MdWrites:
    """Our writes to a group's arrays, and how long the I/O that they cause goes on."""

    def __init__(self) -> None:
        self.pending: list[Action] = []
        self.own_io_until = NEVER

    def began(self, action: Action) -> None:
        self.pending.append(action)

    def ended(self, action: Action, clock: float) -> None:
        self.pending.remove(action)
        self.causing_io(clock)

    def causing_io(self, clock: float) -> None:
        self.own_io_until = clock + SETTLE

    def replace(self, pending: list[Action]) -> None:
        self.pending = pending
