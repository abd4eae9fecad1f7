"""How soon a mirror can be expected to lose data: Tavory, Dreizin, Gal and Feder, plus latent errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from diskguard.units import DAY, YEAR

REPLACEMENT = 3.0 * DAY  # assumed, for a disk that has to be bought


class Mirror(NamedTuple):
    """A mirror, as the model of data loss sees it. Times are in seconds."""

    failure_rates: tuple[float, ...]  # per year, of each working copy; at least one
    capacity: float  # bytes
    rebuild_rate: float  # bytes per second
    detection: float  # the longest that a failure goes unnoticed
    replacement: float  # from noticing it to the start of the rebuild; 0 with a hot spare
    scrub_age: float  # since a sector was last checked, averaged over the array
    error_interval: float  # between latent errors on one disk

    @property
    def rebuild(self) -> float:
        return self.capacity / self.rebuild_rate

    @property
    def window(self) -> float:
        """The mean time for which a failure leaves the mirror a copy short."""
        return self.detection / 2 + self.replacement + self.rebuild


class LossRates(NamedTuple):
    """The yearly rates at which data is lost, by cause."""

    disk_failures: float  # every copy is gone, and the whole array with them
    latent_errors: float  # the last copy has an unreadable sector

    @property
    def total(self) -> float:
        return self.disk_failures + self.latent_errors


def loss_rates(mirror: Mirror) -> LossRates:
    """Losses a year: from all disks failing together, and from a latent error on the last one."""
    rates = mirror.failure_rates
    if len(rates) == 1:  # nothing can mend a latent error, so each one is a loss
        return LossRates(rates[0], YEAR / mirror.error_interval)
    window = mirror.window / YEAR
    down_to_one = sum(
        _overlap_rate(rates[:survivor] + rates[survivor + 1 :], window) for survivor in range(len(rates))
    )
    # Errors go on arriving until the rebuild has read a sector, which on average is half way through.
    unchecked = mirror.scrub_age + mirror.window - mirror.rebuild / 2
    return LossRates(_overlap_rate(rates, window), down_to_one * _chance(unchecked / mirror.error_interval))


def _overlap_rate(rates: Sequence[float], window: float) -> float:
    """How often all these disks are out at once: 2^(n-1) w^(n-1) times the product of their rates."""
    best, *others = sorted(rates)
    # The cap matters only far outside the approximation, where a further copy would seem to do harm.
    return best * math.prod(min(1.0, 2 * rate * window) for rate in others)


def _chance(expected_events: float) -> float:
    return -math.expm1(-expected_events)


def yearly_probability(rate: float) -> float:
    """The chance of at least one loss within a year, given the losses a year."""
    return _chance(rate)


def mean_years(rate: float) -> float:
    """The mean time to data loss, given the losses a year."""
    return 1 / rate if rate else math.inf


def approximation_holds(mirror: Mirror) -> bool:
    """The formula needs repairs to be much quicker than failures."""
    return sum(mirror.failure_rates) * mirror.window / YEAR < 0.1
