"""A layout's risk as it is and as it could be. `risk --json` prints these records."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from msgspec import Struct, structs

from diskguard.models import layout_loss
from diskguard.models.data_loss import REPLACEMENT, Mirror, mean_years, yearly_probability
from diskguard.models.layout_loss import Disks
from diskguard.models.layouts import Layout

Change = tuple[str, Layout, Disks]


class Figures(Struct, kw_only=True):
    """The estimated time to a loss of data, and its chance within a year."""

    mttdl_years: float  # to any loss, latent errors included
    mttdl_disk_failures_years: float
    yearly_loss_probability: float
    yearly_disk_failures_probability: float


class Assumptions(Struct, kw_only=True):
    """What the figures rest on. Capacity and rates are those of one disk."""

    annual_failure_rates: tuple[float, ...]
    capacity_bytes: float
    rebuild_bytes_per_second: float
    detection_seconds: float
    replacement_seconds: float
    scrub_age_seconds: float
    error_interval_seconds: float


class Assessment(Figures, kw_only=True):
    """One volume or imagined layout."""

    device: str | None
    copies: int  # a code counts as the mirror that survives as many failures
    assumptions: Assumptions
    what_if: dict[str, Figures]
    notes: list[str]
    layout: str = ""
    disks: int = 0  # that work
    survives: int = 0
    usable_bytes: float = 0.0
    rebuild_seconds: float | None = None  # None where nothing can be rebuilt
    repair_reads: float | None = None  # these two are given for imagined layouts
    update_writes: float | None = None
    hopeless: bool = False  # by the paper's bounds; the notes say which
    # For this machine's volumes:
    best_change: str | None = None  # a key of what_if
    advice: str = ""
    mounts: tuple[str, ...] = ()
    devices: tuple[str, ...] = ()
    upper_bound: bool = False  # its redundancy is not known, and none was assumed


def assess(mirror: Mirror, device: str | None, notes: Sequence[str]) -> Assessment:
    """A mirror with a copy for each failure rate."""
    copies = len(mirror.failure_rates)
    return assess_layout(f"mirror:{copies}", Layout(1, copies - 1), mirror, device, notes)


def assess_layout(
    name: str,
    layout: Layout,
    disks: Disks,
    device: str | None = None,
    notes: Sequence[str] = (),
    more: Sequence[Change] = (),
) -> Assessment:
    """The risk of one layout, and what would lower it. `more` holds changes to weigh besides the usual."""
    if layout.pool:
        disks = disks._replace(replacement=0.0)
    redundant = layout.parity > 0
    limits = list(_hopeless(layout, disks)) if redundant else []
    changes = (*more, *_changes(layout, disks))
    return Assessment(
        **structs.asdict(_figures(layout, disks)),
        device=device,
        copies=layout.survives + 1,
        assumptions=Assumptions(
            annual_failure_rates=disks.failure_rates,
            capacity_bytes=disks.capacity,
            rebuild_bytes_per_second=disks.rebuild_rate,
            detection_seconds=disks.detection,
            replacement_seconds=disks.replacement,
            scrub_age_seconds=disks.scrub_age,
            error_interval_seconds=disks.error_interval,
        ),
        what_if={change: _figures(other, its_disks) for change, other, its_disks in changes},
        notes=[*_notes(layout, disks, notes), *limits],
        layout=name,
        disks=layout.disks,
        survives=layout.survives,
        usable_bytes=layout.usable_disks * disks.capacity,
        rebuild_seconds=layout_loss.rebuild_seconds(layout, disks) if redundant else None,
        repair_reads=layout.repair_reads if redundant else None,
        update_writes=layout.update_writes,
        hopeless=bool(limits),
    )


def _figures(layout: Layout, disks: Disks) -> Figures:
    rates = layout_loss.loss_rates(layout, disks)
    return Figures(
        mttdl_years=mean_years(rates.total),
        mttdl_disk_failures_years=mean_years(rates.disk_failures),
        yearly_loss_probability=yearly_probability(rates.total),
        yearly_disk_failures_probability=yearly_probability(rates.disk_failures),
    )


def with_more_parity(layout: Layout, disks: Disks, added: int, rate: float) -> tuple[Layout, Disks]:
    """Each group gains disks that fail at this rate. A pool finds room on those it has."""
    wider, rates = layout._replace(parity=layout.parity + added), disks.failure_rates
    if layout.pool:
        return wider, disks
    groups = (rates[first : first + layout.width] for first in range(0, len(rates), layout.width))
    return wider, disks._replace(
        failure_rates=tuple(r for group in groups for r in (*group, *[rate] * added))
    )


def _changes(layout: Layout, disks: Disks) -> Iterator[Change]:
    if not layout.code and layout.width + 1 != layout.pool:
        name = "extra_copy" if layout.data == 1 else "extra_parity"
        yield name, *with_more_parity(layout, disks, 1, fmean(disks.failure_rates))
    if not layout.parity:
        return
    if disks.replacement:
        yield "hot_spare", layout, disks._replace(replacement=0.0)
    elif not layout.pool:
        yield "no_hot_spare", layout, disks._replace(replacement=REPLACEMENT)
    yield "scrub_twice_as_often", layout, disks._replace(scrub_age=disks.scrub_age / 2)


def _notes(layout: Layout, disks: Disks, given: Sequence[str]) -> Iterator[str]:
    if not layout.parity:
        yield "With a single copy, any error loses data. The figures hold while it stays so."
    yield from given
    if layout.pool:
        yield (
            "It rebuilds at once into one disk's worth of free space, spread over all the disks. A system "
            "that repairs its most endangered stripes first, as Ceph does, is safer than these figures."
        )
    if layout.code:
        yield (
            f"One level of the paper's code, with {layout.data} data and {layout.parity} parity disks. It "
            f"survives any {layout.survives} failures, and most larger sets. Linux has no such driver."
        )
    alone = layout_loss.loss_rates(Layout(1, 0), disks._replace(failure_rates=(max(disks.failure_rates),)))
    if layout.parity and layout_loss.loss_rates(layout, disks).total > alone.total:
        yield "It is likelier to lose data than one unprotected disk."
    if layout.parity and not layout_loss.approximation_holds(layout, disks):
        yield "Repairs are too slow beside failures for this model, so the figures are only rough."


def _hopeless(layout: Layout, disks: Disks) -> Iterator[str]:
    bounds, kept = layout_loss.bounds(layout, disks), layout.usable_disks / layout.disks
    if bounds.readable_share < kept:
        yield (
            f"Hopeless at this size: on average {100 * bounds.readable_share:.4g}% of a disk can be read "
            f"before it fails, and this layout needs {100 * kept:.4g}%. "
            "No code can mend that (Tavory et al., Theorems 1 and 2). Use smaller disks or more parity."
        )
    if bounds.mttdl_years < (alone := mean_years(fmean(disks.failure_rates))):
        yield (
            "Hopeless at this size: failures overlap so often that its mean time to a loss is at most "
            f"{bounds.mttdl_years:.3g} years, where one unprotected disk lasts {alone:.3g} "
            "(Tavory et al., Theorem 4). Use more parity, or fewer or smaller disks."
        )
