"""What `diskguard health` says about each disk, for scripts and for people."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec import Struct

from diskguard.cli.text.layout import WIDTH, counted, paragraph, printable, table
from diskguard.facts.health import Symptom, Verdict, symptoms, verdict
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Disk
from diskguard.models.failure import yearly_failure_probability
from diskguard.units import format_duration

_GRAVEST_FIRST = (Verdict.FAILING, Verdict.WATCH, Verdict.UNKNOWN, Verdict.OK)
_OLD_READING = 3600.0
_LEAST_NAME = 12


class DiskHealth(Struct, frozen=True, kw_only=True):
    """An entry of `health --json`."""

    source: str  # the path as given, or the device
    verdict: Verdict
    power_on_hours: int | None
    temperature: int | None
    defects: dict[int, int]
    findings: tuple[str, ...]  # sentences, the gravest first
    symptoms: tuple[Symptom, ...]  # the same with codes, but without why the verdict is unknown
    yearly_failure_probability: float | None  # an estimate, for hard disks only
    model: str
    serial: str
    read_at: float | None  # in epoch seconds; None for a file


def judged(
    source: str,
    reading: SmartReading | None,
    trouble: str = "",
    warn_temperature: float | None = None,
    disk: Disk | None = None,
    over_time: tuple[Symptom, ...] = (),
) -> DiskHealth:
    """One disk's verdict and symptoms, for showing.

    `trouble` is why there is no reading, or no fresh one. Such a disk is never shown as sound.

    `over_time` are the symptoms as the daemon rates them, which has seen whether a count has risen.
    """
    outcome = verdict(reading, warn_temperature)
    reading = reading or SmartReading(0.0)
    found = over_time or symptoms(reading, warn_temperature)
    if any(each.severity == "failing" for each in over_time):  # such as the kernel's medium errors
        outcome = Verdict.FAILING
    elif outcome is Verdict.OK and any(each.severity == "watch" for each in found):
        outcome = Verdict.WATCH
    findings = [f"{_sentence(each.text)} {each.advice}".strip() for each in found]
    if trouble or (reading.passed is None and outcome is not Verdict.FAILING):
        cause = trouble or reading.unknown_because or "the report holds no verdict"
        findings.append(_sentence(f"Its health is unknown: {cause}"))
        outcome = Verdict.UNKNOWN if outcome is Verdict.OK else outcome
    elif reading.unknown_because:
        findings.append(_sentence(f"There may be more: {reading.unknown_because}"))
    chance = yearly_failure_probability(reading.power_on_hours, reading.defects, reading.condemned)
    estimated = outcome is not Verdict.UNKNOWN and not reading.solid_state
    return DiskHealth(
        source=source,
        verdict=outcome,
        power_on_hours=reading.power_on_hours,
        temperature=reading.temperature,
        defects=reading.defects,
        findings=tuple(findings),
        symptoms=found,
        yearly_failure_probability=round(chance, 5) if estimated else None,
        model=reading.model or (disk.model if disk else ""),
        serial=reading.serial or (disk.serial if disk else ""),
        read_at=reading.time or None,
    )


def health_text(disks: Sequence[DiskHealth]) -> str:
    """A table with the gravest disks first, then their findings, then a count of the verdicts."""
    if not disks:
        return "This machine has no disks. `diskguard health FILE` judges a saved smartctl report."
    ordered = sorted(disks, key=lambda disk: _GRAVEST_FIRST.index(disk.verdict))
    counts = Counter(disk.verdict for disk in disks)
    summary = ", ".join(f"{counts[each]} {each}" for each in _GRAVEST_FIRST if counts[each])
    parts = [_overview(ordered), *("\n".join(_details(disk)) for disk in ordered if disk.findings)]
    ending = f"{counted(len(disks), 'disk')}: {summary}."
    if any(disk.yearly_failure_probability for disk in disks):
        ending += "\nRisk is an estimate of a hard disk's chance of failure within a year."
    return "\n\n".join([*parts, ending])


def _sentence(text: str) -> str:
    ended = text[-1] in ".!" or "://" in text.split()[-1]
    return f"{text[0].upper()}{text[1:]}{'' if ended else '.'}"


def _overview(disks: Sequence[DiskHealth]) -> str:
    rows = [["Disk", "Model", "Verdict", "Hours", "Temp", "Risk"]]
    for disk in disks:
        hours, degrees, chance = disk.power_on_hours, disk.temperature, disk.yearly_failure_probability
        rows.append(
            [
                printable(disk.source),
                disk.model[:24] or "-",
                disk.verdict,
                "-" if hours is None else f"{hours:,}",
                "-" if degrees is None else f"{degrees} °C",
                "-" if chance is None else f"{chance:.1%}" if chance < 0.1 else f"{chance:.0%}",
            ]
        )
    others = sum(max(map(len, column)) + 2 for column in list(zip(*rows, strict=True))[1:])
    room = max(_LEAST_NAME, WIDTH - others)
    for row in rows:
        row[0] = row[0] if len(row[0]) <= room else f"...{row[0][3 - room :]}"
    return table(rows, left=3)


def _details(disk: DiskHealth) -> Iterator[str]:
    age = time.time() - disk.read_at if disk.read_at else 0.0
    facts = [
        disk.serial and f"serial {disk.serial}",
        age > _OLD_READING and f"read {format_duration(age)} ago",
    ]
    yield printable(", ".join([f"{disk.source}: {disk.verdict}", *(fact for fact in facts if fact)]))
    advised = set()
    for symptom in disk.symptoms:
        advice = "" if symptom.advice in advised else symptom.advice
        advised.add(advice)
        label = "Note: " if symptom.severity == "note" else ""
        yield paragraph(f"{label}{_sentence(symptom.text)} {advice}", "  - ")
    yield from (paragraph(finding, "  - ") for finding in disk.findings[len(disk.symptoms) :])
