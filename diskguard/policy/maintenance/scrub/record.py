"""What is remembered of one array's scrub. Places are in sectors, times in epoch seconds."""

from msgspec import Struct, field

from diskguard.policy.maintenance.scrub.conditions import Finding
from diskguard.policy.maintenance.scrub.findings import Sighting, outstanding
from diskguard.policy.maintenance.scrub.lulls import LullMemory


class Extent(Struct, array_like=True):
    """A stretch of the array. It starts where the one before it ends."""

    end: int
    time: float  # when md compared it, or since when it has waited for that
    checked: bool


class Revisit(Struct, array_like=True):
    """The neighbourhood of a finding, which is checked again at growing intervals."""

    start: int
    end: int
    cursor: int  # how far the present visit has come
    since: float  # the finding, or the last visit
    visits: int = 0


class DeadEnd(Struct, array_like=True):
    """Sectors in which md aborts every check."""

    start: int
    end: int
    time: float  # of the last try


class Mean(Struct, array_like=True):
    """An average per second that forgets."""

    total: float = 0.0
    seconds: float = 0.0

    def add(self, amount: float, seconds: float, memory: float) -> None:
        kept = memory / (memory + seconds)
        self.total = self.total * kept + amount
        self.seconds = self.seconds * kept + seconds

    def value(self, guess: float = 0.0, guess_seconds: float = 1e-9) -> float:
        """The guess counts as that many seconds of measurement, until there are as many real ones."""
        guessed = max(0.0, guess_seconds - self.seconds)
        return (self.total + guess * guessed) / (self.seconds + guessed)


class Measured(Struct, kw_only=True):
    """What plans are made from."""

    quiet_speed: Mean = field(default_factory=Mean)  # sectors checked, with the array to itself
    loaded_speed: Mean = field(default_factory=Mean)  # and beside users
    quiet_time: Mean = field(default_factory=Mean)  # seconds that a scrub could have had to itself
    shared_time: Mean = field(default_factory=Mean)  # seconds that it could have had a share of
    arrivals: Mean = field(default_factory=Mean)  # requests, over the time in which users were active
    busy: Mean = field(default_factory=Mean)  # disk seconds, over the same time


class ScrubRecord(Struct, kw_only=True):
    """One array's coverage, findings and measurements. It is saved with the daemon's state."""

    sectors: int = 0
    disks: tuple[str, ...] = ()
    began: float = 0.0
    extents: list[Extent] = []
    sightings: list[Sighting] = []
    revisits: list[Revisit] = []
    dead_ends: list[DeadEnd] = []
    paused: bool = False
    requested: int | None = None  # how far the pass that `scrub now` asked for has come
    defects: int | None = None
    defects_rose: float | None = None
    measured: Measured = field(default_factory=Measured)
    lulls: LullMemory = field(default_factory=LullMemory)
    checked_sectors: int = 0
    slices: int = 0
    mismatches_found: int = 0
    # Bad blocks that md passes over. They are in `extents`, or the scrub would never get past them.
    skipped: list[tuple[int, int]] = []
    foreign_checks: int = 0

    @property
    def findings(self) -> tuple[Finding, ...]:
        return outstanding(self.sightings)
