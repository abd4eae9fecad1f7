"""How often any layout loses data, and the bounds that none can pass (Tavory, Dreizin, Gal and Feder).

As for mirrors, a failed disk counts as back only once all of it is rebuilt, and data is lost in two ways:
too many disks are out at once, or just enough are left and one of them has an unreadable sector.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from diskguard.models import data_loss
from diskguard.models.data_loss import LossRates, Mirror
from diskguard.models.layouts import Layout
from diskguard.units import YEAR

# The figures that describe a mirror's disks describe any others: a failure rate for each, and their size.
Disks = Mirror


def rebuild_seconds(layout: Layout, disks: Disks) -> float:
    """How long this layout takes to restore one failed disk's data."""
    return disks.rebuild * layout.rebuild_share


def loss_rates(layout: Layout, disks: Disks) -> LossRates:
    """Groups take the failure rates in order. A pool and an XOR code go by their mean."""
    if layout.code:
        return _xor_code(layout.code.fatal_sets, disks)
    if layout.pool:
        return _pool(layout, disks)
    groups = [
        _group(layout, disks._replace(failure_rates=disks.failure_rates[first : first + layout.width]))
        for first in range(0, layout.disks, layout.width)
    ]
    return LossRates(*map(math.fsum, zip(*groups, strict=True)))


def approximation_holds(layout: Layout, disks: Disks) -> bool:
    """The formulas need repairs to be much quicker than failures among disks that depend on each other."""
    window = disks.window - disks.rebuild + rebuild_seconds(layout, disks)
    related = layout.update_writes * layout.repair_reads if layout.code else layout.pool or layout.width
    return related * fmean(disks.failure_rates) * window / YEAR < 0.1


def _group(layout: Layout, disks: Disks) -> LossRates:
    rates, window = disks.failure_rates, disks.window / YEAR
    if layout.data == 1:
        return data_loss.loss_rates(disks)
    if not layout.parity:
        return LossRates(sum(rates), len(rates) * YEAR / disks.error_interval)
    bare = _failures_beside(layout.parity - 1, rates, window)
    return LossRates(_failures_beside(layout.parity, rates, window), bare * _unreadable(layout.data, disks))


def _failures_beside(others: int, rates: Sequence[float], window: float) -> float:
    """How often a disk fails while at least that many others are out."""
    # By the number out among the disks so far: its chance, and the rate of failures beside that many.
    chances, failures = [1.0] + [0.0] * others, [0.0] * (others + 1)
    for rate in rates:
        out = min(1.0, rate * window)
        failures = [old + rate * new for old, new in zip(_one_more(failures, out), chances, strict=True)]
        chances = _one_more(chances, out)
    return failures[-1]


def _one_more(by_count: list[float], out: float) -> list[float]:
    """Takes in a disk that is out with this chance. The last entry stands for that many or more."""
    moved = [value * out for value in by_count[:-1]]
    kept = [value * (1 - out) for value in by_count[:-1]] + by_count[-1:]
    return [stay + come for stay, come in zip(kept, [0.0, *moved], strict=True)]


def _unreadable(disks_read: float, disks: Disks) -> float:
    """The chance that a rebuild meets an error in that many disks' worth of sectors."""
    unchecked = disks.scrub_age + disks.window - disks.rebuild / 2
    return -math.expm1(-disks_read * unchecked / disks.error_interval)


def _pool(layout: Layout, disks: Disks) -> LossRates:
    """Stripes are so many that any few disks share one. Rebuilds that overlap share the disks' time."""
    disks = disks._replace(capacity=disks.capacity * layout.rebuild_share)
    rate, pool = fmean(disks.failure_rates), layout.pool
    waiting, rebuilding = (
        pool * rate * time / YEAR for time in (disks.window - disks.rebuild, disks.rebuild)
    )

    def failures_beside(others: int) -> float:
        # The disks that wait do so side by side, while those being rebuilt form a queue.
        chance = all_waiting = 1.0
        for out in range(1, others + 1):
            left = 1 - out / pool
            all_waiting = min(1.0, all_waiting * waiting * left / out)
            chance = min(1.0, chance * rebuilding * left + all_waiting)
        return pool * rate * chance

    # Only the stripes with a block on each of the failed disks are left without parity.
    bare = math.prod((layout.width - out) / (pool - out) for out in range(1, layout.parity))
    unreadable = _unreadable(layout.data * bare, disks)
    return LossRates(failures_beside(layout.parity), failures_beside(layout.parity - 1) * unreadable)


def _xor_code(fatal_sets: Sequence[tuple[int, int]], disks: Disks) -> LossRates:
    """The loss rates of an XOR code.

    Any disk of a fatal set can be the last to fail, or the one with the unreadable sector.
    """
    rate, most = fmean(disks.failure_rates), sum(disks.failure_rates)
    out = min(1.0, rate * disks.window / YEAR)
    whole = sum(count * size * rate * out ** (size - 1) for size, count in fatal_sets)
    all_but_one = sum(count * size * (size - 1) * rate * out ** (size - 2) for size, count in fatal_sets)
    return LossRates(min(most, whole), min(most, all_but_one * _unreadable(1, disks)))


class Bounds(NamedTuple):
    """What the paper's section II allows at this size, even with no unreadable sector."""

    readable_share: float  # of a disk, before it fails. No code can keep more of it as data (Theorems 1, 2).
    mttdl_years: float  # at the most (Theorem 4)


def bounds(layout: Layout, disks: Disks) -> Bounds:
    """The limits that the disks' failure rate and repair time set for this layout."""
    rate = fmean(disks.failure_rates)
    failures = rate * disks.rebuild / YEAR
    # Nothing that fails within one period is mended within it. The paper counts only the detection round.
    period = max(disks.detection, disks.replacement + rebuild_seconds(layout, disks)) / YEAR
    fails = -math.expm1(-rate * period)
    if layout.code:
        size, count = layout.code.fatal_sets[0]
        fatal, groups = fails**size, count
    else:
        by_count = [1.0] + [0.0] * (layout.parity + 1)
        for _ in range(layout.pool or layout.width):
            by_count = _one_more(by_count, fails)
        fatal, groups = by_count[-1], layout.groups
    lost = -math.expm1(groups * math.log1p(-fatal)) if fatal < 1 else 1.0
    return Bounds(
        -math.expm1(-failures) / failures if failures else 1.0, period * (1 + 1 / lost) if lost else math.inf
    )
