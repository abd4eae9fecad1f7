"""When a disk was last used, and how long its present idle gap has lasted."""

from collections.abc import Callable

from diskguard.policy.disk import pricing
from diskguard.policy.disk.budget import WearBudget
from diskguard.policy.disk.forecast import AGES, Outlook, note_use
from diskguard.policy.disk.power import NEVER
from diskguard.policy.memory import DiskMemory

# Use with no gap worth a spin-down for this long counts as steady.
STEADY_WRITES = 6 * 3600.0


class IdleGaps:
    """A gap lasts from the last I/O that the disk's role cannot avoid. Each one that ends is learnt from."""

    def __init__(self, memory: DiskMemory, clock: float) -> None:
        self._memory = memory  # its gaps
        self.idle = 0.0
        self.review_idle = 0.0  # the policy need not be asked again before this much idle time
        self.touched_at = clock  # any I/O, our own included
        self.written_at = NEVER
        self.in_flight = 0
        self.sleep_wanted_at = clock
        self.poll = 0.0  # the time between polls, as the gap began
        self._began = 0.0  # local time
        self._outlook: Outlook | None = None  # of the present gap, once it is asked for
        self._paying_gap_at = NEVER
        self._listener: Callable[[Outlook], None] | None = None

    def tell(self, listener: Callable[[Outlook], None]) -> None:
        """Sets the listener that is called as each gap ends, before anything is learnt from it."""
        self._listener = listener

    def tell_so_far(self) -> None:
        """Tells the listener of the present gap, whose end will not be seen."""
        if self._listener and self.idle:
            self._listener(self.outlook())

    def saw(self, touched: bool, written: bool, in_flight: int, clock: float) -> None:
        if touched:
            self.touched_at = clock
        if written:
            self.written_at = clock
        self.in_flight = in_flight

    def go_on(self, elapsed: float, local_time: float) -> None:
        if not self.idle:
            self._began, self.poll = local_time - elapsed, elapsed
        self.idle += elapsed

    def note_use(self, size: int, began: float) -> None:
        """The poll that began at this local time held so many bytes of I/O that the disk cannot avoid."""
        note_use(self._memory.gaps, began, size)

    def outlook(self) -> Outlook:
        """The forecast for the present gap. Nothing is learnt during a gap, so one serves all of it."""
        outlook = self._outlook
        if outlook is None or outlook.began != self._began or outlook.memory is not self._memory.gaps:
            outlook = self._outlook = Outlook(self._memory.gaps, self._began)
        return outlook

    def end(self, clock: float, break_even: float, learn: bool) -> None:
        if learn and self.idle > AGES[0]:
            outlook = self.outlook()
            if self._listener:
                self._listener(outlook)
            pricing.learn_from(outlook, self.idle, self.poll)
        if self.idle >= break_even:
            self._paying_gap_at = clock
        self.idle = self.review_idle = 0.0
        self._outlook = None

    def lose_track(self, clock: float) -> None:
        self.tell_so_far()
        self.idle = self.review_idle = 0.0
        self._outlook = None
        self.touched_at = clock

    def review_in(self, seconds: float) -> None:
        self.review_idle = self.idle + seconds

    def review_now(self) -> None:
        self.review_idle = 0.0

    def note_chance_to_sleep(self, clock: float) -> None:
        self.sleep_wanted_at = clock

    def adaptive_wait(self, clock: float, break_even: float, budget: WearBudget) -> float:
        """Seconds until the learner wants to be asked again, or no more than 0 to stop the disk now."""
        terms = pricing.Terms(break_even, budget.tokens, budget.per_day, budget.bank)
        return self.wait_at(self.outlook(), self.idle, clock, terms)

    def wait_at(self, outlook: Outlook, idle: float, clock: float, terms: pricing.Terms) -> float:
        """`adaptive_wait` at any moment of the present gap, and on any terms."""
        # Under steady use no gap pays, so none is gambled on until one has.
        if idle < terms.break_even and clock - self._paying_gap_at > STEADY_WRITES:
            return terms.break_even - idle
        return pricing.wait_in(outlook, idle, terms)

    def trade(self, other: "IdleGaps") -> None:
        """Gaps belong to the role, so disks that trade roles trade what they have learnt."""
        self._memory.gaps, other._memory.gaps = other._memory.gaps, self._memory.gaps
