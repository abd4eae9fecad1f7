"""An ATA drive's attributes, whose numbers, packing and meaning differ by maker."""

import re
from collections.abc import Iterator

from msgspec.structs import replace

from diskguard.facts.health import WARM
from diskguard.facts.smart import Attribute, SmartReading
from diskguard.linux.drive.report.hours import power_on_hours
from diskguard.linux.drive.report.library import attribute_table
from diskguard.linux.drive.report.self_tests import logged_hours
from diskguard.linux.drive.report.text import Report
from diskguard.linux.drive.report.wear import Wear, wear_of

_WORD, _LONG_WORD = 0xFFFF, 0xFFFFFFFF
_MAX_COUNT = 1 << 24
_MAX_CYCLES = 20_000_000  # one every ten seconds for six years
_MAX_UNNOTICED = 4096  # bad sectors that a drive might leave out of its normalized value
_HELIUM_THRESHOLDS = {22: 25, 23: 75, 24: 75}  # by which they are known where smartctl has no name for them


class _Attributes:
    def __init__(self, report: Report) -> None:
        self.report = report
        self.rows = attribute_table(report)
        self.all = tuple(_without_false_heat(row.attribute) for row in self.rows.values())
        begun = re.findall(r"\n(5|197|198) (?:Realloc|Current_Pend|Offline_Unc)", report.text)
        self.garbled = [number for number in dict.fromkeys(begun) if int(number) not in self.rows]

    def named(self, name: str, *numbers: int) -> Iterator[Attribute]:
        """The attributes with these numbers whose name fits too, since SSDs use the numbers for other
        things.
        """
        present = (self.rows[number].attribute for number in numbers if number in self.rows)
        return (attribute for attribute in present if re.search(name, attribute.name))

    def first(self, name: str, *numbers: int) -> Attribute | None:
        return next(self.named(name, *numbers), None)


def with_ata_values(reading: SmartReading, report: Report) -> SmartReading:
    """A copy of the reading, filled in from the attribute table and the ATA logs."""
    table = _Attributes(report)
    hours = power_on_hours(report, table.rows.get(9))
    crossed = any(each.pre_fail and each.failed == "now" and not each.is_temperature for each in table.all)
    wear = wear_of(report, table.all) if report.solid_state else Wear(None)
    totals = [_count(each) for each in table.named("Total_(Pend|Offl|Unc)|Uncor_Read", 197, 198)]
    logged = report.number(r"\n(?:ATA|Device) Error Count:")
    passed = None if reading.passed and table.garbled else reading.passed
    return replace(
        reading,
        passed=False if crossed else passed,
        power_on_hours=hours,
        temperature=_temperature(table),
        start_stops=_cycles(table.first("Start_Stop", 4)),
        load_cycles=_cycles(table.first("Load_Cycle", 193, 225), report.statistics.get("Head Load Events")),
        defects=_defects(table),
        ever_unreadable=max(totals, default=None),
        attributes=table.all,
        logged_errors=0 if logged is None and "\nNo Errors Logged" in report else logged,
        crc_errors=_crc_errors(table),
        end_to_end_errors=_end_to_end_errors(table),
        helium=None if report.solid_state else _helium(table),
        percentage_used=wear.used,
        error_recovery_limit=_error_recovery_limit(report),
        apm_level=255 if "APM feature is: Disabled" in report else report.number("APM level is:"),
        doubts=(*_doubts(table, hours), *filter(None, [wear.doubt])),
        unknown_because=wear.conflict,
    )


def _without_false_heat(attribute: Attribute) -> Attribute:
    """The attribute, with a false mark of failure for heat taken off.

    Some SSDs normalize a temperature to its degrees, so the cooler they are, the worse it looks.
    """
    if not (attribute.failed and attribute.is_temperature):
        return attribute
    degrees, value = attribute.raw & 0xFF, attribute.value or 0
    in_degrees = abs(value - degrees) <= 1 and abs(100 - value - degrees) > 2
    cool = attribute.failed == "now" and 0 < degrees < WARM and attribute.raw < 256
    return replace(attribute, failed="") if in_degrees or cool else attribute


def _defects(table: _Attributes) -> dict[int, int]:
    report, defects = table.report, {}
    if reallocated := table.first("Realloc|Retired|Bad_Bl", 5):
        defects[5] = _count(reallocated)
    if reported := table.first("Unc|_UE_", 187):
        # SandForce SSDs copy a rate of corrected errors here.
        corrected = report.solid_state and reported.raw > _WORD and not _has_fallen(reported)
        defects[187] = 0 if corrected else _count(reported)
        stated = report.statistics.get("Number of Reported Uncorrectable Errors", 0)
        if report.solid_state and reported.raw and 0 < stated <= _WORD:
            defects[187] = stated
    if table.first("Timeout", 188):
        # Seagate packs three 16-bit counts, shown as one number or three; the total is last.
        words = table.rows[188].printed.split()
        last = int(words[-1]) if words[-1].isdigit() else table.rows[188].attribute.raw
        defects[188] = last & _WORD
    # The MX500 shows 1 whenever it corrects a read, and older versions of smartctl call that a sector.
    if (pending := table.first("^(Current_)?Pending_Sec", 197)) and "MX500" not in report.model:
        defects[197] = _unreadable(pending)
    if offline := table.first("^Offline_|^Uncorrectable_Sec", 198):
        defects[198] = _unreadable(offline)
    candidates = report.statistics.get("Number of Realloc. Candidate Logical Sectors", 0)
    if 0 < candidates <= _WORD and not defects.get(197) and not report.solid_state:
        defects[197] = candidates
    return defects


def _has_fallen(attribute: Attribute) -> bool:
    return attribute.value is not None and attribute.value < 100


def _count(attribute: Attribute) -> int:
    """An attribute's count, without the other figures that are packed beside it.

    Most makers keep other figures above 16 bits. A drive that really counts past them is at its floor.
    """
    at_floor = attribute.value is not None and attribute.value <= 1
    return attribute.raw if at_floor and 0 <= attribute.raw < _MAX_COUNT else attribute.raw & _WORD


def _underflowed(attribute: Attribute) -> bool:
    """True if the count has gone below zero, as some firmware takes away more sectors than it has added."""
    return attribute.raw & _LONG_WORD > _LONG_WORD - _WORD


def _unreadable(attribute: Attribute) -> int:
    count = attribute.raw & _LONG_WORD
    if _underflowed(attribute):
        return 0
    if count <= _WORD or (_has_fallen(attribute) and count < _MAX_COUNT):
        return count
    return count & _WORD if _has_fallen(attribute) or count & _WORD <= _MAX_UNNOTICED else 0


def _cycles(attribute: Attribute | None, stated: int | None = None) -> int | None:
    """A count of cycles, or None if none is plausible.

    A packed count would use up the wear budget, and its layout is not known.
    """
    if attribute is None:
        return None
    return next((n for n in (attribute.raw, stated) if n is not None and 0 <= n <= _MAX_CYCLES), None)


def _temperature(table: _Attributes) -> int | None:
    raws = [each.raw for each in table.named("Temperature", 194, 190, 189) if each.raw > 0]
    # Old Samsungs count tenths of a degree. Others keep the extremes in the upper bytes.
    degrees = [raw // 10 if 256 <= raw < 800 else raw & 0xFF for raw in raws]
    degrees.append(table.report.number(r"\nCurrent Temperature:") or 0)
    degrees.append(table.report.statistics.get("Current Temperature", 0))
    # A drive without a sensor shows 0, 100 or 128. One that is really above 80 has no cooler second opinion.
    return next((each for limit in (80, 100) for each in degrees if 0 < each < limit), None)


def _crc_errors(table: _Attributes) -> int | None:
    stated = table.report.statistics.get("Number of Interface CRC Errors")
    attribute = table.first("CRC", 199, 218, 210)
    count = attribute.raw & _LONG_WORD if attribute else None
    if count is not None and (count <= _WORD or (stated is None and count < _MAX_COUNT)):
        return count
    return stated if stated is not None and stated < _MAX_COUNT else None  # some Toshibas count all transfers


def _end_to_end_errors(table: _Attributes) -> int | None:
    attribute = table.first("End-to-End|IO_Error_Detect", 184)
    if attribute is None:
        return None
    # An SSD that smartctl does not know gets this name for whatever it keeps here.
    return _count(attribute) if _has_fallen(attribute) or not table.report.solid_state else 0


def _helium(table: _Attributes) -> int | None:
    levels = (
        attribute.value
        for attribute in table.named("Helium|Unknown", *_HELIUM_THRESHOLDS)
        if "Helium" in attribute.name or attribute.threshold == _HELIUM_THRESHOLDS[attribute.id]
    )
    return min((level for level in levels if level is not None), default=None)


def _error_recovery_limit(report: Report) -> float | None:
    limit = report.find(r"SCT Error Recovery Control:\s+Read: (\d{1,5}|Disabled)")
    return None if not limit else 0.0 if limit == "Disabled" else int(limit) / 10


def _doubts(table: _Attributes, hours: int | None) -> Iterator[str]:
    if not table.all:
        yield "the report has no attributes, so bad sectors would not show"
    if table.garbled:
        yield f"the row of attribute {' and '.join(table.garbled)} is cut short or garbled"
    if table.report.find(r"Warning! SMART Attribute (Data|Thresholds) Structure error"):
        yield "the attributes have a wrong checksum"
    for attribute in table.named("Pending_Sec|Offline_", 197, 198):
        if _underflowed(attribute):
            yield f"{attribute.name} has run below zero, and is taken as 0"
    oldest = max(logged_hours(table.report), default=0)
    if hours is not None and oldest > hours + 1000 and not table.report.solid_state:
        yield f"a self-test is logged at {oldest:,} hours, so the disk may be older than it says"
