"""How often a disk fails: measured by age and by SMART value, and assumed by utilization.

The safe zone (Bellam 2009, 3.2) follows from the assumed part alone.
"""

import csv
import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from diskguard.errors import InputError
from diskguard.text import decode

BUILT_IN_TABLE = Path(__file__).with_name("failure_rates.csv")
HOURS_PER_MONTH = 730
ASSUMED_AGE_MONTHS = 6.0
_LOW, _MIDDLE, _HIGH = 0.25, 0.5, 0.9
_NEAR_MINIMUM = 1.15
_HEADER = ["age_months", "afr_at_25", "afr_at_50", "afr_at_90"]
MAX_TABLE_BYTES = 2**20

# Rates are failures per drive-year, among Backblaze's data-centre disks, which never spin down.
# For each year of life, from July 2023 to June 2026, as kian-hekmat/backblaze-reliability counts them.
_BY_YEAR = (0.0087, 0.0075, 0.0090, 0.0151, 0.0182, 0.0244, 0.0310, 0.0233, 0.0190, 0.0173)
_BY_MONTHS = tuple((12 * year + 6, rate) for year, rate in enumerate(_BY_YEAR))
_AT_ANY_AGE = 13_066 / (329e6 / 365)
# For a raw SMART value typical of each range in their 2014 study, as AnalogJ/scrutiny tabulates it.
_BY_DEFECTS = {
    5: ((0, 0.025), (2, 0.027), (8, 0.075), (33, 0.24), (135, 0.36)),
    187: ((0, 0.028), (1, 0.34), (27, 0.84)),
    197: ((0, 0.026), (1, 0.34), (4, 0.68), (25, 0.96)),
    198: ((0, 0.029), (1, 0.81)),
}
# Bairavasundaram et al. (2007) found latent sector errors on 3.15% of nearline disks in their first year,
# and on 8.5% in 32 months. Both come to one disk's first error in about 30 years.
LATENT_ERROR_INTERVAL = 30 * 365 * 86400.0
# Assumptions, where those studies have no figure. A failed verdict alone gives even odds of lasting a year.
SOLID_STATE_RATE = 0.01
_FAILED_VERDICT = math.log(2)


def _interpolate(points: Sequence[tuple[float, float]], at: float) -> float:
    """A curve's value: straight between the points, and level beyond them."""
    for (left, low), (right, high) in pairwise(points):
        if at < right:
            return low + (high - low) * max(0, at - left) / (right - left)
    return points[-1][1]


def measured_rate(power_on_hours: int | None) -> float:
    """Failures per drive-year among hard disks of this age."""
    if power_on_hours is None:
        return _AT_ANY_AGE
    return _interpolate(_BY_MONTHS, power_on_hours / HOURS_PER_MONTH)


def yearly_failure_probability(
    power_on_hours: int | None,
    defects: Mapping[int, int],
    failing: bool = False,
    rotational: bool = True,
    own_rate: float | None = None,
) -> float:
    """The estimated chance that a disk fails within a year.

    `defects` holds raw SMART values by attribute. They tend to count the same sectors, so only the worst
    adds to the rate. `failing` is for what they do not show: a failed verdict or self-test.
    `own_rate` comes from a user's table, and takes the place of the measured rate for its age.
    None of this was measured on SSDs, so they get one assumed rate.
    """
    if not rotational:
        return -math.expm1(-SOLID_STATE_RATE)
    rate = own_rate or measured_rate(power_on_hours)
    rate += max(
        _interpolate(points, defects.get(attribute, 0)) - points[0][1]
        for attribute, points in _BY_DEFECTS.items()
    )
    return -math.expm1(-rate - failing * _FAILED_VERDICT)


class Zone(NamedTuple):
    """A range of utilization."""

    low: float
    high: float


class Curve(NamedTuple):
    """The rates at 25, 50 and 90% utilization, joined by a natural cubic spline."""

    low: float
    middle: float
    high: float

    def rate(self, utilization: float) -> float:
        """Failures per year at a steady utilization."""
        (low, middle, high), left, right = self, _MIDDLE - _LOW, _HIGH - _MIDDLE
        bend = 3 * ((high - middle) / right - (middle - low) / left) / (left + right)
        if utilization <= _MIDDLE:
            end, width, inward = low, left, utilization - _LOW
        else:
            end, width, inward = high, right, _HIGH - utilization
        slope = (middle - end) / width - bend * width / 6
        rate = end + slope * inward
        if inward > 0:  # past its end points a natural spline runs straight
            rate += bend * inward**3 / (6 * width)
        return rate if rate > 0 else 0.0


class _ScaledCurve(Curve):
    """An assumed shape, brought to the level of a measured rate."""

    shape: Curve

    @classmethod
    def of(cls, shape: Curve, mean_rate: float) -> Curve:
        curve = cls(*(rate * mean_rate * len(shape) / sum(shape) for rate in shape))
        curve.shape = shape
        return curve


def is_built_in(curve: Curve) -> bool:
    """True if the curve is diskguard's own, and not from a user's table."""
    return isinstance(curve, _ScaledCurve)


def safe_zone(curve: Curve, threshold: float) -> Zone:
    """The range around the curve's minimum that stays under the threshold, or else near that minimum.

    A built-in curve is judged by its shape. The measurements say nothing of load, so they move no zone.
    """
    return _zone_under(curve.shape if isinstance(curve, _ScaledCurve) else curve, threshold)


@lru_cache(maxsize=256)
def _zone_under(curve: Curve, threshold: float) -> Zone:
    rates = [curve.rate(percent / 100) for percent in range(101)]
    limit = max(threshold, min(rates) * _NEAR_MINIMUM)
    low = high = rates.index(min(rates))
    while low > 0 and rates[low - 1] <= limit:
        low -= 1
    while high < 100 and rates[high + 1] <= limit:
        high += 1
    return Zone(low / 100, high / 100)


class FailureTable:
    """Curves by age in months. With `shapes_only`, their level comes from the measured rates."""

    def __init__(self, curves: dict[float, Curve], shapes_only: bool = False) -> None:
        self._shapes_only = shapes_only
        self._ages = sorted(curves)
        self._curves = [curves[age] for age in self._ages]

    def curve(self, power_on_hours: int | None) -> Curve:
        """The failure curve for a disk of this age, interpolated between the table's ages by whole months."""
        months = ASSUMED_AGE_MONTHS if power_on_hours is None else round(power_on_hours / HOURS_PER_MONTH)
        listed = self._listed(months)
        return _ScaledCurve.of(listed, measured_rate(power_on_hours)) if self._shapes_only else listed

    def _listed(self, months: float) -> Curve:
        after = bisect_right(self._ages, months)
        if after in (0, len(self._ages)):
            return self._curves[max(0, after - 1)]
        weight = (months - self._ages[after - 1]) / (self._ages[after] - self._ages[after - 1])
        pairs = zip(self._curves[after - 1], self._curves[after], strict=True)
        return Curve(*(young + (old - young) * weight for young, old in pairs))


def load_table(path: str | None = None) -> FailureTable:
    """A user's table as it stands, or else the built-in shapes at the measured rates."""
    source = Path(path) if path else BUILT_IN_TABLE
    try:
        with source.open("rb") as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the failure table {source}: {error.strerror}") from None
    if len(data) > MAX_TABLE_BYTES:
        raise InputError(f"{source} is over 1 MiB, too large for a failure table. Check failure_table.")
    lines = decode(data, str(source)).splitlines()
    curves: dict[float, Curve] = {}
    header: list[str] = []
    for number, line in enumerate(lines, start=1):
        cells = _cells(line)
        if not cells or cells[0].startswith("#"):
            continue
        if not set(_HEADER) <= set(header):
            header = [cell.lower() for cell in cells]
            continue
        # More cells than columns are decimal commas, which would shift every figure.
        row = dict(zip(header, cells, strict=False)) if len(cells) <= len(header) else {}
        try:
            age, *rates = (float(row.get(name, "").replace(",", ".").removesuffix("%")) for name in _HEADER)
        except ValueError:
            age, rates = 0.0, []
        if len(rates) != 3 or not 0 <= age < 1200 or age in curves or not all(0 < r <= 100 for r in rates):
            raise InputError(
                f"{source}, line {number}: expected an age in months that is not yet listed "
                "and three yearly failure rates in percent, like 6,1.8,1.6,4.2"
            )
        curves[age] = Curve(*(rate / 100 for rate in rates))
    if not curves:
        raise InputError(f"{source}: expected the header {','.join(_HEADER)} and at least one row below it")
    return FailureTable(curves, shapes_only=not path)


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";\t" if mark in line), ",")
    cells = [cell.strip() for cell in next(csv.reader([line[:1000]], delimiter=delimiter), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells
