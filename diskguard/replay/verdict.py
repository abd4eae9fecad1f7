"""Turns a replay's figures into advice for one array, pool or lone disk."""

from collections.abc import Sequence

from msgspec import Struct

from diskguard.config.schema import Config
from diskguard.facts.reasons import Why, explain
from diskguard.models.energy import JOULES_PER_KWH
from diskguard.policy.snapshot import ArrayStatus, DiskStatus
from diskguard.replay.profile import COARSE_STEP, Gaps, LoadProfile
from diskguard.units import DAY, format_duration

SHORTEST = 3600.0
NOTHING, LITTLE = 0.01, 0.10  # shares of always-on energy
_STANDING = (
    Why.SOLID_STATE,
    Why.VIRTUAL,
    Why.SPIN_DOWN_OFF,
    Why.SAS_NOT_ENABLED,
    Why.CANNOT_CONTROL,
    Why.NO_IDENTITY,
    Why.NEAR_RATING,
)


class Payoff(Struct):
    """Whether spin-down is worth having."""

    code: str  # worthwhile, little, nothing or too_short
    text: str
    saved_share: float


def judge(
    array: ArrayStatus | None,
    disks: Sequence[DiskStatus],
    profile: LoadProfile,
    config: Config,
    trouble: str | None = None,
) -> Payoff:
    """Says whether spin-down would pay.

    For an array's disks, or for disks under no array, whose `trouble` is a reason code.
    """
    always_on = sum(disk.always_on_joules for disk in disks)
    saved = always_on - sum(disk.energy_joules for disk in disks)
    share = saved / always_on if always_on else 0.0
    if profile.seconds < SHORTEST:
        text = f"Too short to tell: {format_duration(profile.seconds)} of history. Give it a week."
        return Payoff("too_short", text, share)
    if share < NOTHING:
        if reason := array.reason if array and array.state == "unmanaged" else trouble:
            text = f"Nothing: {explain(reason).meaning}, so the disks are left spinning."
        else:
            text = f"Nothing: {_obstacle(array, disks, profile, config)}"
        return Payoff("nothing", text, share)
    yearly = saved * 365 * DAY / profile.seconds / JOULES_PER_KWH
    cycles = max(disk.spin_downs for disk in disks) * DAY / profile.seconds
    figures = (
        f"an estimated {share:.0%} less disk energy, about {yearly:.0f} kWh or "
        f"{yearly * config.price_per_kwh:.0f} {config.currency} a year, for {cycles:.1f} spin-downs a day."
    )
    if profile.step > 2 * COARSE_STEP:
        figures += f" From samples of {format_duration(profile.step)}, that may be too high or too low."
    if share < LITTLE:
        text = f"Little: {figures} If that is not worth the waits, {_other_uses(array)}."
        return Payoff("little", text, share)
    return Payoff("worthwhile", f"Worth it: {figures}", share)


def busiest(disks: Sequence[str], profile: LoadProfile) -> str:
    """Of disks that sleep together, the one whose gaps say most about them all."""
    return max(disks, key=lambda name: profile.any_io[name].busy_samples)


def _other_uses(array: ArrayStatus | None) -> str:
    scrubbed = array and array.level not in ("raid0", "linear")
    return f"use diskguard for {'scrubbing' if scrubbed else 'self-tests'} and monitoring only"


def _obstacle(
    array: ArrayStatus | None, disks: Sequence[DiskStatus], profile: LoadProfile, config: Config
) -> str:
    instead, hard_disks = _other_uses(array), [disk for disk in disks if disk.has_motor] or disks
    barred = [disk for disk in hard_disks if disk.reason in _STANDING]
    is_mirror = array is not None and array.is_mirror
    if len(barred) == len(hard_disks) or (barred and not is_mirror):
        return f"no disk may sleep ({explain(barred[0].reason).meaning}), so {instead}."
    name = array.device if array else busiest([disk.device for disk in hard_disks], profile)
    gaps = profile.writes[name] if is_mirror else profile.any_io[name]
    if gaps.longest > profile.seconds / 10:
        return f"{'writes do' if is_mirror else 'I/O does'} pause, but {_held_by(array, disks, config)}"
    what = "array" if array else "disk" if len(disks) == 1 else "volume"
    return _too_busy(f"this {what} is {'written' if is_mirror else 'used'}", gaps, profile, instead)


def _held_by(array: ArrayStatus | None, disks: Sequence[DiskStatus], config: Config) -> str:
    """Names only what was at work in this replay, each with the way to leave it out."""
    causes, remedies = [], []
    if array and (array.scrub.slices or array.scrub.state == "checking"):
        causes.append("scrubbing")
        remedies.append("--no-scrub")
    if array or len(disks) > 1:
        causes.append("I/O outside the array" if array else "I/O to its other disks")
    if any(disk.reason == Why.BUDGET_SPENT for disk in disks):
        causes.append("the wear budget")
        remedies.append("a larger --cycles-per-day")
    defaults = Config()
    keys = ("stay_awake", "min_idle", "timeout", "delay_cost")
    changed = [key for key in keys if getattr(config, key) != getattr(defaults, key)]
    causes.append(f"the settings ({', '.join(changed)})" if changed else "the settings")
    remedies.append("a longer history")
    return f"{_either(causes)} kept the disks spinning. Try {', or '.join(remedies)}."


def _either(words: Sequence[str]) -> str:
    return " or ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def _too_busy(subject: str, gaps: Gaps, profile: LoadProfile, instead: str) -> str:
    every = format_duration(profile.seconds / max(1, gaps.busy_samples))
    coarse = profile.step > 2 * COARSE_STEP
    finer = " Finer samples, from `diskguard record`, may show gaps." * coarse
    if gaps.busy_samples < profile.samples:
        pause = format_duration(gaps.longest)
        return f"{subject} about every {every} (longest pause {pause}), so {instead}.{finer}"
    return f"{subject} at least every {every}, so {instead}.{finer}"


Verdict = Payoff  # its released name
