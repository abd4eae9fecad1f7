"""What the operator has told one disk to do with `sleep` or `wake`, and how that went."""

from typing import Literal

from diskguard.facts.reasons import Why
from diskguard.policy.disk.power import NEVER

Order = Literal["sleep", "wake"]
PATIENCE = 60.0  # for the gate to allow it, as after a write
STAY_UP = 120.0


class PowerOrder:
    """The latest order. Times are on the controller's clock."""

    def __init__(self) -> None:
        self.latest: Order | None = None
        self.pending: Order | None = None
        self.sent = False  # its command has gone to the disk
        self.refusal: Why | None = None
        self.give_up_at = NEVER
        self._stay_up_until = NEVER

    @property
    def stay_up_until(self) -> float:
        """An order to sleep goes before an earlier one to wake, unless it is refused."""
        return NEVER if self.pending == "sleep" else self._stay_up_until

    def give(self, order: Order, clock: float) -> None:
        self.latest = self.pending = order
        self.sent, self.refusal, self.give_up_at = False, None, clock + PATIENCE

    def note_sent(self) -> None:
        self.sent = True

    def done(self, clock: float) -> None:
        self._stay_up_until = clock + STAY_UP if self.pending == "wake" else NEVER
        self.pending = None

    def refuse(self, reason: Why) -> None:
        self.pending, self.refusal = None, reason
