"""Every setting with its type, default and limits. etc/diskguard.yaml explains each one.

Values are in seconds, bytes, watts, joules and fractions of one. A field's `unit` says how people write it.
"""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from msgspec import Meta, Struct
from msgspec.structs import replace

from diskguard.facts.topology import Array, Disk
from diskguard.models.energy import PROFILES, Profile
from diskguard.units import DAY, Hours

Duration = Annotated[float, Meta(ge=0, extra={"unit": "duration"})]
Period = Annotated[float, Meta(ge=1, extra={"unit": "duration"})]
Share = Annotated[float, Meta(ge=0, le=1, extra={"unit": "share"})]
Rate = Annotated[float, Meta(gt=0, extra={"unit": "rate"})]
Watts = Annotated[float, Meta(ge=0, extra={"unit": "power"})]
Joules = Annotated[float, Meta(ge=0, extra={"unit": "energy"})]
AbsolutePath = Annotated[str, Meta(extra={"unit": "path"})]
Count = Annotated[int, Meta(ge=1)]
Celsius = Annotated[int, Meta(ge=20, le=120)]
Command = tuple[str, ...]

PolicyName = Literal["adaptive", "capst", "raree", "timeout"]
PresetName = Literal["responsive", "balanced", "frugal"]
ProbeName = Literal["smartctl", "hdparm", "none"]
Overrides = dict[str, Any]
Addresses = Annotated[tuple[str, ...], Meta(extra={"unit": "address"})]
FailTypes = Annotated[tuple[str, ...], Meta(extra={"unit": "fail_type"})]
DiskNames = Annotated[tuple[str, ...], Meta(extra={"unit": "name"})]
SecretUrl = Annotated[str, Meta(extra={"unit": "url"})]
SecretUrls = Annotated[tuple[str, ...], Meta(extra={"unit": "url"})]


class ScrubSettings(Struct, frozen=True, kw_only=True):
    """The `scrub` section: how fresh an array's last check must be, and what it may cost."""

    enabled: bool = True
    max_age: Period = 30 * DAY
    hours: tuple[Hours, ...] = ()  # when disks may be woken for a scrub; empty means at any time
    max_temperature: Annotated[int, Meta(ge=20, le=80)] = 50
    max_share: Share = 0.04  # of disk time, while users are active
    goal: Literal["performability", "reliability"] = "reliability"
    performability_floor: Share = 0.96
    error_interval: Period = 30 * 365 * DAY  # assumed mean time between latent errors


class SelfTestSettings(Struct, frozen=True, kw_only=True):
    """How often a drive tests itself. 0 means never."""

    short: Duration = 7 * DAY
    long: Duration = 90 * DAY
    hours: tuple[Hours, ...] = ()  # when a test may run; empty means at any time


class DiskSettings(Struct, frozen=True, kw_only=True):
    """What can be set for one disk, for the disks of one array, or for all."""

    spin_down: bool = True
    sas_spin_down: bool = False
    min_idle: Duration = 20.0
    timeout: Period = 600.0
    stay_awake: tuple[Hours, ...] = ()
    delay_cost: Joules = 0.0
    cycles_per_day: Annotated[float, Meta(ge=0, le=10_000)] = 24.0
    rated_start_stops: Count = 50_000
    rated_load_cycles: Count = 600_000
    service_life: Period = 5 * 365 * DAY
    probe: ProbeName = "smartctl"
    probe_interval: Period = 600.0
    smart_interval: Period = 1800.0
    smart_max_age: Duration = 7 * DAY  # 0 means no bound
    has_smart: bool = True
    smart_type: str | None = None  # smartctl's -d; by default it follows from the transport
    warn_temperature: Celsius | None = None  # by default it follows from the kind of disk
    self_tests: SelfTestSettings = SelfTestSettings()
    profile: Literal["default", "ibm-36z15", "ibm-73lzx", "ibm-40gnx"] = "default"
    active_power: Watts | None = None
    idle_power: Watts | None = None
    standby_power: Watts | None = None
    cycle_energy: Joules | None = None
    spin_up_time: Duration | None = None
    throughput: Rate = 150e6
    iops: Annotated[float, Meta(gt=0)] = 150.0

    @property
    def power_profile(self) -> Profile:
        given = (self.active_power, self.idle_power, self.standby_power, self.cycle_energy, self.spin_up_time)
        named = PROFILES[self.profile]
        return Profile(*(usual if own is None else own for own, usual in zip(given, named, strict=True)))


class ArraySettings(DiskSettings, frozen=True, kw_only=True):
    """What can be set for one array, or for all."""

    policy: PolicyName = "adaptive"
    steer_reads: bool = True
    wake_together: bool = True
    swap_interval: Duration = 30 * DAY  # 0 means never
    window: Period = 60.0
    history: Annotated[int, Meta(ge=1, le=1000)] = 5
    hysteresis: Share = 0.2
    safe_failure_rate: Share = 0.02
    scrub: ScrubSettings = ScrubSettings()


class MetricsSettings(Struct, frozen=True, kw_only=True):
    """The `metrics` section: where the exporter and the page listen, and the optional textfile."""

    enabled: bool = True
    address: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=1, le=65535)] = 9863
    textfile: AbsolutePath | None = None
    allowed_hosts: tuple[str, ...] = ()


class HookSettings(Struct, frozen=True, kw_only=True):
    """The `hooks` section: a command for each event, where empty means none."""

    spin_down: Command = ()
    wake: Command = ()
    mismatch: Command = ()
    health_change: Command = ()
    time_limit: Period = 30.0


class NotifySettings(Struct, frozen=True, kw_only=True):
    """Where warnings go."""

    mail: Addresses = ("root",)  # left at that, it is used only where there is a sendmail
    exec: Command = ()  # runs in place of sendmail, as with smartd's -M exec
    urls: SecretUrls = ()
    urls_file: AbsolutePath | None = None
    heartbeat: SecretUrl | None = None
    heartbeat_interval: Period = 300.0
    exec_only: FailTypes = ()  # if set, exec gets just these, and mail is sent as well
    exec_disks: DiskNames = ()  # with exec_only: just for these disks


class SealSettings(Struct, frozen=True, kw_only=True):
    """The `seal` section: which files get checksums, and how often they are read again."""

    paths: Annotated[tuple[str, ...], Meta(extra={"unit": "path"})] = ()  # empty means off
    exclude: Annotated[tuple[str, ...], Meta(extra={"unit": "pattern"})] = ()
    max_age: Period = 90 * DAY
    settle: Duration = 3600.0  # how long a file must lie unchanged before the daemon seals it


class Preset(NamedTuple):
    """A named trade between saving and waiting. A key that the operator wrote wins over its preset."""

    summary: str
    cycles_per_day: float

    @property
    def settings(self) -> dict[str, Any]:
        """The config keys that it sets."""
        return {"cycles_per_day": self.cycles_per_day}


PRESETS: dict[str, Preset] = {
    "responsive": Preset("few waits: disks sleep only through the longest gaps", 6.0),
    "balanced": Preset("most of the saving, for half the waits of frugal", 12.0),
    "frugal": Preset("the most saving, and the most waits", 24.0),
}


def preset_for(cycles_per_day: float) -> str | None:
    """The name of the preset with this budget, if there is one."""
    return next((name for name, preset in PRESETS.items() if preset.cycles_per_day == cycles_per_day), None)


class Config(ArraySettings, frozen=True, kw_only=True):
    """The whole file. The array and disk settings that it inherits hold wherever no section applies."""

    control: bool = False
    scope: Literal["mirrors", "all"] = "mirrors"
    poll_interval: Annotated[float, Meta(ge=0.2, le=60, extra={"unit": "duration"})] = 5.0
    command_time_limit: Period = 45.0
    state_dir: AbsolutePath = "/var/lib/diskguard"
    failure_table: AbsolutePath | None = None
    trace_wakeups: bool = True
    price_per_kwh: Annotated[float, Meta(ge=0)] = 0.30
    currency: str = "EUR"
    metrics: MetricsSettings = MetricsSettings()
    hooks: HookSettings = HookSettings()
    # Checked and converted like the keys above, but holding only what the operator wrote.
    arrays: dict[str, Overrides] = {}
    disks: dict[str, Overrides] = {}
    preset: PresetName | None = None  # its values are already in the fields above
    notify: NotifySettings = NotifySettings()
    seal: SealSettings = SealSettings()

    def for_array(self, array: Array) -> ArraySettings:
        settings: ArraySettings = self
        for key, overrides in self.arrays.items():
            if names_array(key, array):
                settings = overridden(settings, overrides)
        return settings

    def for_disk(self, disk: Disk, arrays: Iterable[Array]) -> DiskSettings:
        """The top level, then the sections of the arrays that use the disk, then the disk's own."""
        sections = [
            overrides
            for array in arrays
            if disk.id in array.disk_ids
            for key, overrides in self.arrays.items()
            if names_array(key, array)
        ]
        sections += [overrides for key, overrides in self.disks.items() if names_disk(key, disk)]
        settings: DiskSettings = self
        for overrides in sections:
            settings = overridden(settings, overrides)
        return settings


_Settings = TypeVar("_Settings", bound=Struct)


def overridden(settings: _Settings, overrides: Overrides) -> _Settings:
    """A copy with the overrides applied. A nested section keeps the keys that they do not mention."""
    changes = {
        key: overridden(getattr(settings, key), value) if isinstance(value, dict) else value
        for key, value in overrides.items()
    }
    return replace(settings, **changes)


def forced(config: Config, overrides: Overrides) -> Config:
    """The config with these settings for every array and disk, whatever their own sections say."""

    def without(section: Overrides, keys: Overrides) -> Overrides:
        return {
            key: without(value, keys[key]) if key in keys else value
            for key, value in section.items()
            if key not in keys or isinstance(value, dict)
        }

    return replace(
        overridden(config, overrides),
        arrays={name: without(section, overrides) for name, section in config.arrays.items()},
        disks={name: without(section, overrides) for name, section in config.disks.items()},
    )


def names_array(key: str, array: Array) -> bool:
    """True if `key` is this array's kernel name, path or UUID, however that is punctuated."""
    bare_uuid = array.uuid.replace("-", "").replace(":", "")
    if key.lower().replace("-", "").replace(":", "") == bare_uuid:
        return True
    return key in (array.name, f"/dev/{array.name}", *array.links)


def names_disk(key: str, disk: Disk) -> bool:
    """Whether `key` is this disk's id, WWN, serial, kernel name or one of its paths in /dev."""
    return bool(key) and key in (disk.id, disk.wwn, disk.serial, disk.name, f"/dev/{disk.name}", *disk.links)
