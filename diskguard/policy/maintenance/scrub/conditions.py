"""What the controller tells an array's scrubber at each poll, and what the scrubber answers."""

from enum import Enum, auto
from typing import NamedTuple

from msgspec import Struct

from diskguard.facts.activity import Activity
from diskguard.facts.reasons import Why
from diskguard.models.checking import Goal


class Conditions(NamedTuple):
    """The array and its disks at one poll."""

    time: float  # epoch seconds; may jump
    elapsed: float
    utc_offset: float
    load: Activity | None  # users' I/O on the array's disks in this poll, without the scrub's own
    quiet_for: float  # seconds since there last was any
    utilization: float  # users' share of one disk's time, over the last window
    ceiling: float  # the top of the safe zone
    spinning: bool  # every disk of the array is known to spin
    sleep_wanted: bool  # the power policy would stop one of them now, if the scrubber let it
    temperature: int | None  # of the hottest disk, if the reading is recent
    defects: int | None  # the sum of the disks' SMART defect counts
    blocked: Why | None  # ill health, someone else's check, another array's turn


class Step(Enum):
    """What a scrubber can ask for."""

    WAKE = auto()
    START = auto()
    STOP = auto()


class Wish(NamedTuple):
    """What a scrubber asks for.

    The safety gate may refuse it, so the scrubber goes by check reports, not by what it wished.
    """

    step: Step
    reason: Why
    sector: int = 0


class Finding(Struct, frozen=True):
    """A range [start, end) of sectors in which md counted mismatches."""

    start: int
    end: int
    mismatches: int
    time: float


class ScrubStatus(Struct, frozen=True, kw_only=True):
    """One array's scrub, for the outputs."""

    state: str  # checking, waiting, paused or disabled
    reason: str
    max_age: float
    coverage: float  # the share of the array checked within max_age
    oldest_age: float  # a part that was never checked is as old as the record
    mean_age: float
    never_checked: float  # a share of the array
    deadline_at_risk: bool
    position: int | None  # of the running check
    checked_bytes: int
    slices: int
    check_rate: float  # bytes per second
    q: float
    share: float  # of disk time, while users are active
    arrival_rate: float  # the measured rates behind q, per second
    service_rate: float
    mismatches_found: int  # sectors, summed over every slice so far
    findings: tuple[Finding, ...]  # those that no later check has cleared
    ages: tuple[float | None, ...]  # the oldest in each of 64 equal parts; None if never checked
    requested: float | None = None  # the share done of the pass that `scrub now` asked for
    # The settings behind q and share:
    max_share: float = 0.0
    goal: Goal = "reliability"
    performability_floor: float = 1.0
    dead_ends: tuple[tuple[int, int], ...] = ()  # sectors in which md aborts every check
    skipped_sectors: int = 0  # bad blocks, which md passes over and which count as never checked
    holds_disks: bool = False  # it is keeping them from sleep
    hold_seconds: float | None = None  # an estimate of how much longer, if users leave the array alone
