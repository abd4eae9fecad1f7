"""The outcome of a replay, as `replay --json` prints it."""

from collections.abc import Iterable
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from diskguard.config.schema import Config
from diskguard.facts.activity import SECTOR
from diskguard.models.energy import JOULES_PER_KWH
from diskguard.policy.actions import Action, Kind
from diskguard.policy.group import Group
from diskguard.policy.maintenance.scrub.conditions import ScrubStatus
from diskguard.policy.scope import takes_array
from diskguard.policy.snapshot import ArrayStatus, DiskStatus, Snapshot
from diskguard.replay.profile import LoadProfile
from diskguard.replay.run import Replay
from diskguard.replay.tradeoff import Tradeoff
from diskguard.replay.verdict import Payoff, judge
from diskguard.units import DAY


class ActionRow(Struct, omit_defaults=True, gc=False):
    """Something that diskguard would have done."""

    time: float
    action: str
    disk: str  # empty for a check
    reason: str
    array: str | None = None
    sector: int | None = None


class DiskResult(Struct):
    """One disk in scope."""

    disk: str
    role: str
    rotational: bool
    asleep_seconds: float
    asleep_share: float
    spin_downs: int
    spin_downs_per_day: float
    cycles_per_day: float  # the budget
    estimated_kwh: float
    estimated_always_on_kwh: float
    delayed_requests: int
    delay_seconds: float


class ArrayResult(Struct):
    """One md array in scope."""

    array: str
    size_bytes: int
    disks: list[str]
    verdict: Payoff
    scrub: ScrubStatus
    level: str = "raid1"

    @property
    def name(self) -> str:
        return self.array


class VolumeResult(Struct):
    """Hard disks under no md array: one alone, or those that a pool or a logical volume ties together."""

    name: str
    disks: list[str]
    verdict: Payoff


class Result(Struct, omit_defaults=True):
    """What a replay has found. Disks that are out of scope count nowhere."""

    format: str
    policy: str
    start: float
    end: float
    seconds: float  # with samples
    missing_seconds: float
    step_seconds: float
    estimated_kwh: float
    estimated_always_on_kwh: float
    estimated_kwh_saved_per_year: float
    estimated_money_saved_per_year: float
    currency: str
    trust: list[str]
    arrays: list[ArrayResult]
    disks: list[DiskResult]
    actions: list[ActionRow]
    comparison: list[Any] | None = None
    latent_errors: Any = None
    volumes: list[VolumeResult] = []
    tradeoff: Tradeoff | None = None

    @property
    def judged(self) -> list[ArrayResult | VolumeResult]:
        """All that has a verdict."""
        return [*self.arrays, *self.volumes]


def summarize(replay: Replay, profile: LoadProfile, source: str, notes: Iterable[str]) -> Result:
    """The result of a replay that has been fed its last interval."""
    config, snapshot = replay.controller.config, _in_scope(replay.snapshot())
    groups = [group for group in replay.controller.groups if group.controlled and not group.arrays]
    # Beside hard disks, a boot SSD needs no verdict.
    if snapshot.arrays or any(group.hard_disks for group in groups):
        groups = [group for group in groups if group.hard_disks]
    disks = {disk.device: disk for disk in snapshot.disks}
    used = sum(disk.energy_joules for disk in snapshot.disks) / JOULES_PER_KWH
    always_on = sum(disk.always_on_joules for disk in snapshot.disks) / JOULES_PER_KWH
    yearly = (always_on - used) * 365 * DAY / profile.seconds

    def array_result(array: ArrayStatus) -> ArrayResult:
        names = list(dict.fromkeys(disk for member in array.members for disk in member.disks))
        verdict = judge(array, [disks[name] for name in names], profile, config)
        return ArrayResult(array.device, array.size_bytes, names, verdict, array.scrub, array.level)

    def volume_result(group: Group) -> VolumeResult:
        names = [state.disk.name for state in group.disks.values()]
        ties = [volume.name for volume in group.volumes if volume.together and len(names) > 1]
        verdict = judge(None, [disks[name] for name in names], profile, config, group.trouble)
        return VolumeResult(", ".join(ties or names), names, verdict)

    return Result(
        format=source,
        policy=config.policy,
        start=profile.start,
        end=profile.end,
        seconds=profile.seconds,
        missing_seconds=profile.missing_seconds,
        step_seconds=profile.step,
        estimated_kwh=used,
        estimated_always_on_kwh=always_on,
        estimated_kwh_saved_per_year=yearly,
        estimated_money_saved_per_year=yearly * config.price_per_kwh,
        currency=config.currency,
        trust=[*profile.caveats(), *_scrub_caveats(snapshot, profile, config), *notes],
        arrays=[array_result(array) for array in snapshot.arrays],
        disks=[_disk_result(disk) for disk in snapshot.disks],
        actions=[_row(replay, action) for action in replay.actions],
        volumes=[volume_result(group) for group in groups],
    )


def _in_scope(snapshot: Snapshot) -> Snapshot:
    arrays = tuple(array for array in snapshot.arrays if takes_array(snapshot.scope, array))
    return replace(snapshot, arrays=arrays, disks=tuple(disk for disk in snapshot.disks if disk.controlled))


def _scrub_caveats(snapshot: Snapshot, profile: LoadProfile, config: Config) -> list[str]:
    """A scrub waits for its deadline, so a history shorter than max_age can hold less than its share."""
    drive, yearly_kwh = config.power_profile, 0.0
    for array in snapshot.arrays:
        if array.scrub.state != "disabled" and any(disk.asleep_seconds for disk in snapshot.disks):
            each_disk = array.check_sectors * SECTOR
            owed = each_disk * profile.seconds / array.scrub.max_age - array.scrub.checked_bytes
            joules = max(0.0, owed) / config.throughput * (drive.active_watts - drive.standby_watts)
            yearly_kwh += array.raid_disks * joules * 365 * DAY / profile.seconds / JOULES_PER_KWH
    if yearly_kwh < 0.5:
        return []
    return [f"Scrubbing that falls due later would take about {yearly_kwh:.0f} kWh a year off the saving."]


def _disk_result(disk: DiskStatus) -> DiskResult:
    return DiskResult(
        disk=disk.device,
        role=disk.role,
        rotational=disk.rotational,
        asleep_seconds=disk.asleep_seconds,
        asleep_share=disk.asleep_seconds / disk.watched_seconds,
        spin_downs=disk.spin_downs,
        spin_downs_per_day=disk.spin_downs * DAY / disk.watched_seconds,
        cycles_per_day=disk.cycles_per_day,
        estimated_kwh=disk.energy_joules / JOULES_PER_KWH,
        estimated_always_on_kwh=disk.always_on_joules / JOULES_PER_KWH,
        delayed_requests=disk.delayed_requests,
        delay_seconds=disk.delay_seconds,
    )


def _row(replay: Replay, action: Action) -> ActionRow:
    controller = replay.controller
    return ActionRow(
        int(action.time) if action.time % 1 == 0 else action.time,
        action.kind.value,
        controller.disks[action.disk].disk.name if action.disk else "",
        action.reason,
        controller.mirrors[action.array].array.name if action.array else None,
        action.sector if action.kind is Kind.START_CHECK else None,
    )
