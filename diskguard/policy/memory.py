"""Everything the controller remembers across restarts."""

from typing import Literal

from msgspec import Struct, field

from diskguard.facts.smart import SelfTest, SelfTestKind, SmartReading
from diskguard.policy.disk.pricing import GapMemory
from diskguard.policy.evidence.record import KernelMemory
from diskguard.policy.maintenance.scrub.record import ScrubRecord


class OwnTest(Struct, frozen=True):
    """A self-test that we started."""

    test: SelfTest
    began: float
    requested: bool  # by the operator


class SelfTestMemory(Struct, kw_only=True, omit_defaults=True):
    """One disk's self-tests. Times are in epoch seconds."""

    running: OwnTest | None = None
    requested: SelfTestKind | None = None
    finished: dict[SelfTestKind, float] = {}  # when our own last ended
    logged: dict[SelfTestKind, tuple[int, float]] = {}  # the newest row's power-on hour, and when that was
    span_end: int = 0  # how far selective tests have come in the present long one
    not_before: float = 0.0
    no_wake_before: float = 0.0
    stuck: bool = False  # the last test made no progress, and none has finished since
    first_long: float | None = None  # its place among the first long tests, once tests are ours to start
    waiting_since: dict[SelfTestKind, float] = {}  # when each that is due was first seen to be
    long_aborts: int = 0  # long tests in a row that did not start, or were cut short
    long_not_before: float = 0.0
    reviewed_at: float | None = None  # when the schedule was last looked at


class DiskMemory(Struct, kw_only=True):
    """One disk, under its identity. Each part of DiskState owns some of the fields."""

    tokens: float
    gaps: GapMemory = field(default_factory=GapMemory)
    smart: SmartReading | None = None
    wake_errors: bool = False
    strikes: int = 0  # spin-downs in a row that failed or did not hold
    primary: bool = False
    term_seconds: float = 0.0  # as primary, since the last swap
    primary_seconds: float = 0.0
    watched_seconds: float = 0.0
    asleep_seconds: float = 0.0
    busy_seconds: float = 0.0
    spin_downs: int = 0
    wakeups: int = 0
    delayed_requests: int = 0
    delay_seconds: float = 0.0
    # Over the time it spun:
    rated_seconds: float = 0.0
    in_zone_seconds: float = 0.0
    failure_rate_seconds: float = 0.0
    accepted: dict[str, int] | None = None  # the counts, by symptom, up to which nothing is news
    tests: SelfTestMemory = field(default_factory=SelfTestMemory)
    kernel: KernelMemory = field(default_factory=KernelMemory)


class Announced(Struct, kw_only=True, omit_defaults=True):
    """What was last said of a disk, an array or a volume, and enough to name it once it is gone."""

    kind: Literal["disk", "array", "volume"]
    name: str
    model: str = ""
    serial: str = ""
    place: str = ""
    permanent: bool = True  # it would be missed
    health: str = "ok"
    counts: dict[str, int] = {}  # by concern
    missing_since: float | None = None
    first_seen: float = 0.0
    member_of: tuple[str, ...] = ()  # the UUIDs of a disk's arrays, or of those that it has left
    unscrubbed_since: float | None = None  # a btrfs or ZFS volume's last complete scrub, or its first sight
    replaced: bool = False  # a disk that has left its arrays, which were whole without it
    outgoing: tuple[str, ...] = ()  # an array's members that md is copying to successors, or has copied


class Hold(Struct):
    """Disks that `diskguard hold` keeps spinning."""

    holder: str  # the command, or empty for a hold of a set time
    disks: tuple[str, ...]  # ids
    seconds_left: float


class Memory(Struct, kw_only=True):
    """The root of it all."""

    disks: dict[str, DiskMemory] = {}  # by id
    scrubs: dict[str, ScrubRecord] = {}  # by array UUID
    # False once saved state was lost: a disk that looks new may then have spent its allowance.
    starting_allowance: bool = True
    announced: dict[str, Announced] = {}  # by id or UUID
    acknowledged: dict[str, int] = {}  # the accepted count of each concern that is no disk's symptom
    holds: dict[str, Hold] = {}  # by token; they end with a reboot
    runs: int = 0  # dry or in control; the higher count tells which of their two states is newer
