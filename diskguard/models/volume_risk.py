"""Ranks a machine's volumes by their risk, and finds the one change that would help each most."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from msgspec.structs import asdict, replace

from diskguard.models.assessment import Assessment, Change, Figures, assess_layout, with_more_parity
from diskguard.models.data_loss import mean_years, yearly_probability
from diskguard.models.failure import measured_rate
from diskguard.models.layout_loss import Disks
from diskguard.models.layouts import Layout

# Failures a year. No age explains the first. At the second, a disk will not be there for long.
WORN, DYING = 0.05, 0.2
_ADVICE = {
    "rebuild": "Replace what has failed, and let it rebuild.",
    "extra_copy": "Mirror it onto one more disk.",
    "extra_parity": "Add a disk, and move to a layout that survives one more failure.",
    "hot_spare": "Add a hot spare.",
    "scrub_twice_as_often": "Scrub it twice as often.",
}
_UNKNOWN = (
    "It is not known how it is laid out, so it counts as having no redundancy and the real risk may "
    "be far lower. If you know the layout, try `diskguard risk --layout raidz2:6 --capacity 8TB`."
)


class Subject(NamedTuple):
    """A volume as the model sees it."""

    name: str
    layout: str
    devices: tuple[str, ...]  # every disk beneath it, failed and spare ones too
    members: tuple[str, ...]  # the working ones, in the order of the failure rates
    disks: Disks
    size_bytes: int
    survives: int | None  # further failures; None if that is not known
    missing: int = 0  # members that it lacks
    mounts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    is_array: bool = False
    groups: tuple["Subject", ...] = ()  # if it is lost with any one of them, as a ZFS pool with its vdevs
    is_minor: bool = False  # a disk that seems empty, or a volume on virtual disks alone


def rank(subjects: Sequence[Subject], own_rates: bool) -> list[Assessment]:
    """The most endangered first. Without `own_rates` all disks are alike, so none is worth replacing."""
    results = []
    for subject in subjects:
        if array := _array_beneath(subject, subjects):
            notes = (f"It lies on {array.name}, and shares its risk.", *array.notes)
            own = subject.name, subject.layout, subject.mounts, subject.size_bytes
            results.append(_assess(array._replace(notes=notes), own_rates, *own))
        else:
            results.append(
                _assess(subject, own_rates, subject.name, subject.layout, subject.mounts, subject.size_bytes)
            )
    return sorted(results, key=lambda each: (-each.yearly_loss_probability, -each.usable_bytes))


def most_helped(volumes: Sequence[Assessment]) -> Assessment | None:
    """The volume whose best change is worth most: a repair first, and then by the data that it saves."""

    def worth(volume: Assessment) -> tuple[bool, float]:
        after = volume.what_if[volume.best_change or ""].yearly_loss_probability
        is_repair = volume.best_change == "rebuild" or (
            volume.best_change == "replace_disk" and max(volume.assumptions.annual_failure_rates) >= DYING
        )
        return is_repair, (volume.yearly_loss_probability - after) * volume.usable_bytes

    return max((each for each in volumes if each.best_change in each.what_if), key=worth, default=None)


def _array_beneath(volume: Subject, subjects: Sequence[Subject]) -> Subject | None:
    """An array on the same disks that gives the same protection."""
    arrays = (
        each
        for each in subjects
        if each.is_array
        and set(each.devices) == set(volume.devices)
        and each.survives == volume.survives
        and each.size_bytes >= volume.size_bytes
    )
    return None if volume.is_array else max(arrays, key=lambda each: each.size_bytes, default=None)


def _assess(
    subject: Subject, own_rates: bool, name: str, called: str, mounts: tuple[str, ...], size: int
) -> Assessment:
    worst, member = max(zip(subject.disks.failure_rates, subject.members, strict=True))
    parts = [
        _weigh(part, name, called, worst if own_rates and member in part.members else 0.0)
        for part in subject.groups or (subject,)
    ]
    result = _combined(parts, subject) if len(parts) > 1 else parts[0]
    chances = {change: figures.yearly_loss_probability for change, figures in result.what_if.items()}
    # Another disk beside a failed or dying one comes to the same as replacing it, at a higher price.
    if subject.missing:
        best: str | None = "rebuild"
    elif own_rates and worst >= DYING:
        best = "replace_disk"
    else:
        best = None if subject.survives is None else min(chances, key=chances.__getitem__)
    replacing = f"Replace {member}: its chance of failing within a year is {yearly_probability(worst):.0%}."
    return replace(
        result,
        usable_bytes=size,
        repair_reads=None,
        update_writes=None,
        best_change=best,
        advice=_ADVICE.get(best, replacing) if best else "",
        mounts=mounts,
        devices=subject.devices,
        upper_bound=subject.survives is None,
    )


def _weigh(subject: Subject, name: str, called: str, worst: float) -> Assessment:
    """Its figures as it is, and after each change. `worst` is the rate of a disk that could be replaced."""
    layout, disks, notes = _shape(subject)
    more = list(_repairs(subject, layout, disks, worst))
    result = assess_layout(called, layout, disks, name, (*subject.notes, *notes), more)
    if subject.survives is None:  # more redundancy is no advice for what may have plenty
        what_if = {change: result.what_if[change] for change, *_ in more if change != "rebuild"}
        return replace(result, what_if=what_if, notes=[*subject.notes, *notes])
    return result


def _combined(parts: Sequence[Assessment], whole: Subject) -> Assessment:
    """The groups' rates of loss add up."""
    weakest = min(parts, key=lambda part: (part.survives, part.mttdl_years))
    changes = dict.fromkeys(change for part in parts for change in part.what_if)
    note = f"It is lost with any one of its {len(parts)} vdevs. A change counts as made to each that it fits."
    return replace(
        weakest,
        **asdict(_sum_of(parts)),
        what_if={change: _sum_of([part.what_if.get(change, part) for part in parts]) for change in changes},
        assumptions=replace(weakest.assumptions, annual_failure_rates=whole.disks.failure_rates),
        disks=sum(part.disks for part in parts),
        notes=[*weakest.notes, note],
    )


def _sum_of(parts: Sequence[Figures]) -> Figures:
    any_loss = sum(1 / part.mttdl_years for part in parts)
    total_loss = sum(1 / part.mttdl_disk_failures_years for part in parts)
    return Figures(
        mttdl_years=mean_years(any_loss),
        mttdl_disk_failures_years=mean_years(total_loss),
        yearly_loss_probability=yearly_probability(any_loss),
        yearly_disk_failures_probability=yearly_probability(total_loss),
    )


def _shape(subject: Subject) -> tuple[Layout, Disks, tuple[str, ...]]:
    """Where the layout is in doubt, the worst that fits what is known."""
    disks, count = subject.disks, len(subject.members)
    survives = max(0, min(subject.survives or 0, count - 1))
    if subject.layout == "raid10" and subject.is_array and survives == 1 and count % 2 == 0:
        disks = disks._replace(failure_rates=tuple(sorted(disks.failure_rates, reverse=True)))
        note = "It counts as mirrored pairs, as in md's default layout, with the weakest disks paired."
        return Layout(1, 1, groups=count // 2), disks, (note,)
    return Layout(count - survives, survives), disks, (_UNKNOWN,) * (subject.survives is None)


def _repairs(subject: Subject, layout: Layout, disks: Disks, worst: float) -> Iterator[Change]:
    rates = list(disks.failure_rates)
    if subject.missing:
        # raid10 counts as surviving one failure, however many members it is short of.
        added = 1 if subject.layout == "raid10" else subject.missing
        yield "rebuild", *with_more_parity(layout, disks, added, min(fmean(rates), WORN))
    if worst >= WORN:
        rates[rates.index(worst)] = measured_rate(0)
        yield "replace_disk", layout, disks._replace(failure_rates=tuple(rates))
