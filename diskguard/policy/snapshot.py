"""The controller's state at one moment. `status --json` prints it, and the metrics are made from it."""

from msgspec import Struct

from diskguard.facts.activity import Power
from diskguard.facts.evidence import FilesystemFault
from diskguard.facts.health import Symptom, Verdict
from diskguard.facts.smart import SelfTestKind, SmartReading
from diskguard.facts.topology import RedundancyGroup, VolumeMember
from diskguard.models.energy import JOULES_PER_KWH
from diskguard.policy.maintenance.scrub.conditions import ScrubStatus


class SelfTestStatus(Struct, frozen=True, kw_only=True):
    """One disk's self-tests. Times are in epoch seconds."""

    state: str = "off"  # running, waiting, idle or off
    reason: str = "test_off"
    kind: SelfTestKind | None = None  # of the running test if it is ours, or of the requested one
    percent_left: int | None = None
    seconds_left: float | None = None  # by the drive's own estimate
    stuck: bool = False  # the running test, or the last one, stopped making progress
    last_short: float | None = None
    last_long: float | None = None
    next_short: float | None = None
    next_long: float | None = None
    span_done: float = 0.0  # the share of the present long test that selective ones have covered
    long_never_fits: bool = False  # in self_tests.hours
    overdue: SelfTestKind | None = None  # a test that has waited so long that it is a warning
    overdue_since: float | None = None  # when it began to wait
    held_by: str | None = None  # the reason code of what holds it


class DiskStatus(Struct, frozen=True, kw_only=True):
    """One physical or virtual disk."""

    id: str
    device: str
    model: str
    rotational: bool
    role: str  # primary, backup, spare, shared or single
    power: Power
    power_seconds: float  # how long it has been in that state
    reason: str  # why; facts.reasons explains each code
    sleep_in: float | None  # seconds until that is looked at again, if time alone can change it
    idle_seconds: float
    utilization: float
    zone_low: float
    zone_high: float
    failure_rate: float  # modelled, per year, at the utilization it has seen
    safe_zone_share: float = 0.0  # of the time it spun
    budget_left: float
    cycles_per_day: float
    spin_downs: int
    wakeups: int
    delayed_requests: int  # estimated
    delay_seconds: float  # estimated
    watched_seconds: float
    asleep_seconds: float
    energy_joules: float  # estimated
    always_on_joules: float  # estimated
    wake_errors: bool  # I/O errors followed a wake-up, so spin-down is off
    smart: SmartReading | None
    smart_error: str | None
    serial: str = ""
    wwn: str = ""
    place: str = ""
    transport: str = "sata"
    size_bytes: int = 0
    virtual: bool = False
    controlled: bool = True  # or else only watched, and then nothing counts as saved
    has_smart: bool = True  # False if it has none by nature, or the config says so
    health: Verdict = Verdict.UNKNOWN
    unreadable: bool = False  # it should have SMART, but has lastingly given no verdict
    smart_overdue: bool = False  # its reading is well past smart_max_age
    symptoms: tuple[Symptom, ...] = ()
    warnings: tuple[str, ...] = ()  # the codes of those that nobody has acknowledged
    yearly_failure_probability: float | None = None  # estimated from its age and SMART values
    rated_start_stops: int = 50_000
    self_test: SelfTestStatus = SelfTestStatus()
    volumes: tuple[str, ...] = ()  # names
    mounts: tuple[str, ...] = ()
    reads: int = 0  # users' requests since the daemon started
    writes: int = 0
    sleep_barred: str | None = None  # the reason code of what rules out stopping it, however idle it gets
    replaced: bool = False  # it has left its arrays, they are whole again, and it holds nothing
    unreadable_sectors: tuple[int, ...] = ()  # of the whole disk, where the kernel logged medium errors

    @property
    def has_motor(self) -> bool:
        return self.rotational and not self.virtual

    @property
    def saved_kwh(self) -> float:
        return (self.always_on_joules - self.energy_joules) / JOULES_PER_KWH


class MemberStatus(Struct, frozen=True, kw_only=True):
    """One device of an md array."""

    device: str
    disks: tuple[str, ...]  # kernel names
    state: str  # in_sync, rebuilding, spare or faulty
    write_mostly: str | None  # who set it: diskguard or operator
    bad_sectors: int = 0  # on md's list of bad blocks


class ArrayStatus(Struct, frozen=True, kw_only=True):
    """One md array, of any level."""

    uuid: str
    device: str
    size_bytes: int
    policy: str
    state: str  # shared, primary, asleep, unmanaged or unknown
    state_seconds: float
    reason: str
    health: str  # "ok", or the reason code of its trouble
    sync_action: str
    raid_disks: int
    degraded: int
    utilization: float  # over the last window
    policy_utilization: float  # the value that the policy acts on, after hysteresis
    zone_low: float
    zone_high: float
    members: tuple[MemberStatus, ...]
    scrub: ScrubStatus
    error_interval: float = 30 * 365 * 86400.0  # the assumed mean time between latent errors
    level: str = "raid1"
    controlled: bool = True
    check_sectors: int = 0  # how far a check runs: under parity, the size of one member
    sync_done: float | None = None  # the share of a rebuild, resync or reshape
    sync_seconds_left: float | None = None  # by md's own estimate
    outgoing: tuple[str, ...] = ()  # the members that md is copying to successors, or has copied

    @property
    def is_mirror(self) -> bool:
        return self.level == "raid1" and self.raid_disks >= 2

    @property
    def bad_sectors(self) -> int:
        return sum(member.bad_sectors for member in self.members)


class VolumeStatus(Struct, frozen=True, kw_only=True):
    """Whatever holds data on some disks. An array is listed here too, under its UUID."""

    id: str
    name: str
    kind: str  # md, lvm, btrfs, zfs, plain or unknown
    layout: str
    disks: tuple[str, ...]  # ids
    devices: tuple[str, ...]  # their kernel names
    mounts: tuple[str, ...] = ()
    size_bytes: int = 0
    survives: int | None = 0  # how many of its devices may fail
    health: str = "ok"  # or a reason code
    busy: bool = False  # with a scrub, balance or resilver of its own
    errors: int = 0
    unsupported: str | None = None  # a reason code
    losses: tuple[str, ...] = ()  # the names of the failed or missing members that held data
    members: tuple[VolumeMember, ...] = ()  # of a ZFS pool or an LVM RAID
    groups: tuple[RedundancyGroup, ...] = ()  # a ZFS pool's vdevs
    data_errors: int = 0  # blocks of which no good copy is left
    scrubbed_at: float | None = None  # when a btrfs or ZFS volume's last scrub ended, if that was complete
    unscrubbed_since: float | None = None  # its last complete scrub that we know of, or when we first saw it
    problem: str = ""  # why its health cannot be read


class MissingStatus(Struct, frozen=True, kw_only=True):
    """A disk or an array that was here, and is gone."""

    kind: str  # disk or array
    id: str
    device: str  # as it was
    model: str = ""
    serial: str = ""
    place: str = ""
    since: float = 0.0


class HoldStatus(Struct, frozen=True, kw_only=True):
    """Disks that `diskguard hold` keeps spinning."""

    devices: tuple[str, ...]
    holder: str | None  # the command's name and its holder's PID
    seconds_left: float | None  # if it is for a set time


class Snapshot(Struct, frozen=True, kw_only=True):
    """Everything, as of one poll."""

    time: float  # of the last poll
    arrays: tuple[ArrayStatus, ...]
    disks: tuple[DiskStatus, ...]
    actions: dict[str, dict[str, int]]  # counts since the start, by action and reason
    refusals: dict[str, int]  # polls in which the safety gate refused an action, by reason
    volumes: tuple[VolumeStatus, ...] = ()
    missing: tuple[MissingStatus, ...] = ()
    scope: str = "mirrors"
    acknowledged: dict[str, int] = {}  # the accepted counts, by "ID CODE"
    holds: tuple[HoldStatus, ...] = ()
    filesystem_faults: tuple[FilesystemFault, ...] = ()
