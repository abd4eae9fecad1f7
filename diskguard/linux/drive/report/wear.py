"""How worn an ATA SSD is. Its statistics have a standard figure; its attributes run either way, by maker."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from diskguard.facts.health import WORN_PERCENT
from diskguard.facts.smart import Attribute
from diskguard.linux.drive.report.text import Report

_NAMES = (  # the most telling first
    r"Life(time)?_?(Left|Remain)|Remain\w*_Life|Life(time)?_Used",  # even "used" falls from 100
    "Wear_Leveling_Count",
    "Media_Wearout_Indicator",
)
_ERASE_COUNTS = ("Remaining_Lifetime_Perc", "Average_Erase_Count", "Max_Erase_Count_of_Spec")
_MOST_ERASES = 1_000_000
_NOT_KEPT = 255  # what SandForce controllers state from their first day
_FAR_APART = 20  # points


class Wear(NamedTuple):
    """The percent of its rated endurance that is used, and what speaks against that."""

    used: int | None
    doubt: str = ""
    conflict: str = ""  # why there is no figure


def wear_of(report: Report, attributes: Sequence[Attribute]) -> Wear:
    """The standard figure counts. Where only an attribute calls the drive worn out, its wear is unknown."""
    stated = report.statistics.get("Percentage Used Endurance Indicator")
    stated = stated if stated is not None and stated < _NOT_KEPT else None
    attribute, used = next(_by_attributes(attributes, report.model), (None, 0))
    if attribute is None:
        return Wear(stated)
    if stated is None:
        return Wear(used)
    other_way = abs(100 - used - stated) <= 2 and abs(100 - (attribute.value or 0) - attribute.raw) <= 1
    if other_way:  # the attribute holds both what is used and what is left, and the statistics tell which
        return Wear(stated)
    both = f"it states that {stated}% of its endurance is used, but {attribute.name} suggests {used}%"
    if used >= WORN_PERCENT > stated and used - stated > _FAR_APART:
        return Wear(None, conflict=both)
    if stated >= WORN_PERCENT > used and stated - used > _FAR_APART:
        return Wear(stated, doubt=both)
    return Wear(stated or used)  # some leave the statistic at 0


def _by_attributes(attributes: Sequence[Attribute], model: str) -> Iterator[tuple[Attribute, int]]:
    # Silicon Motion's raw value for the life left is 0 both when it is spent and when it is not kept.
    named = {attribute.name: attribute for attribute in attributes}
    left, erases, rated = map(named.get, _ERASE_COUNTS)
    if left and erases and rated and left.raw <= 1 and 0 < rated.raw <= erases.raw < _MOST_ERASES:
        yield erases, 100 * erases.raw // rated.raw
    for name in _NAMES:
        for attribute in attributes:
            if re.search(name, attribute.name) and (used := _used(attribute, model)) is not None:
                yield attribute, used


def _used(attribute: Attribute, model: str) -> int | None:
    value, raw = attribute.value, attribute.raw
    if attribute.id == 230:
        # WD and SanDisk: the value counts up or stays at 100. The raw one has three words, each a percent
        # and its hundredths: by writes, by erases, and the greater of those.
        by_writes, by_erases, greater = raw >> 32, raw >> 16 & 0xFFFF, raw & 0xFFFF
        return by_erases >> 8 if greater in (by_writes, by_erases) else None
    if attribute.id == 202 and value is not None and raw > 100 and value + raw == 356:
        return raw  # Micron's value runs below zero, and wraps
    if not value or value > 100:
        return None
    # Phison, Silicon Motion and SK hynix keep what is left in the raw value.
    counts_up = "SA400" in model or ("hynix" in model and abs(100 - value - raw) <= 1)
    in_raw = (attribute.id in (169, 231) and value == 100) or (attribute.id in (169, 231, 233) and counts_up)
    return 100 - (raw if in_raw and 1 < raw <= 100 else value)
