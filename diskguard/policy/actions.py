"""What the controller is told, and what it may ask for. The Linux host and the replay both speak this."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple, Protocol

from diskguard.facts.activity import Activity, Interval, Power
from diskguard.facts.evidence import Evidence
from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTest, SmartReading
from diskguard.facts.topology import Topology


class Kind(StrEnum):
    """Everything that the controller can ask of a host."""

    SPIN_DOWN = "spin_down"
    SPIN_UP = "spin_up"
    SET_WRITE_MOSTLY = "set_write_mostly"
    CLEAR_WRITE_MOSTLY = "clear_write_mostly"
    START_CHECK = "start_check"
    STOP_CHECK = "stop_check"
    READ_SMART = "read_smart"
    PROBE_POWER = "probe_power"
    START_SELF_TEST = "start_self_test"
    STOP_SELF_TEST = "stop_self_test"


WATCHING = (Kind.READ_SMART, Kind.PROBE_POWER)  # these only ask, and change nothing


class Action(NamedTuple):
    """A request that the safety gate has granted."""

    time: float
    kind: Kind
    reason: Why
    disk: str = ""  # id
    array: str = ""  # UUID
    member: str = ""  # kernel name
    sector: int = 0  # where a check starts
    test: SelfTest | None = None  # the self-test to start


class Result(StrEnum):
    """How an action ended."""

    DONE = "done"
    DECLINED = "declined"  # a last look showed a reason not to; nothing was sent
    FAILED = "failed"


class Outcome(NamedTuple):
    """The host answers every action with one of these, in a later observation."""

    action: Action
    result: Result = Result.DONE
    detail: str = ""  # a reason code, if declined
    power: Power | None = None  # what the drive said, if it was asked
    smart: SmartReading | None = None
    error: str = ""  # for the operator


class CheckState(StrEnum):
    """How our own check stands."""

    RUNNING = "running"
    STOPPED = "stopped"  # as asked
    FINISHED = "finished"  # md reached the end of the array
    LOST = "lost"  # someone or something else ended it
    REFUSED = "refused"  # it never began


class CheckReport(NamedTuple):
    """How far our own check has come.

    Sent at every poll from START_CHECK on; the last one is not RUNNING. Units are sectors.

    In every state, md has compared all copies of [start, position), but for `skipped`. It may have gone
    a little further, and `mismatches`, the count since `start`, includes what it found there.
    """

    array: str
    state: CheckState
    start: int
    position: int
    mismatches: int = 0
    skipped: tuple[tuple[int, int], ...] = ()  # [start, end) of known bad blocks, which md passes over


class SimulatedCheckReport(CheckReport):
    """The report of a dry run's check, which compares nothing and so clears no mismatch."""


class DiskErrors(NamedTuple):
    """The kernel counted new errors or timeouts on a disk that was doing I/O."""

    disk: str
    errors: int


Report = Outcome | CheckReport | DiskErrors | Evidence


class Observation(NamedTuple):
    """All that happened between two polls."""

    time: float  # epoch seconds; may jump
    elapsed: float  # seconds since the last observation, on a clock that does not
    activity: Mapping[str, Activity]  # by kernel name; idle devices are left out
    topology: Topology  # the same object for as long as nothing changes
    reports: Sequence[Report] = ()
    blind: bool = False  # a suspend or missing samples: nothing is known about this time
    utc_offset: float = 0.0


class Host(Protocol):
    """The real machine, or a model of one."""

    def observe(self, interval: Interval) -> Observation:
        """Complete a diskstats sample with everything else that happened since the last one."""

    def perform(self, action: Action) -> None:
        """Begin an action. Never blocks."""


class Notice(NamedTuple):
    """What the controller noticed in a poll, for the log and the hooks."""

    kind: str  # spin_down, wake, mismatch, health_change or check_ended
    facts: dict[str, object]
