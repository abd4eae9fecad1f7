"""What a SMART reading means."""

from collections.abc import Iterator
from enum import StrEnum
from typing import Literal, NamedTuple

from msgspec import Struct

from diskguard.facts.catalogue.drives import ENTRIES
from diskguard.facts.catalogue.drives import HOT_HARD_DISK as HOT_HARD_DISK
from diskguard.facts.catalogue.drives import HOT_SOLID_STATE as HOT_SOLID_STATE
from diskguard.facts.catalogue.drives import WORN_PERCENT as WORN_PERCENT
from diskguard.facts.catalogue.entry import Entry, Urgency
from diskguard.facts.catalogue.entry import Origin as Origin
from diskguard.facts.smart import DEFECT_ATTRIBUTES, NVME_TEMPERATURE, SmartReading
from diskguard.facts.smart import LOW_SPARE_MARGIN as LOW_SPARE_MARGIN

Severity = Literal["note", "watch", "failing"]

WARM = 40  # degrees; no maker's limit is lower
NEW_DISK_HOURS = 100  # a maker's tests and a burn-in stay below this
_FARM_TOLERANCE = 48  # hours
_GRAVITY: dict[Severity, int] = {"failing": 0, "watch": 1, "note": 2}
_SEVERITIES: dict[Urgency | None, Severity] = {"critical": "failing", "warning": "watch", None: "note"}
_JUDGED_APART = (184, 188)  # attributes that have symptoms of their own
_CRITICAL_BITS = (
    "its spare blocks are running out",
    "its temperature is beyond its limits",
    "its reliability is degraded",
    "it has become read-only",
    "its power-loss protection has failed",
    "its persistent memory is unreliable",
)


class Verdict(StrEnum):
    """A disk's health in one word. A disk that cannot be read is unknown, never ok."""

    OK = "ok"
    WATCH = "watch"
    FAILING = "failing"
    UNKNOWN = "unknown"


class Symptom(Struct, frozen=True):
    """One thing that a reading shows. A note does not change the verdict. No code comes twice."""

    code: str  # a key of SYMPTOMS
    severity: Severity
    text: str
    advice: str = ""
    origin: Origin = "drive"
    count: int = 1  # more is worse
    alarming_if_rising: bool = False  # for a note, such as old CRC errors: a rise is worth a warning


class Meaning(NamedTuple):
    """What a symptom's code stands for."""

    severity: Severity
    origin: Origin
    explanation: str
    advice: str
    alarming_if_rising: bool = False


def _meaning(entry: Entry) -> Meaning:
    severity = "note" if entry.only_if_rising else _SEVERITIES[entry.urgency]
    return Meaning(severity, entry.origin, entry.meaning, entry.advice, entry.only_if_rising)


SYMPTOMS = {code: _meaning(entry) for code, entry in ENTRIES.items()}


def symptoms(reading: SmartReading, warn_temperature: float | None = None) -> tuple[Symptom, ...]:
    """All that a reading shows, the gravest first."""
    if warn_temperature is None:
        warn_temperature = HOT_SOLID_STATE if reading.solid_state else HOT_HARD_DISK
    found = [*_own_judgement(reading), *_counts(reading), *_levels(reading, warn_temperature)]
    if reading.shingled:
        found.append(_symptom("shingled", "it uses shingled recording (SMR)"))
    if hidden := _hidden_hours(reading):
        found.append(_symptom("hours_reset", f"its FARM log counts {hidden:,} more hours than SMART does"))
    if reading.warnings:
        found.append(_symptom("smartctl_warning", f"a warning from smartctl: {' '.join(reading.warnings)}"))
    if reading.doubts:
        found.append(_symptom("doubtful_report", "; ".join(reading.doubts)))
    return tuple(sorted(found, key=lambda symptom: _GRAVITY[symptom.severity]))


def verdict(reading: SmartReading | None, warn_temperature: float | None = None) -> Verdict:
    """A disk that gave no verdict of its own is never called sound."""
    if reading is None:
        return Verdict.UNKNOWN
    if reading.failing:
        return Verdict.FAILING
    if reading.unknown_because:
        return Verdict.UNKNOWN
    if any(each.severity == "watch" for each in symptoms(reading, warn_temperature)):
        return Verdict.WATCH
    return Verdict.OK if reading.passed else Verdict.UNKNOWN


def earlier_use(reading: SmartReading) -> str:
    """Says how much a disk that should be new has been used, or nothing if it looks new."""
    hours = (reading.power_on_hours or 0) + _hidden_hours(reading)
    signs = [f"{hours:,} hours"] if hours > NEW_DISK_HOURS else []
    if (reading.percentage_used or 0) > 1:
        signs.append(f"{reading.percentage_used}% of its rated endurance")
    return f"it has been used before: {' and '.join(signs)}" if signs else ""


def _hidden_hours(reading: SmartReading) -> int:
    """The two clocks drift a little apart."""
    hidden = reading.hidden_hours or 0
    return hidden if hidden > _FARM_TOLERANCE + (reading.power_on_hours or 0) // 100 else 0


def _symptom(code: str, text: str, count: int = 1) -> Symptom:
    meaning = SYMPTOMS[code]
    return Symptom(
        code, meaning.severity, text, meaning.advice, meaning.origin, count, meaning.alarming_if_rising
    )


def _own_judgement(reading: SmartReading) -> Iterator[Symptom]:
    """What the drive says against itself."""
    if reading.passed is False and not reading.critical_warning:
        why = f": {reading.complaint}" if reading.complaint else ""
        yield _symptom("smart_failed", f"SMART says that it is failing{why}")
    if reading.grave_warning and (bits := reading.critical_warning):
        causes = [cause for bit, cause in enumerate(_CRITICAL_BITS) if bits >> bit & 1]
        text = f"critical warning {bits:#04x}: {', and '.join(causes) or 'of an unknown kind'}"
        yield _symptom("critical_warning", text, bits.bit_count())
    if reading.self_test_failed:
        failures = max(1, sum(row.outcome == "failed" for row in reading.self_tests))
        what = "a self-test" if failures == 1 else f"{failures} self-tests"
        yield _symptom("self_test_failed", f"{what} failed, and no long one has passed since", failures)
    crossed: dict[tuple[str, str], list[str]] = {}
    for attribute in reading.attributes:
        if attribute.failed == "past":
            kind = "attribute_failed_before", "at its threshold in the past"
        elif attribute.is_temperature:
            continue
        elif attribute.failed and attribute.pre_fail:
            kind = "attribute_failing", "at its failure threshold"
        elif attribute.failed and attribute.id not in _JUDGED_APART:
            kind = "attribute_worn", "at its old-age threshold"
        else:
            continue
        crossed.setdefault(kind, []).append(f"{attribute.name} ({attribute.id})")
    for (code, text), names in crossed.items():
        yield _symptom(code, f"{text}: {', '.join(names)}", len(names))


def _counts(reading: SmartReading) -> Iterator[Symptom]:
    counts = {DEFECT_ATTRIBUTES.get(number): count for number, count in reading.defects.items()}
    ever_unreadable = reading.ever_unreadable
    if reading.solid_state and not reading.defects.get(197):
        ever_unreadable = max(ever_unreadable or 0, counts.pop("offline_uncorrectable", 0))
    for code, count, thing in (
        ("pending_sectors", None, "pending sector"),
        ("offline_uncorrectable", None, "uncorrectable sector"),
        ("reallocated_sectors", None, "reallocated sector"),
        ("reported_uncorrectable", None, "uncorrectable error"),
        ("ever_unreadable", ever_unreadable, "once unreadable sector"),
        ("scan_unreadable", reading.scan_unreadable, "unmended sector"),
        ("end_to_end_errors", reading.end_to_end_errors, "end-to-end error"),
        ("crc_errors", reading.crc_errors, "CRC error"),
        ("logged_errors", (reading.logged_errors or 0) - reading.harmless_errors, "logged error"),
        ("command_timeouts", None, "command timeout"),
    ):
        if count := counts.get(code, count):
            yield _symptom(code, f"{count:,} {thing}{'s' if count > 1 else ''}", count)


def _levels(reading: SmartReading, warn_temperature: float) -> Iterator[Symptom]:
    if reading.helium is not None and reading.helium < 100:
        yield _symptom("helium_low", f"helium level {reading.helium} of 100", 100 - reading.helium)
    if (used := reading.percentage_used or 0) >= WORN_PERCENT:
        text = f"{used}% of its rated endurance is used"
        if reading.is_only_past_rating and not reading.grave_warning:
            text += "; smartctl calls it failed for that, but its spare blocks and media are sound"
        yield _symptom("worn_out", text, used)
    if (spare := reading.spare) is not None and reading.spare_is_low:
        yield _symptom("spare_low", f"{spare}% of its spare blocks are left", 100 - spare)
    degrees = reading.temperature or 0
    if degrees >= warn_temperature or reading.is_overheated:
        # NVMe has one bit for too hot and too cold.
        text = (
            "running hot"
            if degrees >= min(WARM, warn_temperature)
            else "its temperature is beyond its limits"
        )
        text += f", at {degrees} °C" if degrees else ""
        if reading.critical_warning == NVME_TEMPERATURE:
            text += "; smartctl calls it failed for that alone"
        # In steps, so that each passing degree is not news.
        yield _symptom("hot", text, 1 + max(0, int(degrees - warn_temperature) // 5))
