"""The figures behind a live array's risk, shared by the metric and the `risk` command."""

import math
from collections.abc import Iterable, Mapping, Sequence

from diskguard.config.schema import Config, DiskSettings
from diskguard.facts.topology import Array
from diskguard.models.data_loss import REPLACEMENT, Mirror
from diskguard.models.failure import SOLID_STATE_RATE
from diskguard.policy.snapshot import ArrayStatus, DiskStatus
from diskguard.units import DAY

FAILURE_RATE = 0.02
DETECTION = 3600.0
UNKNOWN_SCRUB_AGE = 30.0 * DAY


def failure_rate(disk: DiskStatus) -> float:
    """A disk's yearly failure rate, from its age and SMART values where those are known."""
    if not disk.rotational:
        return SOLID_STATE_RATE
    chance = disk.yearly_failure_probability
    return -math.log1p(-min(chance, 0.999)) if chance else disk.failure_rate


def copy_rates(
    members: Iterable[Sequence[str]], rate_of: Mapping[str, float]
) -> dict[tuple[str, ...], float]:
    """A member fails with any disk beneath it, and members that share a disk are only one copy."""
    rates, seen = {}, set[str]()
    for disks in members:
        if disks and seen.isdisjoint(disks) and all(disk in rate_of for disk in disks):
            rates[tuple(disks)] = sum(rate_of[disk] for disk in disks)
        seen.update(disks)
    return rates


def copy_failure_rates(members: Iterable[Sequence[str]], rate_of: Mapping[str, float]) -> tuple[float, ...]:
    """The rates of `copy_rates` alone."""
    return tuple(copy_rates(members, rate_of).values())


def live_figures(array: ArrayStatus, dry_run: bool) -> Mirror:
    """All but the failure rates, for an array of any level."""
    scrub = array.scrub
    # A dry run's scrubs never happened. A part never checked was already of some age when the record began.
    age = UNKNOWN_SCRUB_AGE if dry_run else scrub.mean_age + scrub.never_checked * UNKNOWN_SCRUB_AGE
    return Mirror(
        failure_rates=(),
        capacity=_member_bytes(array.level, array.raid_disks, array.size_bytes),
        rebuild_rate=scrub.check_rate or DiskSettings().throughput,
        detection=DETECTION,
        replacement=0.0 if any(member.state == "spare" for member in array.members) else REPLACEMENT,
        scrub_age=age,
        error_interval=array.error_interval,
    )


def unwatched_figures(array: Array, config: Config) -> Mirror:
    """The same with no daemon, when nothing is known of scrubs."""
    settings = config.for_array(array)
    has_spare = any(member.slot is None and not member.faulty for member in array.members)
    return Mirror(
        failure_rates=(),
        capacity=_member_bytes(array.level, array.raid_disks, array.size_bytes),
        rebuild_rate=settings.throughput,
        detection=DETECTION,
        replacement=0.0 if has_spare else REPLACEMENT,
        scrub_age=UNKNOWN_SCRUB_AGE,
        error_interval=settings.scrub.error_interval,
    )


def _member_bytes(level: str, members: int, size: int) -> float:
    data = {
        "raid1": 1,
        "raid10": members / 2,
        "raid4": members - 1,
        "raid5": members - 1,
        "raid6": members - 2,
    }
    return size / max(1, data.get(level, members))


def live_mirror(array: ArrayStatus, rate_of: Mapping[str, float], dry_run: bool) -> Mirror | None:
    """A mirror as the daemon sees it, for the model of data loss.

    None if the array is no mirror, or no working copy is known. `rate_of` goes by kernel name.
    """
    rates = copy_failure_rates((m.disks for m in array.members if m.state == "in_sync"), rate_of)
    if not rates or not array.is_mirror or array.health == "not_a_mirror":
        return None
    return live_figures(array, dry_run)._replace(failure_rates=rates)


def unwatched_mirror(array: Array, config: Config, failure_rate: float) -> Mirror | None:
    """A mirror as the config describes it, for the model of data loss.

    With no daemon, nothing is known of the disks' ages or of scrubs.
    """
    members = (member.disks for member in array.active_members)
    rates = copy_failure_rates(members, dict.fromkeys(array.disk_ids, failure_rate))
    return unwatched_figures(array, config)._replace(failure_rates=rates) if rates else None
